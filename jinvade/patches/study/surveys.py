"""The visits of a study, from a table or from MIDASPOM's matrices, as one table."""

import re
from functools import partial

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io import matrices
from jinvade.io.calendar import read_span, year_of
from jinvade.io.columns import read_table
from jinvade.io.cuts import keep_steps
from jinvade.io.messages import listing, row_list, suggest
from jinvade.io.outcomes import ask_if_done
from jinvade.io.species import one_species
from jinvade.io.statuses import add_status
from jinvade.io.study import Study
from jinvade.io.tables import Reading, Table
from jinvade.patches.study.seasons import add_years
from jinvade.patches.study.spec import PatchStudy, SurveysSpec
from jinvade.patches.study.wide import reshape_surveys

MAX_YEARS = 500
_TOO_MANY = "there are more finds than visits. Correct one of them."


def _ends(study: Study, spec: PatchStudy) -> list[int | None]:
    texts = {"start": spec.time.start, "end": spec.time.end}
    return [int(year_of(read_span(t, f"{study.source}: [time] {key}")[0])) if t else None for key, t in texts.items()]


def open_surveys(study: Study, spec: SurveysSpec, start: int | None = None, end: int | None = None) -> Table:
    """A row for each visit, or for each total of visits, with patch, year, visits and detected."""
    optional = ("group", "visits", "species", "season")
    table = read_table(study, spec, "surveys", ("patch", "date", "detected"), optional, partial(reshape_surveys, spec))
    one_species(table)
    ask_if_done(table)
    if "visits" in table:
        table.leave_out(table["detected"] == "", "with no outcome, taken as not surveyed")
        table.add_counts("visits")
        table.add_counts("detected")
        table.discard(table["detected"] > table["visits"], "with more finds than visits", _TOO_MANY)
    else:
        add_status(table, "detected", spec.absent, visits=True)
        table.frame = table.frame.assign(visits=1, detected=table["detected"].astype(int))
    for column in ("patch", *["group"] * ("group" in table)):
        table.add_names(column)
    add_years(table, spec, start, end)
    return table


def _from_matrices(study: Study, spec: PatchStudy, start: int) -> Table:
    source = spec.data.detections
    assert source is not None
    found, rows = matrices.read_plain(study, source, "detections")
    name, found = matrices.name_of(source, "detections"), np.where(np.isnan(found), -1, found)
    if spec.data.visits is None:
        visits, bad = (found >= 0) * 1.0, ~np.isin(found, (-1, 0, 1))
        problem = "holds a value other than 1, 0 and -1 (not surveyed). For counts of finds, add [data] visits."
    else:
        visits = np.nan_to_num(matrices.read_plain(study, spec.data.visits, "visits")[0])
        if visits.shape != found.shape:
            raise study.error(
                "[data] visits",
                f"has {len(visits)} rows of {visits.shape[1]}, but {name} has {len(found)} of {found.shape[1]}. "
                "Give both one shape.",
            )
        bad = (found % 1 != 0) | (visits % 1 != 0) | (visits < 0) | (visits > 1e6) | (found < np.where(visits, 0, -1))
        problem = "the finds or the visits are not whole numbers from 0 up. For no survey, give 0 visits."
    year, patch = (index.ravel() for index in np.indices(found.shape))
    columns = {"patch": (patch + 1).astype(str), "year": start + year}
    columns |= {"visits": visits.ravel(), "detected": found.ravel()}
    reading = Reading(name, size=found.size, headers={"patch": "a column", "date": "a row"})
    table = Table(pd.DataFrame(columns, rows[year]), source, reading, study)
    table.refuse(bad.ravel(), problem)
    table.refuse((found > visits).ravel(), _TOO_MANY)
    table.frame = table.frame.assign(visits=table["visits"].astype(int), detected=table["detected"].clip(0).astype(int))
    return table


def _years_until(study: Study, spec: SurveysSpec | None, table: Table, years: np.ndarray) -> np.ndarray:
    """A plain number is a year of the model. By a date, the last is that which has ended, with all its visits."""
    text = str(study.until)
    if re.fullmatch("[0-9]{1,4}", text):
        last = int(text)
    elif years[0] < 1000 or (spec and "last_day" not in table):
        raise InputError(f"--until: the surveys go by period or season. Give one, from {years[0]} to {years[-1]}.")
    else:
        after = read_span(text, "--until")[1] + 1
        last = int(year_of(after.astype("datetime64[M]") - ((spec and spec.year_starts) or 1) + 1)) - 1
        if "last_day" in table:  # a season can reach into the next year
            last = min(last, table["year"][table["last_day"] >= after].min(initial=last + 1) - 1)
    years = years[: keep_steps(study, [*map(str, years)], int(last - years[0] + 1), "year", 2)]
    table.frame["later"] = table["year"] > last
    if not table["visits"][~table["later"]].any():
        raise InputError(f"--until: {table.reading.name} holds no visit up to {last}. Give a later date.")
    return years


def read_surveys(study: Study, spec: PatchStudy) -> tuple[Table, np.ndarray]:
    """The columns patch, year, visits and detected, and perhaps group; and the study's years."""
    data, (start, end) = spec.data, _ends(study, spec)
    if (data.surveys is None) == (data.detections is None) or (data.visits and data.surveys):
        raise study.error("[data]", "needs either surveys, a table of visits, or detections, a matrix. Give one.")
    table = open_surveys(study, data.surveys, start, end) if data.surveys else _from_matrices(study, spec, start or 1)
    table.refuse(table["year"] < (start or 0), f"dated before the start, {start}. Correct it, or move [time] start.")
    table.leave_out(table["year"] > (end or np.inf), f"dated after the end, {end}")
    if not table["visits"].any():
        raise InputError(f"{table.reading.name}: holds no visit within the study's years. Give at least one.")
    years = np.arange(start or table["year"].min(), (end or table["year"].max()) + 1)
    if not 2 <= len(years) <= MAX_YEARS:
        raise study.error(
            "[time]", f"runs from {years[0]} to {years[-1]}. Give from 2 to {MAX_YEARS} years of surveys."
        )
    return table, years if study.until is None else _years_until(study, data.surveys, table, years)


def locate(table: Table, patches: pd.DataFrame, listed: Reading | None) -> None:
    """Add each visit's group `g` and patch `n`. `listed` is the reading of the table of patches.

    The visits after a study's `until` go only now, so that a patch is on the map even if it was first visited later.
    """
    if "later" in table:
        table.leave_out(table["later"], "dated after --until")
    keys = ["patch", "group"] if "group" in table else ["patch"]
    if "group" not in table and len(shared := patches.patch[patches.patch.duplicated()]):
        raise InputError(f"{table.reading.name}: {listing(shared)} is in several groups. Add a group column.")
    place = pd.MultiIndex.from_frame(patches[keys]).get_indexer(pd.MultiIndex.from_frame(table.frame[keys]))
    table.frame = table.frame.assign(g=patches.g.to_numpy()[place], n=patches.n.to_numpy()[place])
    if (unknown := place < 0).any():
        name = table["patch"][unknown][0]
        hint = "Check its group." if name in set(patches.patch) else suggest(name, patches.patch)
        if listed and listed.left_out:
            lost = "; ".join(f"{row_list(rows, listed.noun)} {reason}" for reason, rows in listed.left_out.items())
            hint += f" Of {listed.name}, these were left out: {lost}."
        table.discard(unknown, "of an unknown patch", f'the patch "{name}" is not among the patches. {hint}')
