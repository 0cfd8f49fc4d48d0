"""A table's x and y as numbers in one coordinate system, from whatever notation it uses."""

import re
from collections.abc import Sequence

import numpy as np
from pyproj.exceptions import ProjError

from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.coordinates import DEGREES, crs_name, is_geographic, project_box, read_crs
from jinvade.io.headers import LONGITUDES, header_key, is_longitude
from jinvade.io.messages import Faults
from jinvade.io.notations import EITHER_ORDER, SHAPE, read_angle, read_place
from jinvade.io.numbers import parse_numbers
from jinvade.io.systems import Near, area_of, settle_systems, system_named, utm_zone, within, zone_system
from jinvade.io.tables import Table

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_UNITS = {"km": words.Words("km kms kilomet* kilomèt* kilómet*"), "ft": words.Words("ft feet foot")}
_FARTHEST = 1e9  # beyond this, a coordinate is a code for none
_NO_PLACE = "is no place. Write degrees, metres, a grid reference or WKT."


def unit_of(header: str) -> str:
    return next((unit for unit, names in _UNITS.items() if names.within(header)), "m")


def _expected(crs: str | None, bounds: Sequence[float] | None) -> Near:
    if crs is None:
        return bounds if bounds and max(map(abs, bounds)) <= 360 else None
    area = area_of(crs)
    try:
        box = project_box(bounds, crs, DEGREES) if bounds else None
    except ProjError:
        box = None
    return box if box and np.isfinite(box).all() else area


def _from_axes(table: Table, near: Near) -> None:
    def parser(texts: list[str], faults: Faults) -> tuple[np.ndarray, np.ndarray]:
        values, letters = parse_numbers(texts, table.spec.decimal, faults), np.full(len(texts), "-")
        if faults and (np.abs(values) > 360).sum() < len(faults):
            for k, text in enumerate(texts):
                if text in faults and (angle := read_angle(text)):
                    values[k], letters[k] = angle.degrees, angle.letter or "°"
                    del faults[text]
        return values, letters

    codes, (values, letters) = table.parse(("x", "y"), parser, lenient=True)
    (x, y), (east, north) = values[codes], letters[codes]
    if (turned := np.isin(east, [*"NSZ"]) & np.isin(north, [*"EWO"])).any():
        x, y, east = np.where(turned, y, x), np.where(turned, x, y), np.where(turned, north, east)
        table.note(f"the letters of the hemispheres show that x and y were swapped ({table.rows(turned)}).")
    if (unclear := east == "O").any():
        fits = [near and within(near, sign * x[unclear], y[unclear]).any() for sign in (1, -1)]
        west = "E" in east or ("W" not in east and fits[1])
        if "E" not in east and "W" not in east and fits[0] == fits[1]:
            table.refuse(unclear, "O is east in German and Dutch, but west in French and Spanish. Write E or W.")
        x = np.where(unclear & bool(west), -np.abs(x), x)
        table.note(f"O was read as {'west' if west else 'east'} ({table.rows(unclear)}).")
    table.frame = table.frame.assign(x=x, y=y)
    if (east != "-").any() and not (table.crs and is_geographic(table.crs)):
        table.crs = DEGREES


def _shapes(table: Table) -> None:
    import shapely

    def parser(texts: list[str], faults: Faults) -> np.ndarray:
        shapes = np.full(len(texts), None)
        for k, text in enumerate(texts):
            if found := SHAPE.match(text):
                read = shapely.from_geojson if found[2][0] == "{" else shapely.from_wkt
                with np.errstate(all="ignore"):
                    shapes[k] = read(text[found.start(2) :], on_invalid="ignore")
            if text and shapes[k] is None:
                faults[text] = _NO_PLACE
        return shapes

    codes, shapes = table.parse(["place"], parser, lenient=True)
    table.frame["geometry"] = shapes = shapes[codes[0]]
    stated = {found[1] for text in set(table["place"]) if (found := SHAPE.match(text)) and found[1]}
    if len(stated) > 1:
        raise InputError(f"{table.reading.name}: its shapes have several SRIDs. Save them in one system.")
    if stated and not table.crs:
        table.crs = f"EPSG:{stated.pop()}"
    elif not table.crs and (np.abs(shapely.get_coordinates(shapes)) <= (360, 90)).all() and not table.spec.unit:
        table.crs = DEGREES


