"""The map of the nests that a fit expects."""

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes

from jinvade.io.results import Result
from jinvade.nests.report.density import density, view
from jinvade.nests.report.figures import choice
from jinvade.nests.study.fitted import opened
from jinvade.report import style
from jinvade.report.slider import Shading, distance


def heat_map(result: Result, date: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The expected mature nests at the end of a step (by default the last), with the finds of the year before."""
    fitted = opened(result)
    choice(date := date or fitted.calendar.labels[-1], fitted.calendar.labels, "step")
    step, grid = fitted.calendar.labels.index(date), view(fitted, 100)
    values = density(fitted, grid, [step]).mature[0]
    shading, (west, south, east, north) = Shading.up_to(values.max()), np.divide(grid.bounds, 1000)
    ax = style.prepared(ax, f"Mature nests, {date}", xlabel="x, in km", ylabel="y, in km")
    picture = ax.imshow(
        np.ma.masked_less(values.T, shading.levels[0]),
        origin="lower",
        extent=(west, east, south, north),
        cmap=colors.ListedColormap(shading.palette / 255),
        norm=colors.BoundaryNorm(shading.levels, len(shading.levels), extend="max"),
    )
    label = f"expected in a {distance(grid.cell)} square"
    ax.figure.colorbar(picture, ax=ax, label=label, format="{x:g}", shrink=0.8)
    recent = (fitted.step <= step) & (fitted.step > step - fitted.calendar.per_year)
    x, y = fitted.x[recent] + fitted.grid.west, fitted.y[recent] + fitted.grid.south
    ax.scatter(x / 1000, y / 1000, s=2, color=style.INK, linewidths=0)
    return ax
