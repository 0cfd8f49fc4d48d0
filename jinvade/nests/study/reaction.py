"""How the later work followed the later finds: how far it reached, by what rule, and what was planned regardless.

Finds and visits are rows (i, j, step), with steps counted from the first after the fit. Distances are in cells.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jinvade.nests.crews import disc
from jinvade.nests.study.plans import MAX_RADIUS
from jinvade.study.scores import FEWEST

_CLEAR, _LEAST_SURPLUS = 2.0, 0.05  # of the visits that a find brings: in standard errors, and for each find
_SHUFFLES, _NEIGHBOURS, _AS_CLEAR = 100, 16, 0.8
_MOST_VISITS, _MOST_CELL_STEPS = 20_000, 300_000  # beyond these, a sample serves
_LEAST_MATCH = 0.2
# Each lies between two distances that cells can be apart, until those become dense.
_RADII = np.append([0.5, 1.2, 1.5, 2.1, 2.5, 2.9, 3.1, 3.5, 3.9, 4.3], np.geomspace(4.7, MAX_RADIUS, 36))


class Rule(NamedTuple):
    """The crews' rule that best matches their work. `match` is the Dice overlap of the two."""

    radii: dict[str, float | None]
    follow_up: list[int]
    treat_searched: bool
    match: float


def _nearest(finds: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """From each cell, the distance to the nearest find."""
    return KDTree(finds[:, :2]).query(cells[:, :2])[0]


def is_reactive(finds: np.ndarray, by_search: np.ndarray, visits: np.ndarray, land: np.ndarray) -> bool:
    """Whether a find brought its cell more visits than came to other cells with the same past visits.

    Under a plan it does not, even though searches make finds and finds thin out where searches were. `visits` has the
    fit's own too, at steps below 0. A past is the number of visits and the step of the last.
    """
    if not (len(finds) and (visits[:, 2] >= 0).any()):
        return False
    cells, row = np.unique(visits[:, :2] @ [land.shape[1], 1], return_inverse=True)
    # The last row stands for all the cells that were never visited.
    sizes, step = np.append(np.ones(len(cells)), max(land.sum() - len(cells), 1)), visits[:, 2]
    own, since = np.unique([finds[:, :2] @ [land.shape[1], 1], finds[:, 2] + by_search], axis=1)
    own, surplus = np.where(np.isin(own, cells), np.searchsorted(cells, own), -1), np.zeros(len(own))
    for now in np.unique(since):
        past, ahead = (np.bincount(row[chosen], minlength=len(sizes)) for chosen in (step < now, step >= now))
        last = np.zeros(len(sizes), int)
        np.maximum.at(last, row[step < now], step[step < now] - step.min())
        kind = np.unique(past * (last.max() + 1) + last, return_inverse=True)[1]
        surplus[since == now] = (ahead - (np.bincount(kind, ahead) / np.bincount(kind, sizes))[kind])[own[since == now]]
    # A few finds can prove nothing, and to take planned work for reactive does the less harm.
    clear = _CLEAR * np.linalg.norm(surplus) if len(surplus) >= FEWEST else 0
    return surplus.sum() > max(clear, _LEAST_SURPLUS * len(surplus))


def reach_of(finds: np.ndarray, by_search: np.ndarray, visits: np.ndarray, recent: np.ndarray) -> float:
    """The distance within which reactive visits followed the finds, or 0 if these did not.

    Such work comes near a find after it, and not before. So for each radius, take the visits near a past find less
    those near a future one, and set that excess beside its values when the finds' dates are drawn afresh. The reach is
    where the surplus is greatest, among the radii at which it is about as clear as at any. Visits near the fit's own
    `recent` finds are no evidence either way.
    """
    if not len(visits):
        return 0.0
    rng, finds = np.random.default_rng(0), np.unique(np.column_stack([finds, by_search]), axis=0)
    visits = visits[rng.permutation(len(visits))[:_MOST_VISITS]]
    distance, which = KDTree(finds[:, :2]).query(visits[:, :2], [*range(1, min(_NEIGHBOURS, len(finds)) + 1)])
    known, step = np.searchsorted(_RADII, _nearest(recent, visits)), visits[:, 2:]
    ring, rings = np.searchsorted(_RADII, distance), len(_RADII) + 1

    def excess(dates: np.ndarray) -> np.ndarray:
        sides = (dates + finds[:, 3])[which] <= step, dates[which] > step
        past, future = (np.minimum(np.where(side, ring, rings).min(1), known) for side in sides)
        return np.cumsum(np.bincount(past, minlength=rings) - np.bincount(future, minlength=rings))[:-1]

    dates = np.append(finds[:, 2], np.linspace(0, max(step.max(), finds[:, 2].max()) + 1, 4).astype(int))
    shuffled = np.array([excess(rng.choice(dates, len(finds))) for _ in range(_SHUFFLES)])
    surplus = excess(finds[:, 2]) - shuffled.mean(0)
    clarity = surplus / (shuffled.std(0) + 1)
    return float(_RADII[np.argmax(surplus * (clarity >= _AS_CLEAR * clarity.max()))]) if clarity.max() > 0 else 0.0


def planned(finds: np.ndarray, by_search: np.ndarray, visits: np.ndarray, reach: float) -> np.ndarray:
    """The visits that no later find can have led to. One by the public may have led to work in its own step."""
    free = np.ones(len(visits), bool)
    for step in np.unique(visits[:, 2]) if reach else ():
        now = visits[:, 2] == step
        free[now] = _nearest(finds[finds[:, 2] + by_search <= step], visits[now]) > reach
    return visits[free]


def firsts(finds: np.ndarray, reach: float, window: int) -> np.ndarray:
    """Whether each find has no other within reach in the `window` steps before it. Of those in one step, one counts."""
    first = np.ones(len(finds), bool)
    for step in np.unique(finds[:, 2]) if reach else ():
        now, before = np.flatnonzero(finds[:, 2] == step), (finds[:, 2] < step) & (finds[:, 2] >= step - window)
        first[now] = _nearest(finds[before], finds[now]) > reach
        if len(now := now[first[now]]) > 1:
            first[now[KDTree(finds[now, :2]).query_pairs(reach, output_type="ndarray")[:, 1]]] = False
    return first


def _dice(a: np.ndarray, b: np.ndarray) -> float:
    return 2 * np.count_nonzero(a & b) / max(int(np.count_nonzero(a) + np.count_nonzero(b)), 1)


def _likely_delays(near: np.ndarray, worked: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Best first, by the share of their cell-steps that were worked.

    Each step has one vote, or else one planned round could pass for a follow-up of the finds of the round before.
    """
    hits, cells = (np.array([np.bincount(step, row) for row in rows]) for rows in (near & worked, near))
    share = (hits / cells.clip(1)).sum(1) / ((cells > 0).sum(1) + 1)
    return np.argsort(-share, kind="stable")[: np.count_nonzero(share >= share.max() / 2)]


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
    distance = np.stack([_nearest(finds[finds[:, 2] == step], cells) for step in range(-longest, steps)])
    zone, shape = np.minimum.accumulate(distance[longest:]) <= reach, (*land.shape, steps)
    keys = (np.ravel_multi_index(cells.T, land.shape) * steps + np.arange(steps)[:, None])[zone]
    work = {action: np.isin(keys, np.ravel_multi_index(rows.T, shape)) for action, rows in visits.items()}
    by_delay = np.stack([distance[longest - delay :][:steps][zone] for delay in range(longest + 1)])
    radii, any_work, best = [*_RADII[reach > _RADII], reach], work["search"] | work["treatment"], (0.0, [1])
    for radius in radii:
        near = by_delay <= radius
        order = _likely_delays(near, any_work, np.nonzero(zone)[0])
        matches = [_dice(union, any_work) for union in np.logical_or.accumulate(near[order])]
        best = max(best, (max(matches), order[: np.argmax(matches) + 1].tolist()), key=lambda own: own[0])
    nearest = by_delay[best[1]].min(0)
    searched = work["search"] & (nearest <= reach)
    treat_searched = 2 * (searched & work["treatment"]).sum() >= searched.sum()
    chosen: dict[str, float | None] = {}
    for action, done in work.items():
        open_ = ~work["search"] | treat_searched | (action == "search")
        matches = [_dice((nearest <= radius) & open_, done & open_) for radius in radii]
        chosen[action] = float(radii[np.argmax(matches)]) if max(matches) > _LEAST_MATCH else None
    return Rule(chosen, sorted({max(delay, 1) for delay in best[1]}), bool(treat_searched), best[0])
