"""The answers and the sections of a patch fit."""

from functools import partial

import numpy as np

from jinvade.io.results import Result, at_histories, group, pooled
from jinvade.io.words import chance, estimate, interval, joined, number, percent, points, yes_or_no
from jinvade.patches.parameters import PARAMETERS
from jinvade.patches.report import decline, figures, groups
from jinvade.patches.report.timelapse import timelapse
from jinvade.patches.study.fitted import grid_table, patches_of
from jinvade.patches.study.hypotheses import is_weighed
from jinvade.report.draws import page_of_fit, prior_cautions
from jinvade.report.page import Answer, Opening, Page, Panel, Section


def _detection_check(result: Result) -> str:
    """Misses in patches known to be occupied test that detection is the same everywhere."""
    seen, states = group(result, "observed_data"), group(result, "histories").occupied.values[::4]
    detection, visits = at_histories(result, "detection")[::4], seen.visits.values
    detection = detection[:, None, patches_of(result).g] if detection.ndim == 2 else detection[:, None, None]
    replicated = np.random.default_rng(0).binomial(visits * states, detection)
    if not (repeated := visits > 1).any():
        return "No patch was visited twice in a year, so the chance of detection cannot be checked."
    count, predicted = (((found == visits) & repeated).sum((-2, -1)) for found in (seen.detections.values, replicated))
    low, _, high = points(predicted)
    text = "That agrees, so there is no sign that some patches are easier to survey than others."
    if count > high:
        text = (
            "That is more than predicted: some patches may be easier to survey, and then occupancy is underestimated."
        )
    elif count < low:
        text = "That is fewer than predicted: visits within a year may differ, as when one is out of season."
    expected = f"The model predicts {estimate(predicted)} repeated surveys with a find on every visit."
    return f"{expected} There were {count:,}. {text}"


def _now(result: Result) -> Answer:
    year, seen = group(result, "constant_data").year.values[-1], group(result, "observed_data").isel(date=-1)
    surveyed, found = (int((seen[name] > 0).sum()) for name in ("visits", "detections"))
    text = f"{estimate(group(result, 'histories').occupied.values[:, -1].sum(1))} of {seen.visits.size:,} in {year}. "
    text += f"Of the {surveyed:,} surveyed, {found:,} had a find." if surveyed else "None was surveyed in that year."
    return Answer("How many patches are occupied?", text)


def _slope(years: np.ndarray, shares: np.ndarray) -> tuple[str, str]:
    """Whether it fell, and its yearly change, from draws of the share occupied in these years."""
    slope = np.polyfit(years - years.mean(), shares.T, 1)[0]
    falling = np.mean(slope < -1e-9) + np.mean(np.abs(slope) <= 1e-9) / 2
    return yes_or_no(falling), estimate(np.round(100 * slope, 1))


def _trend(result: Result) -> Answer:
    """One line through all years and groups can hide a recovery, or one group's loss."""
    years, shares = group(result, "constant_data").year.values, pooled(result, "occupied")
    states, by_group = group(result, "histories").occupied.values, patches_of(result).groupby("group", sort=False)
    parts = {f"From {years[-5]} on": _slope(years[-5:], shares[:, -5:])} if len(years) >= 10 else {}
    if 1 < len(by_group) <= 12:
        parts |= {f"In {name}": _slope(years, states[..., own.index].mean(2)) for name, own in by_group}
    fell, change = _slope(years, shares)
    text = f"{fell}. From {years[0]} to {years[-1]} the share occupied changed by {change} percentage points a year."
    details = (f"{part}: {word.lower()}. The change is {own} points a year." for part, (word, own) in parts.items())
    return Answer("Is occupancy falling?", text, tuple(details))


def _turnover(states: np.ndarray) -> Answer:
    before, after, parts = states[:, :-1], states[:, 1:], []
    for was, now, text in (
        (before, ~after, "occupied patches became empty"),
        (~before, after, "empty ones were colonised"),
    ):
        if (some := was.any((1, 2))).any():
            parts.append(f"{estimate((was & now)[some].sum((1, 2)) / was[some].sum((1, 2)), '%')} of {text}")
    return Answer("How fast is the turnover?", f"From one year's surveys to the next, {', and '.join(parts)}.")


def _died_out(result: Result) -> list[Answer]:
    """Only if it may have."""
    states, by_group = (
        group(result, "histories").occupied.values[:, -1],
        patches_of(result).groupby("group", sort=False),
    )
    gone, year = {name: ~states[:, own.index].any(1) for name, own in by_group}, group(result, "constant_data").year
    chances = {name: chance(own.mean()) for name, own in gone.items() if own.mean() > 0.01}
    text = f"{yes_or_no(np.any([*gone.values()], 0).mean())}. The chance that no patch was occupied in {int(year[-1])}"
    if len(gone) == 1:
        return [Answer("Has it died out?", f"{text} is {value}.") for value in chances.values()]
    details = tuple(f"{name}: {value}." for name, value in chances.items())
    return [Answer("Has any group died out?", f"{text}:", details)] * bool(details)


def opening(result: Result) -> Opening:
    answers = [_now(result), _trend(result), _turnover(group(result, "histories").occupied.values), *_died_out(result)]
    if is_weighed(result):
        answers.append(decline.answer(result))
    return Opening([], answers, [*decline.cautions(result), *prior_cautions(result, PARAMETERS)])


def fit_figures(result: Result) -> list[Panel]:
    return [
        Panel(partial(figures.occupied, result), "The share of patches occupied in each year"),
        Panel(partial(figures.occupancy, result), "Each patch's chance of being occupied in each year"),
    ]


def _grid_section(result: Result) -> Section:
    table = grid_table(result)
    rows = table.to_dict("records")
    shown = table.filter(["group", "name"]).set_axis(["Group"] * ("group" in table) + ["Parameter"], axis=1)
    shown["Mode (95% interval)"] = [interval(row | {"median": row["mode"]}) for row in rows]
    shown["Axis"] = [f"{number(row['first'])} to {number(row['last'])}, {row['points']} points" for row in rows]
    text = "The joint mode and the intervals, as the paper computes them. A mode is no finer than its axis."
    if cut := list(table.name[table.outside > 0.01].unique()):
        text += (
            f" The grid cuts off up to {percent(table.outside.max())} of the posterior of {joined(cut)}, so these "
            "figures differ from the fit's. Widen it under [fit] axes."
        )
    return Section("The posterior on a grid", [text, shown])


def fit_page(result: Result) -> Page:
    years, patches = group(result, "constant_data").year.values, patches_of(result)
    panels = fit_figures(result)
    for year in years[[0, -1]] if "x" in patches else ():
        panels.append(Panel(partial(figures.patch_map, result, year), f"A map of occupancy in {year}"))
    text = "Missed and unsurveyed patches are filled in from all years' visits. A white dot is a find."
    sections = [
        Section("Occupancy", [text, panels, *([timelapse(result)] if "x" in patches else [])]),
        groups.section(result),
        Section("Does the model fit the visits?", [_detection_check(result)]),
    ]
    if is_weighed(result):
        sections.append(decline.section(result))
    if "grid" in result.posterior.children:
        sections.append(_grid_section(result))
    about = f"{len(patches):,} patches, {years[0]} to {years[-1]}"
    return page_of_fit(result, "Extinction and colonisation", about, opening(result), sections, PARAMETERS)
