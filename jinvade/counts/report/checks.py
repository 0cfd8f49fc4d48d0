"""The paper's two predictive checks: with each census's fitted chance of capture, and with a fresh one."""

from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import expit

from jinvade.errors import InputError
from jinvade.io.results import Result, at_histories, group
from jinvade.io.words import hdi
from jinvade.report import style

EFFECTS = {"fitted": "fitted chances", "fresh": "new chances"}  # of capture


@lru_cache(maxsize=1)  # A report has many figures of one check.
def predictive_checks(result: Result) -> pd.DataFrame:
    """A row for each kind of effects and of catch, and each set of censuses. Low and high bound a 95% HDI."""
    seen, colonies = group(result, "observed_data"), group(result, "posterior").colony.values
    colony, order, fitted = seen.of_colony.values, seen.order.values, group(result, "histories").logit.values
    mean, sd, shift = (at_histories(result, name)[:, None] for name in ("capture", "capture_sd", "recapture"))
    pools: dict = {"unmarked": (at_histories(result, "size")[:, colony] - seen.gone.values, 0)}
    pools |= {"recaptured": (seen.marked.values, shift)} if seen.attrs["design"] == "marks" else {}
    periods = {"all": order >= 0, "first three": order < 3, "last three": order >= np.bincount(colony)[colony] - 3}
    names = pd.DataFrame({"censuses": [*periods, *["all"] * len(colonies)], "colony": ["", "", "", *colonies]})

    def totals(values: np.ndarray) -> np.ndarray:
        by_colony = np.add.reduceat(values, np.flatnonzero(order == 0), -1)
        return np.concatenate([values @ np.column_stack([*periods.values()]), by_colony], -1)

    tables, rng = [], np.random.default_rng(0)
    for effects, logits in zip(EFFECTS, (fitted, mean + sd * rng.normal(size=fitted.shape)), strict=True):
        for catch, (pool, added) in pools.items():
            replicated = totals(rng.binomial(pool, expit(logits + added))).T
            low, high = hdi(replicated)
            columns = {"observed": totals(seen[catch].values), "mean": replicated.mean(1), "low": low, "high": high}
            tables.append(names.assign(effects=effects, catch=catch, **columns))
    return pd.concat(tables, ignore_index=True)


def catches(result: Result, catch: str = "unmarked", effects: str = "fitted", *, ax: Axes | None = None) -> Axes:
    """Each colony's total catch, beside the 95% highest-density interval of its posterior prediction.

    Args:
        result: A fit of the count model.
        catch: "unmarked", or in a study with marks, "recaptured".
        effects: "fitted" keeps each census's own chance of capture (the paper's Method 1). "fresh" draws new ones
            (Method 2), which is the harder test.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: If the fit has no such check.
    """
    rows = predictive_checks(result)
    rows = rows[(rows.colony != "") & (rows.catch == catch) & (rows.effects == effects)].sort_values("mean")
    if rows.empty:
        raise InputError(f'The fit has no check of "{catch}" with "{effects}" effects. The effects are {(*EFFECTS,)}.')
    ax = style.prepared(ax, f"{catch.title()}, with {EFFECTS[effects]}", xlabel="colonies, in order", ylabel="caught")
    places = np.arange(len(rows)) + 1
    ax.vlines(places, rows.low, rows.high, color=style.GREY, linewidth=2.5, label="predicted")
    ax.plot(places, rows.observed, ".", color=style.RED, label="observed", clip_on=False)
    style.count_axis(ax)
    style.legend(ax, loc="upper left")
    return ax
