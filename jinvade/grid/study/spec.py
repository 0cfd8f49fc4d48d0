"""The keys of a grid study and of its plans. docs/grid.md says what each one means."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from jinvade.grid.parameters import PARAMETERS
from jinvade.io.masks import MaskSpec
from jinvade.io.no_data import NoData
from jinvade.io.study import Box, CrsText, DateText, Distance, PointsSpec, Section, Texts, Whole
from jinvade.study.covariates import RasterSpec
from jinvade.study.priors import priors_section

COVARIATE, EFFORT = "covariate ", "effort"


class Time(Section):
    start: DateText
    end: DateText


class Region(Section):
    bounds: Box | None = None
    cell: Annotated[
        list[Distance],
        BeforeValidator(lambda v: v if isinstance(v, list) else [v, v]),
        Field(min_length=2, max_length=2),
    ]
    mask: MaskSpec | None = None


class RecordsSpec(PointsSpec):
    date: str | None = None
    date_end: str | None = None
    present: str | None = None
    absent: Texts | None = None


class SurveysSpec(PointsSpec):
    date: str | None = None


class CellsSpec(PointsSpec):
    area: str | None = None
    date: str | None = None
    no_data: NoData | None = None

    def header(self, column: str) -> str | None:
        return None if column.startswith(COVARIATE) else super().header(column)

    def recognised(self, column: str) -> str:
        return column.removeprefix(COVARIATE)


class Data(Section):
    records: RecordsSpec
    cells: CellsSpec | None = None
    rasters: dict[str, RasterSpec] = Field({})


class Covariates(Section):
    suitability: list[str] = Field(default=[])
    sampling: list[str] | None = None
    attraction: list[str] = Field(default=[])
    distance_weighted: list[str] = Field(default=[])


class Species(Section):
    max_distance: Distance
    level: Literal["age", "none", "suitability"] = "age"
    weighted_sources: bool = True
    latency: Annotated[Whole, Field(ge=0)] = 0
    jump_distance: Distance | None = None


class Priors(priors_section(PARAMETERS)):  # type: ignore[misc]
    """`[priors]`: text, a number or a list."""


class GridStudy(Section):
    model: Literal["grid"]
    crs: CrsText | None = None
    time: Time
    region: Region
    data: Data
    covariates: Covariates = Covariates()
    species: Species
    priors: Priors = Priors()


class PlanSpec(Section):
    name: Annotated[str, Field(min_length=1, max_length=60)] | None = None
    cells: CellsSpec | None = None
    rasters: dict[str, RasterSpec] = Field({})
    records: RecordsSpec | None = None
    surveys: SurveysSpec | None = None
