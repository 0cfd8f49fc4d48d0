"""The figure that `check` draws."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.patches import Rectangle

from jinvade.nests.study.analysis import NestAnalysis
from jinvade.report import style

_UNUSED = "#e3e8ec"
_COVARIATE = LinearSegmentedColormap.from_list("covariate", ["#fffdf5", "#e69f00"])


def draw_inputs(analysis: NestAnalysis, ax: Axes) -> None:
    inputs = analysis.inputs
    style.prepared(ax, "The finds and the effort, as understood", xlabel="x, in km", ylabel="y, in km", aspect="equal")
    corner = np.divide(inputs.origin, 1000)
    far = corner + np.multiply(inputs.land.shape, inputs.cell / 1000)
    frame = corner[0], far[0], corner[1], far[1]
    if not inputs.land.all():
        shades = ListedColormap(["white", _UNUSED])
        ax.imshow(inputs.land.T == 0, cmap=shades, origin="lower", extent=frame, interpolation="nearest", vmin=0)
        ax.add_patch(Rectangle(tuple(corner), 0, 0, fc=_UNUSED, label="masked, or no data"))
        ax.use_sticky_edges = False
    for name, covariate in [each for own in inputs.covariates.values() for each in own.items()][:1]:
        values = np.where(inputs.land > 0, covariate.mean + covariate.sd * covariate.values, np.nan)
        image = ax.imshow(values.T, cmap=_COVARIATE, origin="lower", extent=frame, interpolation="nearest")
        bar = ax.figure.colorbar(image, ax.inset_axes((1.04, 0, 0.03, 0.4)))
        bar.set_label(name, parse_math=False)
        ax.use_sticky_edges = False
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
    boxes = {"region": (0, 0, *np.multiply(inputs.land.shape, inputs.cell)), "initial nests": inputs.initial}
    for (label, box), line in zip(boxes.items(), ("-", "--"), strict=True):
        if box:
            low, high = np.reshape(box, (2, 2)) / 1000
            ax.add_patch(Rectangle(tuple(corner + low), *(high - low), fill=False, ls=line, ec=style.GREY, label=label))
    ax.autoscale_view()
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1), markerscale=2)
