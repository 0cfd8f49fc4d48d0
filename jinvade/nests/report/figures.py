"""The figures of a nest fit. Each takes a result and returns matplotlib axes."""

import calendar as month_names
from functools import lru_cache
from typing import Literal

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.io.messages import suggest
from jinvade.io.results import Result
from jinvade.io.words import points
from jinvade.nests.distances import scales_of, share_beyond
from jinvade.nests.report import checks
from jinvade.nests.report.ground import ground
from jinvade.nests.report.headlines import range_area
from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import Fitted, opened
from jinvade.nests.study.immature_edges import immature_edges
from jinvade.nests.study.jump_distances import DIRECTIONS, jump_draws
from jinvade.report import style
from jinvade.report.backdrop import backdrop

# A report draws many figures of one check.
checked = lru_cache(maxsize=1)(checks.predictive_check)


def choice(word: str, choices: tuple[str, ...] | list[str], what: str) -> None:
    if word not in choices:
        raise InputError(f'There is no {what} "{word}". {suggest(word, choices)}')


def counts(result: Result, *, ax: Axes | None = None) -> Axes:
    """The estimated mature and immature nests, and the finds of each step."""
    fitted, ax = opened(result), style.prepared(ax, "Nests standing, and nests found", ylabel="nests")
    dates, unit = fitted.calendar.dates, fitted.calendar.unit
    finds = np.bincount(fitted.step, minlength=len(dates))
    ax.fill_between(dates, finds, step="mid", color=style.GREY, linewidth=0, label=f"found in the {unit}")
    for stage, colour in (("immature", style.ORANGE), ("mature", style.BLUE)):
        style.band(ax, dates, points(fitted.pooled(stage), 0), colour, stage)
    style.count_axis(ax)
    style.date_axis(ax)
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3, columnspacing=1, handlelength=1.2)
    return ax


def spread(result: Result, *, ax: Axes | None = None) -> Axes:
    """The area within the four edges of the mature nests."""
    fitted, ax = opened(result), style.prepared(ax, "Range: the area within the four edges", ylabel="square km")
    style.band(ax, fitted.calendar.dates, points(range_area(fitted), 0), style.RED)
    ax.set_ylim(0)
    style.plain_numbers(ax.yaxis)
    style.date_axis(ax)
    return ax


def edge(
    result: Result, side: str, *, ax: Axes | None = None, stage: Literal["mature", "immature", "both"] = "mature"
) -> Axes:
    """One edge of the mature nests, the immature ones or both, with outward shown as up.

    Steps in which most draws have no such nest are left blank. The immature edges are those of the stored histories.
    """
    choice(side, EDGES, "edge")
    choice(stage, ("mature", "immature", "both"), "stage")
    fitted, northing = opened(result), side in ("north", "south")
    ax = style.prepared(ax, f"{side.title()} edge (up is outward)", ylabel=f"{'y' if northing else 'x'}, in km")
    for name, colour in (("immature", style.ORANGE), ("mature", style.BLUE)):
        if stage in (name, "both"):
            rows = result.trajectory if name == "mature" else immature_edges(fitted)
            rows = rows[rows.quantity == side]
            values = rows[["low", "median", "high"]].where(rows.no_nests < 0.5).to_numpy().T
            style.band(ax, fitted.calendar.dates, values / 1000, colour, f"{name} nests")
    sign, order = 1 if side in ("north", "east") else -1, np.argsort(fitted.step)
    found = (fitted.y + fitted.grid.south if northing else fitted.x + fitted.grid.west)[order]
    if len(found):
        furthest = sign * np.maximum.accumulate(sign * np.append(found, found[-1])) / 1000
        dates = fitted.calendar.dates[np.append(fitted.step[order], fitted.last)]
        ax.step(dates, furthest, ":", where="post", color=style.INK, linewidth=1, label="furthest find so far")
    ax.yaxis.set_inverted(sign < 0)
    ax.set_xlim(*fitted.calendar.dates[[0, -1]] + [0, 1])
    style.plain_numbers(ax.yaxis)
    style.date_axis(ax)
    style.legend(ax)
    return ax


