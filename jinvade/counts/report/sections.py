"""The answers and the sections of a count fit."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.special import expit

from jinvade.counts.parameters import PARAMETERS
from jinvade.counts.report.checks import EFFECTS, catches, predictive_checks
from jinvade.io.messages import listing
from jinvade.io.results import Result, group, pooled
from jinvade.io.words import chance, estimate, hdi, joined, number, with_interval
from jinvade.report import style
from jinvade.report.draws import page_of_fit, prior_cautions
from jinvade.report.page import Answer, Opening, Page, Panel, Section


def colony_table(result: Result) -> pd.DataFrame:
    """A row for each colony. Low and high bound the 95% HDI.

    `prior_share` is the variance of the log size over what it would be if only the least size were known.
    """
    sizes, least = pooled(result, "size").T, group(result, "constant_data").least
    unvisited, (low, high) = group(result, "predictions").unvisited_size.values.ravel(), hdi(sizes)
    before = {
        n: np.log1p(above).var() if len(above := unvisited[unvisited >= n]) >= 20 else 0 for n in np.unique(least)
    }
    shares = [
        np.log1p(own).var() / before[n] if before[n] > 1e-9 else np.nan
        for own, n in zip(sizes, least.values, strict=True)
    ]
    columns = {"colony": least.colony, "least": least, "mean": sizes.mean(1)}
    columns |= {"median": np.quantile(sizes, 0.5, axis=1, method="inverted_cdf"), "low": low, "high": high}
    table = pd.DataFrame(columns | {"more_than_one": (sizes > 1).mean(1), "prior_share": shares})
    return table.assign(rests_on_prior=table.prior_share > 0.5)


def sizes(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each colony's size, with its 95% highest-density interval, above the number known to be there.

    Sizes that rest mostly on the prior are orange.

    Args:
        result: A fit of the count model.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    rows = colony_table(result).sort_values(["median", "least"])
    ax = style.prepared(ax, "The size of each colony", xlabel="colonies, in order", ylabel="individuals")
    places = np.arange(len(rows)) + 1
    for resting, colour, label in ((False, style.BLUE, "estimate"), (True, style.ORANGE, "rests on the prior")):
        if (own := (rows.rests_on_prior == resting).to_numpy()).any():
            ax.vlines(places[own], rows.low[own], rows.high[own], color=colour, alpha=0.4, linewidth=2.5)
            ax.plot(places[own], rows["median"][own], ".", color=colour, label=label)
    ax.plot(places, rows.least, "_", color=style.INK, markersize=4, label="known to be there")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    style.count_axis(ax)
    style.legend(ax, loc="upper left")
    return ax


def _fit_answer(result: Result) -> Answer:
    missed = predictive_checks(result).query("colony == '' and (observed < low or observed > high)")
    text = (
        "On the whole, but not in every part." if len(missed) else "Yes: every total lies within its predicted range."
    )
    if (whole := missed.censuses == "all").any():
        missed, text = missed[whole], "No, so the sizes may be biased."
    details = []
    for (catch, censuses), own in missed.groupby(["catch", "censuses"], sort=False):
        ranges = [f"{number(r.low)} to {number(r.high)} with {EFFECTS[r.effects]} of capture" for r in own.itertuples()]
        details.append(
            f"The {catch} in {'the ' * (censuses != 'all')}{censuses} censuses number {own.observed.iloc[0]:,}, but it "
            f"predicts {joined(ranges)}."
        )
    if (missed.catch == "recaptured").any() and not np.ptp(pooled(result, "recapture")):
        details.append('To give marked individuals their own chance, add recapture = "Normal(0, 2)" to [priors].')
    return Answer("Does the model fit the catches?", text, tuple(details))


def opening(result: Result) -> Opening:
    table, total, logit = colony_table(result), pooled(result, "total"), pooled(result, "capture")
    several, shift = (pooled(result, "size") > 1).sum(1), pooled(result, "recapture")
    marked = f" For a marked one it is {estimate(expit(logit + shift), '%')}." if shift.any() else ""
    answers = [
        Answer("How many are there in all?", f"{estimate(total)}. The catches alone prove {table.least.sum():,}."),
        Answer("How many colonies hold more than one?", f"{estimate(several)} of {len(table):,}."),
        Answer("What is the chance of being caught?", f"{estimate(expit(logit), '%')} in a typical census.{marked}"),
        _fit_answer(result),
    ]
    cautions = prior_cautions(result, PARAMETERS)
    if len(resting := table.colony[table.rests_on_prior]):
        text = (
            f"The catches say little about {len(resting):,} of the {len(table):,} colonies ({listing(resting, 8)}), so "
            "the size of each rests mostly on what was assumed (the prior)."
        )
        cautions.insert(0, text)
    return Opening([], answers, cautions)


def fit_figures(result: Result) -> list[Panel]:
    return [Panel(partial(sizes, result), "The size of each colony")]


def _colony_section(result: Result) -> Section:
    table = colony_table(result)
    shown = {
        "Colony": table.colony,
        "Known": table.least,
        "Size": [with_interval(r.low, r.median, r.high) for r in table.itertuples()],
        "More than one": ["yes" if r.least > 1 else chance(r.more_than_one) for r in table.itertuples()],
        "Rests on": np.where(table.rests_on_prior, "the prior", "the data"),
    }
    text = "A size is that at the colony's first census. Its interval is the shortest with a chance of 95%."
    return Section("Each colony", [text, fit_figures(result), pd.DataFrame(shown)])


def _check_section(result: Result) -> Section:
    rows = predictive_checks(result)
    totals = [
        (r.catch, r.censuses, EFFECTS[r.effects], f"{r.observed:,}", with_interval(r.low, r.mean, r.high))
        for r in rows[rows.colony == ""].itertuples()
    ]
    panels = [
        Panel(partial(catches, result, catch, effects), f"{catch} catches against predictions with {label}")
        for catch in rows.catch.unique()
        for effects, label in EFFECTS.items()
    ]
    text = (
        "The censuses are simulated again, first with the chance of capture fitted to each, and then with new "
        "chances, which is the harder test. About one dot in twenty should miss its bar. Too few late recaptures "
        "suggest that marked individuals die or leave."
    )
    table = pd.DataFrame(totals, columns=["Catch", "Censuses", "Simulated with", "Observed", "Predicted"])
    return Section("Does the model fit the catches?", [text, panels, table])


def fit_page(result: Result) -> Page:
    colonies, censuses = group(result, "posterior").sizes["colony"], group(result, "observed_data").sizes["census"]
    about = f"{colonies:,} colon{'y' if colonies == 1 else 'ies'} and {censuses:,} census{'es' * (censuses != 1)}"
    sections = [_colony_section(result), _check_section(result)]
    return page_of_fit(result, "How many does each colony hold?", about, opening(result), sections, PARAMETERS)
