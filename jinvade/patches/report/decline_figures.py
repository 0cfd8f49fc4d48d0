"""The posterior of a change: its size by its date, and a lost source's size by its distance (Fig. S16)."""

from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from jinvade.io.results import Result
from jinvade.patches.posterior_grid import trapezoid_weights
from jinvade.patches.study.hypotheses import from_all_surveys, posterior_mass
from jinvade.report import style
from jinvade.report.page import Panel

_SIZES = {"die-off": "former size factor", "source loss": "size of the source"}


def density(result: Result, name: str, hypothesis: str, across: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of `across`, the sizes, and the density by both, with sizes on a log scale.

    A cell at the end of a range has half the mass of the others, which is undone here.
    """
    mass = posterior_mass(result, name, hypothesis)
    mass = mass.sum([axis for axis in mass.dims if axis not in ("size", across)], skipna=False)
    points, sizes = mass[across].values, mass["size"].values
    widths = np.ones(1) if across == "date" and from_all_surveys(result) else trapezoid_weights(points)
    return points, sizes, mass.values / np.outer(trapezoid_weights(np.log(sizes)), widths)


def _edges(points: np.ndarray) -> np.ndarray:
    gaps = np.diff(points) if len(points) > 1 else np.ones(1)
    return np.concatenate([points[:1] - gaps[0] / 2, points[1:] - gaps / 2, points[-1:] + gaps[-1] / 2])


def _posterior(result: Result, name: str, hypothesis: str, across: str, sampled: bool, *, ax: Axes) -> Axes:
    points, sizes, values = density(result, name, hypothesis, across)
    values = gaussian_filter1d(values, 6, axis=0) if sampled else values
    label = "year of the change" if across == "date" else "distance of the source, m"
    style.prepared(ax, f"{name}: {hypothesis}", xlabel=label, ylabel=_SIZES[hypothesis], yscale="log")
    ax.pcolormesh(_edges(points), np.exp(_edges(np.log(sizes))), values, cmap="Blues", vmin=0)
    style.plain_numbers(ax.yaxis)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    return ax


def panels(result: Result, name: str, sampled: bool) -> list[Panel]:
    """Of one group. A `sampled` posterior is smoothed along its sizes."""
    return [
        Panel(
            partial(_posterior, result, name, hypothesis, across, sampled),
            f"The {across} and size of a {hypothesis} in {name}",
            True,
        )
        for hypothesis, across in (("die-off", "date"), ("source loss", "date"), ("source loss", "distance"))
    ]
