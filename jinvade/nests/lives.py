"""How an established nest is found, killed or dies. A `life` is rows of `Nests`, whose columns need only broadcast."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jinvade.inference.arrays import floats
from jinvade.inference.fusion import unfused
from jinvade.inference.scatters import pick
from jinvade.nests.detection import Stages, failures, hazard_of, public_weights
from jinvade.nests.effort import Effort
from jinvade.nests.parameters import Params
from jinvade.nests.state import DIED, PUBLIC, SEARCH, TREATED, UNTOUCHED, Nests
from jinvade.nests.world import World


class Site(NamedTuple):
    """What the maps say of a place. Classes count from 0 here, and mean nothing unless the place is `habitable`.

    `public` and `establishment` hold each covariate of that kind.
    """

    x: Array
    y: Array
    habitable: Array
    land: Array
    habitat: Array
    row: Array
    public: tuple[Array, ...] = ()
    establishment: tuple[Array, ...] = ()


class Misses(NamedTuple):
    """From step `first`, the public overlooked a nest until `stop` - 1, and searches until `search_stop` - 1.

    It also survived some `treatments`, and the chance of a natural death in some `steps`.
    """

    first: Array
    stop: Array
    search_stop: Array
    treatments: Array
    steps: Array


def by_class(values: Array, index: Array) -> Array:
    """`values[index]`. For a few classes, selects vectorise where a gather does not."""
    result = jnp.broadcast_to(values[0], index.shape)
    for k in range(1, len(values)):
        result = jnp.where(index == k, values[k], result)
    return result


def predictor(effects: Array, covariates: Sequence[Array]) -> Array:
    return sum((effects[k] * values for k, values in enumerate(covariates)), floats(0))


def effect_in(effects: Array, maps: Array | None, cell: Array) -> Array:
    """The `predictor` in some flat cells of a world's covariates."""
    return predictor(effects, [values.ravel()[cell] for values in (() if maps is None else maps)])


def _earlier(end: tuple[Array, Array], step: Array, outcome: int) -> tuple[Array, Array]:
    """The step and fate of an end, or those of an event that comes before it."""
    return jnp.minimum(step, end[0]), jnp.where(step < end[0], outcome, end[1])


