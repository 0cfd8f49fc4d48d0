"""A nest result as plain arrays: its setting, its finds and effort, and its whole histories."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jinvade.errors import InputError
from jinvade.io.calendar import Calendar
from jinvade.io.grids import Grid
from jinvade.io.results import Result, group
from jinvade.nests.parameters import PARAMETERS, Params
from jinvade.nests.state import Fate
from jinvade.nests.world import at_age

_OPTIONAL = ("search", "treatment", "arrivals", "initial")  # 0 in a fit that lacks them


class History(NamedTuple):
    """The columns of `Nests` without padding. Places are metres from the region's south-west corner.

    The finds come first, in their own order, at their true places. `ended_by` is as `Nests.ended_by`.
    """

    x: np.ndarray
    y: np.ndarray
    founded: np.ndarray
    ended: np.ndarray
    fate: np.ndarray
    parent: np.ndarray
    ended_by: np.ndarray

    def standing(self, step: int) -> np.ndarray:
        return (self.founded <= step) & (step < self.ended)


class Fitted:
    def __init__(self, result: Result) -> None:
        if result.run["model"] != "nests":
            raise InputError(f"This is for a fit of the nest model, not of the {result.run['model']} model.")
        self.result = result
        self.draws = {str(name): values.values for name, values in group(result, "posterior").data_vars.items()}
        given, setting = group(result, "constant_data"), group(result, "constant_data").attrs
        self.land, self.habitat = given["land"].values, given["habitat"].values
        self.searched, self.treated = given["searched"].values, given["treated"].values
        self.breeding = given["breeding"].values.astype(bool)
        self.calendar = Calendar(given["date"].values[0].astype("datetime64[D]"), len(self.breeding), setting["step"])
        west, south = map(float, setting["origin"])
        self.grid = Grid(setting.get("crs"), west, south, float(setting["cell"]), *self.land.shape)
        self.hectares = self.grid.cell**2 / 1e4  # of one cell
        self.maturation, self.undetectable = int(setting["maturation"]), int(setting["undetectable"])
        self.surveillance, self.last = int(setting["surveillance"]), self.calendar.steps - 1
        self.lifespan = int(setting["lifespan"]) if "lifespan" in setting else None
        self.initial = setting.get("initial")
        self.breeding_months = np.atleast_1d(setting["breeding_months"])
        self.breeding_by_age = np.atleast_1d(setting.get("breeding_by_age", 1.0))
        self.detection_by_age = np.atleast_1d(setting.get("detection_by_age", 1.0))
        self.jumps = setting.get("jumps", "axes")
        self.covariates = {
            kind: dict(zip(map(str, maps[maps.dims[0]].values), maps.values, strict=True)) if maps is not None else {}
            for kind in ("public", "establishment")
            for maps in [given.get(f"{kind}_covariates")]
        }
        finds = group(result, "observed_data")
        self.x, self.y = finds["x"].values - self.grid.west, finds["y"].values - self.grid.south
        self.step, self.by_search = finds["step"].values, finds["by_search"].values.astype(bool)
        self.ids = (finds["id"].values if "id" in finds else 1 + np.arange(len(self.step))).astype(str)
        self.removed = finds["removed"].values if "removed" in finds else self.step
        self.position_error = finds["position_error"].values if "position_error" in finds else np.zeros(len(self.x))
        self.parent = finds["parent"].values if "parent" in finds else np.full(len(self.step), -1)
        stored = group(result, "histories")
        self.owners = list(zip(stored["of_chain"].values, stored["of_draw"].values, strict=True))
        self._sizes = stored["size"].values

    @cached_property
    def nests(self) -> History:
        """All histories, one after another. A parent counts from the first row of its own history."""
        stored = group(self.result, "histories")
        columns = (stored[name if name in stored else "fate"].values for name in History._fields)
        return History(*(column.astype(float if column.dtype.kind == "f" else np.int32) for column in columns))

    @cached_property
    def histories(self) -> list[History]:
        cuts = np.cumsum(self._sizes)[:-1]
        return [History(*parts) for parts in zip(*(np.split(column, cuts) for column in self.nests), strict=True)]

    @cached_property
    def history_of(self) -> np.ndarray:
        """That of each of the `nests`."""
        return np.repeat(np.arange(len(self._sizes), dtype=np.int32), self._sizes)

    @cached_property
    def in_skeleton(self) -> np.ndarray:
        """Whether each of the `nests` is a find or an ancestor of one."""
        marked, first = self.nests.fate <= Fate.SEARCH, np.cumsum(self._sizes) - self._sizes
        rows = np.flatnonzero(marked)
        while len(rows := rows[self.nests.parent[rows] >= 0]):
            rows = np.unique(self.nests.parent[rows] + first[self.history_of[rows]])
            rows = rows[~marked[rows]]
            marked[rows] = True
        return marked

    def folds(self, number: int) -> np.ndarray:
        """Each history's part, in a split into equal parts that keeps chains, and neighbours within them, together."""
        return np.argsort(np.lexsort(np.transpose(self.owners)[::-1])) * number // len(self.owners)

    def with_draws(self) -> Iterator[tuple[History, dict[str, np.ndarray]]]:
        for history, owner in zip(self.histories, self.owners, strict=True):
            yield history, self.draw(*owner)

    @cached_property
    def lingers(self) -> bool:
        """Whether any find was left standing after the step of its find."""
        return bool((self.removed > self.step).any())

    @property
    def absent(self) -> float:
        """The chance that no nest stands at the end of the study."""
        return float(np.mean(self.draws["mature"][..., -1] + self.draws["immature"][..., -1] == 0))

    def unfound_until(self, history: History) -> np.ndarray:
        """For each nest, the step after the last that it began both standing and not yet found."""
        stop = history.ended + ((history.fate <= Fate.TREATED) | (history.fate == Fate.DIED))
        if self.lingers:
            stop[: len(self.step)] = self.step + 1
        return stop

    def draw(self, chain: int, draw: int) -> dict[str, np.ndarray]:
        return dict.fromkeys(_OPTIONAL, np.zeros(())) | {name: v[chain, draw] for name, v in self.draws.items()}

    @cached_property
    def mean_draw(self) -> dict[str, np.ndarray]:
        """The posterior mean of everything in a draw."""
        return self.draw(0, 0) | {name: self.pooled(name).mean(0, float) for name in self.draws}

    def params(self, draw: dict[str, Any]) -> Params:
        """Without the seasons and the years, which `public_weights` and `rate_weights` give."""
        return Params(**{n: draw[n] for n, own in PARAMETERS.items() if n in draw and own.support != "weights"})

    def pooled(self, name: str) -> np.ndarray:
        """The draws of all chains along one axis."""
        return self.draws[name].reshape(-1, *self.draws[name].shape[2:])

    def public_weights(self, draw: dict[str, np.ndarray], steps: int | None = None) -> np.ndarray:
        """The factor on the hazard of a public find in each step. Years past the study are like its last."""
        calendar = Calendar(self.calendar.start, steps or self.calendar.steps, self.calendar.unit)
        season, year = draw.get("public_season", np.ones(12)), draw.get("public_year", np.ones(1))
        years = np.clip(calendar.years - calendar.years[self.surveillance], 0, len(year) - 1)
        return season[calendar.months - 1] * year[years]

    @property
    def attempts(self) -> int:
        """As `World.attempts`."""
        return 2 if self.covariates["establishment"] else 1

    def rate_weights(self, draw: dict[str, np.ndarray], steps: int | None = None) -> np.ndarray:
        """The factor on the rate in each step. Years past the study are like its last."""
        years = Calendar(self.calendar.start, steps or self.calendar.steps, self.calendar.unit).years
        weights = draw.get("rate_year", np.ones(1))
        return weights[np.clip(years - years[self.surveillance], 0, len(weights) - 1)]

    def breeds(self, steps: int) -> np.ndarray:
        """Whether nests are founded in each step, were the study this long."""
        return np.isin(Calendar(self.calendar.start, steps, self.calendar.unit).months, self.breeding_months)

    def fertile_at(self, age: np.ndarray) -> np.ndarray:
        """The factor on the rate at each age."""
        return at_age(self.breeding_by_age, self.maturation, age) * (age < (self.lifespan or np.inf))

    def findable_at(self, age: np.ndarray) -> np.ndarray:
        """The factor on the hazard of a public find, or of a search find, at each age."""
        return at_age(self.detection_by_age, self.undetectable, age) * (age < (self.lifespan or np.inf))

    def effect(self, kind: str, draw: dict[str, np.ndarray], cell: np.ndarray) -> np.ndarray:
        """The sum of effect * covariate in each flat cell, for "public" or "establishment"."""
        terms = zip(draw.get(f"{kind}_effect", ()), self.covariates[kind].values(), strict=True)
        return sum((effect * values.ravel()[cell] for effect, values in terms), np.zeros(np.shape(cell)))

    def public_chances(self, draw: dict[str, np.ndarray]) -> np.ndarray:
        """By land class and step, before covariates and the factors by age."""
        chances = 1 - (1 - draw["public"].astype(float)[:, None]) ** self.public_weights(draw)
        return chances * (np.arange(self.calendar.steps) >= self.surveillance)

    def cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The flat index of the cell that holds each place."""
        i, j = (
            np.clip(v // self.grid.cell, 0, n - 1).astype(np.int64)
            for v, n in zip((x, y), self.land.shape, strict=True)
        )
        return i * self.grid.ny + j

    @cached_property
    def _visit_keys(self) -> dict[str, np.ndarray]:
        shape = (*self.land.shape, self.calendar.steps + 1)
        visits = {"search": self.searched, "treatment": self.treated}
        return {action: np.sort(np.ravel_multi_index(rows.T, shape)) for action, rows in visits.items()}

    def visits(
        self, action: str, cell: np.ndarray, first: np.ndarray, stop: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each visit to `cell[k]` in a step from `first[k]` to `stop[k]` - 1, as its k and its step."""
        keys, width = self._visit_keys[action], self.calendar.steps + 1
        low, high = (np.searchsorted(keys, cell * width + np.clip(step, 0, width - 1)) for step in (first, stop))
        sizes = np.maximum(high - low, 0)
        owner = np.repeat(np.arange(len(cell)), sizes)
        return owner, keys[np.arange(len(owner)) + (low - np.cumsum(sizes) + sizes)[owner]] % width

    @cached_property
    def _visits_by_step(self) -> dict[str, np.ndarray]:
        width = self.calendar.steps + 1
        return {a: np.unique(keys % width * self.land.size + keys // width) for a, keys in self._visit_keys.items()}

    def worked(self, action: str, first: int, stop: int) -> np.ndarray:
        """The flat cell of each visit in the steps from `first` to `stop` - 1."""
        keys = self._visits_by_step[action]
        return keys[slice(*np.searchsorted(keys, np.array([first, stop]) * self.land.size))] % self.land.size

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        """West, south, east and north of a box around the finds and nearly all hidden nests, in local metres."""
        some = self.histories[:: max(len(self.histories) // 20, 1)]
        sides = []
        for found, axis, cells in zip((self.x, self.y), "xy", self.land.shape, strict=True):
            hidden = np.concatenate([getattr(h, axis)[h.ended > h.founded] for h in some])
            known = np.append(found, np.quantile(hidden, [0.001, 0.999]) if len(hidden) else [])
            low, high = (known.min(), known.max()) if len(known) else (0, cells * self.grid.cell)
            margin = 0.05 * (high - low) + 2 * self.grid.cell
            sides.append((max(low - margin, 0), min(high + margin, cells * self.grid.cell)))
        return sides[0][0], sides[1][0], sides[0][1], sides[1][1]


# A report draws many figures of one result.
opened = lru_cache(maxsize=1)(Fitted)
