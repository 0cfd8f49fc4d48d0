"""The cells that were searched or treated in each step."""

import numpy as np

from jinvade.io.calendar import Calendar
from jinvade.io.columns import read_table
from jinvade.io.grids import Grid
from jinvade.io.outcomes import ask_if_done
from jinvade.io.polygons import cells_of
from jinvade.io.steps import add_steps
from jinvade.io.study import Study
from jinvade.io.tables import Reading
from jinvade.nests.study.spec import EffortSpec

_IS_SEARCH = {
    **dict.fromkeys(("search", "searched", "survey", "surveyed"), True),
    **dict.fromkeys(("treat", "treated", "treatment"), False),
}


def visit_keys(i: np.ndarray, j: np.ndarray, step: np.ndarray, grid: Grid, calendar: Calendar) -> np.ndarray:
    """One integer for each cell and step, which sorts and compares far faster than rows do."""
    return (i.astype(np.int64) * grid.ny + j) * calendar.steps + step


def visit_rows(keys: np.ndarray, grid: Grid, calendar: Calendar) -> np.ndarray:
    """The distinct visits as sorted int32 rows (i, j, step)."""
    keys = np.sort(keys)
    distinct = keys[np.diff(keys, prepend=-1) != 0]
    return np.column_stack(np.unravel_index(distinct, (grid.nx, grid.ny, calendar.steps))).astype(np.int32)


def read_effort(
    study: Study,
    spec: EffortSpec | None,
    grid: Grid,
    calendar: Calendar,
    surveillance: int,
    readings: dict[str, Reading],
    early: tuple[str, str] = ("surveillance", "To use them, start [time] surveillance earlier."),
) -> tuple[np.ndarray, np.ndarray]:
    """The searches and the treatments, as `visit_keys`. A visit that is listed twice counts once.

    `early` is what starts in step `surveillance`, and the advice for rows that come before it.
    """
    if spec is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    table = read_table(study, spec, "effort", ("x", "y", "date", "action"))
    readings["effort"] = table.reading
    ask_if_done(table)
    add_steps(table, calendar)
    table.leave_out(
        table["step"] < surveillance, f"dated before {early[0]} starts, {calendar.labels[surveillance]}", early[1]
    )
    if not len(table):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    is_search = table.choices("action", _IS_SEARCH, 'Write "search" or "treat".', lenient=True)
    table.frame["is_search"] = is_search
    row, i, j = cells_of(table, grid, small=True)
    keys, is_search = visit_keys(i, j, table["step"][row], grid, calendar), table["is_search"][row]
    if repeats := np.count_nonzero(np.diff(np.sort(2 * keys + is_search)) == 0):
        table.note(f"a cell counts once for each action in a step, so repeats were merged ({repeats:,}).")
    return keys[is_search], keys[~is_search]
