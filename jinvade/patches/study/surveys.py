"""The visits of a study, from a table or from MIDASPOM's matrices, as one table."""

from functools import partial

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io import matrices
from jinvade.io.calendar import read_span, year_of
from jinvade.io.columns import read_table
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
    return table, years


def locate(table: Table, patches: pd.DataFrame, listed: Reading | None) -> None:
    """Add each visit's group `g` and patch `n`. `listed` is the reading of the table of patches."""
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
