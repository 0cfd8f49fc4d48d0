"""The cells that a table of points or polygons covers."""

import numpy as np

from jinvade.errors import InputError
from jinvade.io.coordinates import conversion, crs_name, project
from jinvade.io.grids import Grid
from jinvade.io.places import add_points, add_shapes
from jinvade.io.points import place_points
from jinvade.io.tables import Table

MAX_COVERED = 30_000_000
"""The most cells that the polygons of one file may cover, counting each polygon's cells apart."""


def system_of(table: Table, grid: Grid) -> str | None:
    """The system to convert a table's shapes from, or None if they are in the working one."""
    crs = table.spec.crs or table.crs
    if crs is None and grid.crs:
        table.note(f"has no coordinate system, and was taken to be in the study's, {crs_name(grid.crs)}.")
    return conversion(table.reading.name, crs, grid, table.study.notes)


def _in_working_system(table: Table, grid: Grid) -> np.ndarray:
    import shapely

    source, shapes = system_of(table, grid), table["geometry"]
    if source:
        # A long straight edge is a curve in another system.
        shapes = shapely.segmentize(shapes, np.maximum(shapely.length(shapes) / 64, 1e-9))
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(project(xy[:, 0], xy[:, 1], source, grid.crs)))
    return np.where(np.isfinite(shapely.bounds(shapes)).all(axis=1), shapes, shapely.Polygon())


def keep_polygons(table: Table) -> None:
    """Leave out the rows whose shape is no polygon."""
    import shapely

    table.leave_out(shapely.is_missing(table["geometry"]) | shapely.is_empty(table["geometry"]), "with no shape")
    flat = shapely.get_dimensions(table["geometry"]) != 2
    table.discard(flat, "of no area", "this is no polygon. Give only polygons or only points, and lines a width.")
    table.refuse(
        ~np.isfinite(shapely.length(table["geometry"])), "a corner is not a finite number. Redraw the polygon."
    )


def polygons_of(table: Table, grid: Grid) -> np.ndarray:
    """The table's polygons in the working system, repaired and cut to the region."""
    import shapely

    keep_polygons(table)
    shapes = _in_working_system(table, grid)
    if (broken := ~shapely.is_valid(shapes)).any():
        table.note(f"repaired polygons that cross themselves ({table.rows(broken)}).")
        shapes[broken] = shapely.buffer(shapely.make_valid(shapes[broken]), 0)
    shapes = shapely.intersection(shapes, shapely.box(*grid.bounds))
    outside = shapely.area(shapes) == 0
    if outside.all():
        table.refuse(
            outside, 'every polygon is outside the region. Check [region] bounds, or give the file\'s crs = "...".'
        )
    table.leave_out(outside, "outside the region")
    return shapes[~outside]


def _polygon_cells(table: Table, grid: Grid, small: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    import shapely

    shapes = polygons_of(table, grid)
    if (covered := shapely.area(shapes).sum() / grid.cell**2) > MAX_COVERED:
        raise InputError(
            f"{table.reading.name}: its polygons cover {covered:,.0f} cells in all, and the limit is {MAX_COVERED:,}. "
            "Use a larger [region] cell."
        )
    cells = [grid.covered(shape) for shape in shapes]
    missed = np.array([not len(i) for i, _ in cells])
    if small and missed.any():
        table.note(f"a polygon that holds no cell's centre counts for one cell that it lies in ({table.rows(missed)}).")
        for k in np.flatnonzero(missed):
            cells[k] = grid.index(*shapely.get_coordinates(shapes[k].representative_point()).T)
    i, j = (np.concatenate(parts) for parts in zip(*cells, strict=True))
    return np.repeat(np.arange(len(cells)), [len(each) for each, _ in cells]), i, j


def cells_of(table: Table, grid: Grid, *, small: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each covered cell: the position of its row in the table as this call leaves it, and the cell's i and j.

    A point covers the cell that holds it, and a polygon those whose centres it holds. With `small`, a polygon that
    holds no centre covers one cell.
    """
    add_shapes(table)
    if "geometry" in table:
        import shapely

        if (shapely.get_dimensions(table["geometry"]) > 0).any():
            return _polygon_cells(table, grid, small)
    add_points(table, grid.crs, grid.bounds)
    place_points(table, grid)
    return np.arange(len(table)), table["i"], table["j"]
