"""First records and priors as arrays, with all that their chains need."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Self

import jax
import numpy as np

from jinvade.grid.data import KINDS, Data, World
from jinvade.grid.faults import faults
from jinvade.grid.parameters import PARAMETERS, Priors
from jinvade.grid.sampler import SHORT, GridSampler
from jinvade.inference.capacity import Capacity, Problem
from jinvade.inference.devices import workers
from jinvade.inference.faults import Fault
from jinvade.inference.fitting import Fitting, Variables, pad_to
from jinvade.inference.hardware import hardware
from jinvade.inference.stretches import Schedule

COUNTS = ("invaded", "unrecorded")
_BYTES_A_CELL_YEAR = 110  # of each chain that is running
_LARGE = 20_000  # cell-years


def _warm_up(world: World) -> int:
    """The moves must be tuned at the posterior. A fast spread, as a short series has, takes longest to get there."""
    if world.steps * world.area.size < _LARGE:
        return 300
    return 2400 if world.steps <= SHORT else 800


class GridFitting(Fitting[Problem[Data, Priors]]):
    model = "grid"
    parameters = PARAMETERS
    schedule = Schedule(300, 12, 40)
    sampler: GridSampler

    def __init__(self, data: Data, priors: Priors, *, method: str | None = None, by_shape: bool = False) -> None:
        world, self.problem = data.world, Problem(data, priors)
        length, years = world.steps * world.area.size, True
        if not by_shape:
            first, last = np.asarray(data.first), np.asarray(data.last)
            length = min(length, max(2**13, 2 * world.steps * int((first < world.steps).sum()) // 3))
            years = priors.detection is not None or bool((first != last).any())
        names: dict = {kind: tuple(map(str, range(world.lengths[f"{kind}_covariate"]))) for kind in KINDS}
        self.sampler = GridSampler(years=years, tuning_sweeps=_warm_up(world), **names)
        self.capacity = self.min_capacity = Capacity(length)

    def data_faults(self) -> Iterable[Fault]:
        return faults(*self.problem)

    def memory(self, chains: int) -> float:
        world = self.problem.data.world
        layers, routes = sum(world.lengths.values()), 1 if world.jump_distance is None else 2
        running = chains if hardware().vectorise else min(chains, workers())
        return world.steps * world.area.size * (_BYTES_A_CELL_YEAR * routes * running + 20 * layers)

    @property
    def history(self) -> tuple[str, dict[str, int]]:
        return "year", {"cell": int(np.sum(np.asarray(self.data.world.area) > 0))}

    def for_calibration(self) -> tuple[GridSampler, Problem]:
        return replace(self.sampler, tested=True), self.problem

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(("columns", "rows"), self.data.world.shape, strict=True))

    def padded(self, sizes: Mapping[str, int]) -> Self:
        """With masked cells to the east and the north."""
        data, world, shape = self.data, self.data.world, (sizes["columns"], sizes["rows"])
        arrays = {name: getattr(world, name) for name in ("area", "surveys", "survey_chance", *KINDS)}
        arrays, negatives = jax.tree.map(lambda values: pad_to(values, shape), (arrays, data.negatives))
        larger = World(**world.arguments() | arrays | {"shape": shape})
        first, last = (pad_to(years, shape, world.steps) for years in (data.first, data.last))
        return self.replace(problem=Problem(Data(larger, first, last, negatives), self.priors))

    @property
    def axes(self) -> dict[str, str | None]:
        return {name: own.axis for name, own in PARAMETERS.items()} | dict.fromkeys(COUNTS, "date")

    @property
    def lengths(self) -> dict[str, int]:
        return self.data.world.lengths | {"date": self.data.world.steps}

    def observed(self) -> Variables:
        data, cell = self.data, ("column", "row")
        observed: Variables = {name: (cell, np.asarray(getattr(data, name))) for name in ("first", "last")}
        if data.negatives is None:
            return observed
        negatives = np.broadcast_to(data.negatives, (data.world.steps, *data.world.shape))
        return {**observed, "negatives": (("date", *cell), negatives)}


FITTING = GridFitting
