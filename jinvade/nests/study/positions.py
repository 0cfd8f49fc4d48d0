"""The position errors of the finds, and where within its error each can have stood.

A find keeps its given place in the columns east and north. Its error is in the column error. A place that is possible
for it is in true_east and true_north, and that place's cell in i and j.
"""

import equinox as eqx
import numpy as np

from jinvade.io.grids import Grid
from jinvade.io.messages import count
from jinvade.io.places import METRES, unit_of
from jinvade.io.points import rounding
from jinvade.io.tables import Table
from jinvade.nests import Data, Effort, Finds, World
from jinvade.nests.feasible import true_places
from jinvade.nests.study.spec import NestsSpec

MAX_ERROR = 20_000_000
Searches = tuple[int, np.ndarray]
"""The number of steps, and rows (i, j, step)."""


def narrowed(position: np.ndarray, cell: float) -> np.ndarray:
    """Keep each find far enough inside its cell that rounding to float32 cannot carry it into the next."""
    start, margin = np.floor(position / cell) * cell, 2 * np.spacing(np.abs(position, dtype=np.float32)).astype(float)
    return np.clip(position, start + margin, start + cell - margin)


def as_finds(table: Table, grid: Grid, *, placed: bool = False) -> Finds:
    """At their given places, or with `placed` at the possible ones and with their removals."""
    east, north = (table[f"{'true_' * placed}{axis}"] for axis in ("east", "north"))
    return Finds(
        x=narrowed(east - grid.west, grid.cell),
        y=narrowed(north - grid.south, grid.cell),
        step=table["step"],
        by_search=table["by_search"],
        removed=table["due"] if placed else None,
        position_error=table["error"],
    )


def _errors(table: Table, spec: NestsSpec) -> np.ndarray:
    if isinstance(spec.position_error, float):
        return np.full(len(table), spec.position_error)
    own, error = table.reading.headers["position_error"], table.numbers("position_error", lenient=True)[0]
    if (empty := np.isnan(error)).any():
        table.note(f'where "{own}" is empty, the place is taken as exact ({table.rows(empty)}).')
    error = np.nan_to_num(error) * (1 if table.study.literal else METRES[unit_of(own)])
    table.refuse(error < 0, "the position error is negative. Give it in metres, or leave it empty.")
    return error


def _set_errors(table: Table, error: np.ndarray) -> None:
    table.refuse(error > MAX_ERROR, "the position error is wider than the Earth. Give it in metres, or leave it empty.")
    table.frame["error"] = error


def add_errors(table: Table, spec: NestsSpec) -> None:
    """Those that the study asks for. `finish_errors` may add those of a column that it does not name."""
    asked = spec.position_error is not None and not table.study.moves_finds
    _set_errors(table, _errors(table, spec) if asked else np.zeros(len(table)))


