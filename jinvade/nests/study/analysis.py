"""A nest study as the runner, the calibration and the results need it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, final

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jinvade.errors import InputError
from jinvade.inference.calibration import Schedule
from jinvade.inference.chains import Run
from jinvade.inference.devices import memory
from jinvade.inference.priors import is_flat
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.study import Study
from jinvade.nests import Capacity, Data, Effort, Finds, Priors, Settings, Strategy, World, lattice_error
from jinvade.nests.breeding import Breeding
from jinvade.nests.capacity import first_capacity, guessed_nests, settings_for
from jinvade.nests.parameters import PARAMETERS, split_priors
from jinvade.nests.sampler import LATTICE_GAP, NestSampler, Problem, as_reported
from jinvade.nests.study import labels
from jinvade.nests.study.description import describe
from jinvade.nests.study.inputs import Inputs, read_inputs
from jinvade.study.analysis import Analysis, Labelled
from jinvade.study.labels import PRIOR_DRAWS, parameter_table, prior_groups
from jinvade.study.priors import default_texts, refuse_flat

_STORED_NESTS = 5_000_000  # in all the histories of a run
_YOUNG = 5000  # sweeps
_BYTES_A_NEST = 2000  # of each chain's capacity, working arrays and a margin included


def _with_both_axes(priors: dict[str, Any]) -> dict[str, Any]:
    shared = dict.fromkeys(("jump_scale_x", "jump_scale_y"), priors["jump_scale"]) if "jump_scale" in priors else {}
    return shared | {name: prior for name, prior in priors.items() if name != "jump_scale"}


def _data(inputs: Inputs) -> Data:
    world = World(
        shape=inputs.land.shape,
        cell=inputs.cell,
        steps=inputs.calendar.steps,
        **inputs.species.model_dump(include={"maturation", "undetectable", "lifespan"}),
        surveillance=inputs.surveillance,
        breeding=inputs.breeding,
        initial=inputs.initial,
        arrivals="arrivals" in inputs.priors,
        land=inputs.land,
        habitat=inputs.habitat,
        months=inputs.calendar.months,
    )
    visited = len(inputs.searched) or len(inputs.treated)
    effort = Effort.from_visits(world, searched=inputs.searched, treated=inputs.treated) if visited else None
    x, y = (_narrowed(values, inputs.cell) for values in (inputs.x, inputs.y))
    return Data(world, Finds(x=x, y=y, step=inputs.step, by_search=inputs.by_search), effort)


def _narrowed(position: np.ndarray, cell: float) -> np.ndarray:
    """Keep each find far enough inside its cell that rounding to float32 cannot carry it into the next."""
    start, margin = np.floor(position / cell) * cell, 2 * np.spacing(np.float32(position)).astype(float)
    return np.clip(position, start + margin, start + cell - margin)


def _first_cells(data: Data, method: str) -> int:
    if method == "exact" or Breeding.early(data.world).total == 0:
        return 0
    cells = lattice_error.first_cells(data)
    return cells if method == "lattice" or lattice_error.worthwhile(data, cells) else 0


@final
class NestAnalysis(Analysis[Problem]):
    model = "nests"
    sampler: NestSampler
    capacity: Capacity
    schedule = Schedule()
    max_rows: float = _STORED_NESTS
    min_capacity = Capacity(nests=512, skeleton=256, queue=1536, parent_index=640)

    def __init__(self, study: Study | Inputs, cells: int | None = None) -> None:
        """`cells` lie along the lattice's longer side. 0 asks for the exact method, and None for the likely best."""
        self.inputs = inputs = study if isinstance(study, Inputs) else read_inputs(study)
        self.readings = inputs.readings
        data, priors = _data(inputs), Priors(**_with_both_axes(inputs.priors), jump_types=inputs.species.jump_types)
        self._cells = cells = _first_cells(data, inputs.method) if cells is None else cells
        if cells and data.effort is not None:
            raise InputError(f'{inputs.source}: [sampler] method = "lattice" cannot go with effort. Leave the key out.')
        lattices = (
            (lattice_error.lattice_of(data.world, cells), lattice_error.finer_lattice(data, cells)) if cells else ()
        )
        self.problem, self.capacity = Problem(data, priors, *lattices), first_capacity(data, on_lattice=cells > 0)
        steps = sorted({*inputs.calendar.year_ends.tolist(), inputs.calendar.steps - 1})
        self.sampler = NestSampler(tuple((step, inputs.calendar.labels[step]) for step in steps), settings_for(data))
        self._free = split_priors(priors, data.world, effort=data.effort is not None)[1]
        self.prior_texts = default_texts(PARAMETERS, self._free) | _with_both_axes(inputs.prior_texts)

    @property
    def method(self) -> dict[str, Any]:
        lattice = self.problem.lattice
        return {"name": "exact"} if lattice is None else {"name": "lattice", "cells": list(lattice.shape)}

    def by_method(self, method: Mapping[str, Any]) -> "NestAnalysis":
        return self if method == self.method else NestAnalysis(self.inputs, max(method.get("cells", [0])))

    def error(self, draws: dict[str, np.ndarray]) -> float:
        return lattice_error.error(self.sampler.headline(draws), draws[LATTICE_GAP]).estimate if self._cells else 0.0

    def refined(self, run: Run) -> "NestAnalysis | None":
        if not self._cells or run.burn_in(self.sampler.warm_up) < self.sampler.warm_up:
            return None
        cells = 2 * self._cells
        refinable = lattice_error.worthwhile(self.problem.data, cells)
        if self.inputs.method == "lattice" and not refinable:
            return None
        draws = run.kept(self.sampler.warm_up)
        error = lattice_error.error(self.sampler.headline(draws), draws[LATTICE_GAP])
        # Starting again costs least while the run is young, so then a mere suspicion will do.
        young = refinable and run.trusted(self.sampler.warm_up) and run.sweeps <= _YOUNG
        if error.least > lattice_error.TOLERANCE or (young and error.estimate > 0.8 * lattice_error.TOLERANCE):
            return NestAnalysis(self.inputs, cells * refinable)
        return None

    def for_fit(self, chains: int) -> NestSampler:
        """With many chains or little memory, a population counts as run away sooner."""
        most = min(self.sampler.most_nests, memory() / (chains * _BYTES_A_NEST))
        return replace(self.sampler, most_nests=max(int(most), self._nests, self.capacity.nests))

    def for_calibration(
        self, *, most_finds: int = 20_000, strategy: Strategy | None = None
    ) -> tuple[NestSampler, Problem]:
        """Most replicates are small, whatever the size of the study's own table. A strategy maps effort."""
        refuse_flat(self.inputs.source, self._flat())
        if most_finds < 1:
            raise InputError(f"--most-finds: {most_finds} is too few. Give at least 1.")
        sampler = replace(self.sampler, settings=Settings(chunk=256), most_finds=most_finds, strategy=strategy)
        return sampler, self.problem._replace(lattice=self.problem.lattice if strategy is None else None, finer=None)

    @property
    def tidy(self) -> pd.DataFrame:
        return self.inputs.tidy

    def memory(self, chains: int) -> float:
        return chains * self._nests * _BYTES_A_NEST + 40 * (self.inputs.land.size + _STORED_NESTS)

    @property
    def _nests(self) -> int:
        return int(guessed_nests(self.problem.data))

    def histories(self, chains: int) -> int:
        return 2 * math.ceil(200 / chains) + 2

    def _flat(self) -> list[str]:
        return [name for name, block in self._free.items() if is_flat(block.prior)]

    def understood(self) -> str:
        return describe(self.inputs)

    def label(self, draws: dict[str, np.ndarray], histories: dict[int, list]) -> Labelled:
        data, priors, *_ = self.problem
        groups, world = labels.groups(self.inputs, priors.shapes(data), draws, histories), data.world
        proper = priors.replace(**dict.fromkeys(self._flat(), 1.0))
        keys = jax.random.split(jax.random.key(0, impl=SPLITMIX), PRIOR_DRAWS)
        prior_draws = jax.jit(lambda keys: jax.lax.map(lambda key: as_reported(proper.sample(key, world)), keys))(keys)
        free = {name: block.prior for name, block in self._free.items()}
        groups |= prior_groups(groups["posterior"], draws, prior_draws, free, self.prior_texts)
        parameters = parameter_table(labels.numbered(groups["posterior"]), PARAMETERS)
        trajectory = labels.trajectory_table(groups["posterior"], self.inputs.calendar.labels)
        return Labelled(parameters, trajectory, xr.DataTree.from_dict(groups))
