"""The plans among which the optimiser chooses: a ladder of values for each of their settings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.plans import MAX_RADIUS, QUIET_YEARS, Scenario

_RADII = (0, 1, 1.5, 2.9, 4, 6, 9, 13, 20, 30)  # in cells
_VISITS = (1, 2, 3, 4, 6)
_SHARES = (0, 0.1, 0.25, 0.5, 0.75, 0.9)
_ROUNDS = (1, 2, 4, 8, 16)


class Candidate(NamedTuple):
    """The settings of a plan that are searched. Those that have no effect are blank, so equal plans compare equal."""

    search_radius: float | None
    treat_radius: float | None
    follow_up: tuple[int, ...]
    treat_searched: bool
    share: float
    rounds: tuple[int, ...]

    @classmethod
    def of(cls, search: float | None, treat: float | None, follow_up: Sequence[int], *rest: Any) -> "Candidate":
        treat_searched, share, rounds = rest
        if search is not None and treat is not None and treat <= search and not treat_searched:
            treat = None
        follow_up = () if search is None and treat is None else tuple(follow_up)
        return cls(search, treat, follow_up, treat_searched or None in (search, treat), share, rounds if share else ())

    def sections(self, after_search: bool) -> dict[str, Any]:
        """`[reactive]` and `[ranked]`, as a plan file has them."""
        reactive: dict[str, Any] = {name: getattr(self, name) for name in self._fields[:2]}
        reactive = {name: radius for name, radius in reactive.items() if radius is not None}
        if reactive:
            reactive |= {"follow_up": [*self.follow_up]}
            reactive |= {"treat_searched": False} if not self.treat_searched else {}
            reactive |= {"after_search": False} if not after_search else {}
        ranked = {"share": self.share, "rounds": [*self.rounds]} if self.share else {}
        return {name: keys for name, keys in (("reactive", reactive), ("ranked", ranked)) if keys}


class Ladders:
    """A position has an index into each ladder: the two radii, the number of visits and their gap, whether searched
    cells are treated, the ranked share, and the number of its rounds and their gap."""

    def __init__(self, fitted: Fitted, given: Scenario, actions: Sequence[str], steps: int) -> None:
        year, across = fitted.calendar.per_year, min(max(fitted.land.shape), MAX_RADIUS)
        radii = {float(f"{cells * fitted.grid.cell:.12g}") for cells in _RADII if cells < across}
        own = [
            [None, *sorted({*radii, *[radius] * (radius is not None)})] if action in actions else [None]  # type: ignore[type-var]
            for action, radius in given.radii.items()
        ]
        gaps = sorted({1, -(-fitted.undetectable // 2), fitted.undetectable, -(-year // 2), year} - {0})
        shares = _SHARES if "search" in actions and given.spec.costs.search else (0,)
        self._rungs: list[Sequence[Any]] = [*own, _VISITS, gaps, (True, False), shares, _ROUNDS, gaps]
        self._sizes, self._steps = np.array([*map(len, self._rungs)]), min(steps, QUIET_YEARS * year)
        self.widest = max(radius or 0 for ladder in own for radius in ladder)
        self.longest = max(self._steps, given.follow_up[-1])

    def candidate(self, position: tuple[int, ...]) -> Candidate:
        search, treat, visits, gap, both, share, rounds, wait = (
            r[k] for r, k in zip(self._rungs, position, strict=True)
        )
        follow_up, rounds = (range(1, self._steps + 1, apart)[:n] for n, apart in ((visits, gap), (rounds, wait)))
        return Candidate.of(search, treat, follow_up, both, share, tuple(rounds))

    def scattered(self, number: int, rng: np.random.Generator) -> list[tuple[int, ...]]:
        """A Latin hypercube, so that every rung of every ladder is tried."""
        shares = qmc.LatinHypercube(len(self._sizes), seed=rng).random(number)
        return [*map(tuple, (shares * self._sizes).astype(int).tolist())]

    def around(self, position: tuple[int, ...], leaps: int, rng: np.random.Generator) -> list[tuple[int, ...]]:
        """The position, those that are one rung away, and some that differ in several settings."""
        one = np.eye(len(position), dtype=int)
        several = rng.integers(-2, 3, (leaps, len(position))) * (rng.random((leaps, len(position))) < 0.5)
        moves = np.vstack([0 * one[:1], one, -one, several])
        return [*map(tuple, np.clip(position + moves, 0, self._sizes - 1).tolist())]
