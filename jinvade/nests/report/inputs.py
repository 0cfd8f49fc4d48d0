"""The figure that `check` draws."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.patches import Rectangle

from jinvade.io.grids import Grid
from jinvade.nests.study.analysis import NestAnalysis
from jinvade.report import style
from jinvade.report.backdrop import backdrop, cells_image
from jinvade.report.ground import OUTLINE, Ground
from jinvade.study import outline

_UNUSED = "#52606d28"
_COVARIATE = LinearSegmentedColormap.from_list("covariate", ["#fffdf5", "#e69f00"])


def draw_inputs(analysis: NestAnalysis, ax: Axes) -> None:
    inputs = analysis.inputs
    style.prepared(ax, "The finds and the effort, as understood")
    grid, corner = Grid(inputs.crs, *inputs.origin, inputs.cell, *inputs.land.shape), np.divide(inputs.origin, 1000)
    if not inputs.land.all():
        cells_image(ax, grid, np.where(inputs.land == 0, 1, np.nan), cmap=ListedColormap([_UNUSED]))
        ax.add_patch(Rectangle(tuple(corner), 0, 0, fc=_UNUSED, label="masked, or no data"))
    for name, covariate in [each for own in inputs.covariates.values() for each in own.items()][:1]:
        values = np.where(inputs.land > 0, covariate.mean + covariate.sd * covariate.values, np.nan)
        bar = ax.figure.colorbar(cells_image(ax, grid, values, cmap=_COVARIATE), ax.inset_axes((1.04, 0, 0.03, 0.4)))
        bar.set_label(name, parse_math=False)
    for label, visits, colour in (("treated", inputs.treated, style.GREEN), ("searched", inputs.searched, style.SKY)):
        if len(cells := np.unique(visits[:, :2], axis=0)):
            places = corner + (cells + 0.5) * inputs.cell / 1000
            ax.plot(*places.T, "s", color=colour, markersize=3, markeredgewidth=0, label=label, rasterized=True)
    places = corner + np.column_stack([inputs.x, inputs.y]) / 1000
    if inputs.parent is not None and (known := inputs.parent >= 0).any():
        links = np.stack([places[known], places[inputs.parent[known]]], 1)
        label = f"known parents ({known.sum():,})"
        ax.add_collection(LineCollection(list(links), colors=style.RED, linewidths=1, label=label, rasterized=True))
    ax.plot(*places.T, ".", color=style.INK, markersize=2.5, label=f"finds ({len(places):,})", rasterized=True)
    if inputs.initial:
        low, high = corner + np.reshape(inputs.initial, (2, 2)) / 1000
        ax.add_patch(Rectangle(tuple(low), *(high - low), fill=False, ls="--", ec=style.INK, label="initial nests"))
    ax.plot([], [], color=OUTLINE, linewidth=0.7, label="study area")
    area = inputs.outline or outline.of_cells(grid, inputs.land > 0)
    backdrop(ax, Ground.around(grid.crs, np.reshape(grid.bounds, (2, 2)), 0, area))
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1), markerscale=2)
