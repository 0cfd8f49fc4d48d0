"""Run one history forward, with its surveys and its records."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from jinvade.grid.data import World
from jinvade.grid.detection import age_factor, survey_ratio
from jinvade.grid.hazards import event
from jinvade.grid.parameters import Params
from jinvade.grid.sampler import cells_by_year
from jinvade.grid.simulation import Process, draw_surveys
from jinvade.grid.surveys import Memory, SurveyLaw
from jinvade.inference.arrays import slots
from jinvade.inference.random import below, uniforms

Surveys: TypeAlias = Array | tuple[SurveyLaw, Memory] | None

RECENT = 3
"""In a year ahead, as many cells with no record are open to surveys as in one of so many last years."""


class Future(NamedTuple):
    """What all runs of a plan share. The world's year 0 is the fit's last, so that the start boost lies behind it.

    Attributes:
        recorded: 0 for a cell with a record, and otherwise `steps`.
        surveys: Those of each year ahead and each cell, or else the law to draw them from and its memory, or None.
    """

    world: World
    recorded: Int[Array, "nx ny"]
    surveys: Surveys


def run_forward(key: PRNGKeyArray, params: Params, future: Future, invaded: Array) -> tuple[Array, Array]:
    """The cells invaded and recorded by each year, and each cell's chances of being either by the end.

    The chances have the means of the events themselves, and need fewer runs. With D_i(x) the chance of a record in the
    years ahead after an invasion in the year x, which is 1 - exp(-sum_t h_i(t) (1 + N_i(t) * `survey_ratio`)), they are

        1 and D_i(x_i)                                    for a cell that is invaded already
        sum_t risk_i(t) and sum_t risk_i(t) D_i(t)        for any other

    So that D applies, a cell's surveys N go on after its record. That record reaches them only by way of the surveys of
    its neighbours, two years later, and the chances leave this out.
    """
    world, process, before = future.world, Process.of(params, future.world), invaded < future.world.steps
    law, memory = future.surveys if isinstance(future.surveys, tuple) else (None, None)
    planned = None if isinstance(future.surveys, tuple) else future.surveys

    def one_year(carry: tuple, year: Array) -> tuple[tuple, tuple[Array, Array]]:
        (invaded, recorded, memory), keys = carry, jax.random.split(jax.random.fold_in(key, year), 3)
        if law is not None:
            recent, known = law.totals[-RECENT:], recorded < year
            total = recent[below(uniforms(keys[1], 1, 1)[0, 0], len(recent))]
            chance, mean = law.given(memory.features(world, known, year), (world.area > 0) & ~known, total)
            surveys = draw_surveys(keys[2], chance * (world.area > 0), mean, law.shape)
            memory = memory.after(surveys)
        else:
            surveys = jnp.zeros_like(world.area) if planned is None else planned[year - 1]
        u, looks = (
            uniforms(keys[0], 2, invaded.size).reshape(2, *world.shape),
            1 + surveys * survey_ratio(params, world),
        )
        invaded, risk = process.invade(u[0], invaded, year)
        seen = (u[1] < event(process.sighting(invaded, year) * looks)) & (recorded == world.steps)
        return (invaded, jnp.where(seen, year, recorded), memory), (risk, looks)

    (*years, _), (risk, looks) = jax.lax.scan(one_year, (invaded, future.recorded, memory), slots(world.steps)[1:])
    detected_if_new, detected_if_old = jnp.ones_like(risk), before
    if process.detection is not None:
        hazard, ahead = process.detection[-len(risk) :] * looks, world.years[1:]
        by_age = age_factor(params, world, ahead.ravel() - ahead[:, 0] + 1)
        detected_if_new = event(jnp.tensordot(by_age, hazard, 1, precision=jax.lax.Precision.HIGHEST))
        detected_if_old = event((hazard * age_factor(params, world, ahead - invaded + 1)).sum(0)) * before
    counts = [cells_by_year(jnp.maximum(year, 0), world.steps) for year in years]
    return jnp.stack(counts), jnp.stack([before + risk.sum(0), detected_if_old + (risk * detected_if_new).sum(0)])
