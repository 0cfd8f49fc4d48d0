"""Update the invasion years of all cells, one sublattice at a time."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jinvade.grid.data import World
from jinvade.grid.fields import Fields
from jinvade.grid.hazards import at_year, event
from jinvade.grid.invasion import Exposure, Spread, introductions
from jinvade.grid.moves.infectors import Invasions, draw_children, pressures_from
from jinvade.grid.parameters import Params
from jinvade.grid.sublattices import interleave, separate
from jinvade.inference.arrays import floats, integers, select, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.random import accept, uniform, uniforms

STRIDE = 4
CORRELATION = -0.9  # nearer to -1, a cell would forget too slowly how far it lies from its median


def _sums_before(values: Array) -> Array:
    """For each year and for never, the sum over earlier years. A matrix product is faster than `cumsum`."""
    earlier = floats(slots(len(values)) < slots(len(values) + 1)[:, None])
    return jnp.tensordot(earlier, unfused(values), 1, precision=lax.Precision.HIGHEST)


def _total(values: Array) -> Array:
    return jnp.tensordot(jnp.ones(len(values), values.dtype), values, 1, precision=lax.Precision.HIGHEST)


def overrelaxed(u: Array, weights: Array, now: Array) -> Array:
    """A year from the other side of the law with these weights. The move is reversible under that law.

    The present year gives a quantile, uniform within the year's share. Its normal score z moves to
    CORRELATION * z + sqrt(1 - CORRELATION^2) * noise, which keeps a standard normal law, and so back to a year.
    """
    reached = _sums_before(weights)
    quantile = (at_year(reached, now) + u[0] * at_year(weights, now)) / reached[-1]
    score = CORRELATION * ndtri(jnp.clip(quantile, 1e-7, 1 - 1e-7)) + (1 - CORRELATION**2) ** 0.5 * ndtri(u[1])
    drawn = integers(_total(floats(reached[1:-1] < unfused(ndtr(score) * reached[-1]))))
    return jnp.where(at_year(weights, drawn) > 0, drawn, now)


def _phi(hazard: Array) -> Array:
    hazard = jnp.maximum(hazard, 1e-20)
    return event(hazard) / hazard


def update_years(
    key: PRNGKeyArray,
    params: Params,
    world: World,
    spread: Spread,
    records: Array,
    exposure: Exposure,
    share: Array,
    accept_all: Array,
    stride: int = STRIDE,
) -> tuple[Int[Array, "nx ny"], Float[Array, ""]]:
    """The sublattices take turns, and all cells of one propose new years together. The paper moves one at a time.

    The cells of a sublattice are `stride` apart, so they are only weakly tied to each other. After `draw_children`, one
    with a far infector on its own sublattice sits out, and any other takes part with the chance `share`. It moves,
    `overrelaxed` and within its limit, under the law

        q_j(y) = r_j(y) (1 - exp(-g_j(y))) exp(-sum_{t < y} k g_j(t) + sum_{t > y + latency} (help_j(t) - k c_j(t)))

    Here r_j is the chance of its record, and g_j its hazard from outside and from the other sublattices. c_j(t) is what
    it adds to the hazards of their cells that are still waiting, and help_j(t) what it adds to the log of the terms of
    the cells to which it is the nearest. No q depends on the years of the sublattice itself. Its cells' hazards from
    each other, whose sum over the years that they wait is B, are instead guessed by a factor k a little over 1 on the
    hazards between sublattices. With B' that guess, one test with min(1, R) corrects for all that q leaves out:

        R = exp(B(x) - B(y) - B'(x) + B'(y)) * prod_{i with a far infector} phi(b_i(y)) / phi(b_i(x))

    Args:
        records: `record_table`.
        accept_all: Keep every proposal, which is not exact but soon leaves a poor start.

    Returns:
        The years, and the mean chance of acceptance.
    """
    fields, parts, options = Fields.of(params, world, spread, stride), stride**2, slots(world.steps + 1)[:, None, None]
    records, own_ratio = unfused(separate(records, stride)), fields.coupling.own_ratio(fields.rates)

    def one_sublattice(part: Array, carry: tuple[Invasions, tuple, Array]) -> tuple[Invasions, tuple, Array]:
        (invasions, spectra, acceptance), keys = carry, jax.random.split(jax.random.fold_in(key, part), 3)
        now, children = invasions.invaded[part], draw_children(keys[0], params, fields, part, invasions)
        u = uniforms(keys[1], 3, now.size).reshape(3, *now.shape)
        moves = unfused(fields.in_use[part] & ~children.by_far.reshape(-1, *now.shape)[part] & (u[2] < share))
        allowed = jnp.where(moves, options + world.latency < children.limit, options == now)

        inward, onward = fields.from_others(part, spectra)
        outside = fields.targets[part, 0] * introductions(params, world.years)
        local = sum(fields.rates[:, None, None, None] * fields.targets[part] * inward)
        benefit = children.help - (1 + own_ratio) * fields.sources[part] * onward
        later = jnp.pad(benefit, ((0, world.latency + 1), (0, 0), (0, 0)))[world.latency + 1 :]
        log_weight = records[part] - _sums_before(outside + (1 + own_ratio) * local + later)
        log_weight = unfused(jnp.where(allowed, log_weight, -jnp.inf))
        events = jnp.pad(unfused(event(outside + local)), ((0, 1), (0, 0), (0, 0)), constant_values=1)
        weight = unfused(events * jnp.exp(log_weight - unfused(log_weight.max(0))))
        proposed = unfused(jnp.where(moves, overrelaxed(u, weight, now), now))

        invaded = invasions.invaded.at[part].set(proposed)
        far, close = pressures_from(fields, part, invaded, children.nearest, children.near)
        far_hazard = (fields.rates[:, None] * invasions.targets * far).sum(0)
        rivals = jnp.log(jnp.where(children.by_far, _phi(far_hazard) / _phi(children.far_hazard), 1))
        waited = floats(world.years < proposed) - floats(world.years < now)
        change = waited * local + (fields.emitted(part, proposed) - fields.emitted(part, now)) * onward
        before, after = tuple(own[part] for own in spectra), fields.spectra(part, proposed)
        pairs = fields.within(part, before) - fields.within(part, after)
        log_ratio = pairs + own_ratio * _total(unfused(change)).sum() + rivals.sum()
        keep = accept(uniform(keys[2], 1)[0], log_ratio) | (accept_all & jnp.isfinite(log_ratio))

        def renewed(values: Array, by_year: Array) -> Array:
            own = jax.vmap(at_year, (0, None))(by_year, proposed).reshape(len(values), -1)
            return lax.dynamic_update_slice_in_dim(values, own, part * now.size, 1)

        pressures = renewed(children.others, inward) + far + close
        moved = Invasions(invaded, renewed(invasions.targets, fields.targets[part]), pressures)
        spectra = jax.tree.map(lambda all_, own: all_.at[part].set(own), spectra, unfused(select(keep, after, before)))
        return select(keep, moved, invasions), spectra, acceptance + jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))

    def by_cell(values: Array) -> Array:
        return separate(values, stride).swapaxes(0, 1).reshape(len(values), -1)

    start = Invasions(
        separate(exposure.invaded, stride, world.steps), *map(by_cell, (exposure.targets, exposure.pressures))
    )
    spectra = lax.map(lambda each: fields.spectra(*each), (slots(parts), start.invaded))
    end, _, acceptance = lax.fori_loop(0, parts, one_sublattice, (start, spectra, floats(0)))
    return interleave(end.invaded, world.shape), acceptance / parts
