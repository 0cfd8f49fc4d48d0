"""The keys of a patch study and of its plans. docs/patches.md says what each one means."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from jinvade.io.masks import MaskSpec
from jinvade.io.study import CrsText, Distance, FileSpec, PointsSpec, Real, Section, Texts, Whole, Years
from jinvade.patches.parameters import PARAMETERS
from jinvade.study.priors import priors_section


def _range(ends: list[float]) -> list[float]:
    if len(ends) != 2 or not 0 < ends[0] <= ends[1]:
        raise ValueError("should be [least, most], both above 0")
    return ends


def _position(value: Any) -> Any:
    place = isinstance(value, list) and len(value) == 2 and all(type(v) in (int, float) and abs(v) < 1e9 for v in value)
    if not place and value not in ("all", "first", "last"):
        raise ValueError('should be "all", "first", "last" or [x, y]')
    return value


def _years(ends: list[int]) -> list[int]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError("should be [earliest year, latest year]")
    return ends


def _axis(value: list[float]) -> list[float]:
    if len(value) != 3 or not 0 <= value[0] < value[1] or value[2] % 1 or not 3 <= value[2] <= 1001:
        raise ValueError("should be [first, last, points], rising from 0 or more, with 3 to 1,001 points")
    return value


Range = Annotated[list[Real], AfterValidator(_range)]
Position = Annotated[Any, AfterValidator(_position)]
Several = Annotated[
    list[Annotated[Real, Field(ge=0, le=1e12)]],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    Field(min_length=1, max_length=20),
]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]


class SurveysSpec(FileSpec):
    patch: str | None = None
    date: str | None = None
    detected: str | None = None
    absent: Texts | None = None
    visits: str | None = None
    group: str | None = None
    season: str | None = None
    year_starts: Annotated[Whole, Field(ge=1, le=12)] | None = None
    wide: str | None = None
    per_year: Annotated[Whole, Field(ge=1)] | None = None


class PatchesSpec(PointsSpec):
    patch: str | None = None
    size: str | None = None
    group: str | None = None


class Data(Section):
    surveys: SurveysSpec | None = None
    patches: PatchesSpec | None = None
    distances: FileSpec | None = None
    detections: FileSpec | None = None
    visits: FileSpec | None = None
    outline: MaskSpec | None = None


class Region(Section):
    segment: Distance | None = None


class Fit(Section):
    method: Literal["exact", "latent"] | None = None
    apart: list[Literal[*PARAMETERS]] = Field(default=[])  # type: ignore[valid-type]
    filtering: bool = False
    grid: Annotated[Whole, Field(ge=3, le=201)] | None = None
    axes: dict[Literal[*PARAMETERS], Annotated[list[Real], AfterValidator(_axis)]] = Field(default={})  # type: ignore[valid-type]


class Decline(Section):
    years: Annotated[Whole, Field(ge=2, le=500)] = 95
    latest: Annotated[Whole, Field(ge=1)] = 15
    size: Range = Field([0.1, 100.0])
    distance: Range = Field([200.0, 4000.0])
    source: Position = "all"
    earliest: Annotated[Whole, Field(ge=1)] | None = None
    surveys: Literal["first", "all"] = "first"
    between: Annotated[list[Whole], AfterValidator(_years)] | None = None


class Priors(priors_section(PARAMETERS)):  # type: ignore[misc]
    """`[priors]`: text, a number or a list."""


class PatchStudy(Section):
    model: Literal["patches"]
    crs: CrsText | None = None
    time: Years = Years()
    region: Region = Region()
    data: Data
    fit: Fit = Fit()
    decline: Decline | None = None
    priors: Priors = Priors()


class Source(Section):
    size: Several
    distance: Several | None = None
    position: Position = "all"


class PlanSpec(Section):
    name: Annotated[str, Field(min_length=1, max_length=60)] | None = None
    enlarge: Several = Field([1.0])
    patches: Annotated[list[Name], Field(min_length=1)] | None = None
    source: Source | None = None
