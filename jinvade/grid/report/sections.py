"""The answers and the sections of a grid fit."""

from functools import partial

import numpy as np

from jinvade.grid.parameters import PARAMETERS
from jinvade.grid.report import figures
from jinvade.grid.study.fitted import Fitted
from jinvade.io.results import Result, pooled
from jinvade.io.words import estimate, joined
from jinvade.report import style
from jinvade.report.draws import page_of_fit, prior_cautions
from jinvade.report.layers import Dots, Layer, Shaded
from jinvade.report.page import Answer, Opening, Page, Panel, Section
from jinvade.report.slider import SliderMap

_MAX_FRAMES = 40


def opening(result: Result) -> Opening:
    fitted, counts = Fitted(result), pooled(result, "invaded")
    years, used = fitted.years, fitted.area > 0
    recorded, span = fitted.last[used] < len(years), min(5, len(years) - 1)
    now = f"{estimate(counts[:, -1])} of {used.sum():,} by {years[-1]}. Records show {recorded.sum():,}."
    pace = np.round((counts[:, -1] - counts[:, -1 - span]) / span, 1)
    answers = [Answer("How many cells are invaded?", now)]
    if fitted.hierarchical:
        lag = np.maximum(fitted.midpoint[used][recorded] - fitted.histories[:, recorded], 0).mean(1)
        unrecorded = pooled(result, "unrecorded")[:, -1]
        text = f"{estimate(unrecorded)}, which is {estimate(unrecorded / counts[:, -1], '%')} of those invaded."
        answers.append(Answer("How many have no record yet?", text))
        text = f"In the cells that have one, on average {estimate(lag.round(1), 'years')} after the invasion."
        hidden = fitted.histories[:, ~recorded]
        if (invaded := hidden < len(years)).any(1).all():
            waited = np.mean(len(years) - 1 - hidden, 1, where=invaded)
            text += f" Those still without one were invaded {estimate(waited.round(1), 'years')} before {years[-1]}."
        answers.append(Answer("How late do records come?", text))
    text = f"It has invaded {estimate(pace, 'more cells')} a year since {years[-1 - span]}."
    answers.append(Answer("How fast is it spreading?", text))
    rows = result.parameters[result.parameters.name.str.startswith("suitability[")]
    if len(rows):
        names = rows.name.str[12:-1]
        sides = {"high": [*names[rows.low > 0]], "low": [*names[rows.high < 0]]}
        clear = [f"{side} values of {joined(own)}" for side, own in sides.items() if own]
        text = f"In cells with {', and '.join(clear)}." if clear else "None of the study's maps has a clear effect."
        answers.append(Answer("Where does it do best?", text))
    warnings = ["This fit takes each first record as the invasion itself, so it cannot show any lag."]
    return Opening(warnings * (not fitted.hierarchical), answers, prior_cautions(result, PARAMETERS))


def _timelapse(fitted: Fitted) -> SliderMap:
    counts, last = pooled(fitted.result, "invaded"), len(fitted.years) - 1
    stride = last // _MAX_FRAMES + 1
    steps = range(last, -1, -stride)[::-1]
    new = [fitted.grid.centres(*np.nonzero((step - stride < fitted.last) & (fitted.last <= step))) for step in steps]
    layers: list[Layer] = [
        Shaded("The chance of being invaded", fitted.grid, np.array([*map(fitted.invaded_by, steps)]), figures.CHANCES),
        Dots("New records", [*map(np.column_stack, new)], style.SKY),
    ]
    captions = [
        f"Invaded cells: {estimate(counts[:, step])}. Recorded: {(fitted.last <= step).sum():,}." for step in steps
    ]
    return SliderMap(figures.ground(fitted), [str(fitted.years[step]) for step in steps], captions, layers)


def _maps(result: Result) -> list[Panel]:
    return [Panel(partial(figures.cell_map, result, name), own[2]) for name, own in figures.MAPS.items()]


def fit_figures(result: Result) -> list[Panel]:
    return [Panel(partial(figures.invaded, result), "Invaded against recorded cells"), _maps(result)[0]]


def fit_page(result: Result) -> Page:
    fitted = Fitted(result)
    causes = [Panel(partial(figures.kernel, result), "The dispersal kernel")]
    if result.parameters.name.str.endswith("]").any():
        causes.append(Panel(partial(figures.effects, result), "The effects"))
    text = (
        "The gap between the lines is the invasion that nobody has recorded. On the map of years, a grey cell is "
        "probably not invaded. On that of lags it has no record, and on that of unrecorded cells it has one."
    )
    lags = _maps(result)[1:] if fitted.hierarchical else []
    sections = [
        Section("The spread and its records", [text, fit_figures(result) + lags]),
        Section("The spread, year by year", [_timelapse(fitted)]),
        Section("What drives it", [causes]),
    ]
    about = f"{(fitted.area > 0).sum():,} cells, {fitted.years[0]} to {fitted.years[-1]}"
    return page_of_fit(result, "When was each cell invaded?", about, opening(result), sections, PARAMETERS)
