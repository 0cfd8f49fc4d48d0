"""Drive the runs of a forecast, each in arrays that are just long enough, so that small ones stay cheap."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jinvade.inference.arrays import on_host
from jinvade.inference.hardware import CPU, assuming
from jinvade.inference.stretches import chain_key
from jinvade.nests.forecast import COUNTS, Known, Plan, Run, Standing, advance
from jinvade.nests.parameters import Params
from jinvade.nests.world import World

_LEAST, _GROWTH = 512, 4


def _advance(seed: Array, index: Array, *arguments: Any) -> Run:
    with assuming(CPU):
        return advance(chain_key(seed, index, 5), *arguments)


@cache
def _jitted() -> Any:
    return jax.jit(_advance, compiler_options={"xla_backend_optimization_level": 1})


def _device() -> Any:
    """A run is a long chain of small steps, so it stays on the CPU beside a GPU, unless JAX_PLATFORMS forbids that."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def _typed(kind: type, columns: Sequence[Any], *dtypes: Any) -> Any:
    return on_host(kind, *(np.asarray(column, dtype) for column, dtype in zip(columns, dtypes, strict=True)))


def _padded(nests: Standing, rows: int) -> Standing:
    return jax.tree.map(lambda column: np.pad(column, (0, rows - len(column))), nests)


class ForecastRunner:
    """Makes runs in one world, from any thread. Runs with one `index` share their random numbers."""

    def __init__(self, world: World, seed: int) -> None:
        self._world, self._seed = jax.device_put(world, _device()), np.uint32(seed)
        self._compiled: set[int] = set()
        self._lock = threading.Lock()

    @staticmethod
    def placed(plan: Plan) -> Plan:
        """For a plan that is run many times, so that its arrays are not copied for each."""
        return jax.device_put(plan, _device())

    def _call(self, capacity: int, *arguments: Any) -> Run:
        # The first call in each size runs alone, or every thread would compile it.
        with nullcontext() if capacity in self._compiled else self._lock:
            run = _jitted()(*arguments)
            self._compiled.add(capacity)
        return jax.device_get(run)

    def __call__(
        self,
        index: int,
        params: Params,
        plan: Plan,
        public_weights: np.ndarray,
        nests: Standing,
        *,
        stop: int,
        most: int,
        rate_weights: np.ndarray | None = None,
        give_up: bool = False,
    ) -> Run:
        """Run from these nests, which have no padding, to step `stop`.

        Past `most` rows births are dropped, or with `give_up` the run ends before that step.
        """
        steps, size, real = len(plan.breeding), len(nests.x), jax.dtypes.canonicalize_dtype(float)
        known = None if nests.known is None else _typed(Known, nests.known, bool, np.int32, np.int32)
        run = on_host(
            Run,
            _typed(Standing, nests[:5], real, real, np.int32, np.int32, np.uint32)._replace(known=known),
            *np.array([size, 0], np.int32),
            np.zeros((steps, len(COUNTS)), np.int32),
            np.full((steps, 4), np.nan, real),
            np.full(steps, -np.inf, real),
            *np.array([steps, 1.5 * size + 1], np.int32),
        )
        capacity, most = _LEAST, max(most, size)
        rates = None if rate_weights is None else rate_weights.astype(real)
        while run.wanted:
            while capacity < run.wanted:
                capacity *= _GROWTH
            rows = min(capacity, most)
            run = run._replace(nests=_padded(run.nests, rows))
            given = self._seed, np.int32(index), params, self._world, plan, public_weights.astype(real)
            run = self._call(rows, *given, run, np.int32(stop), np.bool_(rows == most and not give_up), rates)
            if rows == most:
                break
        return run
