"""The coordinate system of each row, where a table has a column of UTM zones or of datums."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from pyproj import CRS, database
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.coordinates import DEGREES, crs_name, is_geographic, project, read_crs
from jinvade.io.messages import listing
from jinvade.io.tables import Table

_ZONE = re.compile(r"(?:utm|zone|zona|huso|[\s_-])*(\d\d?)(?:\.0)?[\s_-]*([c-hj-np-x]?|north|south)", re.IGNORECASE)
_UNKNOWN = words.NOT | words.DOUBT | words.Words("recorded specified unspecified given inconnu* desconocid* unbekannt")
_OF_OTHERS = words.Words("verbatim original source footprint vertical")
_ALIASES = {
    **{"wgs1984": "wgs84", "gps": "wgs84", "osgb1936": "osgb36", "ed1950": "ed50", "european1950": "ed50"},
    **{"nad1927": "nad27", "northamerican1927": "nad27", "nad1983": "nad83", "northamerican1983": "nad83"},
    **{"worldgeodeticsystem1984": "wgs84", "etrs1989": "etrs89", "gda1994": "gda94"},
}

Near = Sequence[float] | None
"""West, south, east and north in degrees of where the points should be, if that is known."""


def _key(name: str) -> str:
    key = re.sub(r"^(gcs|d)_|datum( of)?|[\W_]", "", name.casefold())
    return _ALIASES.get(key, key)


@cache
def _by_name() -> dict[str, str]:
    kinds = [PJType.PROJECTED_CRS, PJType.GEOGRAPHIC_2D_CRS]
    systems = database.query_crs_info("EPSG", kinds)
    short = pd.Series({f"EPSG:{each.code}": _key(each.name.split("/")[-1]) for each in systems})
    names = {name: code for code, name in short.drop_duplicates(keep=False).items()}
    return names | {_key(each.name): f"EPSG:{each.code}" for each in systems}


def system_named(text: str, *, bare: bool = False) -> str | None:
    """The system that an EPSG code or a name stands for. A `bare` number is a code too."""
    if code := re.search(r"epsg\D{0,3}(\d{4,5})" + r"|^(\d{4,5})(?:\.0)?$" * bare, text[:200], re.IGNORECASE):
        try:
            crs = CRS(name := f"EPSG:{code[code.lastindex or 1]}")
        except ProjError:
            return None
        return name if crs.is_projected or crs.is_geographic else None
    return _by_name().get(_key(text[:200])) if bare or re.search(r"[A-Za-z]{2}.*\d\d", text[:200]) else None


def area_of(crs: str) -> Near:
    """Where a system is meant to be used."""
    area = read_crs(crs, "crs").area_of_use
    return area.bounds if area else None


def within(near: Near, x: np.ndarray, y: np.ndarray, margin: float = 0) -> np.ndarray:
    west, south, east, north = near or (-180, -90, 180, 90)
    with np.errstate(invalid="ignore"):
        across = (x - west + margin) % 360 <= ((east - west) % 360 or 360) + 2 * margin
    return across & (y >= south - margin) & (y <= north + margin)


@cache
def utm_zone(crs: str | None) -> str | None:
    """Such as "55S", for a system that is a UTM zone by its parameters, whatever its name: Australia's are MGA."""
    system = CRS(crs) if crs else None
    operation = system and ((system.source_crs or system) if system.is_bound else system).coordinate_operation
    if not operation or operation.method_name != "Transverse Mercator":
        return None
    values = {each.code: float(each.value) for each in operation.params}
    meridian, scale, east, north = (values.get(code, 1) for code in ("8802", "8805", "8806", "8807"))  # EPSG's codes
    if (scale, east, meridian % 6) != (0.9996, 500_000, 3) or north not in (0, 10_000_000):
        return None
    return f"{(meridian + 183) / 6:.0f}{'S' if north else 'N'}"


