"""Update the rate and the jumps together, without the drag of the offspring that were lost off the land.

On an island, more and longer jumps leave the same nests on land as fewer and shorter ones. The lost offspring tell the
two apart, though nobody saw them, so given those the parameters can only creep along that ridge.

Jumps of one type have the intensity exp(eta - d . l), with l their `Kernel.lengths`, d the inverse scales, and
exp(eta) = rate * weight * d_x * d_y. What is left of the likelihood without the lost offspring is

    exp(n eta - d . the sum of l over the n that landed - the integral of intensity * establishment).

An offspring *lands* if it takes. So all that failed count as lost, which `habitats` needs, since it sums them out too.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import count, floats, repeat, running_total, select, slots, totals
from jinvade.inference.moves import MoveInfo
from jinvade.inference.nuts import Block
from jinvade.inference.priors import log_prior
from jinvade.inference.random import accept, choose, poisson, uniform, uniforms
from jinvade.nests.jumps import kernel_of
from jinvade.nests.parameters import Params
from jinvade.nests.process import Process
from jinvade.nests.state import Nests

_STEP = 1.5  # in standard errors of an inverse scale
_MOST = 1.35  # the factor by which a type's rate may change, which bounds the offspring to simulate


def applies(process: Process, free: dict[str, Block]) -> bool:
    names = {name for name in process.params.values() if name.startswith("jump_")}
    needed = names - {"jump_weight"} if len(process.params.jump_weight) == 1 else names
    return process.world.coastal and {"rate", *needed} <= free.keys()


def _with(params: Params, rates: Array, decays: Array) -> Params:
    names = [name for name in params.values() if name.startswith("jump_scale")]
    scales = {name: 1 / decay for name, decay in zip(names, decays, strict=True)}
    return params.replace(rate=rates.sum(), jump_weight=rates / rates.sum(), **scales)


def _landed(key: PRNGKeyArray, process: Process, params: Params, nests: Nests, size: int) -> tuple[Array, Array]:
    """Of fresh offspring under other parameters, by type, the number that land and their lengths. Also all births."""
    brood_key, jump_key = jax.random.split(key)
    means = jnp.where(nests.established, params.rate * process.fertile_time(nests.founded, nests.ended), 0)
    ends, kernel = running_total(poisson(uniform(brood_key, nests.capacity), means)), kernel_of(params)
    parent, u = repeat(ends, size), uniforms(jump_key, kernel.draws, size)
    (dx, dy), kind = kernel.draw(u), choose(u[0], params.jump_weight)
    chance = process.establishment(process.site(nests.x[parent] + dx, nests.y[parent] + dy))
    landed = (uniform(jax.random.fold_in(jump_key, 1), size) < chance) & (slots(size) < ends[-1])
    columns = jnp.ones_like(dx), *kernel.lengths(dx, dy)[: kernel.axes]
    return jnp.stack([totals(values, kind, landed, len(params.jump_weight)) for values in columns]), ends[-1]


@jax.named_scope("reach")
def update_reach(
    key: PRNGKeyArray, process: Process, nests: Nests, free: dict[str, Block], capacity: int
) -> tuple[Params, Array, MoveInfo]:
    """The exchange algorithm (Murray et al. 2006) on each type, with the types of the landed jumps drawn first.

    d takes a normal step, and eta moves by that times the mean of l, which leaves the first two terms as they are. The
    integral is not computed. Fresh offspring are simulated under the proposal, and over those that land,

        R = prior' / prior * prod of intensity / intensity'

    with the prior as a density of eta and d. The types share only their prior, so one simulation serves them all. The
    ghosts must be redrawn before anything looks at the lost offspring again. Also returns the births simulated.
    """
    params, kernel, types = process.params, process.kernel, len(process.params.jump_weight)
    type_key, step_key, run_key = jax.random.split(key, 3)
    dx, dy = nests.x - nests.x[nests.parent], nests.y - nests.y[nests.parent]
    kind = kernel.draw_type(uniform(type_key, nests.capacity), dx, dy)
    landed, lengths = nests.has_parent & nests.established, kernel.lengths(dx, dy)[: kernel.axes]
    number = jnp.maximum(totals(jnp.ones_like(dx), kind, landed, types), 1)
    mean = jnp.stack([totals(own, kind, landed, types) for own in lengths]) / number
    spread = jnp.stack(
        [totals((own - m[kind]) ** 2, kind, landed, types) for own, m in zip(lengths, mean, strict=True)]
    )

    u, power = uniforms(step_key, kernel.axes + 1, types), 2 / kernel.axes
    rates, decays = params.rate * params.jump_weight, 1 / jnp.stack(params.scales[: kernel.axes])
    step = _STEP * ndtri(u[1:]) / jnp.sqrt(kernel.axes * (spread + mean**2))
    factor = jnp.exp((step * mean - power * jnp.log1p(step / decays)).sum(0))
    able = (factor < _MOST) & (factor > 1 / _MOST)
    other = select(able, (rates * factor, decays + step), (rates, decays))
    fresh, births = _landed(run_key, process, _with(params, *other), nests, capacity)
    gains = (step * (fresh[1:] - fresh[0] * mean)).sum(0)

    def log_density(rates: Array, decays: Array) -> Array:
        values = _with(params, rates, decays).values()
        priors = (log_prior(block, values[name]) for name, block in free.items() if name == "rate" or "jump_" in name)
        return sum(priors, jnp.log(rates).sum() - (types - 1) * jnp.log(rates.sum()) - 2 * jnp.log(decays).sum())

    now, taken = (rates, decays), jnp.zeros(types, bool)
    for j in range(types):
        trial = select(slots(types) == j, other, now)
        taken = taken.at[j].set(able[j] & accept(u[0, j], gains[j] + log_density(*trial) - log_density(*now)))
        now = select(taken[j], trial, now)
    return select(taken.any(), _with(params, *now), params), births, MoveInfo(floats(count(taken)), types)
