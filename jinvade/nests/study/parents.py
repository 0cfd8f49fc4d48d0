"""The names of the finds, and the parents that they name."""

import re

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from jinvade.io.headers import plain, plain_label
from jinvade.io.messages import count
from jinvade.io.tables import Table
from jinvade.nests import Finds, World
from jinvade.nests.feasible import family_options, founding_steps
from jinvade.nests.study.spec import NestsSpec

_RESERVED = ("hidden", "outside")  # what parents.csv calls the parents that are no finds
_UNKNOWN = ("?", "unknown", "not known", "untraced")


def _label(text: str) -> str:
    """A spreadsheet's 23.0 is 23."""
    return plain_label(" ".join(plain(text).split()))


def _labels(texts: np.ndarray | pd.Series) -> np.ndarray:
    return np.array([*map(_label, texts)], object)


def _loosely(label: str) -> str:
    """Without what a spreadsheet or a typist changes: case, spaces, leading zeros and a decimal comma."""
    return re.sub(r"^0+(?=\d)|(?<=\d),0{1,2}$|\s", "", label.casefold())


def add_ids(table: Table, spec: NestsSpec) -> None:
    """Only the finds that are kept need a name, so repeat reports of a nest may share one."""
    if "id" not in table:
        if spec.parent:
            raise table.study.error("[data] nests.parent", 'needs the column that names the finds. Add id = "...".')
        return
    own, ids = table.reading.headers["id"], _labels(table["id"])
    table.frame["id"] = pd.Series(ids, table.frame.index, object)
    table.refuse(ids == "", f'"{own}" is empty, or a code for a missing value. Give every find a name.')
    table.refuse(np.isin(ids, _RESERVED), f'under "{own}", "hidden" and "outside" cannot name a find. Rename it.')
    if (shared := table.frame.duplicated("id", keep=False).to_numpy()).any():
        table.refuse(
            shared,
            f'under "{own}", a name such as "{ids[shared][0][:60]}" is given to several finds. Give each its own, or '
            "merge repeat reports with same_nest.",
        )


def ids_of(table: Table) -> np.ndarray | None:
    """The names, or else the rows as messages number them. None if that is 1, 2, ..."""
    ids = table["id"].astype(str) if "id" in table else table.frame.index.to_numpy()
    return None if np.array_equal(ids.astype(str), np.arange(1, len(ids) + 1).astype(str)) else ids


def _cut(table: Table, spec: NestsSpec, mask: np.ndarray, problem: str, remedy: str) -> None:
    """Refuse these finds' links to their parents, or drop the links if the study says so."""
    if not mask.any():
        return
    own, k = table.reading.headers["parent"], mask.argmax()
    example = f'"{table["id"][k][:60]}" names "{table["named"][k][:60]}" under "{own}"'
    if spec.impossible != "omit":
        omit = 'To drop such links and keep the finds, add impossible = "omit" to the nests entry in the study.'
        table.refuse(mask, f"{example}, {problem}. {remedy} {omit}")
    table.note(f"dropped {count(mask.sum(), 'link')} to a parent ({table.rows(mask)}): {example}, {problem}.")
    table.frame["parent"] = np.where(mask, -1, table["parent"])


def _in_circles(parent: np.ndarray) -> np.ndarray:
    """After more generations than there are finds, only those on a circle are still someone's ancestor."""
    ancestor = np.append(parent, -1)
    for _ in range(len(parent).bit_length()):
        ancestor = ancestor[ancestor]
    return np.isin(np.arange(len(parent)), ancestor)


def _positions(table: Table, merged: pd.DataFrame) -> dict[str, int]:
    """For each name in the file, the position of its find, or -1 if its row was left out."""
    everyone = _labels(table.written[table.reading.headers["id"]].array.categories)
    repeats = zip(_labels(merged["id"]), table.frame.index.get_indexer(merged["kept"]).tolist(), strict=True)
    positions = dict.fromkeys(everyone, -1) | dict(repeats) | {name: k for k, name in enumerate(table["id"])}
    return {name: k for name, k in positions.items() if name}


def _respelt(table: Table, names: np.ndarray, positions: dict[str, int]) -> np.ndarray:
    """A name that is no id, but differs from just one in spelling alone, is that id."""
    spellings: dict[str, list[str]] = {}
    for name in positions:
        spellings.setdefault(_loosely(name), []).append(name)
    meant = dict.fromkeys({name for name in names if name.casefold() in _UNKNOWN} - positions.keys(), "")
    for name in {*names} - positions.keys():
        if len(alike := spellings.get(_loosely(name), [])) == 1:
            meant[name] = alike[0]
    if meant:
        example, own = min(meant), table.reading.headers["parent"]
        table.note(f'under "{own}", a name such as "{example}" was read as "{meant[example]}".')
    return np.array([meant.get(name, name) for name in names], object)


