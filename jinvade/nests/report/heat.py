"""The map of the nests that a fit expects."""

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes

from jinvade.io.results import Result
from jinvade.nests.report.density import density, view
from jinvade.nests.report.figures import choice
from jinvade.nests.report.ground import ground
from jinvade.nests.study.fitted import opened
from jinvade.report import style
from jinvade.report.backdrop import backdrop, cells_image, colour_bar
from jinvade.report.ground import distance
from jinvade.report.layers import Shading


def heat_map(result: Result, date: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The expected mature nests at the end of a step (by default the last), with the finds of the year before."""
    fitted = opened(result)
    choice(date := date or fitted.calendar.labels[-1], fitted.calendar.labels, "step")
    step, grid = fitted.calendar.labels.index(date), view(fitted, 100)
    values, ax = density(fitted, grid, [step]).mature, style.prepared(ax, f"Mature nests, {date}")
    shading = Shading.of_counts(values)
    picture = cells_image(
        ax,
        grid,
        np.ma.masked_less(values[0], shading.levels[0]),
        cmap=colors.ListedColormap(shading.palette),
        norm=colors.BoundaryNorm(shading.levels, len(shading.levels), extend="max"),
    )
    colour_bar(ax, picture, f"expected in a {distance(grid.cell)} square").set_ticks(
        list(shading.levels), labels=shading.texts
    )
    recent = (fitted.step <= step) & (fitted.step > step - fitted.calendar.per_year)
    x, y = fitted.x[recent] + fitted.grid.west, fitted.y[recent] + fitted.grid.south
    ax.scatter(x / 1000, y / 1000, s=2, color=style.INK, linewidths=0)
    return backdrop(ax, ground(fitted, grid.bounds))
