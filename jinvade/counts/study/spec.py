"""The keys of a count study. docs/counts.md says what each one means."""

from typing import Annotated, Any, Literal

from pydantic import Field

from jinvade.counts.parameters import PARAMETERS
from jinvade.io.study import FileSpec, Section, Whole
from jinvade.study.priors import priors_section


class CensusesSpec(FileSpec):
    colony: str | None = None
    census: str | None = None
    unmarked: str | None = None
    caught: str | None = None
    recaptured: str | None = None
    removed: str | bool | None = None
    wide: str | None = None
    groups: Annotated[Whole, Field(ge=1)] | None = None


class Data(Section):
    censuses: CensusesSpec


class Priors(priors_section(PARAMETERS)):  # type: ignore[misc]
    """`[priors]`: text, a number or a list. `size` is the prior of a colony's size."""

    size: Any = None


class CountStudy(Section):
    model: Literal["counts"]
    data: Data
    priors: Priors = Priors()
