"""The answers of a count fit and of its forecast."""

import numpy as np
import pandas as pd
import pytest

from jinvade.counts.report import forecast_page, sections
from jinvade.io.forecasts import Forecast
from jinvade.io.results import Result


def next_colony(**gains):
    rows = [(name, k, 9 - k * gain, 0.1, k * gain, 99) for name, gain in gains.items() for k in (0, 1)]
    table = pd.DataFrame(rows, columns=["colony", "censuses", "sd", "sd_error", "gain", "effective_draws"])
    forecast = Forecast(pd.DataFrame(), {"narrowing": table}, {"alarm": None})
    return forecast_page(Result(None, None, None, {"study": ""}), forecast).opening.answers[0]


def test_a_colony_is_put_first_only_if_it_stands_out():
    assert next_colony(a=1, b=3, c=np.nan).text.startswith("b. ")
    assert next_colony(a=1, b=3, c=np.nan).details == tuple(
        f"{n}: from 9.0 to {sd}.0 individuals." for n, sd in ("b6", "a8")
    )
    assert next_colony(a=2.9, b=3, c=1).text.startswith("b or a, which are too close to tell apart. ")
    assert next_colony(a=0, b=np.nan).text.startswith("None stands out")


@pytest.mark.parametrize(
    ("missed", "text"), [([], "Yes"), (["last three"], "On the whole, but"), (["all", "last three"], "No, so")]
)
def test_the_fit_is_judged_on_every_total_and_a_catch_is_named_once(monkeypatch, missed, text):
    rows = [
        ("", "unmarked", censuses, effects, 19, 22 if censuses in missed else 10, 53)
        for censuses in ("all", "last three")
        for effects in ("fitted", "fresh")
    ]
    table = pd.DataFrame(rows, columns=["colony", "catch", "censuses", "effects", "observed", "low", "high"])
    monkeypatch.setattr(sections, "predictive_checks", lambda result: table)
    answer = sections._fit_answer(None)
    assert answer.text.startswith(text) and len(answer.details) == bool(missed)
    assert all(f"{missed[0]} censuses number 19, but it predicts 22 to 53 with" in line for line in answer.details)
