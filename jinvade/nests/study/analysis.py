"""A nest study as the runner, the calibration and the results need it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jinvade.errors import InputError
from jinvade.io.priors import parse_prior
from jinvade.io.study import Study
from jinvade.nests import Data, Effort, Finds, Priors
from jinvade.nests.fitting import NestFitting
from jinvade.nests.parameters import PARAMETERS
from jinvade.nests.study import labels
from jinvade.nests.study.description import describe
from jinvade.nests.study.inputs import Inputs, make_world, read_inputs
from jinvade.nests.study.positions import narrowed
from jinvade.study.analysis import Analysis, Labelled
from jinvade.study.labels import parameter_table
from jinvade.study.priors import default_texts

_ANY_TRACING = "Uniform(0, 1)"


def _by_axis(priors: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """Unless jumps are round, `jump_scale` stands for both axes."""
    if inputs.species.jumps == "round" or "jump_scale" not in priors:
        return priors
    shared = dict.fromkeys(("jump_scale_x", "jump_scale_y"), priors["jump_scale"])
    return shared | {name: prior for name, prior in priors.items() if name != "jump_scale"}


def _data(inputs: Inputs) -> Data:
    world = make_world(
        inputs.species,
        inputs.calendar,
        inputs.land,
        inputs.initial,
        "arrivals" in inputs.priors,
        cell=inputs.cell,
        surveillance=inputs.surveillance,
        breeding=inputs.breeding,
        habitat=inputs.habitat,
        **{
            f"{kind}_covariates": {name: covariate.values for name, covariate in own.items()}
            for kind, own in inputs.covariates.items()
        },
    )
    visited = len(inputs.searched) or len(inputs.treated)
    effort = Effort.from_visits(world, searched=inputs.searched, treated=inputs.treated) if visited else None
    x, y = (narrowed(values, inputs.cell) for values in (inputs.x, inputs.y))
    columns = {name: getattr(inputs, name) for name in ("step", "by_search", "removed", "position_error", "parent")}
    return Data(world, Finds(x=x, y=y, **columns), effort)


class NestAnalysis(NestFitting, Analysis):
    def __init__(self, study: Study | Inputs) -> None:
        self.inputs = inputs = study if isinstance(study, Inputs) else read_inputs(study)
        self.source, self.origin, self.readings = inputs.source, inputs.origin, inputs.readings
        given, texts = _by_axis(inputs.priors, inputs), _by_axis(inputs.prior_texts, inputs)
        if inputs.parent is not None and "tracing" not in given:
            given = given | {"tracing": parse_prior(_ANY_TRACING, where="tracing")}
            texts = texts | {"tracing": f"{_ANY_TRACING} (the default)"}
        data, priors = _data(inputs), Priors(**given, jump_types=inputs.species.jump_types)
        if inputs.method == "lattice" and data.effort is not None:
            raise InputError(f'{inputs.source}: [sampler] method = "lattice" cannot go with effort. Leave the key out.')
        super().__init__(data, priors, method=inputs.method)
        steps = sorted({*inputs.calendar.year_ends.tolist(), inputs.calendar.steps - 1})
        self.sampler = replace(self.sampler, marks=tuple((step, inputs.calendar.labels[step]) for step in steps))
        self.prior_texts = default_texts(PARAMETERS, self.free) | texts

    @property
    def tidy(self) -> pd.DataFrame:
        return self.inputs.tidy

    @property
    def coords(self) -> dict[str, Any]:
        calendar = self.inputs.calendar
        first = {"year": int(calendar.years[self.inputs.surveillance])}
        numbers = {axis: first.get(axis, 1) + np.arange(length) for axis, length in self.lengths.items()}
        names = {f"{kind}_covariate": list(own) for kind, own in self.inputs.covariates.items() if own}
        return numbers | names | {"date": calendar.dates.astype("datetime64[s]")}

    def understood(self) -> str:
        return describe(self.inputs)

    def label(self, draws: dict[str, np.ndarray], histories: dict[int, list]) -> Labelled:
        groups = labels.with_inputs(self.groups(draws, histories), self.inputs, draws)
        parameters = parameter_table(labels.numbered(groups["posterior"]), PARAMETERS)
        trajectory = labels.trajectory_table(groups["posterior"], self.inputs.calendar.labels)
        return Labelled(parameters, trajectory, xr.DataTree.from_dict(groups))
