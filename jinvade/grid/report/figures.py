"""The figures of a grid fit."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.grid.invasion import JUMP_SHAPE
from jinvade.grid.kernel import kernel_at
from jinvade.grid.study.fitted import Fitted
from jinvade.inference.arrays import floats
from jinvade.io.grids import Grid
from jinvade.io.results import Result, pooled
from jinvade.io.words import points
from jinvade.report import style

CHANCE: dict[str, Any] = {"cmap": "YlOrRd", "label": "chance", "vmin": 0, "vmax": 1}
MAPS = {
    "year": ("year", "median", "The year of invasion", {"cmap": "viridis", "label": "median year"}),
    "lag": ("lag", "median", "The lag to the first record", {"cmap": "YlOrRd", "label": "years", "vmin": 0}),
    "unrecorded": ("chance", "unrecorded", "Invaded but unrecorded", CHANCE),
}


def lattice_image(
    ax: Axes, grid: Grid, values: np.ndarray, area: np.ndarray, metres: tuple[float, float], label: str, **shades: Any
) -> Axes:
    """Cells in use are grey where they have no value."""
    degrees = not np.isclose(grid.cell, metres[0])
    west, south, east, north = np.divide(grid.bounds, 1 if degrees else 1000)
    frame: dict = {"origin": "lower", "extent": (west, east, south, north), "interpolation": "nearest"}
    frame["aspect"] = metres[1] / metres[0] / grid.aspect
    ax.imshow(np.where(area > 0, 0.12, np.nan).T, cmap="Greys", vmin=0, vmax=1, **frame)
    ticks = None if label == "chance" else ticker.MaxNLocator(6, integer=True)
    ax.figure.colorbar(ax.imshow(values.T, **frame, **shades), ax=ax, label=label, shrink=0.8, ticks=ticks)
    ax.set(xlabel="longitude" if degrees else "x, in km", ylabel="latitude" if degrees else "y, in km")
    return ax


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
    return lattice_image(style.prepared(ax, title), fitted.grid, values, fitted.area, fitted.metres, **shades)  # type: ignore[arg-type]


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
