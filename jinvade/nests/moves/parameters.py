"""New parameters, given the sufficient statistics of a history with its ghosts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.conjugate import TruncatedBeta, beta_form, draw_chances, gamma_form, inverse_gamma_form
from jinvade.inference.moves import MoveInfo
from jinvade.inference.nuts import Block, Tuning, nuts_step
from jinvade.inference.random import gamma
from jinvade.nests.parameters import Params, assemble, disassemble
from jinvade.nests.process import Process
from jinvade.nests.state import Nests
from jinvade.nests.statistics import Jumps, Statistics, log_jumps, log_statistics, tabulate, tabulate_jumps
from jinvade.nests.world import World

_MEANS = ("rate", "initial", "arrivals")
_SCALES = ("jump_scale_x", "jump_scale_y", "jump_scale")
_CHANCES = ("search", "treatment", "public", "establishment", "mortality", "tracing")


def needing_nuts(free: dict[str, Block], params: Params, world: World) -> dict[str, Block]:
    given, by_age = params.values().keys(), world.detection_by_age != (1,)
    weighted = {
        "rate": "rate_year" in given,
        "search": by_age,
        "public": by_age or given & {"public_season", "public_year", "public_effect"},
        "establishment": "establishment_effect" in given,
    }

    def conjugate(name: str, prior: dist.Distribution) -> bool:
        if weighted.get(name):
            return False
        if name in _MEANS:
            return gamma_form(prior) is not None
        if name in _SCALES:
            return inverse_gamma_form(prior) is not None
        if name in _CHANCES:
            return beta_form(prior) is not None
        return name == "jump_weight" and isinstance(prior, dist.Dirichlet)

    return {name: block for name, block in free.items() if not conjugate(name, block.prior)}


def _split_like(flat: Array, parts: dict[str, Array]) -> dict[str, Array]:
    pieces = jnp.split(flat, np.cumsum([part.size for part in parts.values()])[:-1])
    return {name: piece.reshape(part.shape) for (name, part), piece in zip(parts.items(), pieces, strict=True)}


class Gammas(NamedTuple):
    """Conjugate laws. The means, the scales and the weights are all functions of standard gamma variables."""

    shapes: dict[str, Array]
    rates: dict[str, Array]

    @classmethod
    def of(cls, blocks: dict[str, Block], statistics: Statistics, jumps: Jumps) -> "Gammas":
        shapes, rates = {}, {}
        for name, (prior, *_) in blocks.items():
            if name in _MEANS and (form := gamma_form(prior)):
                shapes[name], rates[name] = (a + b for a, b in zip(form, getattr(statistics, name), strict=True))
            elif name == "jump_scale" and (form := inverse_gamma_form(prior)):
                shapes[name], rates[name] = form[0] + 2 * jumps.number, form[1] + jumps.x
            elif name in _SCALES and (form := inverse_gamma_form(prior)):
                shapes[name], rates[name] = form[0] + jumps.number, form[1] + getattr(jumps, name[-1])
            elif name == "jump_weight":
                shapes[name] = prior.concentration + jumps.number
        return cls(shapes, rates)

    def values(self, variables: dict[str, Array]) -> dict[str, Array]:
        return {
            name: g / self.rates[name] if name in _MEANS else self.rates[name] / g if name in _SCALES else g / g.sum()
            for name, g in variables.items()
        }

    def draw(self, key: PRNGKeyArray) -> dict[str, Array]:
        if not self.shapes:
            return {}
        flat = gamma(key, jnp.concatenate([shape.ravel() for shape in self.shapes.values()]))
        return self.values(_split_like(jnp.maximum(flat, 1e-12), self.shapes))


def _draw_chances(
    key: PRNGKeyArray, blocks: dict[str, Block], statistics: Statistics, values: dict[str, Array]
) -> dict[str, Array]:
    now, laws, ordered = {}, [], []
    for name, block in blocks.items():
        if name in _CHANCES and (form := beta_form(block.prior)):
            now[name] = values[name]
            hits, misses = (table.ravel()[-now[name].size :] for table in getattr(statistics, name))
            laws.append(jnp.broadcast_arrays(form.hits + hits, form.misses + misses, form.low, form.high))
            ordered.append((np.arange(len(hits)) > 0) & block.decreasing)
    if not now:
        return {}
    law = TruncatedBeta(*map(jnp.concatenate, zip(*laws, strict=True)))
    flat = jnp.concatenate([value.ravel() for value in now.values()])
    return _split_like(draw_chances(key, flat, law, jnp.asarray(np.concatenate(ordered))), now)


@jax.named_scope("parameters")
def update_parameters(
    key: PRNGKeyArray, process: Process, nests: Nests, free: dict[str, Block], tuning: Tuning, adapt: Array | bool
) -> tuple[Params, Tuning, dict[str, MoveInfo]]:
    """Draw each jump's type, and then the parameters. Under conjugate priors their full conditionals are

        rate, initial, arrivals   Gamma(a + number, b + exposure)
        a jump scale              InverseGamma(a + jumps of its type, b + their total length)
        jump_weight               Dirichlet(a + jumps of each type)
        a chance v                prior(v) v^hits (1 - v)^misses, by slice sampling within its limits and neighbours

    as in "Move Types" of the paper's supplement, whose exponents for the chances are too high by 1. The likelihood is a
    product over the parameters, so all are drawn at once, but that the odd and even ordered chances take turns.
    Every other parameter, or prior, goes to one step of NUTS on `log_statistics` and `log_jumps`. A round
    jump has one scale for both axes, so it counts twice.
    """
    jump_key, gamma_key, chance_key, nuts_key = jax.random.split(key, 4)
    statistics, jumps = tabulate(process, nests), tabulate_jumps(jump_key, process.params, nests)
    general = needing_nuts(free, process.params, process.world)
    conjugate = {name: block for name, block in free.items() if name not in general}
    values = disassemble(process.params)
    values |= Gammas.of(conjugate, statistics, jumps).draw(gamma_key)
    values |= _draw_chances(chance_key, conjugate, statistics, values)

    def log_likelihood(trial: dict[str, Array]) -> Array:
        params = assemble(values | trial)
        return log_statistics(params, process.world, statistics) + log_jumps(params, jumps)

    drawn, tuning, info = nuts_step(nuts_key, general, values, log_likelihood, tuning, adapt)
    return assemble(values | drawn), tuning, {"parameters": info}
