"""Update the rate and the establishment chances together, without the drag of the failed nests.

The data speak of the rate of *established* offspring in each habitat class. Given the failed nests, the rate and the
chances can only creep along that ridge, most of all when a chance is near 1. So add imaginary failures until every
class has the same, higher rate of attempts. Given those, each class's share of successes has a beta law.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import floats, into, repeat, running_total, select, slots
from jinvade.inference.moves import MoveInfo
from jinvade.inference.nuts import Block
from jinvade.inference.priors import log_prior
from jinvade.inference.random import accept, gamma, poisson, uniform, uniforms
from jinvade.nests.parameters import Params
from jinvade.nests.process import Process
from jinvade.nests.state import Nests, take

# The rate of attempts is the true rate times a factor whose log is uniform between the logs of these.
_LEAST, _MOST = 1.4, 2.0


@jax.named_scope("habitats")
def update_habitats(
    key: PRNGKeyArray, process: Process, nests: Nests, free: dict[str, Block]
) -> tuple[Params, Array, MoveInfo]:
    """Metropolis-Hastings on the rate and the chances of establishment, as one block.

    The rate of attempts is a = c * rate, with log c uniform. Each nest gets a Poisson number of imaginary failed
    offspring, at the rate a - rate. With s_k successes and n_k failures in habitat class k, the proposal is

        q_k ~ Beta(s_k + 1, n_k + 1),   rate' = a q_1,   establishment'_k = q_k / q_1

    That cancels the offspring's likelihood. It is refused unless a / rate' is a possible c, and else accepted with

        R = prior' / prior * P(the arrivals' fates)' / P(the arrivals' fates) * (rate / rate')^(classes - 1)

    The last factor is the Jacobian. The nests' imaginary broods are independent, so all are drawn at once. The failed
    offspring are summed out, so the ghosts must be redrawn before anything looks at them again. Covariates act
    as a first hurdle, and only the nests that passed it are counted. Which failures did is drawn.

    Returns the parameters, and the slots that the imaginary failures need.
    """
    params, classes, capacity = process.params, process.world.habitat_classes, nests.capacity
    choice_key, brood_key, jump_key, gamma_key = jax.random.split(key, 4)
    u = uniform(choice_key, 2)
    attempts = params.rate * _LEAST * (_MOST / _LEAST) ** u[0]
    means = jnp.where(nests.established, (attempts - params.rate) * process.fertile_time(nests.founded, nests.ended), 0)
    ends = running_total(poisson(uniform(brood_key, nests.capacity), means))
    parents = take(nests, repeat(ends, capacity))
    dx, dy = process.kernel.draw(uniforms(jump_key, process.kernel.draws, capacity))
    extra, site = process.site(parents.x + dx, parents.y + dy), process.site(nests.x, nests.y)
    tried = nests.alive & site.habitable & (nests.founded >= 0)
    imagined = extra.habitable & (slots(capacity) < ends[-1])
    if params.establishment_effect is not None:
        v, by_place = uniforms(jax.random.fold_in(jump_key, 1), 2, capacity), 1 - process.suitability(site)
        tried &= nests.established | (v[0] * (1 - process.establishment(site)) > by_place)
        imagined &= v[1] < process.suitability(extra)

    # Rows: offspring that failed, offspring that took, arrivals that failed, arrivals that took.
    kind = nests.established + 2 * (nests.parent < 0)
    table = jnp.zeros(4 * classes, jnp.int32)
    table = into(table, kind * classes + site.habitat, tried).add(1)
    table = floats(into(table, extra.habitat, imagined).add(1)).reshape(4, classes)

    failures, successes = gamma(gamma_key, table[:2].ravel() + 1).reshape(2, classes)
    share = successes / (successes + failures)
    proposed = params.replace(rate=attempts * share[0], establishment=share / share[0])

    def log_rest(at: Params) -> Array:
        """The factors that the proposal leaves out: the priors, the change of variables, and the arrivals."""
        chance, (lost, took) = at.establishment[1:], table[2:, 1:]
        arrivals = jnp.sum(
            jnp.where(took > 0, took * jnp.log(chance), 0) + jnp.where(lost > 0, lost * jnp.log1p(-chance), 0)
        )
        priors = log_prior(free["rate"], at.rate) + log_prior(free["establishment"], chance)
        return priors + arrivals - (classes - 1) * jnp.log(at.rate)

    reversible = (attempts > _LEAST * proposed.rate) & (attempts < _MOST * proposed.rate)
    taken = reversible & accept(u[1], log_rest(proposed) - log_rest(params))
    return select(taken, proposed, params), ends[-1], MoveInfo(taken, 1)
