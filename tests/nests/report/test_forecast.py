"""The words that compare a forecast's plans."""

import numpy as np
import pandas as pd
import pytest

from jinvade.io.forecasts import Forecast
from jinvade.nests.report.forecast import _plans
from jinvade.study.bounds import summarise_bounded


def compared(fewer, more):
    """Both plans beat "stop", and "a" leaves fewer or more nests than "b" in these shares of 400 histories."""
    row, names = summarise_bounded(np.zeros(8), np.zeros(8, bool), chains=1), ("mature", "immature", "absent", "area")
    rows = [row | {"plan": plan, "date": "2024-01-01", "quantity": q} for plan in ("stop", "a", "b") for q in names]
    pairs = [("a", "b", fewer, more), ("a", "stop", 1, 0), ("b", "stop", 1, 0)]
    pairs += [(against, plan, lost, won) for plan, against, won, lost in pairs]
    table = pd.DataFrame(pairs, columns=["plan", "against", "fewer_nests", "more_nests"]).assign(unknown=0)
    return _plans(Forecast(pd.DataFrame(rows), {"comparison": table}, {"histories": 400}))


@pytest.mark.parametrize(
    ("fewer", "more", "lead", "odds"),
    [
        (1, 0, 'The plan "a" tends to leave', 'than "b" is over 99%.'),
        (0.1, 0.3, 'The plan "b" tends to leave', 'than "a" is 30%, and of more, 10%.'),
        (0.32, 0.3, "No plan clearly leaves", 'than "b" is 32%, and of more, 30%.'),
    ],
)
def test_a_plan_is_called_best_only_beyond_luck_and_each_pair_is_compared_once(fewer, more, lead, odds):
    answer = compared(fewer, more)
    assert answer.text == f"{lead} the fewest nests. At the end of the week of 2024-01-01:"
    (line,) = (line for line in answer.details if "fewer nests than" in line)
    assert line.endswith(odds)
