"""The figures of a patch fit."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.io.results import Result, group, pooled
from jinvade.io.words import points
from jinvade.patches.study.fitted import occupancy_chances, patches_of
from jinvade.report import style
from jinvade.report.backdrop import backdrop, colour_bar
from jinvade.report.ground import Ground
from jinvade.study.outline import restored


def occupied(result: Result, *, ax: Axes | None = None) -> Axes:
    """The share of patches occupied in each year, beside the share of those surveyed that had a find.

    Args:
        result: A fit of the patch model.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    years, seen = group(result, "constant_data").year.values, group(result, "observed_data")
    ax, surveyed = style.prepared(ax, "The share of patches occupied", ylim=(0, 1.02)), (seen.visits.values > 0).sum(1)
    style.band(ax, years, points(pooled(result, "occupied"), 0), style.BLUE, "estimate")
    shares = (seen.detections.values > 0).sum(1) / np.where(surveyed, surveyed, np.nan)
    ax.plot(years, shares, ".", color=style.INK, label="with a find, of those surveyed", clip_on=False)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.year_axis(ax)
    style.legend(ax)
    return ax


def occupancy(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each patch's chance of being occupied in each year, given all visits. A dot is a find, and a line parts groups.

    Args:
        result: A fit of the patch model.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    years, patches = group(result, "constant_data").year.values, patches_of(result)
    ax = style.prepared(ax, "Which patches were occupied", ylabel="patches, in order")
    extent = (years[0] - 0.5, years[-1] + 0.5, len(patches) + 0.5, 0.5)
    picture = ax.imshow(
        occupancy_chances(result).T, aspect="auto", extent=extent, cmap="Blues", vmin=0, vmax=1, interpolation="nearest"
    )
    year, patch = np.nonzero(group(result, "observed_data").detections.values)
    ax.scatter(years[year], patch + 1, s=min(6, 120 / len(patches)), color="white", linewidths=0)
    for edge in np.flatnonzero(np.diff(patches.g)):
        ax.axhline(edge + 1.5, color=style.ORANGE, linewidth=1.2)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.figure.colorbar(picture, ax=ax, format=ticker.PercentFormatter(1))
    style.year_axis(ax)
    return ax


def ground(result: Result) -> Ground:
    """For patches with coordinates."""
    constants, places = group(result, "constant_data"), patches_of(result)[["x", "y"]].to_numpy()
    return Ground.around(constants.attrs.get("crs"), places, outline=restored(constants))


def patch_map(result: Result, year: int | None = None, *, ax: Axes | None = None) -> Axes:
    """A map of each patch's chance of being occupied in one year. A larger patch has a larger dot.

    Args:
        result: A fit of the patch model.
        year: By default the last.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: If the patches have no coordinates, or the year is not in the study.
    """
    years, patches = group(result, "constant_data").year.values.tolist(), patches_of(result)
    if "x" not in patches or (year := int(year or years[-1])) not in years:
        raise InputError(f"A map needs patches with coordinates, and a year from {years[0]} to {years[-1]}.")
    ax = style.prepared(ax, f"The chance of being occupied, {year}")
    area = np.clip(patches["size"] / patches["size"].median(), 0.3, 5) * np.clip(2500 / len(patches), 4, 30)
    shades = {"c": occupancy_chances(result)[years.index(year)], "cmap": "Blues", "vmin": 0, "vmax": 1}
    dots = ax.scatter(patches.x / 1000, patches.y / 1000, area, edgecolors=style.GREY, linewidths=0.5, **shades)
    colour_bar(ax, dots, "", format=ticker.PercentFormatter(1))
    return backdrop(ax, ground(result))