def add_shapes(table: Table) -> None:
    """Where "place" holds WKT or GeoJSON, add the column "geometry"."""
    if "place" in table and "geometry" not in table and any(map(SHAPE.match, set(table["place"]))):
        table.crs = table.spec.crs
        _shapes(table)


def _from_shapes(table: Table) -> None:
    """A line or a polygon stands for its centre. "side" is then its greatest extent, in its own units."""
    import shapely

    many = (shapely.get_dimensions(table["geometry"]) == 0) & (shapely.get_num_coordinates(table["geometry"]) > 1)
    table.discard(many, "of several points", "this is several points. Give one point for each record.")
    shapes = table["geometry"]
    box = shapely.bounds(shapes)
    if (wide := (shapely.get_dimensions(shapes) > 0) & np.isfinite(shapely.length(shapes))).any():
        own = shapely.make_valid(shapes[wide])
        centres = shapely.centroid(own)
        astray = ~shapely.intersects(own, centres) & (shapely.get_dimensions(own) == 2)
        centres[astray] = shapely.point_on_surface(own[astray])
        sides = np.where(wide, np.max(box[:, 2:] - box[:, :2], axis=1), 0)
        table.frame["side"] = sides * (111_000 if table.crs and is_geographic(table.crs) else 1)
        box[wide] = shapely.bounds(centres)
        table.note(f"a polygon or a line stands for the point at its centre ({table.rows(wide)}).")
    table.frame = table.frame.assign(x=box[:, 0], y=box[:, 1])


def _latitude_first(table: Table, first: np.ndarray, second: np.ndarray, near: Near) -> bool:
    """By the header, else by which order fits the region, else as is usual."""
    own = table.reading.headers["place"].casefold()
    if (lat := own.find("lat")) >= 0 and (lon := re.search("lon|lng", own)):
        return lat < lon.start()
    return bool(within(near, second, first).sum() >= within(near, first, second).sum())


def _from_texts(table: Table, study_crs: str | None, near: Near) -> None:
    def parser(texts: list[str], faults: Faults) -> np.ndarray:
        spots, base = np.full((len(texts), 4), (np.nan, np.nan, "", 0.0), object), table.crs or study_crs
        for k, text in enumerate(texts):
            spot = read_place(text)
            if spot and spot.system[:1].isdigit():
                system = zone_system(spot.system, base if utm_zone(base) else None, near)
                spot = spot._replace(system=system) if system else None
            if spot:
                spots[k] = spot
            elif text:
                faults[text] = _NO_PLACE
        return spots

    codes, spots = table.parse(["place"], parser, lenient=True)
    x, y, systems, side = spots[codes[0]].T
    x, y, side = (values.astype(float) for values in (x, y, side))
    if (pairs := systems == EITHER_ORDER).any():
        if turned := _latitude_first(table, x[pairs], y[pairs], near):
            x, y = np.where(pairs, y, x), np.where(pairs, x, y)
        table.note(f"in each pair, the {'latitude' if turned else 'longitude'} was taken to come first.")
    own = table.crs if table.crs and is_geographic(table.crs) else DEGREES
    table.frame = table.frame.assign(x=x, y=y, side=side, system=np.where(pairs | (systems == DEGREES), own, systems))
    if side.any():
        table.note(f"a grid reference stands for the centre of its square, which is up to {side.max():,.0f} m wide.")