def zone_system(text: str, base: str | None, near: Near) -> str | None:
    """A UTM zone on the datum of `base`. With no letter, or an S (a northern band too), it goes by the study."""
    if not (found := _ZONE.fullmatch(text)) or not 1 <= int(found[1]) <= 60:
        return None
    letter, home = found[2].upper(), utm_zone(base)
    if letter not in ("", "S"):
        south = letter == "SOUTH" or letter < "N"
    elif home or near:
        south = home.endswith("S") if home else near is not None and near[1] + near[3] < 0
    else:
        return None
    return _utm(int(found[1]), "S" if south else "N", base or DEGREES)


@cache
def _utm(zone: int, hemisphere: str, base: str) -> str:
    if utm_zone(base) == f"{zone}{hemisphere}":
        return base
    own = CRS(base)
    name = f"{own.geodetic_crs.name if own.geodetic_crs else 'WGS 84'} / UTM zone {zone}{hemisphere}"
    return (
        _by_name().get(_key(name))
        or ProjectedCRS(UTMConversion(str(zone), hemisphere), name, None, own.geodetic_crs).to_wkt()
    )


def _zone_column(table: Table, crs: str | None, near: Near) -> str | None:
    """An unused column of UTM zones. Zones of management are told apart by where they would put the points."""
    x, y = table["x"], table["y"]
    if not 1e5 < np.median(x) < 9e5 or not 0 < np.median(y) < 1e7:
        return None
    for own in table.others:
        zones = [_ZONE.fullmatch(text) for text in table.tally(own)]
        numbers = sorted({int(zone[1]) for zone in zones if zone})
        lettered = any(zone and (zone[2] or "utm" in zone[0].lower()) for zone in zones)
        if not numbers or sum(map(bool, zones)) < 0.6 * len(zones) or not 1 <= numbers[0] <= numbers[-1] <= 60:
            continue
        labelled, home = words.ZONE.within(own), utm_zone(crs)
        if home:
            adjacent = max(abs(number - int(home[:-1])) for number in numbers) <= (4 if labelled else 1)
            if "utm" in own.lower() or (adjacent and (labelled or lettered)):
                return own
            if adjacent and len(numbers) > 1 and not words.ORDINARY.within(own):
                table.ask_about(own, "may give each row's UTM zone", {"zone": own})
        elif (labelled or lettered) and numbers[-1] - numbers[0] < 12:
            if near and within(near, 6.0 * np.array(numbers) - 183, np.full(len(numbers), near[1]), 6).all():
                if "utm" in own.lower() or lettered or not within(near, *project(x, y, crs, DEGREES)).any():
                    return own
                if len(numbers) > 1 and numbers[0] > 6:
                    table.ask_about(own, "may give each row's UTM zone", {"zone": own})
            elif not crs and len(numbers) > 1 and ("utm" in own.lower() or (numbers[0] > 6 and np.median(y) > 1e6)):
                return own
    return None


def _datum_column(table: Table) -> str | None:
    for own in table.others:
        if _OF_OTHERS.within(own) and not _OF_OTHERS.within(table.reading.headers.get("x", "")):
            continue
        labelled = words.DATUM.within(own)
        texts = [text for text in table.tally(own) if not _UNKNOWN.within(text)]
        if not 0 < len(texts) <= 30 or not (labelled or any(re.search(r"[A-Za-z]{2}.*\d\d", text) for text in texts)):
            continue
        if 2 * sum(bool(system_named(text, bare=labelled)) for text in texts) >= len(texts):
            return own
        if labelled and len(texts) > 1 and re.search("geodetic|crs|srs|epsg|coord", own.lower()):
            table.ask_about(own, "may give each row's coordinate system", {"datum": own})
    return None


def _meanings(table: Table, column: str, meanings: dict[str, str | None], remedy: str) -> np.ndarray:
    known = {text.casefold().removesuffix("."): system for text, system in meanings.items() if system is not None}
    return table.choices(column, known or {"": ""}, remedy, lenient=True).astype(object)


