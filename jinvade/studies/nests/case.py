"""A nest study as the runner, the calibration and the results need it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.inference.calibration import Schedule
from jinvade.inference.chains import Run
from jinvade.inference.devices import memory
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.grids import Grid
from jinvade.nests import Capacity, Data, Effort, Finds, Priors, Settings, Strategy, World, accuracy
from jinvade.nests.breeding import Breeding
from jinvade.nests.priors import split_priors
from jinvade.nests.sampler import LATTICE_GAP, NestSampler, Problem, as_reported
from jinvade.nests.sizes import first_capacity, guessed_nests, settings_for
from jinvade.report.nests.maps import map_cell
from jinvade.studies.describing import with_priors
from jinvade.studies.groups import PRIOR_DRAWS, prior_groups
from jinvade.studies.nests import labels
from jinvade.studies.nests.describe import describe, draw_inputs
from jinvade.studies.nests.inputs import Inputs
from jinvade.studies.priors import refuse_flat

_STORED_NESTS = 5_000_000  # in all the histories of a run
_YOUNG = 5000  # sweeps
_BYTES_A_NEST = 2000  # of each chain's capacity, working arrays and a margin included
_DEFAULT_TEXT = {
    "rate": "Gamma(1, 1)",
    "initial": "flat",
    "jump_weight": "Dirichlet(1)",
    **dict.fromkeys(("public", "search", "treatment", "establishment"), "Uniform(0, 1)"),
    **dict.fromkeys(("jump_scale_x", "jump_scale_y"), "InverseGamma(1, 1)"),
}


def _with_both_axes(priors: dict[str, Any]) -> dict[str, Any]:
    shared = dict.fromkeys(("jump_scale_x", "jump_scale_y"), priors["jump_scale"]) if "jump_scale" in priors else {}
    return shared | {name: prior for name, prior in priors.items() if name != "jump_scale"}


def _data(inputs: Inputs) -> Data:
    world = World(
        shape=inputs.land.shape,
        cell=inputs.cell,
        steps=inputs.calendar.steps,
        maturation=inputs.maturation,
        undetectable=inputs.undetectable,
        surveillance=inputs.surveillance,
        lifespan=inputs.lifespan,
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
    cells = accuracy.first_cells(data)
    return cells if method == "lattice" or accuracy.worthwhile(data, cells) else 0


class NestCase:
    model = "nests"
    schedule = Schedule()
    most_rows: float = _STORED_NESTS
    least_capacity = Capacity(nests=512, skeleton=256, queue=1536, roster=640)

    def __init__(self, inputs: Inputs, cells: int | None = None) -> None:
        """`cells` lie along the lattice's longer side. 0 asks for the exact way, and None for the likely best."""
        self.inputs, data = inputs, _data(inputs)
        priors = Priors(**_with_both_axes(inputs.priors), jump_types=inputs.jump_types)
        cells = _first_cells(data, inputs.method) if cells is None else cells
        if cells and data.effort is not None:
            raise InputError(f'{inputs.source}: [sampler] method = "lattice" cannot go with effort. Leave the key out.')
        self._cells = cells
        lattices = (accuracy.lattice_of(data.world, cells), accuracy.finer_lattice(data, cells)) if cells else ()
        self.problem = Problem(data, priors, *lattices)

    @property
    def method(self) -> dict[str, Any]:
        lattice = self.problem.lattice
        return {"name": "exact"} if lattice is None else {"name": "lattice", "cells": list(lattice.shape)}

    def by_method(self, method: Mapping[str, Any]) -> "NestCase":
        return self if method == self.method else NestCase(self.inputs, max(method.get("cells", [0])))

    def error(self, draws: dict[str, np.ndarray]) -> float:
        return accuracy.error(self.sampler.headline(draws), draws[LATTICE_GAP]).estimate if self._cells else 0.0

    def sharper(self, run: Run) -> "NestCase | None":
        if not self._cells or run.burn_in(self.sampler.warm_up) < self.sampler.warm_up:
            return None
        cells = 2 * self._cells
        refinable = accuracy.worthwhile(self.problem.data, cells)
        if self.inputs.method == "lattice" and not refinable:
            return None
        draws = run.kept(self.sampler.warm_up)
        error = accuracy.error(self.sampler.headline(draws), draws[LATTICE_GAP])
        # Starting again costs least while the run is young, so then a mere suspicion will do.
        young = refinable and run.trusted(self.sampler.warm_up) and run.sweeps <= _YOUNG
        if error.least > accuracy.TOLERANCE or (young and error.estimate > 0.8 * accuracy.TOLERANCE):
            return NestCase(self.inputs, cells * refinable)
        return None

    @cached_property
    def sampler(self) -> NestSampler:
        calendar = self.inputs.calendar
        steps = sorted({*calendar.year_ends.tolist(), calendar.steps - 1})
        return NestSampler(tuple((step, calendar.labels[step]) for step in steps), settings_for(self.problem.data))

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

    def draw(self, ax: Axes) -> None:
        draw_inputs(self.inputs, ax)

    def check_map_cell(self, cell: float | None) -> None:
        inputs = self.inputs
        map_cell(
            Grid(inputs.crs, *inputs.origin, inputs.cell, *inputs.land.shape), len(inputs.calendar.year_ends), cell
        )

    @property
    def capacity(self) -> Capacity:
        return first_capacity(self.problem.data, summed=self._cells > 0)

    @property
    def _nests(self) -> int:
        return int(guessed_nests(self.problem.data))

    def histories(self, chains: int) -> int:
        """The most whole histories to hold of each chain: an even number."""
        return 2 * math.ceil(200 / chains) + 2

    def _free(self) -> dict[str, Any]:
        data, priors, *_ = self.problem
        return split_priors(priors, data.world, effort=data.effort is not None)[1]

    def _flat(self) -> list[str]:
        return [name for name, block in self._free().items() if isinstance(block.prior, dist.ImproperUniform)]

    def _prior_texts(self) -> dict[str, str]:
        given, free = _with_both_axes(self.inputs.prior_texts), self._free()
        return {name: f"{text} (the default)" for name, text in _DEFAULT_TEXT.items() if name in free} | given

    def describe(self) -> str:
        return with_priors(describe(self.inputs), self._prior_texts())

    def label(
        self, draws: dict[str, np.ndarray], histories: dict[int, list]
    ) -> tuple[pd.DataFrame, pd.DataFrame, xr.DataTree]:
        groups, world = labels.groups(self.inputs, draws, histories), self.problem.data.world
        proper = self.problem.priors.replace(**dict.fromkeys(self._flat(), 1.0))
        keys = jax.random.split(jax.random.key(0, impl=SPLITMIX), PRIOR_DRAWS)
        prior_draws = jax.jit(lambda keys: jax.lax.map(lambda key: as_reported(proper.sample(key, world)), keys))(keys)
        priors = {name: block.prior for name, block in self._free().items()}
        groups |= prior_groups(groups["posterior"], draws, prior_draws, priors, self._prior_texts())
        tree = xr.DataTree.from_dict(groups)
        return labels.parameter_table(tree), labels.trajectory_table(tree, self.inputs.calendar.labels), tree
