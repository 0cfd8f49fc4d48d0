"""The figure that `check` draws."""

import numpy as np
from matplotlib.axes import Axes

from jinvade.grid.report.figures import lattice_image
from jinvade.grid.study.analysis import GridAnalysis
from jinvade.report import style
from jinvade.report.backdrop import backdrop, unit
from jinvade.report.ground import Ground
from jinvade.study import outline


def draw_inputs(analysis: GridAnalysis, ax: Axes) -> None:
    data, grid = analysis.problem.data, analysis.grid
    first = np.where(data.last < len(analysis.years), analysis.years[0] + data.last, np.nan)
    style.prepared(ax, "First records, and surveys that found nothing (dots)")
    lattice_image(ax, grid, first, used := np.asarray(data.world.area) > 0, cmap="viridis", label="year")
    absent = analysis.table.frame[~analysis.table["present"]][["east", "north"]] / unit(grid.crs)
    ax.scatter(absent.east, absent.north, 1, style.INK, alpha=0.5, linewidths=0, rasterized=True)
    area = outline.within(analysis.mask.shape, grid) if analysis.mask else outline.of_cells(grid, used)
    backdrop(ax, Ground(grid.crs, grid.bounds, area))
