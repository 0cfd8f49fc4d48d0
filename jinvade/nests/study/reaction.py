"""How the later work followed the later finds: how far it reached, by what rule, and what was planned regardless.

Finds and visits are rows (i, j, step), with steps counted from the first after the fit. Distances are in cells.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jinvade.nests.crews import disc
from jinvade.nests.study.plans import MAX_RADIUS

_CLEAR = 2.5  # standard errors by which work must follow finds more than it precedes them
_MOST_VISITS, _MOST_CELL_STEPS = 50_000, 300_000  # beyond these, a sample serves
_LEAST_MATCH = 0.2
# Each lies between two distances that cells can be apart, until those become dense.
_RADII = np.append([0.5, 1.2, 1.5, 2.1, 2.5, 2.9, 3.1, 3.5, 3.9, 4.3], np.geomspace(4.7, MAX_RADIUS, 36))


class Rule(NamedTuple):
    """The crews' rule that best matches their work. `match` is the Dice overlap of the two."""

    radii: dict[str, float | None]
    follow_up: list[int]
    treat_searched: bool
    match: float


def _nearest(finds: np.ndarray, chosen: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each cell, the distance to the nearest of the chosen finds, and its row."""
    distance, k = KDTree(finds[chosen, :2]).query(cells[:, :2])
    return distance, np.append(np.flatnonzero(chosen), 0)[k]


def _around(finds: np.ndarray, by_search: np.ndarray, visits: np.ndarray, *, ahead: bool = False) -> np.ndarray:
    """`_nearest` for each visit, among the finds that could have led to it, or with `ahead`, that came after it."""
    nearest = np.zeros((2, len(visits)))
    for step in np.unique(visits[:, 2]):
        chosen = finds[:, 2] > step if ahead else finds[:, 2] + by_search <= step
        nearest[:, visits[:, 2] == step] = _nearest(finds, chosen, visits[visits[:, 2] == step])
    return nearest


def reach_of(finds: np.ndarray, by_search: np.ndarray, visits: np.ndarray, recent: np.ndarray) -> float:
    """The distance within which these visits followed the finds, or 0 if they show no sign of that.

    Planned work comes near a find about as often before it as after, and reactive work only after. So the reach is
    where the visits near a past find most exceed those near a future one. That excess must be clear, with the finds as
    the independent units. Visits near the fit's own `recent` finds are no evidence either way.
    """
    if not (len(finds) and len(visits)):
        return 0.0
    visits = visits[np.random.default_rng(0).permutation(len(visits))[:_MOST_VISITS]]
    (past, cause), (future, sequel) = _around(finds, by_search, visits), _around(finds, by_search, visits, ahead=True)
    known, excess = _nearest(recent, np.ones(len(recent), bool), visits)[0], []
    for radius in _RADII:
        sign = ((past <= radius) * 1 - (future <= radius)) * (known > radius)
        by_find = np.bincount(np.asarray(np.where(sign > 0, cause, sequel), int), sign)
        clear = by_find.sum() > min(_CLEAR, 0.75 * np.sqrt(len(finds))) * np.linalg.norm(by_find)
        excess.append(clear * by_find.sum())
    return float(_RADII[np.argmax(excess)]) if max(excess) else 0.0


def planned(finds: np.ndarray, by_search: np.ndarray, visits: np.ndarray, reach: float) -> np.ndarray:
    """The visits that no later find can have led to."""
    return visits[_around(finds, by_search, visits)[0] > reach] if reach else visits


def firsts(finds: np.ndarray, reach: float, window: int) -> np.ndarray:
    """Whether each find has no other within reach in the `window` steps before it. Of those in one step, one counts."""
    first = np.ones(len(finds), bool)
    for step in np.unique(finds[:, 2]) if reach else ():
        now, before = np.flatnonzero(finds[:, 2] == step), (finds[:, 2] < step) & (finds[:, 2] >= step - window)
        first[now] = _nearest(finds, before, finds[now])[0] > reach
        if len(now := now[first[now]]) > 1:
            first[now[KDTree(finds[now, :2]).query_pairs(reach, output_type="ndarray")[:, 1]]] = False
    return first


def _dice(a: np.ndarray, b: np.ndarray) -> float:
    return 2 * np.count_nonzero(a & b) / max(int(np.count_nonzero(a) + np.count_nonzero(b)), 1)


def rule_of(
    finds: np.ndarray, visits: Mapping[str, np.ndarray], reach: float, land: np.ndarray, steps: int, longest: int
) -> Rule:
    """Over the cells and steps within reach of a later find. `finds` has the fit's own too, at steps below 0.

    A run cannot send crews in the very step of a find, so such work comes a step late.
    """
    rng, later, offsets = np.random.default_rng(0), finds[finds[:, 2] >= 0, :2], disc(reach)
    size = _MOST_CELL_STEPS // steps
    cells = np.unique(rng.choice(later, size) + rng.choice(offsets, size), axis=0)
    cells = cells[((cells >= 0) & (cells < land.shape)).all(1)]
    cells = cells[land[*cells.T]]
    distance = np.stack([_nearest(finds, finds[:, 2] == step, cells)[0] for step in range(-longest, steps)])
    zone, shape = np.minimum.accumulate(distance[longest:]) <= reach, (*land.shape, steps)
    keys = (np.ravel_multi_index(cells.T, land.shape) * steps + np.arange(steps)[:, None])[zone]
    work = {action: np.isin(keys, np.ravel_multi_index(rows.T, shape)) for action, rows in visits.items()}
    by_delay = np.stack([distance[longest - delay :][:steps][zone] for delay in range(longest + 1)])
    radii, any_work, best = [*_RADII[reach > _RADII], reach], work["search"] | work["treatment"], (0.0, [1])
    for radius in radii:
        near = by_delay <= radius
        order = np.argsort(-(near & any_work).sum(1) / (near.sum(1) + 1), kind="stable")
        matches = [_dice(union, any_work) for union in np.logical_or.accumulate(near[order])]
        best = max(best, (max(matches), order[: np.argmax(matches) + 1].tolist()), key=lambda own: own[0])
    nearest = by_delay[best[1]].min(0)
    treat_searched = 2 * (work["search"] & work["treatment"]).sum() >= work["search"].sum()
    chosen: dict[str, float | None] = {}
    for action, done in work.items():
        open_ = ~work["search"] | treat_searched | (action == "search")
        matches = [_dice((nearest <= radius) & open_, done & open_) for radius in radii]
        chosen[action] = float(radii[np.argmax(matches)]) if max(matches) > _LEAST_MATCH else None
    return Rule(chosen, sorted({max(delay, 1) for delay in best[1]}), bool(treat_searched), best[0])