def _with_those_of_repeats(table: Table, merged: pd.DataFrame, positions: dict[str, int]) -> np.ndarray:
    """The parent that each find names, or else the first that a repeat report of it does."""
    names = _respelt(table, _labels(np.append(table["parent"], merged["parent"])), positions)
    named, differ = names[: len(table)], np.zeros(len(table), bool)
    for k, name in zip(table.frame.index.get_indexer(merged["kept"]), names[len(table) :], strict=True):
        if k >= 0 and name and positions.get(name) != k:
            named[k] = named[k] or name
            differ[k] |= positions.get(name, name) != positions.get(named[k], named[k])
    if differ.any():
        table.note(f"warning: repeat reports name different parents, and the first is used ({table.rows(differ)}).")
    return named


def add_parents(table: Table, spec: NestsSpec, merged: pd.DataFrame) -> None:
    """Turn the column parent into positions among the finds, with -1 where none is known. No row may go after this."""
    positions = _positions(table, merged)
    named = _with_those_of_repeats(table, merged, positions)
    table.frame["named"] = pd.Series(named, table.frame.index, object)
    table.frame["parent"] = np.array([positions.get(name, -1) for name in named], int)
    listed = np.array([name in positions for name in named], bool)
    if (lost := listed & (table["parent"] < 0)).any():
        table.note(f"dropped {count(lost.sum(), 'link')} to a parent whose row was left out ({table.rows(lost)}).")
    unknown = f'which is not in "{table.reading.headers["id"]}"'
    _cut(table, spec, ~listed & (named != ""), unknown, "Correct it, or leave it empty if the parent is not known.")
    itself = table["parent"] == np.arange(len(table))
    _cut(table, spec, itself & (named == table["id"]), "which is itself", "Correct it, or leave it empty.")
    repeat = "which same_nest takes for a repeat report of it"
    _cut(table, spec, itself & (named != table["id"]), repeat, "Correct it, or make same_nest smaller.")
    _cut(table, spec, _in_circles(table["parent"]), "which also descends from it", "Correct one link of the circle.")


_family_options = eqx.filter_jit(family_options)


def _offending(world: World, finds: Finds, parent: np.ndarray) -> np.ndarray:
    """The finds whose links fail, though all links below them hold. Of siblings that conflict, the first found stay."""

    def options(parent: np.ndarray) -> np.ndarray:
        linked = eqx.tree_at(lambda finds: finds.parent, finds, parent.astype(np.int32), is_leaf=lambda x: x is None)
        return np.array(_family_options(world, jax.device_put(linked)))

    together = options(parent)
    if not (empty := ~together.any(1)).any():
        return np.zeros(len(parent), bool)
    deepest = empty & ~np.isin(np.arange(len(parent)), parent[empty])
    children = np.flatnonzero((parent >= 0) & deepest[parent])
    left = options(np.where(deepest[parent], -1, parent))
    offending, steps = deepest & ~left.any(1), founding_steps(world)
    fertile = world.fertile_at(steps - steps[:, None]) > 0
    for child in children[np.argsort(np.asarray(finds.step)[children], kind="stable")]:
        if (both := left[parent[child]] & fertile[:, together[child]].any(1)).any():
            left[parent[child]] = both
        else:
            offending[child] = left[parent[child]].any()
    return offending & (parent >= 0)


def check_links(table: Table, spec: NestsSpec, world: World, finds: Finds) -> None:
    """Deal with the links for which no founding steps fit."""
    parent, dropped = table["parent"].copy(), np.zeros(len(table), bool)
    while (parent >= 0).any() and (offending := _offending(world, finds, parent)).any():
        parent[offending], dropped = -1, dropped | offending
        if spec.impossible != "omit":
            break
    remedy = (
        "A nest is founded while its parent is mature, not yet removed and at an age at which it breeds, and each must "
        "be found at an age at which it can be. Check the dates, removed and [species]."
    )
    if dropped.any():
        child, mother = table["date"][[k := dropped.argmax(), table["parent"][k]]]
        _cut(table, spec, dropped, f"but no founding steps fit a child of {child} and a parent of {mother}", remedy)
    if len(table) and (table["parent"] < 0).all():
        table.note(f'warning: no find has a parent under "{table.reading.headers["parent"]}".')
