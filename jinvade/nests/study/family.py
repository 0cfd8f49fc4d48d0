"""Who founded whom, over the stored histories: each find's parents, the introductions, and one tree of the finds."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from jinvade.nests import Fate
from jinvade.nests.study.fitted import Fitted, History


class Tree(NamedTuple):
    """A forest over the finds.

    Attributes:
        source: The find that each is joined to, or -1 if it heads a tree.
        chance: The share of histories that have this link, or in which the head is the first of an introduction.
        direct: Whether the source is the parent itself in most of those.
        descends: Whether it is an ancestor in most of those, and not merely a relative.
    """

    source: np.ndarray
    chance: np.ndarray
    direct: np.ndarray
    descends: np.ndarray


def _tally(choices: np.ndarray, kinds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each history's choice for each find: the find, choice and share of all that occur, likeliest first."""
    keys, times = np.unique(np.arange(choices.shape[1]) * kinds + choices, return_counts=True)
    find, choice = np.divmod(keys, kinds)
    order = np.lexsort((-times, find))
    return find[order], choice[order], times[order] / len(choices)


def _parents(fitted: Fitted) -> np.ndarray:
    """By history and find. The finds are the first rows of a history, so a parent below their number was found."""
    return np.stack([history.parent[: len(fitted.ids)] for history in fitted.histories])


def parents(fitted: Fitted) -> pd.DataFrame:
    """`find`, `parent` and `chance`, for every parent that a find has in some history, with the likeliest first.

    `parent` is a find's id, "hidden" if it was never found, or "outside" for an initial nest or an arrival.
    """
    finds, rows = len(fitted.ids), _parents(fitted)
    find, parent, chance = _tally(np.where(rows < 0, finds + 1, np.minimum(rows, finds)), finds + 2)
    names = np.array([*fitted.ids.tolist(), "hidden", "outside"], object)
    return pd.DataFrame({"find": names[find], "parent": names[parent], "chance": chance})


def _climbed(parent: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """For each nest, the nearest of itself and its ancestors that is one of `stops`. Each round doubles the reach."""
    reached = np.where(stops, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        if stops[reached].all():
            break
        reached = reached[reached]
    return reached


def founders(history: History) -> np.ndarray:
    """For each nest, the row of the initial nest or the arrival in whose line it is."""
    return _climbed(history.parent, history.parent < 0)


@lru_cache(maxsize=1)
def _introductions(fitted: Fitted) -> dict[str, np.ndarray]:
    parts = []
    for k, history in enumerate(fitted.histories):
        took, founder = history.fate != Fate.FAILED, founders(history)
        rows = np.flatnonzero(took & (history.parent < 0))
        rows = rows[np.argsort(history.founded[rows], kind="stable")]
        sizes = (np.bincount(founder[own], minlength=len(took))[rows] for own in (took, history.fate <= Fate.SEARCH))
        parts.append((np.full(len(rows), k), history.founded[rows], history.x[rows], history.y[rows], *sizes))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("history", "step", "x", "y", "nests", "finds"), columns, strict=True))


def introductions(fitted: Fitted) -> pd.DataFrame:
    """A row for each initial nest and each arrival that took, by `history` and then by date. A history may have none.

    An initial nest has the `step` -1 and no `date`. `x` and `y` are in the working system. `nests` counts the
    established nests of its line, itself included, and `finds` those that were found.
    """
    table = pd.DataFrame(_introductions(fitted))
    table.insert(2, "date", np.append(fitted.calendar.dates, np.datetime64("NaT", "D"))[table.step])
    return table.assign(x=table.x + fitted.grid.west, y=table.y + fitted.grid.south)


def introduced(fitted: Fitted, *, found: bool) -> np.ndarray:
    """By history and step, with the initial nests first: all introductions, or those that led to a find."""
    columns, shape = _introductions(fitted), (len(fitted.histories), fitted.calendar.steps + 1)
    keys = np.ravel_multi_index((columns["history"], columns["step"] + 1), shape)
    return np.bincount(keys[columns["finds"] >= found], minlength=shape[0] * shape[1]).reshape(shape)


def _found_ancestors(history: History, finds: int) -> np.ndarray:
    """The nearest of each find, or -1."""
    parent = history.parent
    above = _climbed(parent, (parent < 0) | (np.arange(len(parent)) < finds))[parent[:finds]]
    return np.where((parent[:finds] >= 0) & (above < finds), above, -1)


def _sources(history: History, ancestors: np.ndarray, order: np.ndarray) -> np.ndarray:
    """One history as a forest over the finds, with a tree for each introduction. `order` lists them by date.

    A find's source is its nearest found ancestor. Among the finds that have none, it is the earliest in the smallest
    clade that holds an earlier one. The earliest of a whole introduction has -1.
    """
    finds, parent, source = len(order), history.parent, ancestors.copy()
    orphans = np.flatnonzero(source[order] < 0)
    earliest = np.full(len(parent), finds)
    rank, nest = orphans, order[orphans]
    while len(nest):
        np.minimum.at(earliest, nest, rank)
        leads = (earliest[nest] == rank) & (parent[nest] >= 0)
        rank, nest = rank[leads], parent[nest[leads]]
    rank, nest = orphans, order[orphans]
    while len(nest):
        met = earliest[nest] < rank
        source[order[rank[met]]] = order[earliest[nest[met]]]
        leads = ~met & (parent[nest] >= 0)
        rank, nest = rank[leads], parent[nest[leads]]
    return source


@lru_cache(maxsize=1)
def likeliest_tree(fitted: Fitted) -> Tree:
    """The consensus of the histories' forests, which need not be any one of them.

    The surest finds choose first. Each takes its commonest source among those that would close no circle. It heads
    a tree instead if it does so in more histories than have any of those sources.
    """
    finds, order = len(fitted.ids), np.argsort(fitted.step, kind="stable")
    ancestors = np.stack([_found_ancestors(history, finds) for history in fitted.histories])
    sources = np.stack([_sources(*own, order) for own in zip(fitted.histories, ancestors, strict=True)])
    find, option, share = _tally(sources + 1, finds + 1)
    starts, option = np.searchsorted(find, np.arange(finds + 1)), option - 1
    source, chance, head = np.full(finds, -1), np.mean(sources < 0, 0), np.arange(finds)
    for k in np.argsort(-share[starts[:-1]], kind="stable"):
        own = np.arange(starts[k], starts[k + 1])
        own = own[(option[own] >= 0) & (head[option[own]] != k)]
        if len(own) and share[own].sum() >= chance[k]:
            source[k], chance[k] = option[own[0]], share[own[0]]
            head[head == k] = head[source[k]]
    direct, descends = (
        (source >= 0) & (np.mean(own == source, 0) > chance / 2) for own in (_parents(fitted), ancestors)
    )
    return Tree(source, chance, direct, descends)


def beginnings(fitted: Fitted, finds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By history and for each of these finds: the row of its line's founder, and that nest's founding step."""
    rows = np.stack([founders(history)[finds] for history in fitted.histories])
    return rows, np.stack([history.founded[own] for history, own in zip(fitted.histories, rows, strict=True)])
