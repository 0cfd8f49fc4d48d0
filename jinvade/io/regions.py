"""The system that a study works in, and the region around its records where it gives no bounds."""

from collections.abc import Sequence

import numpy as np
from pyproj import Proj

from jinvade.errors import InputError
from jinvade.io.coordinates import DEGREES, crs_name, is_geographic, project, project_box, read_crs
from jinvade.io.land import on_land
from jinvade.io.points import slips
from jinvade.io.study import Study
from jinvade.io.systems import area_of, within
from jinvade.io.tables import Table

HUGE = 2_000_000  # metres


def working_system(study: Study, crs: str | None, table: Table, bounds: Sequence[float]) -> tuple[str | None, bool]:
    """The system to work in, and whether the study's bounds are in degrees.

    A study with no `crs` takes that of its main table, or a local projection if that table is in degrees.
    """
    west, south, east, north = bounds
    if crs is None and table.crs is not None:
        if read_crs(table.crs, f"{table.reading.name}: crs").is_geographic:
            if max(abs(west), abs(east)) > 360 or max(abs(south), abs(north)) > 90:
                raise study.error(
                    "[region] bounds",
                    f"are not degrees, but {table.reading.name} is, and the study has no crs. "
                    'Add the system of the bounds at the top, such as crs = "EPSG:28356", or give them in degrees.',
                )
            centre = f"+lat_0={(south + north) / 2:.4f} +lon_0={(west + east) / 2:.4f}"
            crs = f"+proj=laea {centre} +datum=WGS84 +units=m"
            study.notes.append(f"The study has no crs and is in degrees, so a local projection was chosen: {crs}")
            return crs, True
        crs = table.crs
        study.notes.append(f"The study has no crs, so that of {table.reading.name} is used: {crs_name(crs)}.")
    if crs is not None:
        system = read_crs(crs, f"{study.source}: crs")
        if not system.is_projected or system.axis_info[0].unit_conversion_factor != 1:
            raise study.error(
                "crs",
                f"{crs_name(crs)} is not in metres. Give a projection in metres, such as the region's UTM zone, "
                "or leave crs out and give the bounds in degrees.",
            )
        projection = Proj(system)
        factors = projection.get_factors(*projection((west + east) / 2, (south + north) / 2, inverse=True))
        if 0.05 < (stretch := max(abs(factors.meridional_scale - 1), abs(factors.parallel_scale - 1))) < np.inf:
            study.notes.append(
                f"Warning: {crs_name(crs)} distorts distances here by {stretch:.0%}. Use a local system."
            )
    return crs, False


def unwrapped(table: Table) -> np.ndarray:
    """The table's x. Longitudes on both sides of 180 degrees are counted on past it."""
    x = table["x"]
    across = len(x) and table.crs and is_geographic(table.crs) and np.ptp(x % 360) < np.ptp(x) - 180
    return x % 360 if across else x


def _is_far(x: np.ndarray, y: np.ndarray, points: np.ndarray, least: float) -> np.ndarray:
    centre = np.median(points, 0)
    reach = np.quantile(np.hypot(*(points - centre).T), 0.8, method="lower")
    return ~(np.hypot(x - centre[0], y - centre[1]) <= 20 * reach + least)


def _warn_of_slip(table: Table, x: np.ndarray, y: np.ndarray) -> None:
    """With no region to hold them against, the points should at least be on land, and where their system is used."""
    if table.crs is None:
        if 1e6 < np.median(x) < 1e7 and 1e5 < np.median(y) < 9e5:
            table.note("warning: x and y look like a northing and an easting. Were they swapped?")
        return

    def fit(x: np.ndarray, y: np.ndarray) -> float:
        degrees = project(x, y, table.crs, DEGREES)
        return float((on_land(*degrees) & within(area_of(str(table.crs)), *degrees, 5)).mean())

    if fit(x, y) < 0.2 and (likely := [slip for slip, points in slips(x, y).items() if fit(*points) > 0.8]):
        table.note(
            "warning: the places are at sea, or far from where their system is used. They would be on land if "
            f"{', or if '.join(likely)}."
        )


