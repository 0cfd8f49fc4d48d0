"""Find the best plan for a budget by racing candidates on common random numbers.

Run k gives every candidate the same history and the same luck. After each batch the worse candidates drop out and the
rest get more runs, and the winner's neighbours then race it in turn.
"""

from collections.abc import Callable, Sequence

import numpy as np

from jinvade.nests.study.candidates import Candidate, Ladders
from jinvade.nests.study.forecast_runs import Ends

Position = tuple[int, ...]
Evaluate = Callable[[Sequence[Candidate], range], list[Ends]]

_STAGES, _KEPT = 4, 3  # the runs double at each stage, and one in so many goes on
_LEAPS = 6


def merit(ends: Ends, budget: float) -> float:
    """The share of runs that end with no nest. Numbers left decide what a run or two cannot, and then the cost.

    Where no run ends well, this is the fewest nests, as a geometric mean, since a few runs can dwarf the rest.
    """
    return float(np.mean((ends.nests == 0) - 2 / len(ends.nests) * (np.log1p(ends.nests) + 0.01 * ends.cost / budget)))


class Race:
    """The search at one budget. `ends` keeps every run that was made."""

    def __init__(self, ladders: Ladders, evaluate: Evaluate, budget: float, first_runs: int) -> None:
        self._ladders, self._evaluate, self._budget, self._first = ladders, evaluate, budget, first_runs
        self._positions: dict[Candidate, Position] = {}
        self.ends: dict[Candidate, Ends] = {}

    def _ordered(self, field: Sequence[Candidate], runs: int) -> list[Candidate]:
        made = {each: len(self.ends[each].nests) if each in self.ends else 0 for each in field}
        for first in {done for done in made.values() if done < runs}:
            behind = [each for each in field if made[each] == first]
            for each, ends in zip(behind, self._evaluate(behind, range(first, runs)), strict=True):
                self.ends[each] = Ends(*np.hstack([self.ends[each], ends])) if first else ends
        return sorted(field, key=lambda each: -merit(Ends(*np.array(self.ends[each])[:, :runs]), self._budget))

    def _heat(self, positions: Sequence[Position], seeded: Sequence[Candidate]) -> list[Candidate]:
        """The finalists, best first. The `seeded` are always among them."""
        entered = {self._ladders.candidate(position): position for position in reversed(positions)}
        self._positions = entered | self._positions
        field = [*reversed(entered)]
        for stage in range(_STAGES - 1):
            field = self._ordered(field, self._first << stage)[: max(len(field) // _KEPT, 2)]
        return self._ordered([*dict.fromkeys([*seeded, *field])], self._first << _STAGES - 1)

    def winner(
        self, starts: Sequence[Position], seeded: Sequence[Candidate], heats: int, rng: np.random.Generator
    ) -> tuple[Candidate, Position]:
        """The best candidate, and the position of the best that is on the ladders."""
        best = None
        for _ in range(heats):
            finalists = self._heat(starts, seeded)
            if (leader := next(each for each in finalists if each in self._positions)) == best:
                break
            best, seeded = leader, [*dict.fromkeys([finalists[0], leader])]
            starts = self._ladders.around(self._positions[leader], _LEAPS, rng)
        return finalists[0], self._positions[leader]
