"""A start: guessed lags behind the records, and the parameters that suit them, found with Optax."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

from jinvade.compat import formerly
from jinvade.grid.data import Data
from jinvade.grid.detection import log_records
from jinvade.grid.invasion import log_invasion
from jinvade.grid.moves.parameters import free_blocks, straightened
from jinvade.grid.parameters import PARAMETERS, Params, Priors
from jinvade.grid.sweep import State
from jinvade.inference.arrays import floats, integers
from jinvade.inference.capacity import Capacity
from jinvade.inference.nuts import on_real_line, untuned, with_hessian
from jinvade.inference.priors import start_near
from jinvade.inference.random import uniforms

_SEARCH_STEPS = 80


def _guessed_years(key: PRNGKeyArray, data: Data, lag: Array | float) -> Array:
    behind = integers(-lag * jnp.log(uniforms(key, *data.world.shape)))
    return jnp.where(data.first < data.world.steps, jnp.maximum(data.first - behind, 0), data.world.steps)


def _optimised(params: Params, blocks: dict, data: Data, invaded: Array) -> Params:
    start, potential, decode = on_real_line(
        blocks, params.values(), lambda trial: log_invasion(params.replace(**trial), data.world, invaded)
    )
    optimiser = optax.adam(optax.cosine_decay_schedule(0.25, _SEARCH_STEPS), b1=0.7, b2=0.9)

    def descend(_: Array, carry: tuple) -> tuple:
        z, memory = carry
        change, memory = optimiser.update(jnp.nan_to_num(jax.grad(potential)(z), posinf=0, neginf=0), memory)
        return z + change, memory

    return params.replace(**decode(jax.lax.fori_loop(0, _SEARCH_STEPS, descend, (start, optimiser.init(start)))[0]))


def retuned(state: State, data: Data, priors: Priors) -> State:
    """With the mass of the detection block taken from the curvature at this state, if that block is `straightened`."""
    params, free = state.params, straightened(free_blocks(priors, data)["detection"], state.params, data, state.invaded)
    if "detection_level" not in free:
        return state
    start, potential, _ = on_real_line(
        free, params.values(), lambda trial: log_records(params.replace(**trial), data, state.invaded)
    )
    # The first Hessian sets the differences for the second.
    tuning = jax.lax.fori_loop(
        0,
        2,
        lambda _, rough: with_hessian(potential, start, rough, jnp.asarray(True)),
        untuned(free, params.values(), dense=True),
    )
    return state.replace(tuning=state.tuning | {"detection": tuning})


@formerly(spread="start_quantile")
def init(
    key: PRNGKeyArray,
    data: Data,
    priors: Priors,
    *,
    capacity: int | None = None,
    start_quantile: Array | float = 0.5,
    params: Params | None = None,
    invaded: Array | None = None,
) -> State:
    """A starting state for one chain.

    The invasion years start at random lags before the records, and the invasion parameters near their mode given those.

    Args:
        key: A random key.
        data: The lattice and its first records.
        priors: The priors, and the values of any fixed parameters.
        capacity: The number of slots for cell-years from invasion to first record. The default can never fill, but a
            smaller one is faster. It must be static under `jit`.
        start_quantile: From 0 to 1, which moves the mean lag from 4% of the years to 20% and three more. Give each
            chain its own.
        params: Parameters to start from, in place of the search.
        invaded: Invasion years to start from, in place of the guess.

    Returns:
        The state, with untuned moves.
    """
    world, keys, blocks = data.world, jax.random.split(key), free_blocks(priors, data)
    lag = 0 if priors.detection is None else (0.04 + 0.16 * start_quantile) * world.steps + 3 * start_quantile
    invaded = _guessed_years(keys[0], data, lag) if invaded is None else integers(invaded)
    if params is None:
        cells, reached = world.area.sum(), (invaded < world.steps).sum() + 1
        guesses = {name: 0 for name, parameter in PARAMETERS.items() if parameter.support == "real"} | {
            "dispersal_shape": 1.5,
            "propagules": jnp.log1p(reached) / world.steps,
            "background": 0.1 * reached / (cells * world.steps),
            "start_boost": ((invaded == 0).sum() + 1) / cells,
            "detection": 0.4 / (lag + 1),
            "detection_level": 0.3,
            "jumps": 0.1 * jnp.log1p(reached) / world.steps,
        }
        params = Params(**start_near(keys[1], priors, priors.shapes(data), guesses))
        params = _optimised(params, blocks["invasion"], data, invaded) if blocks["invasion"] else params
    tuning = {block: untuned(free, params.values(), dense=True) for block, free in blocks.items()}
    length = world.steps * world.area.size if capacity is None else capacity
    return State(Capacity(integers(0)), Capacity(length), params, invaded, tuning, floats(0), integers(0))
