"""What a notebook shows for a result and for a forecast."""

import base64
import inspect
import io
import json
import re
import typing
from dataclasses import replace
from html import unescape

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes

import jinvade
from jinvade.commands.models import MODELS
from jinvade.io.words import interval
from jinvade.report.page import Answer, Opening
from tests.resumed import STORED
from tests.resumed import resumed as resumed

LABEL = "<b>$a_$</b><script>alert(1)</script>"
TAGS = {*"div p h2 strong em code ul li img details summary table thead tbody tr th td".split()}  # noqa: SIM905
# The options with which other tests of the model's group compile its forecast.
FORECASTS = {"counts": {}, "patches": {"years": 20}, "grid": {"years": 2, "draws": 2000}}


def stored(model):
    return jinvade.load(STORED / model / "result-1")


def stored_forecast():
    folder = STORED / "nests" / "forecast-1"
    trajectory = pd.read_csv(folder / "trajectory.csv", dtype={"date": str})
    return jinvade.Forecast(trajectory, {}, json.loads((folder / "forecast.json").read_text()))


def shown(thing):
    """Its HTML and the words in it, after the checks that all must pass."""
    figures, html = pyplot.get_fignums(), thing._repr_html_()
    words = " ".join(unescape(re.sub("<[^>]+>", " ", html)).split())
    assert pyplot.get_fignums() == figures and str(thing) == thing.run["summary"] and len(html) < 250_000
    assert {"img", "table"} <= set(re.findall(r"<(\w+)", html)) <= TAGS
    assert all(source.startswith("data:image/png") for source in re.findall('src="([^"]*)', html))
    assert not re.search(r"\bnan\b", words)
    return html, words


def says_all_that_print_does(words, thing):
    lines = str(thing).removeprefix("NOT CONVERGED.").splitlines()
    return all(" ".join(line.split()) in words for line in lines)


@pytest.mark.parametrize("model", MODELS)
def test_a_stored_result_says_first_that_it_has_not_converged(model):
    result = stored(model)
    words, first = shown(result)[1], result.parameters.iloc[0]
    assert words.startswith("NOT CONVERGED") and says_all_that_print_does(words, result)
    assert f"{first['name']} {interval(first)}" in words
    for last in result.trajectory.tail(1).to_dict("records"):
        assert f"At the end of {last['date']}" in words and f"{last['quantity']} {interval(last)}" in words


def test_a_stored_forecast_says_first_that_its_fit_has_not_converged():
    words = shown(forecast := stored_forecast())[1]
    assert words.startswith("NOT CONVERGED") and says_all_that_print_does(words, forecast)
    assert "stop 10 (6 to 21)" in words and "69,000 (59,000 to 90,000) 12%" in words


@pytest.mark.parametrize("model", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in FORECASTS])
def test_a_converged_fit_and_its_forecast_raise_no_alarm(model, resumed):
    result = resumed(model)[1]
    forecast = jinvade.forecast(result, **FORECASTS[model])
    for thing, verdict in ((result, "Converged"), (forecast, "The fit behind this forecast has converged")):
        html, words = shown(thing)
        assert words.startswith(verdict) and "NOT CONVERGED" not in html and says_all_that_print_does(words, thing)
    assert all(f'.tables["{name}"]' in words for name in forecast.tables)


def test_what_is_too_long_is_cut_and_says_so():
    result, lines = stored("counts"), [f"colony {k}." for k in range(300)]
    many = result.parameters.iloc[np.zeros(1500, int)].assign(name=[f"size[{k}]" for k in range(1500)])
    summary = str(Opening([], [Answer("Which?", "These:", tuple(lines))], []))
    html, words = shown(replace(result, parameters=many, run=result.run | {"summary": summary}))
    assert "the first 20 of 1,500 rows" in words and "size[19]" in words and "size[20]" not in words
    assert "the first 12 of 300 lines" in words and len(html) < 80_000


def test_a_summary_parses_back_to_its_parts():
    answers = [Answer("Is it gone?", "No. Why? Nobody knows."), Answer("The plans?", "", ("a?: one.", "b: two."))]
    opening = Opening(["Fewer nests."], answers, ["Few draws.", "Or none?"])
    assert Opening.parse(str(opening)) == opening
    assert Opening.parse("Any other words.") == Opening([], [Answer("", "Any other words.")], [])


def test_figures_keep_their_white_ground_under_a_dark_style():
    result = stored("patches")
    with matplotlib.style.context(["dark_background", {"savefig.transparent": True}]):
        html = shown(result)[0]
    picture = pyplot.imread(io.BytesIO(base64.b64decode(re.search('base64,([^"]+)', html)[1])))
    assert (picture[0, 0] == 1).all() and np.median(picture[..., :3]) > 0.7 and picture[..., :3].min() < 0.1


def test_labels_stay_text_and_the_notebook_keeps_its_own_styles(browser, tmp_path):
    forecast = stored_forecast()
    forecast = replace(
        forecast,
        trajectory=forecast.trajectory.replace({"plan": {"reactive": LABEL}}),
        tables={LABEL: pd.DataFrame({LABEL: [LABEL], "x": [-100.125]})},
        run=forecast.run | {"summary": str(forecast).replace("reactive", LABEL)},
    )
    html, words = shown(forecast)
    theme = '<meta charset="utf-8"><link rel="icon" href="data:,"><body style="background:#111;color:#eee">'
    (path := tmp_path / "cell.html").write_text(theme + html, "utf-8")
    page, problems = browser(path, width=380)
    assert not problems and LABEL in page.inner_text("body") and f"{LABEL} x {LABEL} -100.125" in words
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    colours = page.eval_on_selector_all("p, li, td, th", "all => all.map(one => getComputedStyle(one).color)")
    assert set(colours) == {"rgb(238, 238, 238)"} and page.get_by_role("alert").bounding_box()["y"] < 20


@pytest.mark.parametrize("name", jinvade.plot.__all__)
def test_an_editor_knows_the_types_of_every_figure(name):
    figure = getattr(jinvade.plot, name)
    hints, arguments = typing.get_type_hints(figure), list(inspect.signature(figure).parameters)
    assert inspect.isfunction(figure) and set(hints) == {*arguments, "return"} and typing.Any not in hints.values()
    assert hints[arguments[0]] in (jinvade.Result, jinvade.Forecast)
    assert hints["return"] is Axes and hints["ax"] == Axes | None
