"""Opening a GeoTIFF or an ASCII grid, with the side files that give it meaning.

GDAL is told the driver and never sees the folder, since a VRT in the place of a raster or of a side file could open
other files or URLs. So the side files are found here.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4
from xml.etree import ElementTree

import numpy as np

from jinvade.errors import InputError
from jinvade.io.files import check_size, decode, sha256
from jinvade.io.no_data import matches
from jinvade.io.study import FileSpec, Study

_MAX_SIDE_BYTES = 50_000_000
_ONE_PIXEL = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"

Window = tuple[tuple[int, int], tuple[int, int]]
"""The start and stop of the rows, and of the columns."""


@dataclass
class Raster:
    """An open raster. A stored value v of a band stands for v * scale + offset. Bands count from 1."""

    name: str
    dataset: Any
    crs: str | None
    transform: Any
    packing: dict[int, tuple[float, float]] = field(default_factory=dict)
    no_data: dict[int, float | None] = field(default_factory=dict)
    masks: list[tuple[Any, int]] = field(default_factory=list)  # datasets and bands that are 0 where there is no data
    alpha: int | None = None

    def read(self, band: int, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The stored values, and where the files say that there are none."""
        values = self.dataset.read(band, window=window)
        blank = np.isnan(values)
        # GDAL's mask stands for only one of a mask, a no-data value and an alpha band, though a file may have all.
        flags = [flag.name for flag in self.dataset.mask_flag_enums[band - 1]]
        if band not in self.no_data or ("per_dataset" in flags and "alpha" not in flags):
            blank |= self.dataset.read_masks(band, window=window) == 0
        for dataset, mask in self.masks:
            blank |= dataset.read(mask, window=window) == 0
        if (code := self.no_data.get(band)) is not None:
            blank |= matches(values, code)
        return values, blank


def _ascii_grid(path: Path, name: str, notes: list[str]) -> bytes:
    """An ASCII grid as plain bytes. GDAL reads a word or a missing value as 0, so the values are checked here."""
    check_size(name, path.stat().st_size)
    text = "\n".join(filter(None, map(str.strip, decode(path.read_bytes(), name, notes).splitlines())))
    text = text.replace("\u00a0", " ").replace("\u2212", "-")
    head = re.match(r"(?:(?:ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata_value)\s+\S+\n)+", text, re.IGNORECASE)
    try:
        keys = dict(line.lower().split() for line in head.group().splitlines()) if head else {}
        lines = text[head.end() if head else 0 :].replace(",", ".").splitlines()
        found = sum(np.array(line.split(), float).size for line in lines)
        if found != int(keys["ncols"]) * int(keys["nrows"]):
            raise ValueError(f"it holds {found:,} values for {keys['ncols']} by {keys['nrows']} pixels")
    except (KeyError, ValueError) as error:
        problem = f"its header lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{name}: is not a whole ASCII grid ({problem}). Export it again.") from None
    return text.encode() + b"\n"


@dataclass
class _Sides:
    """The files beside a raster."""

    study: Study
    name: str
    path: Path

    def find(self, *endings: str) -> Path | None:
        """The first that is there, of those whose names are the raster's stem and an ending, in any usual case."""
        suffix = self.path.suffix
        for ending in endings:
            for spelt in (ending, ending.lower(), ending.upper(), suffix + ending.removeprefix(suffix).upper()):
                side = self.path.with_name(self.path.stem + spelt)
                if spelt.lower() == ending.lower() and side.is_file():
                    return side
        return None

    def text(self, side: Path) -> str:
        check_size(side.name, side.stat().st_size, _MAX_SIDE_BYTES)
        return decode(side.read_bytes(), side.name, self.study.notes).strip()

    def use(self, side: Path, *gives: str) -> None:
        """Only a file that gives something is an input: viewers leave statistics beside all that they open."""
        if gives:
            self.study.hashes[str(Path(self.name).with_name(side.name))] = sha256(side)
            self.study.notes.append(f"{self.name}: {side.name} gives its {', '.join(dict.fromkeys(gives))}.")

    @contextmanager
    def reading(self, side: Path) -> Iterator[str]:
        text = self.text(side)
        try:
            yield text
        except (ValueError, ElementTree.ParseError) as error:
            raise InputError(
                f"{side.name}: lies beside {self.name}, but cannot be read ({str(error)[:100]}). "
                "Export the raster again, or remove this file."
            ) from None


def _system(raster: Raster, prj: str) -> None:
    """Take the coordinate system of a .prj. GDAL reads ArcInfo's keyword form only beside a grid, so it gets one."""
    from rasterio import MemoryFile

    raster.crs = prj
    if re.match(r"projection\s", prj, re.IGNORECASE):
        folder = uuid4().hex
        with (
            MemoryFile(prj.encode(), dirname=folder, filename="grid.prj"),
            MemoryFile(_ONE_PIXEL, dirname=folder, filename="grid.asc") as file,
            file.open(driver="AAIGrid") as grid,
        ):
            if grid.crs and (grid.crs.is_projected or grid.crs.is_geographic):
                raster.crs = grid.crs.to_string()
                unit = grid.res[0]  # not 1 for seconds of arc
                raster.transform = type(raster.transform)(*(unit * term for term in raster.transform[:6]))


