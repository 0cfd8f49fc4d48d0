"""The hypotheses for a decline, in words and tables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinvade.io.results import Result
from jinvade.io.words import chance, joined, number
from jinvade.patches.parameters import PARAMETERS
from jinvade.patches.report.decline_figures import panels
from jinvade.patches.study.hypotheses import ENDS, MASSES, from_all_surveys, hypothesis_table, is_weighed
from jinvade.report.page import Answer, Part, Section

_SOME, _STRONG, _NOISY = 0.5, 1.0, 0.25  # log10 Bayes factors, and the error of one
_MAX_GROUPS = 12
_HYPOTHESES = (
    "In a die-off, every patch used to be larger by some factor, so it lost its population less often and sent out "
    "more colonists. A factor under 1 means that the patches improved. A lost source is an outside population that "
    "used to send colonists. One that was small or far away would have left no trace, so it can seldom be ruled out."
)
_FIRST = (
    "Each hypothesis is judged by how well it explains the first survey, had the patches been left to themselves for "
    "decades at the fitted rates, which are taken as known. A population that would soon have died out unaided favours "
    "a change merely by being there, which overstates the case if the site was chosen for having one. One survey "
    "seldom shows which change it was. If the decline came during the surveys, weigh them all, with "
    'surveys = "all" under [decline].'
)
_ALL = (
    "Each hypothesis is judged by how well it explains every survey of the group, with the change in some year between "
    "the first and the last. The rates are estimated afresh under each, from that group alone. The year given is the "
    "last whose surveys show the former conditions. Any other change, such as a drought or less skilled observers, "
    "would be put down to whichever of these it most resembles. A lasting source is one that is still there, which is "
    "no change. A change must beat that too."
)
_KEY = (
    "A log10 Bayes factor above 0.5 is some evidence of that change against none, and above 1 strong evidence. Below "
    "-0.5 it is evidence against it. The ± is Monte Carlo error. The chances take them all as equally likely "
    "beforehand. Each date, size and distance holds only if its hypothesis does."
)


class Finding(NamedTuple):
    """What one group's surveys show.

    Attributes:
        changed: Whether there was a change, or None if they cannot tell.
        strong: Whether the evidence for that is strong.
        best: The row of the likelier change.
        clear: Whether it leads the other change by enough to be named.
        noisy: Whether Monte Carlo error is large, or an estimate failed.
        fed: Whether a lasting source beats having none.
    """

    changed: bool | None
    strong: bool
    best: dict[str, Any]
    clear: bool
    noisy: bool
    fed: bool


def finding(rows: pd.DataFrame) -> Finding:
    """From a group's rows of `hypothesis_table`. Each threshold must be passed by twice the Monte Carlo error.

    A change must beat each hypothesis of no change, with a lasting source or without.
    """
    ranked = rows.sort_values("log10_evidence").to_dict("records")
    second, best = (row for row in ranked if row["hypothesis"] in MASSES)
    steady = [row for row in ranked if row["hypothesis"] not in MASSES][-1]
    error = np.max([row["error"] for row in (best, second, steady)])
    factor, lead = (best["log10_evidence"] - row["log10_evidence"] for row in (steady, second))
    margin, fed = abs(factor) - 2 * error, steady["log10_bayes_factor"] - 2 * error > _SOME
    changed = bool(factor > 0) if margin > _SOME else None
    return Finding(changed, margin > _STRONG, best, lead - 2 * error > _SOME, not error < _NOISY, fed)


def _findings(result: Result) -> dict[str, Finding]:
    return {str(name): finding(rows) for name, rows in hypothesis_table(result).groupby("group", sort=False)}


def _interval(row: dict, name: str, form: Callable[[float], str] = number) -> str:
    median, low, high = (row[name + part] for part in ENDS)
    return "" if np.isnan(median) else form(median) + f" ({form(low)} to {form(high)})" * bool(low < high)


def _year(row: dict) -> str:
    return _interval(row, "date", "{:.0f}".format)


def _in_words(found: Finding, dated: bool) -> str:
    strength = "strong" if found.strong else "some"
    fed = ". Some colonists seem to come from outside the listed patches" * bool(found.fed)
    if found.changed is None:
        if found.noisy:
            return "the estimate is too noisy to tell"
        return f"no clear sign of a change, though one is not ruled out{fed}"
    if not found.changed:
        return f"{strength} evidence of no change{fed}"
    text = f"{strength} evidence of a change" + f" after {_year(found.best)}" * dated
    if not found.clear:
        return f"{text}, but not of which kind"
    if found.best["hypothesis"] == "source loss":
        return f"{text}, more likely the loss of an outside source than a die-off"
    if found.best["size"] < 1:
        return f"{text}, but for the better: the patches improved"
    return f"{text}, more likely a die-off in place than the loss of a source"


def answer(result: Result) -> Answer:
    spanning = from_all_surveys(result)
    texts = {name: _in_words(found, spanning) for name, found in _findings(result).items()}
    question = f"Did something change {'during the surveys' if spanning else 'before the surveys began'}?"
    basis = "all the surveys" if spanning else "the first survey alone, which is a poor guide to the cause"
    if len(texts) == 1 and result.posterior["constant_data"].g.max() == 0:
        return Answer(question, f"From {basis}: {texts.popitem()[1]}.")
    return Answer(question, f"From {basis}:", tuple(f"{name}: {text}." for name, text in texts.items()))


def cautions(result: Result) -> list[str]:
    """A change during the surveys undermines the fit itself, and its forecasts."""
    findings = _findings(result) if is_weighed(result) and from_all_surveys(result) else {}
    changed = {name: found.best["date"] for name, found in findings.items() if found.changed}
    where = f" in {joined(list(changed))}" * bool(result.posterior["constant_data"].g.max() > 0)
    text = (
        f"Conditions seem to have changed{where}, but the fitted rates and any forecast assume that they did not, and "
        f"blend the years before with those after. To plan ahead, fit only the surveys from "
        f"{max(changed.values(), default=0):.0f} on."
    )
    return [text] * bool(changed)


def _factor(row: dict) -> str:
    if np.isnan(row["error"]):
        return "failed"
    return f"{row['log10_bayes_factor']:z.2f}" + f" ± {max(row['error'], 0.01):.2f}" * bool(row["error"])


def section(result: Result) -> Section:
    table, spanning = hypothesis_table(result), from_all_surveys(result)
    rows, labels = table.to_dict("records"), table[["group", "hypothesis"]].rename(columns=str.title)
    labels = labels.replace({"Hypothesis": {"none": "no change"}})
    columns = {
        "log10 Bayes factor": [_factor(row) for row in rows],
        "Chance": [chance(value) if np.isfinite(value) else "" for value in table.chance],
        **({} if spanning else {"AIC": [f"{value:.1f}" for value in table.aic]}),
        "Year": [_year(row) for row in rows],
        "Size": [_interval(row, "size") for row in rows],
        "Distance, m": [_interval(row, "distance") for row in rows],
    }
    parts: list[Part] = [_ALL if spanning else _FIRST, _HYPOTHESES, labels.assign(**columns)]
    parts.append(_KEY + " A lower AIC is better." * (not spanning))
    groups = list(table.groupby("group", sort=False))
    text = "Darker blue is likelier. An even or mottled shade means that the surveys say nothing about it."
    parts.append(text + f" The first {_MAX_GROUPS} groups of {len(groups)} are shown." * (len(groups) > _MAX_GROUPS))
    parts += [panels(result, str(name), bool(own.error.any())) for name, own in groups[:_MAX_GROUPS]]
    if rates := {name.title(): [_interval(row, name) for row in rows] for name in PARAMETERS if name in table}:
        parts += ["Under each hypothesis, these are the parameters since the change.", labels.assign(**rates)]
    return Section("Why did it decline?", parts)
