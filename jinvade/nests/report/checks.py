"""Predictive checks: the finds again, drawn afresh from the nests that each history has standing in each step.

A history agrees with the finds by construction. What can fail is the law of detection: whether the finds fall among
the standing nests, by date, kind and place, as that law says.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jinvade.nests import Fate
from jinvade.nests.study.fitted import Fitted, History

_BLOCKS, _REPLICATES = 8, 400
_CERTAIN = 15  # a hazard that leaves no real chance of a miss


class Finds(NamedTuple):
    """Counts by kind (public, search) and step, and by block of the map. Replicates lead with an axis of their own."""

    by_step: np.ndarray
    by_block: np.ndarray


class Check(NamedTuple):
    """The real finds, the replicates, and the edges of the blocks in local metres."""

    real: Finds
    replicates: Finds
    edges: tuple[np.ndarray, np.ndarray]


def outside(real: np.ndarray, replicates: np.ndarray, level: float = 0.05) -> np.ndarray:
    """1 where a real count is too high for its replicates, -1 where it is too low, and otherwise 0."""
    return ((replicates >= real).mean(0) < level / 2).astype(int) - ((replicates <= real).mean(0) < level / 2)


def by_month(fitted: Fitted, by_step: np.ndarray) -> np.ndarray:
    """Public finds, summed by calendar month."""
    return by_step[..., 0, :] @ (fitted.calendar.months[:, None] == np.arange(1, 13))


def _as_reported(fitted: Fitted, history: History, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The place that each nest would be given. A hidden one is moved within the position error of a random find."""
    if not fitted.position_error.any():
        return history.x, history.y
    hidden = slice(len(fitted.x), None)
    u = rng.random((2, len(history.x[hidden])))
    offset = rng.choice(fitted.position_error, u.shape[1]) * np.sqrt(u[0]) * np.exp(2j * np.pi * u[1])
    return np.append(fitted.x, history.x[hidden] + offset.real), np.append(fitted.y, history.y[hidden] + offset.imag)


def _each_step(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step from `first[k]` to `stop[k]` - 1, as its k and itself."""
    owner = np.repeat(np.arange(len(first)), stop - first)
    return owner, np.arange(len(owner)) + (stop - np.cumsum(stop - first))[owner]


def _hazard(chance: np.ndarray) -> np.ndarray:
    return -np.log1p(-np.minimum(np.asarray(chance, float), 1 - 1e-15))


def _hits(rng: np.random.Generator, hazards: np.ndarray, repeats: int) -> Iterator[np.ndarray]:
    """The trials that succeed, each with the chance 1 - exp(-hazard): those on which a Poisson process has a point.

    A repeat then costs as much as its finds, and not as all the steps of all the nests.
    """
    ends = np.append(0, np.cumsum(np.minimum(hazards, _CERTAIN)))
    for _ in range(repeats):
        yield np.unique(np.searchsorted(ends, np.sort(rng.random(rng.poisson(ends[-1]))) * ends[-1], "right")) - 1


def predictive_check(fitted: Fitted) -> Check:
    west, south, east, north = fitted.extent
    side = max(east - west, north - south) / _BLOCKS
    edges = tuple(
        low + side * np.arange(np.ceil((high - low) / side - 1e-9) + 1) for low, high in ((west, east), (south, north))
    )
    shape, steps = (len(edges[0]) - 1, len(edges[1]) - 1), fitted.calendar.steps
    blocks, rng = shape[0] * shape[1], np.random.default_rng(0)

    def block_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        index = ((x - west) // side).astype(int), ((y - south) // side).astype(int)
        return np.ravel_multi_index(index, shape, mode="clip")

    def tally(index: tuple[np.ndarray, ...], sizes: tuple[int, ...]) -> np.ndarray:
        return np.bincount(np.ravel_multi_index(index, sizes), minlength=int(np.prod(sizes))).reshape(sizes)

    def summed(finds: np.ndarray) -> Finds:
        return Finds(finds.sum(1), finds.sum((0, 2)).reshape(shape))

    replicates, repeats = [], -(-_REPLICATES // len(fitted.histories))
    alike = not fitted.covariates["public"] and (fitted.detection_by_age == 1).all()
    for history, draw in fitted.with_draws():
        first = np.maximum(history.founded + fitted.undetectable, fitted.surveillance)
        stop = fitted.unfound_until(history)
        seen = first < stop
        first, stop, founded, fate = (column[seen] for column in (first, stop, history.founded, history.fate))
        cell = fitted.cells(history.x[seen], history.y[seen])
        block = block_of(*(values[seen] for values in _as_reported(fitted, history, rng)))
        land, chances = fitted.land.ravel()[cell] - 1, fitted.public_chances(draw)
        nest, step = fitted.visits("search", cell, first, stop - (fate == Fate.PUBLIC))
        if alike:
            sizes = (blocks, len(draw["public"]), steps + 1)
            looked_at = np.cumsum(tally((block, land, first), sizes) - tally((block, land, stop), sizes), 2)[..., :-1]
            searched = tally((block[nest], step), (blocks, steps))
            for _ in range(repeats):
                finds = rng.binomial(looked_at, chances).sum(1), rng.binomial(searched, draw["search"])
                replicates.append(summed(np.stack(finds)))
        else:
            factor = fitted.findable_at(np.arange(steps + 1))
            own, when = _each_step(first, stop)
            public = _hazard(chances)[land[own], when] * np.exp(fitted.effect("public", draw, cell))[own]
            hazards = public * factor[when - founded[own]], _hazard(draw["search"]) * factor[step - founded[nest]]
            slots = np.append(block[own] * steps + when, (blocks + block[nest]) * steps + step)
            for hit in _hits(rng, np.concatenate(hazards), repeats):
                replicates.append(summed(tally((slots[hit],), (2 * blocks * steps,)).reshape(2, blocks, steps)))
    real = tally((fitted.by_search.astype(int), block_of(fitted.x, fitted.y), fitted.step), (2, blocks, steps))
    return Check(summed(real), Finds(*map(np.stack, zip(*replicates, strict=True))), (edges[0], edges[1]))
