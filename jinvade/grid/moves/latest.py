"""Carry the unrecorded invasions of the last few years along with a change of the invasion parameters."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jinvade.grid.data import Data
from jinvade.grid.hazards import event, log_event
from jinvade.grid.parameters import Params
from jinvade.grid.simulation import Process
from jinvade.inference.arrays import select
from jinvade.inference.random import accept, uniforms


class _Run(NamedTuple):
    """`before` sums each cell's guided hazards from the cut until its invasion, and `within` is that year's."""

    invaded: Int[Array, "nx ny"]
    before: Float[Array, "nx ny"]
    within: Float[Array, "nx ny"]
    log_weight: Float[Array, "nx ny"]


def _run(params: Params, data: Data, records: Array, invaded: Array, cut: Array, thresholds: Array | None) -> _Run:
    """With thresholds, the unrecorded cells' years from `cut` on follow from those. Without, they are as given."""
    process, never = Process.of(params, data.world), data.world.steps

    def one_year(year: Array, run: _Run) -> _Run:
        hazard, waiting, free = process.hazard(run.invaded, year), run.invaded == never, data.first == never
        guided = jnp.logaddexp(0, hazard + log_event(hazard) + records[year])
        comes = (
            invaded == year
            if thresholds is None
            else jnp.where(free, run.before + guided > thresholds, invaded == year)
        )
        comes &= waiting
        term = jnp.where(free, guided - hazard, jnp.where(comes, log_event(hazard), -hazard))
        return _Run(
            jnp.where(comes, year, run.invaded),
            run.before + jnp.where(waiting & ~comes, guided, 0),
            jnp.where(comes, guided, run.within),
            run.log_weight + jnp.where(waiting, term, 0),
        )

    none = jnp.zeros_like(data.world.area)
    return lax.fori_loop(
        cut, never, one_year, _Run(jnp.where(invaded < cut, invaded, never), none, none + jnp.inf, none)
    )


def carry_latest(
    key: PRNGKeyArray, params: Params, proposed: Params, data: Data, records: Array, invaded: Array, cut: Array
) -> tuple[Params, Int[Array, "nx ny"], Float[Array, ""]]:
    """Accept or refuse parameters that were proposed by a reversible move given only the years before `cut`.

    Where records come late, the invasions of the last years are many, and little but the parameters decides them. Held
    fixed, they would pin those parameters. So each unrecorded cell that is not invaded by `cut` holds a standard
    exponential threshold instead, drawn given its year. It is invaded once the sum of its guided hazards passes that.
    With p its chance of invasion in a year, and r its chance of then staying unrecorded, the guided hazard is

        -log(1 - p r / (p r + 1 - p))

    The other cells keep their years. Given the thresholds, the last years then have the weight

        w = prod (p r + 1 - p) over the years that those cells wait, times E2.6 of the recorded cells from `cut` on

    and the proposal, with the years that follow from it, is accepted with min(1, w' / w).

    Args:
        records: `record_table`, which must not depend on what was proposed.

    Returns:
        The parameters, the years and the chance of acceptance.
    """
    u, now = uniforms(key, 2, invaded.size), _run(params, data, records, invaded, cut, None)
    thresholds = now.before - jnp.log1p(-u[0].reshape(invaded.shape) * event(now.within))
    new = _run(proposed, data, records, invaded, cut, thresholds)
    log_ratio = (new.log_weight - now.log_weight).sum()
    params, invaded = select(accept(u[1, 0], log_ratio), (proposed, new.invaded), (params, invaded))
    return params, invaded, jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
