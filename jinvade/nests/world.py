"""What is fixed before the invasion starts: the map, the calendar and the biology."""

from collections.abc import Mapping, Sequence
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jinvade.inference.arrays import floats

MAX_STEPS = 4000
_MOSTLY_LAND = 0.95  # With a smaller share of its cells in use, a world is `coastal`.


def cell_along(position: Array, side: float, cells: int) -> Array:
    """The index of the cell that holds each position on one axis."""
    # XLA divides by multiplying with a rounded reciprocal, which can put a place on a border in the wrong cell.
    nearest = jnp.round(position / side)
    return jnp.minimum((nearest - (position < nearest * side)).astype(jnp.int32), cells - 1)


def _stacked(name: str, maps: Mapping[str, ArrayLike] | None, known: np.ndarray) -> Array | None:
    if not maps:
        return None
    layers = [np.asarray(values, float) for values in maps.values()]
    if any(layer.shape != known.shape or not np.isfinite(layer[known]).all() for layer in layers):
        raise ValueError(f"Each of {name} must have the shape {known.shape}, and a number in every cell with data.")
    return floats(np.where(known, layers, 0))


def _factors(by_age: Sequence[float] | np.ndarray) -> tuple[float, ...]:
    """Without repeats at the end, since the last entry holds anyway."""
    factors = [*map(float, by_age)]
    while len(factors) > 1 and factors[-1] == factors[-2]:
        factors.pop()
    return tuple(factors)


def at_age(factors: Sequence[float] | np.ndarray, onset: int, age: np.ndarray) -> np.ndarray:
    """0 before the age `onset`, then the factors in turn, and the last of them from then on."""
    return np.append(0.0, factors)[np.clip(age - onset + 1, 0, len(factors))]


