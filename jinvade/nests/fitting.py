"""Finds and priors as arrays, with all that their chains need."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jinvade.errors import InputError
from jinvade.inference.faults import Fault
from jinvade.inference.fitting import Fitting, Variables, pad_to
from jinvade.inference.loops import map_runs
from jinvade.inference.memory import working_memory
from jinvade.inference.nuts import Block
from jinvade.inference.runs import HostDraw, Run
from jinvade.inference.sampler import Draw
from jinvade.inference.stretches import Schedule
from jinvade.nests import lattice_error
from jinvade.nests.breeding import Breeding
from jinvade.nests.capacity import as_if_all_found, first_capacity, guessed_nests, settings_for
from jinvade.nests.effort import Effort, Visits
from jinvade.nests.faults import faults
from jinvade.nests.parameters import PARAMETERS, Priors, split_priors
from jinvade.nests.sampler import LATTICE_GAP, TRAJECTORIES, NestSampler, Problem, as_reported, free_directions
from jinvade.nests.settings import Settings
from jinvade.nests.simulation import Strategy
from jinvade.nests.state import Capacity, Data

_STORED_NESTS = 5_000_000  # in all the histories of a run
_YOUNG = 5000  # sweeps
_BYTES_A_NEST = 2000  # of each chain's capacity, working arrays and a margin included


def _first_cells(data: Data, priors: Priors, method: str) -> int:
    if method == "exact" or Breeding.early(data.world).total == 0:
        return 0
    cells = lattice_error.first_cells(data)
    return (
        cells
        if method == "lattice" or lattice_error.worthwhile(data, cells, mortal=priors.mortality is not None)
        else 0
    )


def _padded_visits(visits: Visits, rows: int, length: int) -> Visits:
    """No cell refers to the new rows."""
    words = pad_to(visits.words, (rows, visits.words.shape[1]))
    return Visits(*jax.device_put((words, pad_to(visits.start, (rows + 1,)), pad_to(visits.steps, (length,)))))


class NestFitting(Fitting[Problem]):
    model = "nests"
    parameters = PARAMETERS
    methods = ("auto", "exact", "lattice")
    sampler: NestSampler
    capacity: Capacity
    schedule = Schedule()
    max_rows: float = _STORED_NESTS
    min_capacity = Capacity(nests=512, skeleton=256, queue=1536, parent_index=640)

    def __init__(self, data: Data, priors: Priors, *, method: str | None = None, by_shape: bool = False) -> None:
        """With `by_shape`, the method is exact."""
        self._wish, sized = "exact" if by_shape else method or "auto", as_if_all_found(data) if by_shape else data
        self._use_cells(data, priors, _first_cells(data, priors, self._wish), sized)
        ends = {*np.flatnonzero(np.array(data.world.months) == 12).tolist(), data.world.steps - 1}
        names = ("public_effect", data.world.public_names), ("establishment_effect", data.world.establishment_names)
        marks = tuple((step, f"at step {step}") for step in sorted(ends))
        self.sampler = NestSampler(marks, settings_for(sized), labels=names)

    def _use_cells(self, data: Data, priors: Priors, cells: int, sized: Data) -> None:
        """`cells` lie along the lattice's longer side, and 0 asks for the exact method."""
        if cells and data.effort is not None:
            raise InputError('method: "lattice" cannot go with effort. Leave it out.')
        lattices = (
            (lattice_error.lattice_of(data.world, cells), lattice_error.finer_lattice(data, cells)) if cells else ()
        )
        self.problem, self._cells = Problem(data, priors, *lattices), cells
        self.capacity = first_capacity(sized, on_lattice=cells > 0)

    def with_cells(self, cells: int) -> Self:
        other = self.replace()
        other._use_cells(self.data, self.priors, cells, self.data)
        return other

    @property
    def free(self) -> dict[str, Block]:
        return split_priors(self.priors, self.data.world, effort=self.data.effort is not None)[1]

    def allows(self, name: str, value: Array) -> Array:
        if name == "establishment":
            return (value[0] == 1) & super().allows(name, value[1:])
        return super().allows(name, value)

    def data_faults(self) -> Iterable[Fault]:
        return faults(self.data, self.priors)

    @property
    def method(self) -> dict[str, Any]:
        lattice = self.problem.lattice
        return {"name": "exact"} if lattice is None else {"name": "lattice", "cells": list(lattice.shape)}

    def by_method(self, method: Mapping[str, Any]) -> Self:
        return self if method == self.method else self.with_cells(max(method.get("cells", [0])))

    def error(self, draws: HostDraw) -> float:
        return lattice_error.error(self.sampler.headline(draws), draws[LATTICE_GAP]).estimate if self._cells else 0.0

    def refined(self, run: Run) -> Self | None:
        if not self._cells or run.burn_in(self.sampler.warm_up) < self.sampler.warm_up:
            return None
        cells = 2 * self._cells
        refinable = lattice_error.worthwhile(self.data, cells, mortal=self.priors.mortality is not None)
        if self._wish == "lattice" and not refinable:
            return None
        draws = run.kept(self.sampler.warm_up)
        error = lattice_error.error(self.sampler.headline(draws), draws[LATTICE_GAP])
        # Starting again costs least while the run is young, so then a mere suspicion will do.
        young = refinable and run.trusted(self.sampler.warm_up) and run.sweeps <= _YOUNG
        if error.least > lattice_error.TOLERANCE or (young and error.estimate > 0.8 * lattice_error.TOLERANCE):
            return self.with_cells(cells * refinable)
        return None

    def for_fit(self, chains: int) -> NestSampler:
        """With many chains or little memory, a population counts as run away sooner."""
        most = min(self.sampler.most_nests, working_memory() / (chains * _BYTES_A_NEST))
        return replace(self.sampler, most_nests=max(int(most), self._nests, self.capacity.nests))

    def for_calibration(
        self, *, most_finds: int = 20_000, strategy: Strategy | None = None
    ) -> tuple[NestSampler, Problem]:
        """Most replicates are small, whatever the size of the study's own table. A strategy maps effort."""
        if most_finds < 1:
            raise InputError(f"--most-finds: {most_finds} is too few. Give at least 1.")
        sampler = replace(self.sampler, settings=Settings(chunk=256), most_finds=most_finds, strategy=strategy)
        sampler = replace(sampler, directions=free_directions(self.free, self.data.world))
        return sampler, self.problem._replace(lattice=self.problem.lattice if strategy is None else None, finer=None)

    def memory(self, chains: int) -> float:
        return chains * self._nests * _BYTES_A_NEST + 40 * (self.data.world.land.size + _STORED_NESTS)

    @property
    def _nests(self) -> int:
        return int(guessed_nests(self.problem.data))

    def histories(self, chains: int) -> int:
        return 2 * math.ceil(200 / chains) + 2

    @property
    def sizes(self) -> dict[str, int]:
        sizes = {"finds": len(self.data.finds.x)}
        if (effort := self.data.effort) is not None:
            sizes["visited"] = len(effort.searched.words)
            sizes |= {kind: len(getattr(effort, kind).steps) for kind in ("searched", "treated")}
        return sizes

    def padded(self, sizes: Mapping[str, int]) -> Self:
        """The settings then follow the padded size, which a whole batch shares."""
        data = self.data
        finds = jax.tree.map(lambda column: pad_to(column, (sizes["finds"],)), data.finds)
        data = eqx.tree_at(lambda data: data.finds, data, jax.device_put(finds))
        if (effort := data.effort) is not None:
            visits = (_padded_visits(getattr(effort, k), sizes["visited"], sizes[k]) for k in ("searched", "treated"))
            data = Data(data.world, data.finds, Effort(effort.row, *visits))
        sampler = replace(self.sampler, settings=settings_for(as_if_all_found(data)))
        return self.replace(problem=self.problem._replace(data=data), sampler=sampler)

    @property
    def work(self) -> float:
        return self.sizes["finds"] + 100

    @property
    def axes(self) -> dict[str, str | None]:
        world, visited = self.data.world, self.data.effort is not None
        used = {"initial": world.initial, "arrivals": world.arrivals, "search": visited, "treatment": visited}
        axes = {name: own.axis for name, own in PARAMETERS.items() if used.get(name, True)}
        return axes | dict.fromkeys(TRAJECTORIES, "date") | {"nests": None}

    @property
    def lengths(self) -> dict[str, int]:
        shapes = self.priors.shapes(self.data)
        lengths = {p.axis: shapes[name][0] for name, p in PARAMETERS.items() if p.axis and shapes[name][0]}
        return lengths | {"date": self.data.world.steps}

    def observed(self) -> Variables:
        finds = jax.device_get(self.data.finds)
        columns = {name: getattr(finds, name) for name in ("x", "y", "step", "by_search", "removed", "position_error")}
        if finds.parent is not None:
            columns["parent"] = np.where(finds.parent < 0, -1, np.cumsum(finds.alive)[finds.parent] - 1)
        return {name: ("find", values[finds.alive]) for name, values in columns.items() if values is not None}

    def prior_draws(self, key: PRNGKeyArray, number: int) -> Draw:
        proper = self.priors.replace(**dict.fromkeys(self.flat, 1.0))
        keys, world = jax.random.split(key, number), self.data.world
        return map_runs(lambda key: as_reported(proper.sample(key, world)), keys, world.steps)


FITTING = NestFitting