def core_of(table: Table) -> tuple[np.ndarray, list[float]]:
    """After `add_points`: the points that are no far outliers, of which it warns, and their box in their system."""
    if not len(table):
        raise InputError(f"{table.reading.name}: has no record to take a region from. Add [region] bounds.")
    degrees = table.crs is not None and is_geographic(table.crs)
    x, y, least = unwrapped(table), table["y"], 0.5 if degrees else 50_000
    earthly = (np.abs(y) <= 90) & (np.abs(x) <= 360) | (not degrees)
    table.refuse(~earthly & (earthly.mean() <= 0.5), "this is no place on Earth. Are the two columns swapped?")
    points = np.column_stack([x, y])[earthly]
    far = _is_far(x, y, points, least) | ~earthly
    if far.any():
        mended = {slip: int((~_is_far(*xy, points, least)).sum()) for slip, xy in slips(x[far], y[far]).items()}
        slip = max(mended, key=mended.__getitem__)
        cause = f" {mended[slip]:,} of them would be among the others if {slip}." * bool(mended[slip])
        table.note(
            f"warning: some places lie far from all others, and the region omits them ({table.rows(far)}).{cause}"
        )
    _warn_of_slip(table, x[~far], y[~far])
    return ~far, [x[~far].min(), y[~far].min(), x[~far].max(), y[~far].max()]


def around(x: np.ndarray, y: np.ndarray, cell: Sequence[float], least: float = 0) -> list[float]:
    """Whole cells that hold the points, with a margin of a fifth of their span, and at least two cells and `least`."""
    points, sides = np.column_stack([x, y])[np.isfinite(x + y)], np.asarray(cell)
    margin = np.maximum(max(np.ptp(points, axis=0).max() / 5, least), 2 * sides)
    low, high = np.floor((points.min(0) - margin) / sides), np.ceil((points.max(0) + margin) / sides)
    return (np.append(low, high) * np.tile(sides, 2)).round(9).tolist()


def warn_if_huge(table: Table, bounds: Sequence[float], metres: float = 1) -> None:
    if (side := metres * max(bounds[2] - bounds[0], bounds[3] - bounds[1])) > HUGE:
        table.note(
            f"warning: the region is {side / 1000:,.0f} km across. If the records are of several outbreaks, give "
            "[region] bounds around one of them."
        )


def region_around(
    study: Study,
    crs: str | None,
    table: Table,
    cell: Sequence[float],
    holding: Sequence[float] | None = None,
    *,
    in_degrees: bool = False,
) -> tuple[str | None, list[float]]:
    """For a study with no bounds: its working system, and bounds in that.

    They also hold the box `holding`, which is in `crs`, or else in the table's system. `in_degrees` is for a lattice.
    """
    (core, box), given = core_of(table), crs or table.crs
    x, y = unwrapped(table)[core], table["y"][core]
    if not in_degrees:
        own = project(np.array(box[::2]), np.array(box[1::2]), table.crs, crs)
        crs = working_system(study, crs, table, np.transpose(own).ravel().tolist())[0]
    x, y = project(x, y, table.crs, crs)
    table.refuse(core & (not np.isfinite(x + y).any()), "this is no place in the study's system. Are x and y swapped?")
    if holding:
        holding = project_box(holding, given, crs) if given and given != crs else holding
        x, y = np.append(x, holding[::2]), np.append(y, holding[1::2])
    bounds = around(x, y, cell)
    shown = ", ".join(f"{end:.10g}" for end in bounds)
    study.notes.append(
        f"The study has no [region] bounds, so they are the records and a margin: [{shown}]. "
        "Nothing is modelled beyond them, so give wider ones if the species can have gone further."
    )
    warn_if_huge(table, bounds, 111_000 if in_degrees else 1)
    return crs, bounds
