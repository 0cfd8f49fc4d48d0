"""The mask of a nest study. A cell is wholly in or out, and a find just outside keeps its place and its cell."""

import numpy as np

from jinvade.io.grids import Grid
from jinvade.io.masks import KEY, Mask
from jinvade.io.messages import count
from jinvade.io.offshore import FAR, NEAR, inside, nearest_cells, within_reach
from jinvade.io.tables import Table
from jinvade.nests.study.finds import rule_out
from jinvade.nests.study.positions import leave_out_beyond, reaches
from jinvade.nests.study.spec import NestsSpec


def apply_mask(mask: Mask, table: Table, spec: NestsSpec, grid: Grid, land: np.ndarray, habitat: np.ndarray) -> None:
    """Set the classes to 0, in place, in the cells that are mostly outside the mask and hold no find.

    Moving the finds instead would bend the jumps, and part a search find from its search. A find whose position error
    reaches a cell in use needs none of this.
    """
    out, study = mask.mostly_out, table.study
    table.frame["reaches"] = reaches(table, grid, (land > 0) & ~out)
    leave_out_beyond(table, grid, ~table["reaches"])
    far = ~inside(mask.shape, table["east"], table["north"]) & out[table["i"], table["j"]] & ~table["reaches"]
    far[far] = ~within_reach(mask.shape, table["east"][far], table["north"][far])
    rule_out(table, spec, far, f"{FAR} outside the mask", f"Correct the places, or {KEY}.")
    i, j, east, north = (table[column] for column in ("i", "j", "east", "north"))
    bound = ~table["reaches"]
    if (off := bound & (out[i, j] | ~inside(mask.shape, east, north))).any():
        table.note(
            f"kept finds at the mask's edge or {NEAR} outside it, and their cells stay in use ({table.rows(off)})."
        )
    # A map of classes often ends at the coast too.
    blank = np.flatnonzero(bound & out[i, j] & (land[i, j] == 0))
    nearest = nearest_cells(east[blank], north[blank], grid, land > 0)
    blank, nearest = blank[nearest[0] >= 0], nearest[:, nearest[0] >= 0]
    if len(blank):
        rows = table.rows(np.isin(np.arange(len(table)), blank))
        table.note(f"where a map has no data for such a cell, it takes the classes of the nearest with data ({rows}).")
    out[i[bound], j[bound]] = False
    for classes in (land, habitat):
        classes[i[blank], j[blank]] = classes[nearest[0], nearest[1]]
        classes[out] = 0
    if not land.any():
        raise study.error(KEY, "covers half of no cell that has data. Check it and the maps, or use smaller cells.")
    if out.any():
        study.notes.append(f"No nest can stand in the {count(out.sum(), 'cell')} that lie mostly outside the mask.")
