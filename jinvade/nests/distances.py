"""The law of a jump's distance: along each axis, as the paper gives it (Figs. S1 and S3D), or in a straight line.

These take NumPy or JAX arrays, and answer in kind.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

Along = Literal["line", "x", "y"]
PERCENTILES = tuple(range(5, 100, 10))  # the paper's
_NODES = (np.arange(64) + 0.5) / 64
_HALVINGS = 16  # of a range of logs, which leaves an error of a few in 10,000


def scales_of(draw: Mapping[str, Any]) -> tuple[Any, Any]:
    return (draw["jump_scale"],) * 2 if "jump_scale" in draw else (draw["jump_scale_x"], draw["jump_scale_y"])


def share_beyond(metres: Any, draw: Mapping[str, Any], along: Along) -> Any:
    """The share of jumps that go further. `metres` broadcasts against the parameters less their axis of jump types.

    In units of its type's scales, a jump is a Gamma(2) length in a direction (a, b) that is uniform on a diamond, or
    for round jumps on a circle. So the share of a type is the mean over directions of

        (1 + t) exp(-t),    t = metres / |(a scale_x, b scale_y)|

    where only one part of that vector counts along an axis. On the diamond, that part's mean is exp(-metres / scale).
    """
    weight, (scale_x, scale_y) = draw["jump_weight"], scales_of(draw)
    xp, metres, is_round = weight.__array_namespace__(), metres[..., None], "jump_scale" in draw
    if along != "line" and not is_round:
        return (weight * xp.exp(-metres / (scale_x if along == "x" else scale_y))).sum(-1)
    a, b = (np.cos(_NODES * np.pi / 2), np.sin(_NODES * np.pi / 2)) if is_round else (_NODES, 1 - _NODES)
    t = metres[..., None] / xp.hypot(scale_x[..., None] * a * (along != "y"), scale_y[..., None] * b * (along != "x"))
    return (weight * ((1 + t) * xp.exp(-t)).mean(-1)).sum(-1)


def percentiles(percents: tuple[float, ...], draw: Mapping[str, Any], along: Along) -> Any:
    """The metres within which so many percent of jumps end, from 1 to 99.9, along a new first axis."""
    xp = draw["jump_weight"].__array_namespace__()
    logs = xp.log(xp.concat(scales_of(draw), axis=-1))
    beyond = 1 - np.reshape(percents, (-1, *[1] * (logs.ndim - 1))) / 100
    low, width = logs.min(-1) - 5, xp.ptp(logs, axis=-1) + 8
    for _ in range(_HALVINGS):
        width = width / 2
        low = low + width * (share_beyond(xp.exp(low + width), draw, along) > beyond)
    return xp.exp(low + width / 2)
