"""The figures of a nest fit's family tree. Each takes a result and returns matplotlib axes."""

from typing import Literal

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from jinvade.io.results import Result
from jinvade.io.words import points
from jinvade.nests.report import origins
from jinvade.nests.report.cohorts import cohorts
from jinvade.nests.report.figures import choice
from jinvade.nests.report.ground import study_area
from jinvade.nests.study import family
from jinvade.nests.study.fitted import Fitted, opened
from jinvade.report import style
from jinvade.report.backdrop import backdrop
from jinvade.report.ground import Ground

_SHADES = {"under 20%": "#a9cbe6", "20% to 50%": "#3f8fc9", "50% or more": "#0b2f5e"}
_RELATED = "#d5d9dd"
_LEVELS, _DASHES = (0.2, 0.5), (0, (3, 2))
_MOST_FINDS, _MOST_TIPS = 300, 120  # over time, a tree of more finds is thinned to so many tips


def _note(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=style.INK)
    ax.set(xticks=[], yticks=[])
    return ax


def rows_by_clade(source: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A row for each tip, with every clade in one block and older ones first. Any other find is amid its children."""
    children: list[list[int]] = [[] for _ in range(len(source) + 1)]
    for find in np.argsort(step, kind="stable").tolist():
        children[source[find]].append(find)
    visited, waiting = [], children[-1][::-1]
    while waiting:
        visited.append(find := waiting.pop())
        waiting += children[find][::-1]
    rows, tips = np.zeros(len(source)), [find for find in visited if not children[find]]
    # A gap sets the trees apart.
    gap = len(tips) / max(30, 4 * len(children[-1]))
    rows[visited] = gap * np.cumsum(source[visited] < 0)
    rows[tips] += np.arange(len(tips))
    for find in reversed(visited):
        if children[find]:
            rows[find] = (rows[children[find][0]] + rows[children[find][-1]]) / 2
    return rows


def thinned(source: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The finds of a tree that fits a page: evenly spaced tips with all their ancestors, and every head if few."""
    if len(source) <= _MOST_FINDS:
        return np.arange(len(source))
    tips = np.setdiff1d(np.arange(len(source)), source)
    tips = tips[np.argsort(rows_by_clade(source, step)[tips])]
    reached = tips[np.linspace(0, len(tips) - 1, min(len(tips), _MOST_TIPS)).round().astype(int)]
    shown = (source < 0) & (np.count_nonzero(source < 0) <= _MOST_TIPS // 2)
    while len(reached):
        shown[reached] = True
        reached = source[reached]
        reached = reached[(reached >= 0) & ~shown[reached]]
    return np.flatnonzero(shown)


def _links(ax: Axes, family_tree: family.Tree, places: np.ndarray, entries: np.ndarray, *, relatives: bool) -> None:
    """`entries` are where the line of each head begins. The likelier links lie on top, and many are drawn finer.

    Links between mere `relatives` are grey, or left out.
    """
    source, chance, direct, descends = family_tree
    heads, size = source < 0, np.clip((150 / len(source)) ** 0.4, 0.25, 1.4)
    starts = places[source]
    starts[heads] = entries
    shade, segments = np.digitize(chance, _LEVELS), np.stack([starts, places], 1)
    if relatives:
        own = list(segments[~heads & ~descends])
        ax.add_collection(LineCollection(own, colors=_RELATED, linewidths=0.5 * size, zorder=1.5))
    for k, colour in enumerate(_SHADES.values()):
        for solid, line in ((False, _DASHES), (True, "solid")):
            own = list(segments[(shade == k) & (direct == solid) & (heads | descends)])
            ax.add_collection(LineCollection(own, colors=colour, linestyles=line, linewidths=0.8 * size, zorder=2))
    ax.scatter(places[:, 0], places[:, 1], s=5 * size**2.5, color=style.INK, linewidths=0, zorder=3)
    marker = np.clip(400 / heads.sum(), 5, 26)
    ax.scatter(
        entries[:, 0], entries[:, 1], s=marker, marker="D", color=style.RED, linewidths=0, zorder=4, clip_on=False
    )


def _key(ax: Axes, head: str, *, relatives: bool) -> None:
    handles = [Line2D([], [], color=colour, label=label) for label, colour in _SHADES.items()]
    handles += [
        Line2D([], [], color=style.GREY, label="parent"),
        Line2D([], [], color=style.GREY, linestyle=_DASHES, label="through hidden nests"),
        Line2D([], [], color=style.RED, linestyle="", marker="D", markersize=4, label=head),
    ]
    # The room below the axes is measured in points, since a map's height varies.
    below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-30 if ax.get_xlabel() else -18, units="points")
    handles = [handles[k] for k in (0, 3, 1, 4, 2, 5)]
    handles += [Line2D([], [], color=_RELATED, label="only related")] * relatives
    options = {"ncols": 3 + relatives, "fontsize": 8, "columnspacing": 1, "handlelength": 1.6, "labelspacing": 0.2}
    style.legend(ax, handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **options)


def _over_time(ax: Axes, fitted: Fitted, family_tree: family.Tree) -> None:
    days, shown = dates.date2num(fitted.calendar.dates), thinned(family_tree.source, fitted.step)
    source, chance, direct, descends, step = (column[shown] for column in (*family_tree, fitted.step))
    source = np.where(source < 0, -1, np.searchsorted(shown, source))
    rows, came = rows_by_clade(source, step), points(family.beginnings(fitted, shown[source < 0])[1], 0)[1]
    entries = np.column_stack([days[np.maximum(came, 0)], rows[source < 0]])
    _links(
        ax, family.Tree(source, chance, direct, descends), np.column_stack([days[step], rows]), entries, relatives=True
    )
    if len(shown) < len(fitted.step):
        ax.set_ylabel(f"a sample of lines: {len(shown):,} of {len(fitted.step):,} finds", fontsize=9)
    ax.update_datalim([(days[0], rows[0]), (days[-1], rows[0])])
    style.date_axis(ax)
    ax.set(yticks=[])
    ax.yaxis.set_inverted(True)
    ax.spines["left"].set_visible(False)
    _key(ax, "introduction", relatives=True)


def _on_the_map(ax: Axes, fitted: Fitted, family_tree: family.Tree) -> None:
    grid = fitted.grid
    places = np.column_stack([fitted.x + grid.west, fitted.y + grid.south]) / 1000
    _links(ax, family_tree, places, places[family_tree.source < 0], relatives=False)
    backdrop(ax, Ground.around(grid.crs, 1000 * places, grid.cell, study_area(fitted)))
    _key(ax, "first of its tree", relatives=False)


def tree(result: Result, by: Literal["date", "place"] = "date", *, ax: Axes | None = None) -> Axes:
    """The likeliest family tree of the finds, by date or on the map. Links are shaded by their chance.

    It is a consensus of the stored histories. A dashed link passes through nests that were never found. By date,
    a large tree is thinned to a sample of its lines. Finds that only share a hidden ancestor are joined in grey by
    date, and not at all on the map, where that would pass for spread.
    """
    titles = {"date": "The likeliest family tree, over time", "place": "The likeliest family tree, on the map"}
    choice(by, list(titles), "tree by")
    fitted, ax = opened(result), style.prepared(ax, titles[by])
    if not len(fitted.ids):
        return _note(ax, "Nothing was found.")
    (_over_time if by == "date" else _on_the_map)(ax, fitted, family.likeliest_tree(fitted))
    return ax


def _whiskers(ax: Axes, x: np.ndarray, values: np.ndarray, colour: str, label: str, **marker: str) -> None:
    """`values` has the rows low, median and high."""
    ax.vlines(x, values[0], values[2], color=colour, linewidth=1.2)
    ax.plot(x, values[1], color=colour, linestyle="", markersize=5, label=label, clip_on=False, **marker)  # type: ignore[arg-type]


def _year_axis(ax: Axes, first: int, last: int) -> None:
    ax.set_xlim(first - 0.6, last + 0.6)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter("{x:.0f}")


def introductions(result: Result, by: Literal["date", "year"] = "date", *, ax: Axes | None = None) -> Axes:
    """The arrivals that took, and those that led to a find: up to each date, or in each year.

    Initial nests, which can far outnumber them, are counted in words below.
    """
    titles = {"date": "Introductions since the start", "year": "Introductions in each year"}
    choice(by, list(titles), "count of introductions by")
    fitted, ax = opened(result), style.prepared(ax, titles[by], ylabel="introductions")
    for found, colour, label in ((False, style.ORANGE, "all that took"), (True, style.BLUE, "led to a find")):
        counts = family.introduced(fitted, found=found)
        if by == "date":
            style.band(ax, fitted.calendar.dates, points(counts[:, 1:].cumsum(1), 0), colour, label)
        else:
            years, counts = origins.by_year(fitted, counts)
            _whiskers(ax, years + (0.12 if found else -0.12), points(counts, 0), colour, label, marker="o")
    if by == "date":
        style.date_axis(ax)
    else:
        _year_axis(ax, *fitted.calendar.years[[0, -1]])
    if fitted.initial is not None:
        ax.set_xlabel(f"Before the start: {origins.at_the_start(fitted)}", fontsize=8)
    ax.set_ylim(0, 1.05 * max(ax.dataLim.y1, 1))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    style.plain_numbers(ax.yaxis)
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.16 if ax.get_xlabel() else -0.08), ncols=2)
    return ax


def offspring(result: Result, *, ax: Axes | None = None) -> Axes:
    """The established nests founded per nest, by the year in which the parent was founded, against a line at 1.

    A year whose nests are still breeding at the study's end is a lower bound, and is drawn as a hollow triangle.
    """
    fitted, ax = opened(result), style.prepared(ax, "Nests founded per nest")
    years, values, unfinished = cohorts(fitted)
    if not len(years):
        return _note(ax, "In no year do most histories have a new nest.")
    ax.axhline(1, color=style.INK, linewidth=0.8, linestyle=":")
    values = np.column_stack([points(own[np.isfinite(own)]) for own in values.T])
    if (done := ~unfinished).any():
        _whiskers(ax, years[done], values[:, done], style.BLUE, "in its whole life", marker="o")
    if unfinished.any():
        label = "so far: still breeding"
        _whiskers(ax, years[unfinished], values[:, unfinished], style.RED, label, marker="^", markerfacecolor="white")
    ax.set(xlabel="year in which the parent was founded", ylabel="established offspring")
    ax.set_ylim(0, 1.1 * max(values.max(), 1))
    _year_axis(ax, years[0], years[-1])
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
    return ax
