"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib import dates, rcParamsDefault, ticker
from matplotlib.axes import Axes

# From Okabe and Ito's palette, which most colour-blind readers can tell apart.
COLOURS = BLUE, ORANGE, GREEN, PINK, RED, SKY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"
INK, GREY = "#1b2a3a", "#9aa5b1"
STYLE = {"font.size": 10, "axes.titlesize": 10.5, "legend.fontsize": 9, "text.parse_math": False, "text.usetex": False}
# The colours above need a white ground, whatever style a notebook has chosen for its own figures.
ON_WHITE = {name: value for name, value in rcParamsDefault.items() if name.endswith(("color", ".transparent"))}


def prepared(ax: Axes | None, title: str, **labels: Any) -> Axes:
    """The given axes or new ones, with a title that stays plain text."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="compressed")[1]
    ax.set_title(title, loc="left", parse_math=False)
    ax.set(**labels)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def band(ax: Axes, x: np.ndarray, points: np.ndarray, colour: str, label: str | None = None) -> None:
    """A median with its interval. `points` has the rows low, median and high."""
    ax.fill_between(x, points[0], points[2], color=colour, alpha=0.22, linewidth=0)
    ax.plot(x, points[1], color=colour, linewidth=1.4, label=label)


def date_axis(ax: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.margins(x=0.01)


def year_axis(ax: Axes) -> None:
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.margins(x=0.01)


def plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def count_axis(ax: Axes) -> None:
    """Linear from 0 to 1 and logarithmic above, so that a few nests and many thousands both show."""
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(0, max(2 * ax.dataLim.y1, 10))
    plain_numbers(ax.yaxis)


def legend(ax: Axes, **options: Any) -> None:
    for text in ax.legend(frameon=False, **options).get_texts():
        text.set_parse_math(False)