def _search(
    table: Table, grid: Grid, used: np.ndarray, searches: Searches | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As a cold start would: east and north of a possible place for each find, and whether there is one."""
    steps, visits = searches or (1, None)
    world = World(shape=used.shape, cell=grid.cell, steps=steps, maturation=1, undetectable=1, arrivals=True, land=used)
    finds, effort = as_finds(table, grid), None
    if visits is None:
        finds = eqx.tree_at(lambda finds: finds.by_search, finds, finds.by_search & False)
    else:
        effort = Effort.from_visits(world, searched=visits)
    x, y, fits = map(np.asarray, true_places(Data(world, finds, effort)))
    return x.astype(float) + grid.west, y.astype(float) + grid.south, fits


def _off(table: Table, grid: Grid, used: np.ndarray) -> np.ndarray:
    """Whether each given place lies in no cell in use."""
    i, j = np.maximum(grid.index(table["east"], table["north"]), 0)
    return ~(grid.holds(table["east"], table["north"]) & used[i, j])


def reaches(table: Table, grid: Grid, used: np.ndarray) -> np.ndarray:
    """Whether each find has a position error, and a cell in use within it."""
    vague, off = table["error"] > 0, _off(table, grid, used)
    return vague & (~off | _search(table, grid, used)[2]) if (vague & off).any() else vague


def leave_out_beyond(table: Table, grid: Grid, lost: np.ndarray) -> None:
    """Of the finds whose error reaches no cell in use, those that only their error has kept in the region so far."""
    table.leave_out(lost & ~grid.holds(table["east"], table["north"]), "outside the region")


def _move(table: Table, grid: Grid, which: np.ndarray, east: np.ndarray, north: np.ndarray) -> None:
    i, j = np.maximum(grid.index(east, north), 0)
    for column, values in {"true_east": east, "true_north": north, "i": i, "j": j}.items():
        table.frame[column] = np.where(which, values, table[column])


def bring_within(table: Table, grid: Grid, used: np.ndarray) -> None:
    """Give each find a possible place: the given one, or if that is in no cell in use, one within its error."""
    table.frame = table.frame.assign(true_east=table["east"], true_north=table["north"])
    if (off := _off(table, grid, used) & (table["error"] > 0)).any():
        east, north, fits = _search(table, grid, used)
        _move(table, grid, off & fits, east, north)
        if (off & fits).any():
            table.note(
                f"kept {count((off & fits).sum(), 'find')} off the cells in use, whose position error reaches one "
                f"({table.rows(off & fits)})."
            )
        leave_out_beyond(table, grid, off & ~fits)


def settle(table: Table, grid: Grid, used: np.ndarray, searches: Searches) -> None:
    """Where the error of a search find reaches a cell that was searched in its step, its possible place is there."""
    if (vague := table["by_search"] & (table["error"] > 0)).any() and len(searches[1]):
        east, north, fits = _search(table, grid, used, searches)
        _move(table, grid, vague & fits, east, north)


def _scatter(table: Table, error: np.ndarray, grid: Grid, land: np.ndarray) -> np.ndarray:
    """Move each find to a random place within its error, and say which moved. A search find keeps its cell."""
    waiting, rng = error > 0, np.random.default_rng(0)
    for _ in range(200 if waiting.any() else 0):
        reach = np.where(table["by_search"], np.minimum(error, grid.cell), error) * np.sqrt(rng.random(len(table)))
        shift = reach * np.exp(2j * np.pi * rng.random(len(table)))
        east, north = table["east"] + shift.real, table["north"] + shift.imag
        i, j = np.maximum(grid.index(east, north), 0)
        fits = waiting & grid.holds(east, north) & (land[i, j] > 0)
        fits &= ~table["by_search"] | ((i == table["i"]) & (j == table["j"]))
        for column, values in {"east": east, "north": north, "i": i, "j": j}.items():
            table.frame[column] = np.where(fits, values, table[column])
        if not (waiting := waiting & ~fits).any():
            break
    if (moved := (error > 0) & ~waiting).any():
        table.note(
            f"{count(moved.sum(), 'find')} moved to a random place within the position error "
            f"(up to {error.max():g} m), the same in every run. Jumps shorter than that cannot be estimated."
        )
    return moved


def finish_errors(table: Table, spec: NestsSpec, grid: Grid, land: np.ndarray) -> None:
    """Use a column that the study does not name if the kept places look rounded, and warn of those taken as exact."""
    rounded, given, own = rounding(table), spec.position_error, table.reading.headers.get("position_error")
    unasked = given is None and rounded and own
    if table.study.moves_finds:
        vague = _scatter(table, _errors(table, spec) if unasked or given is not None else table["error"], grid, land)
        exact = np.ones(len(table), bool)
    else:
        if unasked:
            _set_errors(table, _errors(table, spec))
            table.note(f'{rounded}, so "{own}" was taken as their position error.')
        vague = table["error"] > 0
        exact = ~vague
    if own and not unasked and not isinstance(given, str):
        if given is None:
            table.note(
                f'"{own}" is not used, since places do not look rounded. To use it, add position_error = "{own}".'
            )
        table.release("position_error")
    remedy = "Add position_error, in metres, to the nests entry."
    if rounded and not vague.all():
        table.note(f"warning: {rounded}, but are taken as exact, so shorter distances cannot be trusted. {remedy}")
    shared = exact & table.frame.assign(exact=exact).duplicated(["east", "north", "exact"], keep=False).to_numpy()
    if shared.any():
        table.note(
            f"warning: some finds are at exactly one place ({table.rows(shared)}), which passes for a jump of "
            f"0 m. {remedy}"
        )