def _add_aux(raster: Raster, text: str, has_crs: bool) -> list[str]:
    """Take what GDAL's .aux.xml says, which overrides the raster itself. Returns what that was."""
    root, gives = ElementTree.fromstring(text), []
    crs = (root.findtext("SRS") or root.findtext(".//GeodataXform/SpatialReference/WKT") or "").strip()
    if crs and not has_crs:
        raster.crs = crs
        gives.append("coordinate system")
    if place := root.findtext("GeoTransform"):
        c, a, b, f, d, e = map(float, place.split(","))
        raster.transform = type(raster.transform)(a, b, c, d, e, f)
        gives.append("place")
    for entry in root.iterfind("PAMRasterBand"):
        if (band := int(entry.get("band", 1))) not in raster.packing:
            continue
        if code := entry.findtext("NoDataValue"):
            raster.no_data[band] = float(code)
            gives.append("no-data value")
        if entry.findtext("Scale") or entry.findtext("Offset"):
            raster.packing[band] = float(entry.findtext("Scale") or 1), float(entry.findtext("Offset") or 0)
            gives.append("scale and offset")
    return gives


def _add_sides(raster: Raster, sides: _Sides, has_crs: bool, stack: ExitStack) -> None:
    import rasterio

    suffix, tiff = sides.path.suffix, raster.dataset.driver == "GTiff"
    if tiff and raster.transform.is_identity and (side := sides.find(".tfw", f"{suffix}w", ".wld")):
        with sides.reading(side) as text:
            a, d, b, e, x, y = map(float, text.replace(",", ".").split())  # x and y are the first pixel's centre
        raster.transform = rasterio.Affine(a, b, x - (a + b) / 2, d, e, y - (d + e) / 2)
        sides.use(side, "place")
    if raster.crs is None and (side := sides.find(".prj")) and (text := sides.text(side)):
        _system(raster, text)
        if tiff or side.suffix != ".prj":  # an ASCII grid's own hash takes in its .prj
            sides.use(side, "coordinate system")
    if side := sides.find(f"{suffix}.aux.xml"):
        with sides.reading(side) as text:
            sides.use(side, *_add_aux(raster, text or "<PAMDataset/>", has_crs))
    if side := sides.find(f"{suffix}.msk"):
        mask = stack.enter_context(rasterio.open(side, driver="GTiff"))
        if mask.shape != raster.dataset.shape or mask.count > 1:
            raise InputError(f"{side.name}: is not one mask of the size of {raster.name}. Export the raster again.")
        raster.masks.append((mask, 1))
        sides.use(side, "mask")


def _choose_bands(raster: Raster, band: int | range | None, literal: bool) -> Sequence[int]:
    name, count = raster.name, raster.dataset.count
    alpha = not literal and count > 1 and raster.dataset.colorinterp[-1].name == "alpha"
    if isinstance(band, range):
        if len(band) > count:
            raise InputError(f"{name}: has bands 1 to {count}, but needs {len(band)}, one for each year.")
    elif (band is None and count - alpha > 1) or (band or 1) > count:
        raise InputError(f'{name}: has bands 1 to {count}. Choose one: {{ file = "{name}", band = 1 }}.')
    bands = band if isinstance(band, range) else [band or 1]
    if alpha:
        raster.alpha = count
        # GDAL calls the last of any four bands of bytes alpha, so one that is asked for is data.
        raster.masks += [(raster.dataset, count)] * (count not in bands)
    return bands


def _check(raster: Raster) -> None:
    name, transform = raster.name, raster.transform
    if raster.dataset.driver == "GTiff" and transform.is_identity:
        raise InputError(f"{name}: does not say where it lies. Export it as a GeoTIFF, or put its .tfw beside it.")
    if transform.is_degenerate or not np.isfinite([*transform, *~transform]).all():
        raise InputError(f"{name}: its pixels have no size or no place. Export it again as a GeoTIFF.")
    if raster.packing and raster.dataset.dtypes[0].startswith("complex"):
        raise InputError(f"{name}: holds complex numbers. Export the part that the study needs.")
    for scale, offset in raster.packing.values():
        if not scale or not np.isfinite([scale, offset]).all():
            raise InputError(f"{name}: has a scale of {scale:g} and an offset of {offset:g}. Export it again.")


@contextmanager
def open_raster(study: Study, spec: FileSpec, band: int | range | None) -> Iterator[tuple[Raster, Sequence[int]]]:
    """A raster and the bands to read. GDAL's errors, also in later reads, become messages."""
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import CRSError, RasterioError

    name, path, crs = spec.file, study.open(spec.file), spec.crs
    settings = rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO", AAIGRID_DATATYPE="Float64")
    try:
        with settings, warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            if path.suffix.lower() == ".asc":
                if study.literal and crs is None and (side := path.with_suffix(".prj")).is_file():
                    crs = decode(side.read_bytes(), side.name, study.notes).strip()
                file = stack.enter_context(rasterio.MemoryFile(_ascii_grid(path, name, study.notes), ext=".asc"))
                dataset = stack.enter_context(file.open(driver="AAIGrid"))
            else:
                dataset = stack.enter_context(rasterio.open(path, driver="GTiff"))
                crs = crs or (dataset.crs.to_string() if dataset.crs else None)
            raster = Raster(name, dataset, crs, dataset.transform)
            bands = _choose_bands(raster, band, study.literal)
            if not study.literal:
                scales, offsets = dataset.scales, dataset.offsets
                raster.packing = {each: (scales[each - 1], offsets[each - 1]) for each in bands}
                raster.no_data = dict.fromkeys(bands, dataset.nodata)
                _add_sides(raster, _Sides(study, name, path), spec.crs is not None, stack)
            _check(raster)
            yield raster, bands
    except (RasterioError, CRSError, CPLE_BaseError, UnicodeError, OSError, MemoryError) as error:
        raise InputError(f"{name}: cannot be read as a raster ({error}). Export it again as a GeoTIFF.") from None
