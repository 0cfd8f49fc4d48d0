"""The report of a nest fit."""

import calendar as month_names
from functools import partial

import numpy as np
import pandas as pd

from jinvade.io.messages import count
from jinvade.io.results import Result
from jinvade.io.words import interval, joined
from jinvade.nests.parameters import PARAMETERS
from jinvade.nests.report import checks, figures, headlines, origins, trees
from jinvade.nests.report.timelapse import timelapse
from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import Fitted, opened
from jinvade.nests.study.jump_distances import DIRECTIONS, jump_table
from jinvade.report import draws
from jinvade.report.page import Opening, Page, Panel, Section

_PERCENTS = (50, 75, 95, 99)
_COVARIATE = (
    " If reports follow where people live or go, add a map of that to [data] rasters, and name it in "
    "[covariates] public."
)


def _misfit(fitted: Fitted) -> list[str]:
    """One caution, if far more counts are out of range than the one in twenty that chance gives."""
    check, faults, advice = figures.checked(fitted), [], ""
    real, replicates = check.real, check.replicates
    kinds = {"dates": (real.by_step.sum(0), replicates.by_step.sum(1)), "places": (real.by_block, replicates.by_block)}
    for kind, (seen, again) in kinds.items():
        missed, tested = np.count_nonzero(checks.outside(seen, again)), np.count_nonzero(again.mean(0) + seen >= 1)
        if missed >= max(0.2 * tested, 4):
            faults.append(f"{missed} of {tested} {kind}")
            advice += _COVARIATE * (kind == "places" and not fitted.covariates["public"])
    text = f" They are outside its 95% range at {joined(faults)}.{advice}" * bool(faults)
    months = checks.outside(checks.by_month(fitted, real.by_step), checks.by_month(fitted, replicates.by_step), 0.01)
    if np.count_nonzero(months) >= 3 and fitted.calendar.unit != "year":
        high = joined([month_names.month_name[k + 1] for k in np.flatnonzero(months > 0).tolist()])
        text += (
            f" It misses the season of the public's finds{f', which are more than it expects in {high}' * bool(high)}."
        )
        text += ' Add public_season = "Dirichlet(2)" to the priors.' * ("public_season" not in fitted.draws)
    return [f"The model does not fit the finds, so its answers may be biased.{text}"] * bool(text)


def opening(result: Result) -> Opening:
    fitted = opened(result)
    cautions = [*_misfit(fitted), *draws.prior_cautions(result, PARAMETERS, fitted.calendar.unit)]
    return Opening(headlines.hidden_spread(fitted), headlines.answers(fitted), cautions)


def fit_figures(result: Result) -> list[Panel]:
    return [
        Panel(partial(figures.counts, result), "Mature and immature nests, and finds, by date"),
        Panel(partial(figures.spread, result), "The area within the four edges, by date"),
    ]


def _family(result: Result) -> list[Section]:
    fitted = opened(result)
    links = (
        "Each dot is a find, joined to the one that it most likely came from. A solid line leads from its parent. A "
        "dashed one passes through nests that were never found, and a grey one joins mere relatives. A darker line "
        f"is in more of the {len(fitted.histories):,} possible histories, and a pale one is only the best of many "
        "guesses. A parent can be found after its offspring. parents.csv has the chance of every parent."
    )
    panels = [
        Panel(partial(trees.tree, result, "date"), "The family tree of the finds, by date"),
        Panel(partial(trees.tree, result, "place"), "The family tree of the finds, on the map"),
    ]
    counted = [Panel(partial(trees.offspring, result), "Nests founded per nest, by year")]
    text = (
        "Numbers grow while a nest founds more than one other. Each point is the mean over the nests of one year, "
        "found or not. A hollow triangle can still rise, as those nests were breeding when the study ended. Years "
        "in which most histories have no new nest are left out."
    )
    if "arrivals" in fitted.draws:
        draw = partial(trees.introductions, result, "date" if origins.are_few(fitted) else "year")
        counted.append(Panel(draw, "Introductions over time"))
        text += (
            " An introduction is a nest with no parent in the region, which came from outside or stood at the start."
        )
    return [
        Section("The family tree", [links, panels] if len(fitted.x) else ["Nothing was found, so there is no tree."]),
        Section("Offspring and introductions" if len(counted) > 1 else "Offspring", [text, counted]),
    ]


def _jumps(result: Result) -> Section:
    columns: dict[str, list[str]] = {"Share of jumps": [f"{percent}%" for percent in _PERCENTS]}
    for row in jump_table(opened(result), _PERCENTS).to_dict("records"):
        columns.setdefault(f"Metres {DIRECTIONS[row['along']]}", []).append(interval(row))
    panels = [
        Panel(partial(figures.jumps, result), "The share of jumps beyond each distance"),
        Panel(partial(figures.jumps, result, along="axes"), "The share of jumps beyond each distance, by axis"),
    ]
    text = "A jump leads from a nest to one that it founds. The table gives the distance within which each share ends."
    return Section("Jump distances", [text, panels, pd.DataFrame(columns)])


def fit_page(result: Result) -> Page:
    fitted = opened(result)
    labels, unit = fitted.calendar.labels, fitted.calendar.unit
    kinds = ("date", "month", "type", "place") if unit != "year" else ("date", "type", "place")
    sections = [
        Section(
            "Numbers and range",
            [
                "Read these two together. Control can cut the number of nests while the range goes on growing, and "
                "the finds then show only the good news. The fit makes many possible histories of the invasion, each "
                "of which agrees with the finds. Lines are their medians, and bands hold 95% of them."
                + " A find counts as a nest, here and on the map, for as long as it stands."
                * fitted.lingers,
                fit_figures(result),
            ],
        ),
        Section(
            "The four edges",
            [
                "An edge is the furthest mature nest in one direction, found or not. The gap to the dotted line is "
                "how far the invasion was ahead of the finds. Immature nests show where that edge may be once they "
                "are old enough to breed.",
                [Panel(partial(figures.edge, result, s, stage="both"), f"The {s} edge by date") for s in EDGES],
            ],
        ),
        Section(
            "Where the nests were",
            [
                timelapse(fitted),
                "A late map shows uncertainty as well as spread. Old nests are pinned down by the later finds of "
                "their offspring, but recent ones have left few traces, so their possible places are smeared out. A "
                "faint patch means that a nest may be somewhere in it, not that all of it is infested. Where it is "
                "clear, nests are unlikely but not impossible.",
            ],
        ),
        *_family(result),
        _jumps(result),
        Section(
            "Does the model fit the finds?",
            [
                "Dots are the real finds. Bands are what the model would find among the nests that it says stood at "
                "the time. About one dot in twenty should be outside its band, in red. In the blocks of the map, "
                "orange is more finds than the model allows, and blue is fewer.",
                *(_misfit(fitted) or ["None of these checks shows a clear misfit."]),
                [Panel(partial(figures.check, result, by), f"Real and predicted finds by {by}") for by in kinds],  # type: ignore[arg-type]
            ],
        ),
    ]
    about = f"{count(len(fitted.x), 'find')}, {labels[0]} to {labels[-1]}"
    return draws.page_of_fit(result, "The hidden nests", about, opening(result), sections, PARAMETERS, unit)