def _add_datums(table: Table, crs: str | None) -> None:
    named = {
        text: "" if not text or _UNKNOWN.within(text) else system_named(text, bare=True) for text in set(table["datum"])
    }
    systems = _meanings(table, "datum", named, 'Write a name such as "ED50", or a code such as "EPSG:4230".')
    degrees = (np.abs(table["x"]) <= 360) & (np.abs(table["y"]) <= 90)
    for system in set(systems) - {""}:
        rows = systems == system
        if not is_geographic(system):
            # Degrees beside the name of a projection were converted from it.
            systems[rows & degrees] = ""
        elif (rows := rows & ~degrees).any():
            zone = utm_zone(crs)
            other_axes = any(map(words.LONGITUDE.within, table.reading.unread))
            if other_axes or not (zone or "zone" in table):
                systems[rows] = ""
                table.note(f"the datum {CRS(system).name} was not applied to places in metres ({table.rows(rows)}).")
            elif zone and "zone" not in table:
                systems[rows] = _utm(int(zone[:-1]), zone[-1], system)
    if (unknown := systems == "").any() and len(set(systems)) > 1:
        table.note(f"rows with no datum were taken to be in the table's own system ({table.rows(unknown)}).")
    table.frame["system"] = systems


def _add_zones(table: Table, crs: str | None, near: Near) -> None:
    if not crs and not all(zone_system(text, None, near) for text in set(table["zone"]) if _ZONE.fullmatch(text)):
        raise InputError(
            f"{table.reading.name}: is in the UTM zones {listing(pd.unique(table['zone']))}, under "
            f'"{table.reading.headers["zone"]}". Add the system to work in at the top of the study, such as '
            f'crs = "EPSG:32631", or ignore = ["{table.reading.headers["zone"]}"] to the entry if they are other zones.'
        )
    base = crs if utm_zone(crs) else None
    wrong = {text for text in set(table["zone"]) if not zone_system(text, base, near)}
    if wrong == {""} and len(set(table["zone"])) <= 2:
        wrong = set()
    problem = f'"{table.reading.headers["zone"]}" is no UTM zone. Write one such as 31N.'
    table.discard(np.isin(table["zone"], [*wrong]), "with no zone", problem)
    pairs = list(zip(table["zone"], table["system"], strict=True))
    known = {(zone, datum): zone_system(zone, datum or base, near) or "" for zone, datum in set(pairs)}
    table.frame["system"] = np.array([known[pair] for pair in pairs], object)


def settle_systems(table: Table, study_crs: str | None, near: Near) -> None:
    """Bring x and y into one system, `table.crs`, from those in "system", or in columns of zones and datums."""
    crs = table.crs or study_crs
    if "system" not in table:
        table.frame["system"] = ""
    if len(table) and "geometry" not in table and not any(table["system"]):
        for column, own in (("zone", _zone_column(table, crs, near)), ("datum", _datum_column(table))):
            if own and column not in table:
                table.use(column, own)
        if (
            "datum" in table
            and table.spec.crs
            and not table.spec.header("datum")
            and len(set(table["datum"]) - {""}) < 2
        ):
            table.release("datum")  # the entry's crs overrides what the file states
        if "datum" in table:
            _add_datums(table, crs)
        if "zone" in table:
            _add_zones(table, crs, near)
    systems = table["system"]
    found = sorted(set(systems) - {""})
    if len(set(systems)) == 1 or not found:
        table.crs = found[0] if found else table.crs
        return
    target, x, y = study_crs or DEGREES, table["x"].copy(), table["y"].copy()
    for system in set(systems):
        rows = systems == system
        if not (source := system or crs):
            table.refuse(rows, 'these name no coordinate system, though others do. Add crs = "EPSG:..." to the entry.')
        x[rows], y[rows] = project(x[rows], y[rows], source, target)
    table.note(
        f"its rows are in several systems, and each was converted from its own: {listing(map(crs_name, found))}."
    )
    table.frame, table.crs = table.frame.assign(x=x, y=y), target
