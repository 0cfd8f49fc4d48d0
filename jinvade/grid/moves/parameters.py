"""Update one block of the parameters by HMC, or one of them by a long step."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.grid.data import Data
from jinvade.grid.detection import log_level
from jinvade.grid.hazards import at_year
from jinvade.grid.parameters import BLOCKS, Params, Priors
from jinvade.inference.arrays import floats, slots
from jinvade.inference.moves import MoveInfo
from jinvade.inference.nuts import Block, Tuning, nuts_step, on_real_line
from jinvade.inference.priors import split
from jinvade.inference.random import accept, below, uniform

_MOST = 8  # leapfrog steps
ACCEPTANCE = {"rates": 0.85, "detection": 0.95, "invasion": 0.85}
"""That of each block. Detection is cheap to update, and each refusal turns the chain back along its ridge."""


def free_blocks(priors: Priors, data: Data) -> dict[str, dict[str, Block]]:
    """Of each of the `BLOCKS`, the priors of the parameters that are not fixed."""
    free = split(priors, priors.shapes(data))[1]
    return {block: {name: free[name] for name in names if name in free} for block, names in BLOCKS.items()}


def straightened(free: dict[str, Block], params: Params, data: Data, invaded: Array) -> dict[str, Block]:
    """The detection block in coordinates whose curvature is much the same all along the ridge, so that one mass serves.

    The log hazard is linear in `detection_level`, so that is not taken by its log, under which a chain that was tuned
    at a low value would stick at a high one. `detection` is taken at the mean log level of the records.
    """
    if "detection_level" not in free:
        return free
    world, recorded = data.world, data.first < data.world.steps
    year, count = jnp.minimum(data.last, world.steps - 1), floats(recorded.sum() + 1)
    level = log_level(params, world, jnp.maximum(year - invaded + 1, 1), lambda values: at_year(values, year))
    mean = jnp.where(recorded, level, 0).sum() / count
    free = free | {"detection_level": free["detection_level"]._replace(linear_margin=count**-0.5)}
    if "detection" in free:
        free["detection"] = free["detection"]._replace(offset=lambda values: mean * values["detection_level"])
    return free


def update_block(
    key: PRNGKeyArray,
    params: Params,
    free: dict[str, Block],
    log_likelihood: Callable,
    tuning: Tuning,
    adapt: Array,
    acceptance: float,
) -> tuple[Params, Tuning, MoveInfo]:
    """One HMC transition, on the real line. The paper moves one number at a time.

    Its path is nearly half a turn of a normal law, so that it ends opposite to its start. Its target is the block's
    full conditional, which is the prior times

        rates:        E2.6 by `Exposure.log_likelihood`, given the years
        detection:    E2.7 by `packed_records`, given the years
        invasion:     E2.6, given the years or all but the last few, and times E2.7 if detection depends on suitability

    The last block holds the rates too, which are correlated with the effects and the kernel. `log_likelihood` takes
    `Params`, and holds the data.
    """

    def target(trial: dict[str, Array]) -> Array:
        return log_likelihood(params.replace(**trial))

    values, tuning, info = nuts_step(
        key, free, params.values(), target, tuning, adapt, leapfrogs=_MOST, acceptance=acceptance
    )
    return params.replace(**values), tuning, info


def leap(
    key: PRNGKeyArray, params: Params, free: dict[str, Block], log_likelihood: Callable
) -> tuple[Params, MoveInfo]:
    """Metropolis, with a step of up to 5 either way in one number on the real line.

    Once a hazard is nearly none or nearly certain, the likelihood of its effect is flat. HMC, whose steps suit the
    peak, would take long to cross such a plateau.
    """
    start, potential, decode = on_real_line(
        free, params.values(), lambda trial: log_likelihood(params.replace(**trial))
    )
    u = uniform(key, 3)
    proposed = start + 5 * (2 * u[0] - 1) * (slots(len(start)) == below(u[1], len(start)))
    before, after = jax.lax.map(potential, jnp.stack([start, proposed]))
    keep = accept(u[2], before - after)
    return params.replace(**decode(jnp.where(keep, proposed, start))), MoveInfo(keep, 1)
