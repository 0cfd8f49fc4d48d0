"""Runs that outgrew the simulation: what can still be said and drawn, and never the capacity."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jinvade
from jinvade.io.forecasts import Forecast
from jinvade.report.forecasts import bounded
from jinvade.study.bounds import summarise_bounded

CAPACITY = 100_016


def row(cut, stopped_at=CAPACITY, quantity="mature"):
    """Of 200 runs with 10, 20, ... nests, the `cut` largest were stopped."""
    outgrown, sign = np.arange(200) >= 200 - cut, -1 if quantity == "south" else 1
    values = sign * np.where(outgrown, stopped_at, 10.0 * np.arange(1, 201))
    return summarise_bounded(values, outgrown, chains=1, outward=sign) | {"quantity": quantity, "no_nests": 0}


@pytest.mark.parametrize(
    ("cut", "stopped_at", "text"),
    [
        (0, CAPACITY, "1,000 nests (50 to 1,950)"),
        (2, CAPACITY, "1,000 nests (50 to 1,950)"),
        (20, CAPACITY, "1,000 nests (50 or more, with no known upper limit)"),
        (120, CAPACITY, "unknown"),
        (200, CAPACITY, "unknown"),
        # Crews that react can bring the bound of a stopped run down to nothing.
        (2, 0, "about 980 nests (30 to 1,930 or more)"),
        (20, 0, "800 nests (or far more)"),
    ],
)
def test_a_bound_is_given_only_if_it_tells_of_the_nests(cut, stopped_at, text):
    assert bounded(row(cut, stopped_at), "nests") == text


@pytest.mark.parametrize(("quantity", "scale"), [("mature", 1), ("south", -1000)])
def test_a_figure_ends_where_most_runs_were_stopped_and_does_not_level_off_at_the_capacity(quantity, scale):
    rows = pd.DataFrame([row(cut, quantity=quantity) for cut in (0, 0, 20, 120, 200)])
    forecast = Forecast(rows.assign(plan="stop", date=[*map(str, range(2020, 2025))]), {}, {})
    axes = jinvade.plot.forecast(forecast, quantity, ax=Figure().add_subplot())
    line, arrow = axes.lines
    assert np.allclose(scale * line.get_ydata(), [1000] * 3 + [np.nan] * 2, atol=10, equal_nan=True)
    assert arrow.get_xdata() == [2022] and 1950 < scale * axes.get_ylim()[1] < CAPACITY / 10
    assert axes.get_ylim()[1] in axes.collections[-1].get_paths()[0].vertices[:, 1]
