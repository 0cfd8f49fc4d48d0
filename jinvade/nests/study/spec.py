"""The keys of a nest study. docs/study-file.md says what each one means."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jinvade.io.calendar import MAX_STEPS, Unit
from jinvade.io.masks import MaskSpec
from jinvade.io.no_data import NoData
from jinvade.io.study import Box, CrsText, DateText, Distance, PointsSpec, Real, Section, Texts, Whole
from jinvade.nests.parameters import PARAMETERS
from jinvade.study.covariates import RasterSpec
from jinvade.study.priors import priors_section

MAX_JUMP_TYPES = 8
MAX_FACTOR = 1_000_000


Duration = Annotated[Whole, Field(ge=1, le=MAX_STEPS)]
Factors = Annotated[list[Annotated[Real, Field(ge=0, le=MAX_FACTOR)]], Field(min_length=1, max_length=MAX_STEPS)]


def _flag_or_header(value: Any) -> Any:
    if not isinstance(value, bool | str) or value == "":
        raise ValueError("should be true, false or the name of a column in quotes")
    return value


class Time(Section):
    """`[time]`: the steps of the study."""

    start: DateText
    end: DateText
    surveillance: DateText | None = None
    step: Unit = "month"


class Region(Section):
    """`[region]`: the grid, its mask, and the box of the initial nests."""

    bounds: Box | None = None
    cell: Distance
    initial: Box | None = None
    mask: MaskSpec | None = None


class NestsSpec(PointsSpec):
    """The table of finds."""

    date: str | None = None
    found_by: str | None = None
    present: str | None = None
    absent: Texts | None = None
    position_error: Annotated[Real, Field(ge=0)] | str | None = None
    same_nest: Distance | None = None
    same_nest_steps: Duration | None = None
    unsearched: Literal["refuse", "public", "searched"] = "refuse"
    impossible: Literal["refuse", "omit"] = "refuse"
    removed: Annotated[bool | str, BeforeValidator(_flag_or_header)] | None = None
    id: Annotated[str, Field(min_length=1)] | None = None
    parent: Annotated[str, Field(min_length=1)] | None = None


class EffortSpec(PointsSpec):
    """The table of searches and treatments."""

    date: str | None = None
    action: str | None = None


class MapSpec(PointsSpec):
    """A map of classes."""

    no_data: NoData | None = None
    band: Annotated[Whole, Field(ge=1)] | None = None
    class_: str | None = Field(None, alias="class")


class Data(Section):
    """`[data]`: the inputs."""

    nests: NestsSpec
    effort: EffortSpec | None = None
    land: MapSpec | None = None
    habitat: MapSpec | None = None
    rasters: dict[str, RasterSpec] = Field({})


class Covariates(Section):
    """`[covariates]`: the rasters that bear on each process."""

    public: list[str] = Field(default=[])
    establishment: list[str] = Field(default=[])


class Species(Section):
    """`[species]`: the life of a nest, in steps."""

    maturation: Duration
    undetectable: Duration
    lifespan: Duration | None = None
    breeding_months: Annotated[list[Annotated[Whole, Field(ge=1, le=12)]], Field(min_length=1)] | None = None
    jump_types: Annotated[Whole, Field(ge=1, le=MAX_JUMP_TYPES)] = 2
    jumps: Literal["axes", "round"] = "axes"
    breeding_by_age: Factors | None = None
    detection_by_age: Factors | None = None


class Priors(priors_section(PARAMETERS)):  # type: ignore[misc]
    """`[priors]`: text, a number or a list. Unless jumps are round, `jump_scale` stands for both axes."""


class Sampler(Section):
    """`[sampler]`: how the posterior is drawn."""

    method: Literal["auto", "exact", "lattice"] = "auto"


class NestStudy(Section):
    """A whole study file."""

    model: Literal["nests"] = "nests"
    crs: CrsText | None = None
    time: Time
    region: Region
    data: Data
    covariates: Covariates = Covariates()
    species: Species
    priors: Priors = Priors()
    sampler: Sampler = Sampler()
