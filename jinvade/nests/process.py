"""The branching process under given parameters: how a nest establishes, breeds, and is found or killed."""

import copy
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, integers, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.random import below
from jinvade.inference.scatters import add_at, pick
from jinvade.nests.breeding import Breeding
from jinvade.nests.effort import Effort
from jinvade.nests.jumps import kernel_of
from jinvade.nests.lives import Lives, Site, by_class, predictor
from jinvade.nests.parameters import Params
from jinvade.nests.state import Finds, Nests
from jinvade.nests.timetable import Timetable
from jinvade.nests.tracing import Tracing
from jinvade.nests.tree import first_child, last_child
from jinvade.nests.world import World

Lookup = Callable[[Array, Array, Array, Array], Array]
"""A function of a nest's x, y, founding step and end step."""


class Process:
    """The laws of one world, effort and set of parameters, for nests founded in the steps of `breeding`.

    The moves know the life history and the kernel through this class alone. Their docstrings write a nest's factors as

        establishment(x)   `log_establishes`
        life(x, f)         `log_life`, for a nest at x that is founded in step f
        fertility(f)       `fertility`: the mean number of a parent's offspring in step f
        parentless(f)      `log_parentless`: the density of initial nests or of arrivals

    Where parents can be known, K stands for the kernel times the edge's factor in `tracing`. The moves that need the
    `finds` expect their nests in the first slots.
    """

    def __init__(
        self, params: Params, world: World, effort: Effort | None, breeding: Breeding, finds: Finds | None = None
    ) -> None:
        self.params, self.world, self.effort, self.breeding = params, world, effort, breeding
        self.finds = None if finds is None else finds.packed(max(len(finds.x), 1))
        self.finds_move = finds is not None and finds.position_error is not None
        self.kernel, self.lives = kernel_of(params), Lives(params, world, effort, finds_move=self.finds_move)
        self.tracing = Tracing.of(params, self.finds)
        self._found_lines: Lookup | None = None
        areas = np.array([1 / world.initial_area, world.attempts * world.arrivals / world.area])
        self._log_initial, self._log_arrivals = unfused(
            jnp.log(jnp.stack([params.initial, params.arrivals]) * floats(areas))
        )
        self._years = None if params.rate_year is None else params.rate_year / params.rate_year.mean()
        self.weighted = self._years is not None or world.breeding_by_age != (1,)
        self._timetable = Timetable(world, breeding, self.year_weights) if self.weighted else None

    def without_ghosts(self, found_lines: Lookup) -> "Process":
        """The same laws with the ghosts summed out. See `exposure`."""
        process = copy.copy(self)
        process._found_lines = found_lines
        return process

    @property
    def year_weights(self) -> Float[Array, " turns"]:
        if self._years is None:
            return floats(np.ones(self.breeding.total))
        return pick(self._years, self.world.years[self.breeding.steps])

    def site(self, x: Array, y: Array) -> Site:
        world = self.world
        cell, inside = world.cell_of(x, y)
        cell = unfused(cell)
        habitat = unfused(world.habitat.ravel()[cell].astype(jnp.int32) - 1)
        zero = jnp.zeros_like(cell)
        land = unfused(world.land.ravel()[cell].astype(jnp.int32) - 1) if world.land_classes > 1 else zero
        row = zero if self.effort is None else unfused(self.effort.row.ravel()[cell])
        covariates = (
            () if maps is None else tuple(unfused(values.ravel()[cell]) for values in maps)
            for maps in (world.public_covariates, world.establishment_covariates)
        )
        return Site(x, y, inside & (habitat >= 0), jnp.maximum(land, 0), jnp.maximum(habitat, 0), row, *covariates)

    def suitability(self, site: Site) -> Array | int:
        """The covariates' part of the chance of establishment."""
        effect = self.params.establishment_effect
        return 1 if effect is None else jax.nn.sigmoid(2 * predictor(effect, site.establishment))

    def establishment(self, site: Site) -> Array:
        return jnp.where(site.habitable, by_class(self.params.establishment, site.habitat) * self.suitability(site), 0)

    def log_establishment(self, site: Site) -> Array:
        value = by_class(unfused(jnp.log(self.params.establishment)), site.habitat)
        if self.params.establishment_effect is not None:
            value += jnp.log(self.suitability(site))
        return jnp.where(site.habitable, value, -jnp.inf)

    def fertile_turns(self, founded: Array, ended: Array) -> tuple[Array, Array]:
        """The first breeding turn of a nest's mature life, and the one after its last."""
        first = self.breeding.before(founded + self.world.maturation)
        return first, jnp.maximum(self.breeding.before(ended), first)

    def log_establishes(self, site: Site, founded: Array) -> Array:
        """The log chance that a nest takes here. An initial one always does, if it is in the box."""
        as_initial = jnp.where(self.world.in_initial_box(site.x, site.y) & site.habitable, 0, -jnp.inf)
        return jnp.where(founded < 0, as_initial, self.log_establishment(site))

    def log_parentless(self, x: Array, y: Array, founded: Array) -> Array:
        """The log density of initial nests, given the box, or of arrivals in a breeding step."""
        return jnp.where(
            founded < 0, self._log_initial, jnp.where(self.world.inside(x, y), self._log_arrivals, -jnp.inf)
        )

    def age_factor(self, age: Array) -> Array:
        """That of `breeding_by_age`, for a mature nest."""
        factors = self.world.breeding_by_age
        return unfused(floats(factors)[unfused(jnp.clip(age - self.world.maturation, 0, len(factors) - 1))])

    def fertility(self, founded: Array, ended: Array, step: Array) -> Array:
        """The mean number of a nest's offspring in a breeding step."""
        rate = self.params.rate * self.world.attempts
        if self._years is not None:
            rate *= unfused(self._years[self.world.years][jnp.clip(step, 0, self.world.steps - 1)])
        if self.world.breeding_by_age != (1,):
            rate *= self.age_factor(step - founded)
        return jnp.where((founded + self.world.maturation <= step) & (step < ended), rate, 0)

    def log_fertile_at_births(self, nests: Nests, children: Array, parents: Array, lives: Nests) -> Array:
        """Up to a constant, the log fertility of some slots at the births of their `children`, under rows of `lives`.

        Of a slot that is listed again, only the first column means anything.
        """
        size, founded = nests.capacity, lives.founded
        first, last = (unfused(bound(nests, size, children)[parents]) for bound in (first_child, last_child))
        value = jnp.where((founded + self.world.maturation <= first) & (last < lives.ended), 0, -jnp.inf)
        if self.world.breeding_by_age == (1,):
            return value
        column = jnp.full(size, size, jnp.int32).at[parents].min(slots(len(parents)))[nests.parent]
        index = unfused(slots(len(founded))[:, None] * len(parents) + column)
        terms = jnp.log(self.age_factor(nests.founded - founded.ravel()[index]))
        counted = jnp.broadcast_to(nests.has_parent & children & (column < size), index.shape)
        return add_at(floats(value).ravel(), index.ravel(), counted.ravel(), terms.ravel()).reshape(value.shape)

    def log_origin(self, nests: Nests, children: Nests) -> Array:
        """The log kernel of each child's jump or, if it has no parent, the log density of such nests."""
        gap = children.x - nests.x[children.parent], children.y - nests.y[children.parent]
        return unfused(
            jnp.where(
                children.parent < 0,
                self.log_parentless(children.x, children.y, children.founded),
                self.kernel.log_density(*gap),
            )
        )

    def fertile_time(self, founded: Array, ended: Array) -> Array:
        """The mean number of a nest's offspring in its whole life, were the rate 1."""
        if self._timetable is not None:
            return self.world.attempts * self._timetable.total(founded, ended)
        first, stop = self.fertile_turns(founded, ended)
        return self.world.attempts * (stop - first)

    def brood(self, founded: Array, ended: Array) -> Array:
        """The mean number of a nest's offspring in its whole life."""
        return self.params.rate * self.fertile_time(founded, ended)

    def draw_birth_turn(self, u: Array, founded: Array | None, first: Array, turns: Array, parentless: Array) -> Array:
        """For an offspring of a nest that was `founded` then, one of `turns` turns from `first` on."""
        even = first + below(u, turns)
        if self._timetable is None or founded is None:
            return even
        return jnp.where(parentless, even, self._timetable.draw_turn(u, founded, first, turns))

    def over_ages(self, between: Callable[[Array, Array], Array], founded: Array, ended: Array) -> Array:
        """From a sum `between` two turns, that over a nest's fertile turns, each counted by `breeding_by_age`."""
        first, stop = self.fertile_turns(founded, ended)
        if self.world.breeding_by_age == (1,):
            return between(first, stop)
        changes = np.diff(self.world.breeding_by_age, prepend=0)
        ages = np.flatnonzero(changes)
        since = self.breeding.before(jnp.add.outer(integers(ages + self.world.maturation), founded))
        parts = between(jnp.minimum(since, stop), jnp.broadcast_to(stop, since.shape))
        return (floats(changes[ages]).reshape(-1, *[1] * stop.ndim) * parts).sum(0)

    @property
    def has_ghosts(self) -> bool:
        return self._found_lines is None

    def exposure(self, site: Site, founded: Array, ended: Array) -> Array:
        """The mean number of a nest's children in the state: all offspring, or those whose lines leave a find."""
        if self._found_lines is None:
            return self.brood(founded, ended)
        return self._found_lines(site.x, site.y, founded, ended)

    def log_life(self, site: Site, life: Nests) -> Array:
        """The log of life = `Lives.log_watched` * exp(-`exposure`): what changes with a nest's place or age."""
        log_chance = self.lives.log_watched(site, life) - self.exposure(site, life.founded, life.ended)
        return jnp.where(self.lives.in_time(life), log_chance, -jnp.inf)
