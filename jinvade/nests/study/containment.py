"""Is every nest inside a given polygon, and what area holds them all?"""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jinvade.errors import InputError
from jinvade.io.columns import read_table
from jinvade.io.polygons import polygons_of
from jinvade.io.study import FileSpec, Section, load_study, validate
from jinvade.nests.study.fitted import Fitted

_SEGMENTS = 8  # to a quarter circle


class _Boundary(Section):
    boundary: FileSpec


def read_boundary(
    source: str | Path | Mapping[str, Any], fitted: Fitted
) -> tuple[Callable[[np.ndarray, np.ndarray], bool], list[str]]:
    """A test of whether any of some places, in local metres, lies outside all polygons of a file; and notes."""
    import shapely

    given = load_study({"boundary": source}, role="--boundary")
    table = read_table(given, validate(given, _Boundary).boundary, "boundary", ())
    if "geometry" not in table or not len(table):
        raise InputError(
            f"{table.reading.name}: holds no polygon. Give a GeoJSON, GeoPackage or shapefile of polygons."
        )
    inside = shapely.union_all(polygons_of(table, fitted.grid))
    wkb = shapely.to_wkb(shapely.transform(inside, lambda xy: xy - fitted.grid.bounds[:2]))

    def escaped(x: np.ndarray, y: np.ndarray) -> bool:
        # A prepared shape must not be shared between threads.
        return not shapely.intersects_xy(shapely.from_wkb(wkb), x.astype(float), y.astype(float)).all()

    return escaped, given.notes


def min_histories(chance: float) -> int:
    return math.ceil(chance / (1 - chance) - 1e-9)


def holding_area(fitted: Fitted, chance: float) -> tuple[Any, float, str] | None:
    """A polygon that holds every standing nest with this chance or more, its margin, and what that surrounds.

    Its shape comes from the data alone, and only the margin from the histories, so it is not fitted to their noise.
    Of a margin round each find and one round their hull, the smaller wins. None means that there are too few histories.
    """
    import shapely

    grid, histories = fitted.grid, fitted.histories
    if len(histories) < min_histories(chance):
        return None
    region = shapely.box(0, 0, grid.nx * grid.cell, grid.ny * grid.cell)
    if len(fitted.x):
        step = max(np.ptp(fitted.x), np.ptp(fitted.y), grid.cell) / 300
        sites = shapely.points(np.unique(np.round(np.column_stack([fitted.x, fitted.y]) / step), axis=0) * step)
        cores = {"the finds": sites, "the hull of the finds": np.array([shapely.multipoints(sites).convex_hull])}
    else:
        cores = {"the initial box": np.array([region if fitted.initial is None else shapely.box(*fitted.initial)])}
    standing = [shapely.points(h.x[at], h.y[at]) for h in histories for at in [h.standing(fitted.last)]]
    options = []
    for name, core in cores.items():
        tree = shapely.STRtree(core)
        furthest = [
            tree.query_nearest(nests, return_distance=True, all_matches=False)[1].max(initial=-1) for nests in standing
        ]
        margin = float(np.sort(furthest)[math.ceil(chance * (len(histories) + 1) - 1e-9) - 1])
        # A buffer's corners lie on the circle, so its sides would cut inside.
        wider = margin / math.cos(math.pi / 4 / _SEGMENTS) + 1e-6
        area = shapely.union_all(shapely.buffer(core, wider, quad_segs=_SEGMENTS)) if margin >= 0 else shapely.Polygon()
        area = shapely.segmentize(area & region, max(region.length / 400, grid.cell))
        options.append((shapely.transform(area, lambda xy: xy + grid.bounds[:2]), max(margin, 0), name))
    return min(options, key=lambda option: option[0].area)
