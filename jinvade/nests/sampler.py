"""The nest model as the shared runner and calibration see it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import count
from jinvade.inference.moves import Tally
from jinvade.inference.priors import log_priors
from jinvade.inference.sampler import LOG_PRIOR, Draw, Replicate, Sampler
from jinvade.nests.breeding import Breeding
from jinvade.nests.capacity import MAX_NESTS, with_headroom
from jinvade.nests.distances import PERCENTILES, Along, percentiles
from jinvade.nests.lattice import Lattice
from jinvade.nests.lattice_error import gap
from jinvade.nests.likelihood import log_density
from jinvade.nests.parameters import PARAMETERS, Params, Priors, disassemble, split_priors
from jinvade.nests.process import Process
from jinvade.nests.settings import Settings
from jinvade.nests.simulation import Strategy, simulate
from jinvade.nests.start import init
from jinvade.nests.state import Capacity, Data, Nests, cleaned
from jinvade.nests.summaries import boundary
from jinvade.nests.sweep import MOVES, State, complete, tallied_step
from jinvade.nests.world import World

EDGES = ("north", "south", "east", "west")
TRAJECTORIES = ("mature", "immature", *EDGES)
LATTICE_GAP = "lattice_gap"
_HOLD_SWEEPS = 40  # sweeps in which the parameters wait for a family tree to form


class Problem(NamedTuple):
    """With a `lattice` the ghosts are summed out, and with a `finer` one each draw also measures the error."""

    data: Data
    priors: Priors
    lattice: Lattice | None = None
    finer: Lattice | None = None


def parameter_name(name: str, index: int) -> str:
    return f"{name}[{index + 1}]"


def as_reported(params: Params) -> Draw:
    """The parameters by name, with the jump types from shortest to longest and each set of weights at a mean of 1."""
    order = jnp.argsort(jnp.multiply(*params.scales))
    values = {name: v[order] if PARAMETERS[name].axis == "jump_type" else v for name, v in params.values().items()}
    return {name: v / v.mean() if PARAMETERS[name].support == "weights" else v for name, v in values.items()}


def describe_history(params: Params, data: Data, nests: Nests) -> Draw:
    """One draw: the parameters, and the summaries of a whole history."""
    summaries = boundary(nests, data.world)
    process = Process(params, data.world, data.effort, Breeding.whole(data.world), data.finds)
    return as_reported(params) | {
        **{name: getattr(summaries, name) for name in TRAJECTORIES},
        "nests": count(nests.established),
        "log_likelihood": log_density(process, nests),
    }


def free_directions(free: Collection[str], world: World) -> tuple[Along, ...]:
    """Those along which these free parameters move the law of a jump. A fixed law would be ranked by its rounding."""
    scales: dict[Along, str] = (
        {"line": "jump_scale"} if world.jumps == "round" else {"x": "jump_scale_x", "y": "jump_scale_y"}
    )
    return tuple(along for along, scale in scales.items() if scale in free or "jump_weight" in free)


@dataclass(frozen=True)
class NestSampler(Sampler[Problem, State, Capacity]):
    """The nest model's sweep, draws and replicates.

    Attributes:
        marks: The steps whose mature counts are headline quantities, each with its name.
        labels: For each parameter whose entries have names, those names.
        most_nests: A history that needs more slots than this has run away.
        strategy: In a calibration, control that reacts to the simulated finds, on top of the study's own effort.
        most_finds: In a calibration, data sets with more finds than this are left out.
        directions: In a calibration, those along which the percentiles of a jump's distance are tested.
    """

    marks: tuple[tuple[int, str], ...]
    settings: Settings = Settings()  # noqa: RUF009
    warm_up: int = 500
    thin: int = 16
    most_nests: int = MAX_NESTS
    strategy: Strategy | None = None
    most_finds: int = 20_000
    labels: tuple[tuple[str, tuple[str, ...]], ...] = ()
    directions: tuple[Along, ...] = ()
    optimisation = 1
    moves = MOVES

    @property
    def unlabelled(self) -> Self:
        return replace(self, marks=(), labels=(), most_nests=MAX_NESTS)

    def init(self, key: PRNGKeyArray, problem: Problem, capacity: Capacity, start_quantile: Array) -> State:
        return init(
            key, problem.data, problem.priors, capacity=capacity, start_quantile=start_quantile, lattice=problem.lattice
        )

    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem, sweep: Array, adapt: Array
    ) -> tuple[State, Tally]:
        data, priors, lattice, _ = problem
        hold = adapt & (sweep < _HOLD_SWEEPS)
        return tallied_step(key, state, data, priors, adapt, hold, self.settings, lattice, sweep)

    def record(self, key: PRNGKeyArray, state: State, problem: Problem) -> tuple[State, Draw, Draw]:
        nests, state = complete(key, state, problem.data, settings=self.settings, lattice=problem.lattice)
        history = {name: getattr(nests, name) for name in ("x", "y", "parent", "alive")}
        narrow = {"founded": jnp.int16, "ended": jnp.int16, "fate": jnp.int8}
        narrow |= {} if nests.lingering is None else {"ended_by": jnp.int8}
        history |= {name: getattr(nests, name).astype(dtype) for name, dtype in narrow.items()}
        free = split_priors(problem.priors, problem.data.world, effort=problem.data.effort is not None)[1]
        draw = describe_history(state.params, problem.data, nests) | log_priors(free, disassemble(state.params))
        if problem.lattice is not None and problem.finer is not None:
            lattices = problem.lattice, problem.finer
            draw[LATTICE_GAP] = gap(state.params, problem.data.world, cleaned(state.nests), *lattices)
        return state, draw, history

    def simulate(self, key: PRNGKeyArray, problem: Problem, capacity: Capacity) -> Replicate:
        (data, priors, lattice, _), (prior_key, world_key) = problem, jax.random.split(key)
        params = priors.sample(prior_key, data.world)
        size = capacity.nests if lattice is None else capacity.queue
        truth = simulate(world_key, params, data, capacity=size, strategy=self.strategy)
        if truth.data.effort is None:
            params = params.replace(search=0.0, treatment=0.0)
        # Until the step in which the nests overflowed, the finds are those of the real history.
        nests, finds = truth.nests, truth.data.finds
        sure = jnp.where(nests.alive.all(), nests.founded.max(), data.world.steps)
        too_large = count(finds.alive & (finds.step <= sure)) > self.most_finds
        values = describe_history(params, truth.data, nests)
        return Replicate(problem._replace(data=truth.data), values, truth.full, too_large, ~finds.alive.any())

    def _entry(self, name: str, index: int) -> str:
        labels = dict(self.labels).get(name)
        return f"{name}[{labels[index]}]" if labels else parameter_name(name, index)

    def quantities(self, draw: Draw) -> Draw:
        values = {name: value for name, value in draw.items() if value.ndim == 0 and not name.startswith(LOG_PRIOR)}
        for name, value in draw.items():
            if name in TRAJECTORIES:
                marks = self.marks if name == "mature" else self.marks[-1:]
                values |= {f"{name} {label}": value[mark] for mark, label in marks}
            elif value.ndim:
                values |= {self._entry(name, k): value[k] for k in range(len(value))}
        # The percentiles of a single type all have the same ranks.
        percents = PERCENTILES if len(draw["jump_weight"]) > 1 else (50,)
        for along in self.directions:
            names = (f"jump_distance{f'_{along}' * (along != 'line')}[{percent}%]" for percent in percents)
            values |= dict(zip(names, percentiles(percents, draw, along), strict=True))
        return values

    def headline(self, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        vectors = [name for name in ("public", "public_effect", "establishment_effect") if name in draws]
        entries = {self._entry(name, k): draws[name][..., k] for name in vectors for k in range(draws[name].shape[-1])}
        mature = {f"mature {label}": draws["mature"][..., mark] for mark, label in self.marks}
        return (
            {name: draws[name] for name in ("rate", "search", "treatment", "mortality") if name in draws}
            | entries
            | mature
        )

    def with_headroom(self, capacity: Capacity, needed: Capacity) -> Capacity | None:
        return with_headroom(capacity, needed, self.most_nests)

    def runaway(self, state: State, problem: Problem) -> str:
        params, nests, world = state.params, state.nests, problem.data.world
        free = split_priors(problem.priors, world)[1]
        total = max(int(nests.alive.sum()), 1)
        unseen = float(np.min(params.public)) * world.maturation
        # Each suspect's distance from the ordinary, where 1 is ordinary.
        suspects = {
            "rate": (float(params.rate) * Breeding.whole(world).per_generation / 3, "an upper", params.rate),
            "public": (0.03 / max(unseen, 1e-9), "a lower", np.min(params.public)),
            "initial": (float(params.initial) / 1000, "an upper", params.initial),
            "arrivals": (float(params.arrivals) * sum(world.breeding) / 1000, "an upper", params.arrivals),
        }
        name = max(suspects, key=lambda name: suspects[name][0])
        _, side, value = suspects[name]
        remedy = (
            f"Tighten the prior of {name}, for example with {side} limit"
            if name in free
            else f"Check the value at which {name} is fixed"
        )
        return (
            f"The hidden population ran away: a chain with {total:,} nests then asked for more room than the "
            f"{self.most_nests:,} nests allowed. The finds do not rule out so many under these priors. {remedy}: "
            f"that chain had {name} = {float(value):.3g}."
        )
