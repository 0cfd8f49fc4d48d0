"""The grid model as the runner and the calibration drive it."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jinvade.grid import simulation
from jinvade.grid.data import KINDS, Data
from jinvade.grid.likelihood import log_likelihood
from jinvade.grid.parameters import PARAMETERS, Params, Priors
from jinvade.grid.start import init, retuned
from jinvade.grid.sweep import MOVES, State, tallied_step
from jinvade.inference.capacity import BaseSampler, Capacity, Problem
from jinvade.inference.moves import Tally
from jinvade.inference.priors import log_priors, split
from jinvade.inference.sampler import Draw, Replicate, by_entry

SHORT = 20  # years


def cells_by_year(years: Array, steps: int) -> Array:
    """The number of cells whose year has come, by each year."""
    return jnp.cumsum(jnp.bincount(years.ravel(), length=steps + 1))[:-1]


@dataclass(frozen=True)
class GridSampler(BaseSampler[Problem[Data, Priors], State]):
    """Implements `Sampler`.

    Attributes:
        suitability, sampling, attraction: The names of the covariates.
        years: Whether any invasion year is unknown.
        tested: Whether a draw holds the log-likelihood, for calibration.
        tuning_sweeps: The warm-up, if the years are unknown.
    """

    suitability: tuple[str, ...] = ()
    sampling: tuple[str, ...] = ()
    years: bool = True
    tested: bool = False
    attraction: tuple[str, ...] = ()
    tuning_sweeps: int = 300
    moves = MOVES

    @property
    def warm_up(self) -> int:
        return self.tuning_sweeps if self.years else 60

    @property
    def thin(self) -> int:
        return 4 if self.years else 1

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        axes = {f"{kind}_covariate": getattr(self, kind) for kind in KINDS}
        return {name: axes[parameter.axis] if parameter.axis else () for name, parameter in PARAMETERS.items()}

    def _as_draw(self, params: Params, problem: Problem[Data, Priors], invaded: Array) -> Draw:
        data, priors = problem
        draw = {name: getattr(params, name) for name, shape in priors.shapes(data).items() if 0 not in shape}
        reached = cells_by_year(invaded, data.world.steps)
        draw |= {"invaded": reached, "unrecorded": reached - cells_by_year(data.last, data.world.steps)}
        return draw | ({"log_likelihood": log_likelihood(params, data, invaded)} if self.tested else {})

    @property
    def unlabelled(self) -> Self:
        return replace(self, suitability=(), sampling=(), attraction=())

    def init(
        self, key: PRNGKeyArray, problem: Problem[Data, Priors], capacity: Capacity, start_quantile: Array
    ) -> State:
        return init(key, *problem, capacity=capacity.length, start_quantile=start_quantile)

    def retuned(self, state: State, problem: Problem[Data, Priors]) -> State:
        return retuned(state, *problem)

    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem[Data, Priors], sweep: Array, adapt: Array
    ) -> tuple[State, Tally]:
        # In a short series the invasion parameters mix most slowly, and in a long one those of detection.
        every = (2 if problem.data.world.steps <= SHORT else 6) if self.years else 1
        return tallied_step(key, state, *problem, adapt, every, self.years)

    def record(self, key: PRNGKeyArray, state: State, problem: Problem[Data, Priors]) -> tuple[State, Draw, Draw]:
        data, priors = problem
        draw = self._as_draw(state.params, problem, state.invaded)
        history = {"year": state.invaded.ravel().astype(jnp.int16), "alive": data.world.area.ravel() > 0}
        return state, draw | log_priors(split(priors, priors.shapes(data))[1], draw), history

    def simulate(self, key: PRNGKeyArray, problem: Problem[Data, Priors], capacity: Capacity) -> Replicate:
        keys, no, world = jax.random.split(key), jnp.asarray(False), problem.data.world
        params = problem.priors.sample(keys[0], problem.data)
        data, invaded = simulation.simulate(keys[1], params, world)
        problem = Problem(data, problem.priors)
        return Replicate(problem, self._as_draw(params, problem, invaded), no, no, (data.first == world.steps).all())

    def quantities(self, draw: Draw) -> Draw:
        reached = draw["invaded"]
        counts = {"invaded midway": reached[len(reached) // 2], "invaded at last": reached[-1]}
        return by_entry(draw, self.labels | {"log_likelihood": ()}) | counts

    def headline(self, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return by_entry(draws, self.labels, leading=2)
