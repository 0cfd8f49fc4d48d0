"""The table of finds: absences, repeat reports, and finds that the model cannot produce."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jinvade.errors import InputError
from jinvade.io.calendar import Calendar
from jinvade.io.columns import read_table
from jinvade.io.headers import locate
from jinvade.io.messages import count
from jinvade.io.numbers import parse_numbers
from jinvade.io.places import add_points
from jinvade.io.species import one_species
from jinvade.io.statuses import add_presence
from jinvade.io.steps import add_steps
from jinvade.io.study import Study
from jinvade.io.tables import Table
from jinvade.io.vocabulary import COUNT, FILLER, Words, tokens
from jinvade.nests.study.due import removal_texts
from jinvade.nests.study.spec import NestsSpec, NestStudy, Species

MAX_FINDS = 500_000
NEAR = 300.0
"""Finds this many metres apart are compared when warning of repeat reports."""

_NESTS = Words("nests nids nidos nidi nester nesten ninhos colonies mounds")
_BY_SEARCH = {"public": False, "passive": False, "search": True, "searched": True, "survey": True, "active": True}


def open_finds(study: Study, spec: NestsSpec) -> Table:
    """The rows that are finds of one species, as text."""
    named = [column for column in ("id", "parent", "removed") if spec.header(column)]
    optional = ("found_by", "present", "species", "position_error", *named)
    table = read_table(study, spec, "nests", ("x", "y", "date"), optional)
    for column in named:
        if locate(table.spec.ignore, str(spec.header(column)), table.reading.name):
            raise study.error(f"[data] nests.{column}", "names a column that is also under ignore. Remove one of them.")
    one_species(table)
    add_presence(table, spec.absent, nests=True)
    table.leave_out(~table["present"], "marked as absent")
    for own in (own for own in table.written if _NESTS.names(own, COUNT | FILLER) and not table.study.literal):
        numbers = parse_numbers([*table.cells(own)], ".", {})
        if (several := numbers > 1).any() and (numbers == 1).mean() >= 0.3:
            table.note(
                f'warning: a row is one nest, though "{own}" is above 1 ({table.rows(several)}). Give a row for each.'
            )
    return table


def _add_finders(table: Table, spec: NestStudy) -> None:
    nests = spec.data.nests
    searches = nests.found_by or spec.data.effort or nests.unsearched != "refuse"
    if "found_by" in table and not searches and not _BY_SEARCH.keys() & {*tokens(" ".join({*table["found_by"]}))}:
        table.release("found_by")  # it names people
    if "found_by" in table:
        remedy = 'Write "public" or "search".'
        if not nests.found_by:
            remedy += f' If it says something else, add ignore = ["{table.reading.headers["found_by"]}"] to the entry.'
        by_search = table.choices("found_by", _BY_SEARCH, remedy, lenient=True)
        table.frame["by_search"] = by_search
    else:
        table.frame["by_search"] = False
        table.note("has no found_by column of public and search, so every find counts as a public report.")


def read_finds(study: Study, spec: NestStudy, calendar: Calendar) -> Table:
    """The finds up to the end of the study, with x and y in their own system, step and by_search."""
    table = open_finds(study, spec.data.nests)
    if len(table) > MAX_FINDS:
        raise InputError(
            f"{table.reading.name}: has {len(table):,} finds, and the limit is {MAX_FINDS:,}. Choose fewer with keep."
        )
    add_points(table, spec.crs, spec.region.bounds)
    add_steps(table, calendar)
    _add_finders(table, spec)
    return table


def rule_out(table: Table, spec: NestsSpec, mask: np.ndarray, reason: str, remedy: str) -> None:
    """Refuse finds that the model cannot produce, or leave them out if the study says so."""
    if spec.impossible == "omit":
        table.leave_out(mask, reason)
    else:
        omit = 'To leave such finds out, add impossible = "omit" to the nests entry in the study.'
        table.refuse(mask, f"the model cannot produce a find {reason}. {remedy} {omit}")


def _repeats(places: np.ndarray, step: np.ndarray, order: np.ndarray, distance: float, window: int) -> np.ndarray:
    """Going by date, the nearest kept find within `distance` and fewer than `window` steps earlier, or else itself."""
    tree, rank, kept, gap = KDTree(places), np.argsort(order), np.arange(len(step)), np.full(len(step), np.inf)
    for k in order:
        if kept[k] == k:
            near = np.array(tree.query_ball_point(places[k], distance))
            gaps = np.hypot(*(places[near] - places[k]).T)
            repeats = (rank[near] > rank[k]) & (step[near] - step[k] < window) & (gaps < gap[near])
            kept[near[repeats]], gap[near[repeats]] = k, gaps[repeats]
    return kept


def _warn_of_repeats(table: Table, places: np.ndarray, order: np.ndarray, window: int) -> None:
    """Where a parent and its offspring are found a season apart, an excess of neighbours within one is suspect.

    That needs a generation about as long as the `window`. Cases of a disease, which follow in weeks, cluster anyway.
    """
    distance, near = KDTree(places).query(places, k=16, distance_upper_bound=NEAR)
    near, rank, step = np.minimum(near, len(places) - 1), np.argsort(order), table["step"]
    earlier, seasons = np.isfinite(distance) & (rank[near] < rank[:, None]), (step[:, None] - step[near]) // window
    same, before = ((earlier & (seasons == k)).any(axis=1).sum() for k in (0, 1))
    if same >= max(5, 0.05 * len(places), 3 * before):
        table.note(
            f"warning: {same:,} finds lie within {NEAR:g} m of an earlier one of the same season, but only {before:,} "
            "of one of the season before. Repeat reports of one nest pass for short jumps: to merge them, add "
            f"same_nest = {NEAR:g} to the nests entry."
        )


def merge_repeats(study: Study, table: Table, spec: NestsSpec, species: Species) -> pd.DataFrame:
    """Drop repeat reports if the study gives `same_nest`, and otherwise warn of them.

    Returns the rows that were dropped, by date, with the row of the find that each repeats under "kept".
    """
    window = spec.same_nest_steps or (species.lifespan and species.lifespan - species.undetectable)
    if spec.same_nest and not window:
        raise study.error(
            "[data] nests.same_nest",
            "needs to know for how many steps one nest can be reported. Add same_nest_steps, or [species] lifespan.",
        )
    if spec.same_nest_steps and not spec.same_nest:
        raise study.error("[data] nests.same_nest_steps", "does nothing alone. Add same_nest, a distance in metres.")
    places, order = np.column_stack([table["east"], table["north"]]), np.argsort(table["first_day"], kind="stable")
    merged = table.frame[:0].assign(kept=0)
    if window and spec.same_nest:
        kept = _repeats(places, table["step"], order, spec.same_nest, window)
        repeat = kept != np.arange(len(table))
        merged = table.frame.assign(kept=table.frame.index[kept]).iloc[order[repeat[order]]]
        table.leave_out(
            repeat, f"that repeat a find within {spec.same_nest:g} m and under {count(window, 'step')} earlier"
        )
    elif window and len(table) and 2 * species.maturation > window:
        _warn_of_repeats(table, places, order, window)
    identical = table.frame.duplicated(["east", "north", "first_day", "by_search"], keep=False).to_numpy()
    if identical.any():
        table.note(
            f"identical finds were kept as separate nests ({table.rows(identical)}). To merge them, set same_nest."
        )
    return merged


def settle_unsearched(table: Table, spec: NestsSpec, unsearched: np.ndarray) -> None:
    """Deal with search finds in cells that the effort does not list as searched in their step."""
    if spec.unsearched == "refuse":
        table.refuse(
            unsearched,
            "found by search, but the effort has no search of that cell in that step. Add the searches, or add to the "
            'nests entry unsearched = "public" (count them as public finds) or "searched" (mark the cells searched).',
        )
    elif unsearched.any():
        outcome = "count as public finds" if spec.unsearched == "public" else "had their cells marked as searched"
        table.note(f"search finds where no search is listed {outcome} ({table.rows(unsearched)}).")
        if spec.unsearched == "public":
            table.frame["by_search"] = table["by_search"] & ~unsearched


def tidy_finds(table: Table, calendar: Calendar) -> pd.DataFrame:
    """The finds in the standard columns, indexed by their rows. A date with no day is written as its step."""
    days = np.datetime_as_string(table["first_day"].astype("datetime64[D]"))
    columns = {
        "x": table["east"],
        "y": table["north"],
        "date": np.where(table["first_day"] == table["last_day"], days, np.array(calendar.labels)[table["step"]]),
        "found_by": np.where(table["by_search"], "search", "public"),
    }
    if "id" in table:
        columns["id"] = table["id"]
    if "parent" in table:
        columns["parent"] = np.append(table["id"], "")[table["parent"]]
    if (table["due"] != table["step"]).any():
        columns["removed"] = removal_texts(table, calendar)
    if table["error"].any():
        columns["position_error"] = table["error"]
    return pd.DataFrame(columns, index=table.frame.index.rename(table.reading.noun))
