"""The figure that `check` draws."""

import numpy as np
from matplotlib.axes import Axes

from jinvade.patches.study.analysis import PatchAnalysis
from jinvade.report import style
from jinvade.report.backdrop import backdrop
from jinvade.report.ground import Ground


def draw_inputs(analysis: PatchAnalysis, ax: Axes) -> None:
    frame, data = analysis.places.frame, analysis.problem.data
    visits, found = analysis.by_patch(data.visits), analysis.by_patch(data.detections)
    if "x" in frame:
        style.prepared(ax, "The patches, as understood")
        x, y, visits, found = frame.x.to_numpy() / 1000, frame.y.to_numpy() / 1000, visits.sum(0), found.sum(0)
    else:
        style.prepared(ax, "The surveys, as understood", xlabel="year", ylabel="patch, in order")
        x, y = np.meshgrid(analysis.years, np.arange(len(frame)) + 1, indexing="ij")
        style.year_axis(ax)
    for label, which, marker, colour in (
        ("not surveyed", visits == 0, "x", style.GREY),
        ("no find", (visits > 0) & (found == 0), "o", style.SKY),
        ("found", found > 0, "o", style.RED),
    ):
        ax.plot(x[which], y[which], marker, color=colour, markersize=4, label=label)
    if "x" in frame:
        backdrop(ax, Ground.around(analysis.places.crs, frame[["x", "y"]].to_numpy(), outline=analysis.places.outline))
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