def _apply_unit(table: Table) -> None:
    """Into metres. Coordinates in a system of another unit are in that unit already."""
    if table.crs and read_crs(table.crs, f"{table.reading.name}: crs").axis_info[0].unit_conversion_factor != 1:
        return
    for axis in "xy":
        own = axis if "geometry" in table else table.reading.headers.get(axis, axis)
        if (unit := table.spec.unit or unit_of(own)) != "m":
            table.frame[axis] = table[axis] * METRES[unit]
            table.note(f'"{own}" was read in {unit}, and converted to metres.')


def _settle_degrees(table: Table, study_crs: str | None, near: Near) -> None:
    """For a table that states no system: whether it is in degrees, by its header or else by its values."""
    own, x, y = table.reading.headers.get("x", ""), table["x"], table["y"]
    size = np.median(np.maximum(np.abs(x), np.abs(y))) if len(table) else 0
    if header_key(own) in LONGITUDES or (is_longitude(own) and not table.study.literal):
        if size <= 360:
            stated = re.search(r"[(\[](.*)[)\]]|[\s_]([a-z]+\s?\d+)$", own, re.IGNORECASE)
            system = stated and not table.study.literal and system_named(stated[1] or stated[2])
            table.crs = system if system and is_geographic(system) else DEGREES
        elif study_crs:
            table.note(f"longitude and latitude are too large for degrees, and were read as metres in {study_crs}.")
        else:
            raise InputError(
                f"{table.reading.name}: longitude and latitude are too large for degrees. If they are metres, "
                'add their system at the top of the study, such as crs = "EPSG:28356".'
            )
        return
    if table.study.literal or table.spec.unit or not 0 < size <= 180 or (study_crs and is_geographic(study_crs)):
        return
    fine = np.mean(np.abs(x * 10 - np.round(x * 10)) > 1e-6) > 0.5
    if fine and near and within(near, x, y).mean() > 0.5 and (study_crs or size > 3 * max(np.ptp(x), np.ptp(y))):
        table.crs = DEGREES
        table.note('x and y can only be degrees, and were read as longitude and latitude. If not, add unit = "m".')
    elif fine and not study_crs and len(table) > 1 and size > 3 * max(np.ptp(x), np.ptp(y)):
        problem = f"x and y look like degrees, such as ({x[0]:g}, {y[0]:g}). As metres, all would be at one spot."
        table.ask(problem, {"crs": DEGREES}, {"unit": "m"}, 'if they are metres, or "km"')
        table.crs = DEGREES  # for a draft, which goes on


def add_points(
    table: Table, study_crs: str | None, bounds: Sequence[float] | None = None, *, origin: bool = False
) -> None:
    """Turn x and y into numbers in the table's own system, and set `table.crs` to it (None for the working one).

    `bounds` are the study's. (0, 0) stands for no place, unless `origin` is set and the table is in plain metres.
    """
    add_shapes(table)
    table.crs, near = table.spec.crs or table.crs, _expected(study_crs, bounds)
    if table.crs:
        read_crs(table.crs, f"{table.reading.name}: crs")
    if "geometry" in table:
        _from_shapes(table)
        if table.crs is None and study_crs:
            table.note(f"has no coordinate system, and was taken to be in the study's, {crs_name(study_crs)}.")
    elif "place" in table:
        _from_texts(table, study_crs, near)
    else:
        _from_axes(table, near)
    x, y = table["x"], table["y"]
    plain = origin and not (study_crs or table.crs or is_longitude(table.reading.headers.get("x", "")))
    table.discard(
        ~(np.maximum(np.abs(x), np.abs(y)) < _FARTHEST) | ((x == 0) & (y == 0) & (not plain)),
        "with no coordinates, or (0, 0)",
        'there are no coordinates. Fill them in, or name the columns with x = "...", y = "...".',
        missing=True,
    )
    if not table.study.literal:
        _apply_unit(table)
    if table.crs is None and "system" not in table:
        _settle_degrees(table, study_crs, near)
    settle_systems(table, study_crs, near)
    if "geometry" in table:  # its shapes gave the places, whatever columns lie beside them
        table.reading.unread += [table.reading.headers.pop(axis) for axis in "xy" if axis in table.reading.headers]