class World(eqx.Module):
    """A rectangle of square cells with its south-west corner at (0, 0), over steps 0 to `steps` - 1.

    Args:
        shape: Cells from west to east, and from south to north.
        cell: The side of a cell, in metres.
        steps: How many steps (usually months) are modelled.
        maturation: A nest founded in step f founds others from step f + maturation.
        undetectable: It can be found from step f + undetectable.
        surveillance: The first step in which anything can be found.
        lifespan: It is gone by step f + lifespan. None means that nests do not die by themselves.
        breeding: Whether nests are founded in each step. A shorter pattern is repeated.
        initial: The box (west, south, east, north) in which the initial nests stand, or None for no such nests.
        arrivals: Whether nests also arrive from outside.
        land: Each cell's class for public detection, from 1 (most easily found). 0 is no data: nests fail there.
        habitat: Each cell's class for establishment, from 1 (most suitable), likewise.
        months: The calendar month (1 to 12) of each step, for seasonal detection. By default step 0 is a January.
        breeding_by_age: Factors on the rate, from the age `maturation`. The last holds from then on.
        detection_by_age: Factors on the hazard of any find, from the age `undetectable`, likewise.
        jumps: With "round", the kernel is the same in every direction, and has the one parameter `jump_scale`.
        public_covariates, establishment_covariates: Maps by name, which are used as they are: standardise them first.
    """

    land: Int[Array, "nx ny"]
    habitat: Int[Array, "nx ny"]
    public_covariates: Float[Array, "covariates nx ny"] | None
    establishment_covariates: Float[Array, "covariates nx ny"] | None
    land_classes: int = eqx.field(static=True)
    habitat_classes: int = eqx.field(static=True)
    cell: float = eqx.field(static=True)
    steps: int = eqx.field(static=True)
    maturation: int = eqx.field(static=True)
    undetectable: int = eqx.field(static=True)
    surveillance: int = eqx.field(static=True)
    lifespan: int | None = eqx.field(static=True)
    breeding: tuple[bool, ...] = eqx.field(static=True)
    initial: tuple[float, ...] | None = eqx.field(static=True)
    arrivals: bool = eqx.field(static=True)
    months: tuple[int, ...] = eqx.field(static=True)
    breeding_by_age: tuple[float, ...] = eqx.field(static=True)
    detection_by_age: tuple[float, ...] = eqx.field(static=True)
    coastal: bool = eqx.field(static=True)
    jumps: str = eqx.field(static=True)
    public_names: tuple[str, ...] = eqx.field(static=True)
    establishment_names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        shape: tuple[int, int],
        cell: float,
        steps: int,
        maturation: int,
        undetectable: int,
        surveillance: int = 0,
        lifespan: int | None = None,
        breeding: Sequence[bool] | np.ndarray = (True,),
        initial: Sequence[float] | None = None,
        arrivals: bool = False,
        land: ArrayLike | None = None,
        habitat: ArrayLike | None = None,
        months: Sequence[int] | np.ndarray = range(1, 13),
        breeding_by_age: Sequence[float] | np.ndarray = (1.0,),
        detection_by_age: Sequence[float] | np.ndarray = (1.0,),
        jumps: Literal["axes", "round"] = "axes",
        public_covariates: Mapping[str, ArrayLike] | None = None,
        establishment_covariates: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        maps = [np.ones(shape, np.int8) if classes is None else np.asarray(classes) for classes in (land, habitat)]
        for name, classes in zip(("land", "habitat"), maps, strict=True):
            if classes.shape != tuple(shape) or (classes != classes.astype(np.int8)).any() or classes.min() < 0:
                raise ValueError(f"{name} must have the shape {shape} and hold classes 1, 2, ..., or 0 for no data.")
        known = (maps[0] > 0) & (maps[1] > 0)
        self.land, self.habitat = (jnp.asarray(np.where(known, classes, 0), jnp.int8) for classes in maps)
        self.coastal = bool(known.mean() < _MOSTLY_LAND)
        self.land_classes, self.habitat_classes = (max(int(classes.max()), 1) for classes in maps)
        self.cell, self.steps, self.surveillance = float(cell), int(steps), int(surveillance)
        self.maturation, self.undetectable = int(maturation), int(undetectable)
        self.lifespan = None if lifespan is None else int(lifespan)
        self.breeding = tuple(np.resize(np.asarray(breeding, bool), steps).tolist())
        self.months = tuple(np.resize(np.asarray(months, int), steps).tolist())
        self.initial = None if initial is None else tuple(map(float, initial))
        self.arrivals, self.jumps = bool(arrivals), jumps
        self.breeding_by_age, self.detection_by_age = _factors(breeding_by_age), _factors(detection_by_age)
        self.public_covariates = _stacked("public_covariates", public_covariates, known)
        self.establishment_covariates = _stacked("establishment_covariates", establishment_covariates, known)
        self.public_names = tuple(public_covariates or ())
        self.establishment_names = tuple(establishment_covariates or ())

    def __check_init__(self) -> None:
        west, south, east, north = self.initial or self.bounds
        rules = {
            f"steps must be from 1 to {MAX_STEPS}": 1 <= self.steps <= MAX_STEPS,
            "surveillance must be one of the steps": 0 <= self.surveillance < self.steps,
            "cell must be positive": self.cell > 0,
            "maturation and undetectable must be at least 1": min(self.maturation, self.undetectable) >= 1,
            "lifespan must exceed maturation and undetectable": self.lifespan is None
            or self.lifespan > max(self.maturation, self.undetectable),
            'jumps must be "axes" or "round"': self.jumps in ("axes", "round"),
            "the factors by age must be numbers of 0 or more, and not all 0": all(
                any(factors) and all(0 <= factor < np.inf for factor in factors)
                for factors in (self.breeding_by_age, self.detection_by_age)
            ),
            "months must be from 1 to 12": set(self.months) <= set(range(1, 13)),
            "give an initial box or allow arrivals, or no nest can ever exist": bool(self.initial or self.arrivals),
            "initial must be a box (west, south, east, north) inside the region": 0 <= west < east <= self.bounds[2]
            and 0 <= south < north <= self.bounds[3],
        }
        for rule, holds in rules.items():
            if not holds:
                raise ValueError(f"World: {rule}.")

    @property
    def shape(self) -> tuple[int, int]:
        """Cells from west to east, and from south to north."""
        return self.land.shape[-2], self.land.shape[-1]

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in metres."""
        return 0.0, 0.0, self.shape[0] * self.cell, self.shape[1] * self.cell

    @property
    def area(self) -> float:
        """Of the region, in square metres."""
        return self.bounds[2] * self.bounds[3]

    @property
    def initial_area(self) -> float:
        """Of the initial box, or without one, of the region."""
        west, south, east, north = self.initial or self.bounds
        return (east - west) * (north - south)

    @property
    def longest_life(self) -> int:
        """The lifespan, or without one, more steps than there are."""
        return self.steps + 2 if self.lifespan is None else self.lifespan

    @property
    def covariates(self) -> int:
        """How many there are, of both kinds."""
        return len(self.public_names) + len(self.establishment_names)

    @property
    def by_age(self) -> bool:
        """Whether breeding or detection has factors by age."""
        return {self.breeding_by_age, self.detection_by_age} != {(1,)}

    @property
    def attempts(self) -> int:
        """The nests that are tried for each one of `rate` and `arrivals`.

        Covariates can at most double establishment. So twice as many are tried, and at the mean half of them fail.
        """
        return 2 if self.establishment_names else 1

    @property
    def years(self) -> np.ndarray:
        """Each step's calendar year, counted from the one in which surveillance starts (and 0 before that)."""
        months = np.array(self.months)
        turns = np.diff(months, prepend=months[0]) < 0 if len(set(self.months)) > 1 else np.arange(self.steps) > 0
        years = np.cumsum(turns)
        return np.maximum(years - years[self.surveillance], 0)

    def fertile_at(self, age: np.ndarray) -> np.ndarray:
        """The factor on the rate at each age, which is 0 while a nest is immature and once it is gone."""
        return at_age(self.breeding_by_age, self.maturation, age) * (age < self.longest_life)

    def findable_at(self, age: np.ndarray) -> np.ndarray:
        """Likewise on the hazard of a find."""
        return at_age(self.detection_by_age, self.undetectable, age) * (age < self.longest_life)

    def inside(self, x: Array, y: Array) -> Bool[Array, "..."]:
        """Whether each place is in the region."""
        return (x >= 0) & (y >= 0) & (x < self.bounds[2]) & (y < self.bounds[3])

    def cell_of(self, x: Array, y: Array) -> tuple[Int[Array, "..."], Bool[Array, "..."]]:
        """The flat index of the cell that holds each place, and whether the place is in the region at all."""
        (nx, ny), inside = self.shape, self.inside(x, y)
        return jnp.where(inside, cell_along(x, self.cell, nx) * ny + cell_along(y, self.cell, ny), 0), inside

    def in_initial_box(self, x: Array, y: Array) -> Bool[Array, "..."]:
        """Whether an initial nest can stand at each place."""
        if self.initial is None:
            return jnp.zeros(jnp.shape(x), bool)
        west, south, east, north = self.initial
        return (x >= west) & (x <= east) & (y >= south) & (y <= north)

    def natural_end(self, founded: Array) -> Array:
        """The step in which a nest that nobody touches is gone, or `steps` if it outlives the study."""
        return jnp.minimum(founded + self.longest_life, self.steps)

    def visible_from(self, founded: Array) -> Array:
        """The first step in which a nest can be found."""
        return jnp.clip(founded + self.undetectable, self.surveillance, self.steps)