class Lives:
    """Within a step the public looks, crews search, finds that are due are removed, crews treat, and nests die."""

    def __init__(self, params: Params, world: World, effort: Effort | None, *, finds_move: bool = False) -> None:
        self._params, self._world, self._effort, self.stages = params, world, effort, Stages(world)
        self._hit_varies = finds_move or self.stages.differ
        hazards = unfused(hazard_of(jnp.hstack([params.search, params.treatment, params.public])))
        self._search, self._treatment, self._public = hazards[0], hazards[1], hazards[2:]
        self._mortality = None if params.mortality is None else unfused(hazard_of(params.mortality))
        self._weights = weights = public_weights(params, world)
        self._weights_before = None if weights is None else jnp.append(floats(0), jnp.cumsum(weights))

    @property
    def ends_vary(self) -> bool:
        """Whether anything but a find and the lifespan can end a nest."""
        return self._effort is not None or self._mortality is not None

    def limit(self, life: Nests) -> Array:
        """The end of a nest that is neither treated nor dies young."""
        natural = self._world.natural_end(life.founded)
        if life.lingering is None:
            return natural
        return jnp.where(life.fate <= SEARCH, jnp.minimum(life.lingering.due, natural), natural)

    def refounded(self, life: Nests, founded: Array) -> Nests:
        """The same fates, had the nests been founded in other steps."""
        life = life.replace(founded=founded)
        if self._world.lifespan is None:
            return life.replace(ended=jnp.broadcast_arrays(founded, life.ended)[1])
        return life.replace(ended=jnp.where(life.ended_by == UNTOUCHED, self.limit(life), life.ended))

    def visited(self, site: Site, life: Nests) -> Array:
        """Whether the visits that this fate needs took place."""
        searched, treated = life.fate != SEARCH, life.ended_by != TREATED
        if self._effort is not None:
            searched |= self._effort.searched.at(site.row, life.found_in)
            treated |= self._effort.treated.at(site.row, life.ended)
        return searched & treated

    def in_time(self, life: Nests) -> Array:
        """Whether an established nest can meet this fate at this age."""
        found, limit = life.found_in, self.limit(life)
        findable = found >= self._world.visible_from(life.founded)
        if life.lingering is not None:
            findable &= (found < self._world.natural_end(life.founded)) & (found <= life.ended)
        ends = jnp.where(life.ended_by == UNTOUCHED, life.ended == limit, life.ended < limit)
        return (life.ended > life.founded) & ((life.fate > SEARCH) | findable) & ends

    def misses(self, site: Site, life: Nests, through: Array | None = None) -> Misses:
        """With `through`, the treatments and the chances of death after that step are left out."""
        first, killed = self._world.visible_from(life.founded), (life.fate == TREATED) | (life.fate == DIED)
        stop = jnp.maximum(first, life.found_in + (killed | (life.fate == SEARCH)))
        until, treatments = life.ended if through is None else through + 1, jnp.zeros_like(first)
        if self._effort is not None:
            before = partial(self._effort.treated.before, site.row)
            last = until + (life.ended_by == DIED) if through is None else until
            treatments = jnp.maximum(before(last) - before(life.founded + 1), 0)
        return Misses(first, stop, life.found_in + killed, treatments, until - life.founded - 1)

    def _public_hazard(self, site: Site) -> Array:
        hazard, effect = by_class(self._public, site.land), self._params.public_effect
        return hazard if effect is None else unfused(hazard * jnp.exp(predictor(effect, site.public)))

    def _public_looks(self, step: Array) -> Array:
        """Those before a step, each counted by its weight."""
        return step if self._weights_before is None else pick(self._weights_before, step)

    def log_escape(self, site: Site, life: Nests, through: Array | None = None) -> Array:
        """The log chance of all of a nest's `misses`: the paper's P(t, d) without its find, kill or death.

            w log(1 - public) + s log(1 - search) + treatments * log(1 - treatment) + steps * log(1 - mortality)

        w sums the factors on the public's hazard over the steps in which it overlooked the nest, and s those of the
        searches that did.
        """
        first, stop, search_stop, treatments, steps = self.misses(site, life, through)
        founded = jnp.broadcast_arrays(life.founded, site.row)[0]
        hazard = unfused(self.stages.looks(self._public_looks, founded, first, stop)) * self._public_hazard(site)
        if self._effort is not None:
            searches = partial(self._effort.searched.before, site.row)
            hazard += self.stages.looks(searches, founded, first, search_stop) * self._search
            hazard += treatments * self._treatment
        return -hazard if self._mortality is None else -hazard - steps * self._mortality

    def log_watched(self, site: Site, life: Nests) -> Array:
        """`log_escape`, and the log chance of a find itself wherever a move can change that."""
        if not self._hit_varies:
            return self.log_escape(site, life)
        public = self._public_hazard(site) * (1 if self._weights is None else self._weights[life.found_in])
        factor = by_class(floats(self.stages.factors), self.stages.of(life.found_in - life.founded))
        hit = jnp.log(-jnp.expm1(-factor * jnp.where(life.fate == PUBLIC, public, self._search)))
        return self.log_escape(site, life) + jnp.where(life.fate <= SEARCH, hit, 0)

    @property
    def draws(self) -> int:
        """The rows of uniforms that `draw_end` takes."""
        return 1 + 2 * (self._effort is not None) + (self._mortality is not None)

    @property
    def unwatched_draws(self) -> int:
        """And those that `draw_unwatched_end` takes."""
        return 1 + (self._mortality is not None)

    def _with_deaths(self, u: Array, site: Site, end: tuple[Array, Array], through: Array) -> tuple[Array, Array]:
        """After treatments, by the first row of uniforms, and natural deaths, by the last."""
        if self._effort is not None:
            treated, missed = self._effort.treated, unfused(failures(u[0], self._treatment).astype(jnp.int32))
            end = _earlier(end, treated.nth(site.row, treated.before(site.row, through + 1) + missed), TREATED)
        if self._mortality is not None:
            end = _earlier(end, through + 1 + failures(u[-1], self._mortality).astype(jnp.int32), DIED)
        return end

    def draw_unwatched_end(self, u: Array, site: Site, limit: Array, through: Array) -> tuple[Array, Array]:
        """As `draw_end`, were nobody looking. The chance of the result is what `log_escape` leaves out."""
        return self._with_deaths(u, site, (limit, jnp.full_like(limit, UNTOUCHED)), through)

    def draw_end(self, u: Array, site: Site, founded: Array, through: Array) -> tuple[Array, Array]:
        """The step and fate of the find or the end of a nest that is known to stand, unseen, through a step."""
        world, natural = self._world, self._world.natural_end(founded)
        first = jnp.clip(through + 1, world.visible_from(founded), world.steps)
        wait = failures(u[0], self._public_hazard(site))
        wait = self.stages.passed(self._public_looks, founded, first, world.steps, wait)
        if self._weights_before is None:
            step = unfused(first + wait.astype(jnp.int32))
        else:
            reached = jnp.searchsorted(self._weights_before, self._weights_before[first] + wait, side="right")
            step = reached.astype(jnp.int32) - 1
        end = _earlier((natural, jnp.full_like(natural, UNTOUCHED)), step, PUBLIC)
        if self._effort is None:
            return self._with_deaths(u, site, end, through)
        searches = partial(self._effort.searched.before, site.row)
        missed = self.stages.passed(searches, founded, first, world.steps, failures(u[1], self._search))
        step = self._effort.searched.nth(site.row, searches(first) + unfused(missed.astype(jnp.int32)))
        return self._with_deaths(u[2:], site, _earlier(end, step, SEARCH), through)
