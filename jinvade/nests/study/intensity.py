"""Where ghosts are expected, given the skeletons of a fit: their mean, and so without the noise of drawn ones.

Given a skeleton, ghosts are the branching process thinned to the lines that leave no find. Let V be the chance that a
standing nest and its later offspring leave none, and F the intensity of nests whose lives so far have left none. With
age a in step t, and b = rate * breeding_by_age(a):

    found(t)     = K * (establishment (1 - V(t, 0)))
    stays(t, a)  = unseen(t, a) untreated(t) exp(-b found(t))
    V(t-1, a-1)  = unseen(t, a) (1 - untreated(t)) + stays(t, a) V(t, a)
    F(t, a)      = F(t-1, a-1) stays(t, a)
    F(t, 0)      = establishment (arrivals + K * (skeleton's b + sum over a of  b F(t, a) V(t, a)))

The expected ghosts are F V. That is linear in the skeleton, so one pass serves all histories. It uses the means of the
kernel and of the other parameters over all draws, and is then scaled to their mean counts.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from jinvade.io.calendar import MAX_STEPS
from jinvade.nests.state import SEARCH
from jinvade.nests.study.fitted import Fitted, History
from jinvade.nests.study.tiles import Tiles

ByAge: TypeAlias = dict[int, np.ndarray]
"""Values by tile for each age. The oldest age that the laws tell apart stands for all later ones too."""

_HELD = 100_000_000  # values of V in memory at once
_JUMP_COST = 25  # of one step's jumps, against that of one age


class Visits(NamedTuple):
    """The distinct flat cells that are worked in one step, and the chance that a visit works."""

    searched: np.ndarray
    treated: np.ndarray
    search: float
    treatment: float


class Laws:
    """The model at its mean parameters, on as many tiles as some `work` allows. It runs on past the study."""

    def __init__(self, fitted: Fitted, work: float) -> None:
        self.fitted, draw, steps = fitted, fitted.mean_draw, fitted.calendar.steps + MAX_STEPS
        self._breeds = np.append(fitted.breeding, fitted.breeds(steps)[fitted.calendar.steps :])
        self._oldest = fitted.lifespan or max(
            fitted.maturation + len(fitted.breeding_by_age) - 1, fitted.undetectable + len(fitted.detection_by_age) - 1
        )
        cost = _JUMP_COST * fitted.breeding.sum() + sum(len(self.ages(t)) for t in range(fitted.calendar.steps))
        self.tiles = tiles = Tiles(fitted, work / max(cost, 1000))
        everywhere = np.arange(fitted.land.size).reshape(fitted.land.shape)
        takes = np.append(0, draw["establishment"])[fitted.habitat]
        if fitted.covariates["establishment"]:
            takes = takes * (1 + np.tanh(fitted.effect("establishment", draw, everywhere)))
        self.takes = tiles.total(takes) / tiles.side**2
        hazard = np.append(0, -np.log1p(-np.minimum(draw["public"], 1 - 1e-7)))[fitted.land]
        self._public = tiles.mean(hazard * np.exp(fitted.effect("public", draw, everywhere)))
        self._weights = fitted.public_weights(draw, steps)
        self.rates = draw["rate"] * fitted.rate_weights(draw, steps) * self._breeds
        self._arrivals = float(draw["arrivals"]) * tiles.side**2 / fitted.land.size
        self._lives = 1 - float(draw.get("mortality", 0))

    def ages(self, step: int) -> list[int]:
        """Those that a nest can have at the end of a step."""
        ages = step - np.append(-1, np.flatnonzero(self._breeds[: step + 1]))
        return np.unique(self.alike(ages[ages < (self.fitted.lifespan or np.inf)])).tolist()

    def alike(self, age: np.ndarray | int) -> np.ndarray:
        return np.minimum(age, self._oldest)

    def initial(self) -> np.ndarray:
        fitted = self.fitted
        if fitted.initial is None:
            return np.zeros(self.tiles.shape, np.float32)
        across, up = (
            np.diff(np.clip(fitted.grid.cell * np.arange(cells + 1), low, high)) / (high - low)
            for cells, low, high in zip(fitted.land.shape, fitted.initial[:2], fitted.initial[2:], strict=True)
        )
        return self.tiles.total(fitted.mean_draw["initial"] * np.outer(across, up) * (fitted.land > 0))

    def fates(
        self, step: int, visits: Visits, ages: list[int], found: np.ndarray | None = None, *, public: bool = True
    ) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
        """Each age before a step and after it, with the chances of ending in it unseen, and of `stays`."""
        fitted, searched = self.fitted, self.tiles.share(visits.searched)
        untreated = self._lives * (1 - visits.treatment * self.tiles.share(visits.treated))

        @cache
        def chances(findable: float, fertile: float) -> tuple[np.ndarray, np.ndarray]:
            unseen = np.exp(-float(findable * self._weights[step] * public) * self._public)
            unseen *= 1 - searched * (1 - (1 - visits.search) ** findable)
            brood = 1 if found is None or not fertile else np.exp(-float(fertile * self.rates[step]) * found)
            return unseen * (1 - untreated), unseen * untreated * brood

        for before in ages:
            if (age := int(self.alike(before + 1))) != fitted.lifespan:
                findable, fertile = (float(at(np.array(age))) for at in (fitted.findable_at, fitted.fertile_at))
                yield before, age, *chances(findable * (step >= fitted.surveillance), fertile)

    def aged(
        self, nests: ByAge, step: int, visits: Visits, found: np.ndarray | None = None, *, public: bool = True
    ) -> ByAge:
        """F after a step, but for its births."""
        older: ByAge = {}
        for before, age, _, stays in self.fates(step, visits, list(nests), found, public=public):
            older[age] = nests[before] * stays + older.get(age, 0)
        return older

    def births(self, step: int, standing: ByAge, known: np.ndarray, exact: np.ndarray | int = 0) -> ByAge:
        """F(t, 0), if the step has births. The broods of `known` parents come with what their `exact` places add."""
        if not self._breeds[step]:
            return {}
        fertile = self.rates[step] * self.fitted.fertile_at(np.array(list(standing), int))
        parents = sum((float(b) * nests for b, nests in zip(fertile, standing.values(), strict=True) if b), known)
        return {0: self.takes * (np.maximum(self.tiles.jump(parents) + exact, 0) + self._arrivals)}


class Expected:
    """The nests that a fit expects, apart for each of some `folds` of its histories.

    Attributes:
        skeleton: The finds and their ancestors, of all histories.
        history, fold: Those of each of these nests.
        weight: The share that its history has in its fold.
    """

    def __init__(self, fitted: Fitted, work: float, folds: int = 1) -> None:
        self.fitted, self.folds = fitted, min(folds, len(fitted.owners))
        self.laws = Laws(fitted, work)
        self.tiles, rows = self.laws.tiles, np.flatnonzero(fitted.in_skeleton)
        self.skeleton, self.history = History(*(column[rows] for column in fitted.nests)), fitted.history_of[rows]
        fold = fitted.folds(self.folds)
        self.fold, self.weight = fold[self.history], 1 / np.bincount(fold)[fold][self.history]
        self.shares = np.bincount(fold) / len(fold)
        self._tile = self.fold * self.tiles.size + self.tiles.holding(self.skeleton.x, self.skeleton.y)

    def _on_tiles(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        totals = np.bincount(self._tile[rows], values, self.folds * self.tiles.size)
        return totals.astype(np.float32).reshape(self.folds, *self.tiles.shape)

    def _visits(self, step: int) -> Visits:
        draw = self.fitted.mean_draw
        searched, treated = (self.fitted.worked(action, step, step + 1) for action in ("search", "treatment"))
        return Visits(searched, treated, float(draw["search"]), float(draw["treatment"]))

    def _earlier(self, step: int, quiet: ByAge) -> tuple[np.ndarray | None, ByAge]:
        """From V at the end of a step, `found` in that step and V before it."""
        laws = self.laws
        found = self.tiles.jump(laws.takes * (1 - quiet[0])) if 0 in quiet else None
        earlier = dict.fromkeys(laws.ages(step - 1), np.ones(self.tiles.shape, np.float32))
        for before, age, ends, stays in laws.fates(step, self._visits(step), list(earlier), found):
            earlier[before] = ends + stays * quiet[age]
        return found, earlier

    def _quiet(self, steps: range, last: ByAge) -> Iterator[tuple[np.ndarray | None, ByAge]]:
        """`found` and V in each step, from V in the last. V runs backward, so where it is large, halves are redone."""
        half = len(steps) // 2
        if half and len(steps) * len(last) * self.tiles.size > _HELD:
            middle = last
            for step in reversed(steps[half:]):
                middle = self._earlier(step, middle)[1]
            yield from self._quiet(steps[:half], middle)
            yield from self._quiet(steps[half:], last)
            return
        held = []
        for step in reversed(steps):
            found, earlier = self._earlier(step, last)
            held.append((found, last))
            last = earlier
        while held:
            yield held.pop()

    def _skeleton_broods(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In each step, by fold and tile: the mean broods, at each history's own rate, and what exact places add."""
        fitted, nests = self.fitted, self.skeleton
        rates = np.array(
            [draw["rate"] * fitted.rate_weights(draw) for draw in (fitted.draw(*o) for o in fitted.owners)]
        )
        ever = np.flatnonzero(nests.founded + fitted.maturation < nests.ended)
        column, added = self.tiles.exact_jumps(nests.x[ever], nests.y[ever])
        column, founded, ended = column * self.folds + self.fold[ever], nests.founded[ever], nests.ended[ever]
        for step in range(fitted.calendar.steps):
            breeds = np.flatnonzero((founded + fitted.maturation <= step) & (step < ended) & fitted.breeding[step])
            rows = ever[breeds]
            broods = self.weight[rows] * rates[self.history[rows], step] * fitted.fertile_at(step - founded[breeds])
            by_site = np.bincount(column[breeds], broods, added.shape[1] * self.folds).astype(np.float32)
            exact = (added @ by_site.reshape(-1, self.folds)).T.reshape(self.folds, *self.tiles.shape)
            yield self._on_tiles(rows, broods), exact

    def unscaled(self) -> Iterator[ByAge]:
        """The ghosts that stand at the end of each step, by fold and tile, as the recursion gives them."""
        laws, steps = self.laws, range(self.fitted.calendar.steps)
        sure = dict.fromkeys(laws.ages(steps[-1]), np.ones(self.tiles.shape, np.float32))
        nests = {0: np.repeat(laws.initial()[None], self.folds, 0)}
        for step, (found, quiet), broods in zip(steps, self._quiet(steps, sure), self._skeleton_broods(), strict=True):
            nests = laws.aged(nests, step, self._visits(step), found)
            standing = {age: own * quiet[age] for age, own in nests.items()}
            born = laws.births(step, standing, *broods)
            nests |= born
            yield standing | {age: own * quiet[age] for age, own in born.items()}

    def scaled(self, step: int, ghosts: ByAge) -> ByAge:
        """So that with the skeleton, the nests of each stage number as many as in the mean of all draws."""
        fitted = self.fitted
        result: ByAge = {}
        grown = (self.skeleton.founded + fitted.maturation <= step)[self.skeleton.standing(step)]
        for stage, mature in (("mature", True), ("immature", False)):
            own = {age: nests for age, nests in ghosts.items() if (age >= fitted.maturation) == mature}
            wanted = fitted.mean_draw[stage][step] - np.count_nonzero(grown == mature) / len(fitted.owners)
            total = sum(nests.sum((1, 2), float) @ self.shares for nests in own.values())
            factor = max(wanted, 0) / total if total > 1e-20 else 0
            result |= {age: nests * np.float32(factor) for age, nests in own.items()}
        return result

    @cached_property
    def unfound(self) -> ByAge:
        """The ghosts and the hidden ancestors that stand at the end of the study, by fold and tile."""
        for ghosts in self.unscaled():  # noqa: B007
            pass
        last, nests = self.fitted.last, self.skeleton
        unfound, hidden = self.scaled(last, ghosts), np.flatnonzero(nests.standing(last) & (nests.fate > SEARCH))
        ages = self.laws.alike(last - nests.founded[hidden])
        for age in np.unique(ages).tolist():
            unfound[age] = self._on_tiles(rows := hidden[ages == age], self.weight[rows]) + unfound.get(age, 0)
        return unfound
