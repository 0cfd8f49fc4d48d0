"""The figures of a grid fit."""

from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.grid.invasion import JUMP_SHAPE
from jinvade.grid.kernel import kernel_at
from jinvade.grid.study.fitted import Fitted
from jinvade.inference.arrays import floats
from jinvade.io.grids import Grid
from jinvade.io.results import Result, group, pooled
from jinvade.io.words import points
from jinvade.report import style
from jinvade.report.backdrop import backdrop, cells_image, colour_bar
from jinvade.report.ground import Ground
from jinvade.report.layers import Shading
from jinvade.study.outline import study_area

CHANCE: dict[str, Any] = {"cmap": "YlOrRd", "label": "chance", "vmin": 0, "vmax": 1}
CHANCES = Shading(np.array([0.05, 0.25, 0.5, 0.75, 0.95]), chances=True)
MAPS: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "year": ("year", "median", "The year of invasion", {"cmap": "viridis", "label": "median year"}),
    "lag": ("lag", "median", "The lag to the first record", {"cmap": "YlOrRd", "label": "years", "vmin": 0}),
    "unrecorded": ("chance", "unrecorded", "Invaded but unrecorded", CHANCE),
}


def ground(fitted: Fitted) -> Ground:
    area = study_area(group(fitted.result, "constant_data"), fitted.grid, fitted.area > 0)
    return Ground(fitted.grid.crs, fitted.grid.bounds, area)


def lattice_image(ax: Axes, grid: Grid, values: np.ndarray, used: np.ndarray, label: str, **shades: Any) -> None:
    """Cells in use are grey where they have no value."""
    cells_image(ax, grid, np.where(used, 1, np.nan), cmap=colors.ListedColormap(["#52606d28"]))
    ticks = None if label == "chance" else ticker.MaxNLocator(6, integer=True)
    colour_bar(ax, cells_image(ax, grid, values, **shades), label, ticks=ticks)


def fitted_map(ax: Axes, fitted: Fitted, values: np.ndarray, shades: dict[str, Any]) -> Axes:
    lattice_image(ax, fitted.grid, values, fitted.area > 0, **shades)
    return backdrop(ax, ground(fitted))


def cell_map(result: Result, name: str = "year", *, ax: Axes | None = None) -> Axes:
    """A map of the lattice. Cells in use are grey where they have no value.

    Args:
        result: A fit of the grid model.
        name: "year" for the median year of invasion, "lag" for the median years from then to the first record, or
            "unrecorded" for the chance that a cell with no record is invaded.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: There is no map of that name.
    """
    if name not in MAPS:
        raise InputError(f'There is no map "{name}". Choose one of: {", ".join(MAPS)}.')
    fitted, (layer, band, title, shades) = Fitted(result), MAPS[name]
    values = np.where((fitted.last < len(fitted.years)) & (name == "unrecorded"), np.nan, fitted.maps()[layer][band])
    return fitted_map(style.prepared(ax, title), fitted, values, shades)


def invaded(result: Result, *, ax: Axes | None = None) -> Axes:
    """The number of cells invaded by each year, as a median and a 95% interval, against the number recorded.

    Args:
        result: A fit of the grid model.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    fitted, ax = Fitted(result), style.prepared(ax, "Invaded and recorded cells")
    style.band(ax, fitted.years, points(pooled(result, "invaded"), 0), style.BLUE, "invaded")
    recorded = (fitted.last.ravel() <= np.arange(len(fitted.years))[:, None]).sum(1)
    ax.plot(fitted.years, recorded, color=style.INK, label="recorded")
    ax.set_ylim(0)
    style.plain_numbers(ax.yaxis)
    style.year_axis(ax)
    style.legend(ax)
    return ax


def kernel(result: Result, *, ax: Axes | None = None) -> Axes:
    """The share of a cell's propagules that reach one other cell, by distance, as a median and a 95% interval.

    Args:
        result: A fit of the grid model.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    ax = style.prepared(ax, "The dispersal kernel", xlabel="km", ylabel="share that reach one cell")
    fitted, shapes = Fitted(result), floats(pooled(result, "dispersal_shape"))[:, None]
    distances = np.geomspace(min(fitted.metres), reach := fitted.spread["max_distance"], 50)
    shares = np.asarray(kernel_at(distances, shapes, fitted.metres, reach))
    style.band(ax, distances / 1000, points(shares, 0), style.BLUE, "dispersal")
    if reach := fitted.spread.get("jump_distance"):
        distances = np.geomspace(min(fitted.metres), reach, 50)
        shares = np.asarray(kernel_at(distances, floats(JUMP_SHAPE), fitted.metres, reach))
        ax.plot(distances / 1000, shares, color=style.ORANGE, label="long jumps, to a cell of average pull")
        style.legend(ax)
    ax.set_yscale("log")
    style.plain_numbers(ax.yaxis)
    return ax


def effects(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each covariate's effect on the log of a hazard, for one sd or from 0 to 1, as a median and a 95% interval.

    Args:
        result: A fit of the grid model.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    rows = result.parameters[result.parameters.name.str.endswith("]")][::-1]
    ax = style.prepared(ax, "Effects of the covariates", xlabel="change in the log hazard")
    places = np.arange(len(rows))
    for kind, colour in (("suitability", style.GREEN), ("sampling", style.ORANGE), ("attraction", style.BLUE)):
        if (own := rows.name.str.startswith(kind).to_numpy()).any():
            ax.hlines(places[own], rows.low[own], rows.high[own], color=colour)
            ax.plot(rows["median"][own], places[own], "o", color=colour, markersize=4, label=kind)
    ax.set_yticks(places, [name.partition("[")[2][:-1] for name in rows.name], parse_math=False)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    if len(rows):
        style.legend(ax)
    return ax