def jumps(result: Result, *, ax: Axes | None = None, along: Literal["line", "x", "y", "axes"] = "line") -> Axes:
    """The share of new nests that are founded beyond each distance from their parent.

    The distance is in a straight "line", along "x" or "y" alone, or along each of the two "axes" as in the paper.
    """
    choice(along, [*DIRECTIONS, "axes"], "distance along")
    title = "How far new nests are from their parent" if along == "line" else "How far new nests are, along an axis"
    draws, ax = jump_draws(opened(result)), style.prepared(ax, title, xlabel="metres", ylabel="share that go further")
    scales = np.median(np.hypot(*scales_of(draws)), 0)
    metres = np.geomspace(scales.min() / 20, scales.max() * 10, 60)
    for (name, label), colour in zip(DIRECTIONS.items(), (style.BLUE, style.GREEN, style.PINK), strict=True):
        if name == along or (along == "axes" and name != "line"):
            beyond = share_beyond(metres[:, None], draws, name)
            style.band(ax, metres, np.maximum(points(beyond, 1), 1e-9), colour, label)
    style.legend(ax, loc="lower left")
    ax.set(xscale="log", yscale="log", ylim=(1e-4, 1.3), xlim=metres[[0, -1]])
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    style.plain_numbers(ax.xaxis)
    ax.grid(color="#e4e8ec")
    return ax


def _against(ax: Axes, x: np.ndarray, real: np.ndarray, replicates: np.ndarray, size: float) -> None:
    missed = checks.outside(real, replicates) != 0
    ax.scatter(x, real, s=size, color=np.where(missed, style.RED, style.INK), zorder=3, linewidths=0, clip_on=False)
    ax.set_ylim(0)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    style.plain_numbers(ax.yaxis)


def _check_by_place(ax: Axes, fitted: Fitted, check: checks.Check) -> None:
    real, replicates = check.real.by_block, check.replicates.by_block
    x, y = (check.edges[0] + fitted.grid.west) / 1000, (check.edges[1] + fitted.grid.south) / 1000
    shades = colors.ListedColormap(["#9ecae9", "#eef1f4", "#f5b48a"])
    signs = np.ma.masked_where((real == 0) & (replicates.mean(0) < 0.5), checks.outside(real, replicates))
    ax.pcolormesh(
        x, y, signs.T, cmap=shades, vmin=-1, vmax=1, edgecolors=style.GREY, linewidth=0.4, alpha=0.7, zorder=0.7
    )
    for i, j in zip(*np.nonzero(~np.ma.getmaskarray(signs)), strict=True):
        text = f"{real[i, j]}\n{replicates[:, i, j].mean():.0f}"
        ax.text(x[i : i + 2].mean(), y[j : j + 2].mean(), text, ha="center", va="center", fontsize=7, linespacing=0.95)
    backdrop(ax, ground(fitted, (1000 * x[0], 1000 * y[0], 1000 * x[-1], 1000 * y[-1])))


def check(result: Result, by: Literal["date", "month", "type", "place"] = "date", *, ax: Axes | None = None) -> Axes:
    """The real finds against the model's 95% range, by date, calendar month, type or place. Misses are coloured."""
    titles = {
        "date": "Finds by date",
        "month": "Public finds by calendar month",
        "type": "Finds by type and year",
        "place": "Finds by place: real above, expected below",
    }
    choice(by, list(titles), "check by")
    fitted, ax = opened(result), style.prepared(ax, titles[by], ylabel="finds")
    outcome, calendar = checked(fitted), fitted.calendar
    real, replicates = outcome.real.by_step, outcome.replicates.by_step
    if by == "place":
        _check_by_place(ax, fitted, outcome)
    elif by == "date":
        series = calendar.dates, real.sum(0), replicates.sum(1)
        dates, real, replicates = (values[..., fitted.surveillance :] for values in series)
        style.band(ax, dates, points(replicates, 0), style.BLUE)
        _against(ax, dates, real, replicates, 9)
        style.date_axis(ax)
    elif by == "month":
        real, replicates = checks.by_month(fitted, real), checks.by_month(fitted, replicates)
        style.band(ax, np.arange(12), points(replicates, 0), style.BLUE)
        _against(ax, np.arange(12), real, replicates, 22)
        ax.set_xticks(range(12), [name[0] for name in month_names.month_abbr[1:]])
    else:
        years = np.unique(calendar.years[fitted.surveillance :])
        real, replicates = (values @ (calendar.years[:, None] == years) for values in (real, replicates))
        kinds = [("public", style.BLUE), ("search", style.GREEN)][: 1 + bool(len(fitted.searched))]
        for k, (kind, colour) in enumerate(kinds):
            style.band(ax, years, points(replicates[:, k], 0), colour, kind)
        real, replicates = real[: len(kinds)].ravel(), np.hstack(replicates.swapaxes(0, 1)[: len(kinds)])
        _against(ax, np.tile(years, len(kinds)), real, replicates, 16)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
        style.legend(ax)
    return ax
