"""GeoTIFFs and ASCII grids, as one value for each cell of the study's grid."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from jinvade.errors import InputError
from jinvade.io.coordinates import conversion, crs_name
from jinvade.io.grids import Grid
from jinvade.io.no_data import code_notes, find_codes, matches
from jinvade.io.overlay import Overlay, Parts
from jinvade.io.raster_files import Raster, Window, open_raster
from jinvade.io.study import FileSpec, Study

SUFFIXES = (".tif", ".tiff", ".asc")
MAX_PIXELS = 400_000_000
"""The most pixels of a raster that may lie over the region."""
_BLOCK = 4_000_000
"""The most pixels that are read at once."""

Rule = Literal["mean", "share"] | Callable[[np.ndarray], None]
"""What a cell makes of finer pixels: the mean of those with data, or the mean with no data as 0. A function stands for
the commonest class, and is given the classes that are met, so that it can refuse them."""
_RULES = {"mean": "the mean of its pixels that have data", "share": "the mean of its pixels, with no data as 0"}
_COMMONEST = "its commonest class (no data counts as one, and a tie goes to the centre)"


class Layer(NamedTuple):
    """`values` is by band, column and row. `stored` holds each cell's least and greatest pixel, before scaling."""

    values: np.ndarray
    stored: np.ndarray
    packing: np.ndarray  # the scales and the offsets, which broadcast to the bands


@dataclass
class _Reader:
    raster: Raster
    overlay: Overlay
    codes: Sequence[float]
    met: set[float] = field(default_factory=set)
    overlap: bool = False

    def pick(self, band: int, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The stored values at a lattice of pixels, with NaN for no data."""
        inside = [(at >= 0) & (at < size) for at, size in zip((row, column), self.overlay.shape, strict=True)]
        if not (both := inside[0] & inside[1]).any():
            return np.full(both.shape, np.nan)
        if row.shape == column.shape:
            inside = [both, both]
        (top, bottom), (left, right) = window = tuple(
            (int(at[own].min()), int(at[own].max()) + 1) for at, own in zip((row, column), inside, strict=True)
        )
        if (bottom - top) * (right - left) > _BLOCK:
            axis = int(np.argmax(both.shape))
            halves = (np.array_split(at, 2, axis) for at in np.broadcast_arrays(row, column))
            return np.concatenate([self.pick(band, *half) for half in zip(*halves, strict=True)], axis)
        self.overlap = True
        block, blank = self.raster.read(band, (window[0], window[1]))
        at = np.where(inside[0], row - top, 0).astype(int), np.where(inside[1], column - left, 0).astype(int)
        values = np.where(both & ~blank[at], block[at].astype(float), np.nan)
        for code in self.codes:
            if (coded := matches(values, code)).any():
                values[coded] = np.nan
                self.met.add(code)
        return values

    def summary(
        self, band: int, cells: tuple[slice, slice], pieces: tuple[list[Parts], list[Parts]], rule: Rule
    ) -> np.ndarray:
        """For a block of cells: the value by the rule, and the least and the greatest stored value."""
        scale, offset = self.raster.packing[band]
        shape = tuple(each.stop - each.start for each in cells)
        sums: dict[float | str, np.ndarray] = defaultdict(lambda: np.zeros(shape))
        ends = np.full((2, *shape), np.nan)
        for across, up in product(*pieces):
            stored = self.pick(band, *self.overlay.pixels(across.middle, up.middle, smooth=True))
            (i, first_i), (j, first_j) = (np.unique(p.middle.astype(int), return_index=True) for p in (across, up))
            at = np.ix_(i - cells[0].start, j - cells[1].start)
            known, area = ~np.isnan(stored), np.outer(across.length, up.length)
            values = np.where(known, stored * scale + offset, 0)
            terms: Iterator[tuple[float | str, np.ndarray]] = iter((("sum", values), ("known", known)))
            if callable(rule):
                rule(classes := np.unique(values))
                terms = ((each, values == each) for each in classes)
            for key, term in terms:
                sums[key][at] += np.add.reduceat(np.add.reduceat(term * area, first_j, 1), first_i)
            for end, pick in zip(ends, (np.fmin, np.fmax), strict=True):
                end[at] = pick(end[at], pick.reduceat(pick.reduceat(stored, first_j, 1), first_i))
        if callable(rule):
            u, v = (np.arange(each.start, each.stop) + 0.5 for each in cells)
            centre = np.nan_to_num(self.pick(band, *self.overlay.pixels(u, v)) * scale + offset)
            classes = np.array(sorted(sums))
            value = classes[np.argmax([sums[each].round(6) + 1e-7 * (centre == each) for each in classes], 0)]
            value[value == 0] = np.nan
        else:
            value = np.where(sums["known"] > 0, sums["sum"] / (sums["known"] if rule == "mean" else 1), np.nan)
        return np.stack([value, *ends])

    def layer(self, bands: Sequence[int], parts: tuple[Parts, Parts] | None, rule: Rule) -> Layer:
        """Without `parts`, each cell takes the pixel at its centre."""
        grid = self.overlay.grid
        packing = np.array([self.raster.packing.get(band, (1, 0)) for band in bands]).T[..., None, None]
        out = np.empty((3 if parts else 2, len(bands), grid.nx, grid.ny), np.float32)
        for (i, across), (j, up) in product(*(each.blocks() for each in parts or self.overlay.even_parts(1))):
            if parts:
                for k, band in enumerate(bands):
                    out[:, k, i, j] = self.summary(band, (i, j), (across, up), rule)
                continue
            pixels = self.overlay.pixels(np.arange(i.start, i.stop) + 0.5, np.arange(j.start, j.stop) + 0.5)
            for k, band in enumerate(bands):
                out[1, k, i, j] = stored = self.pick(band, *pixels)
                scale, offset = packing[:, k]
                out[0, k, i, j] = stored * scale + offset if offset else stored * scale
        return Layer(out[0].copy(), out[1:], packing)


def _size(windows: Sequence[Window]) -> int:
    return sum((bottom - top) * (right - left) for (top, bottom), (left, right) in windows)


def _stored(raster: Raster, bands: Sequence[int], windows: Sequence[Window]) -> Iterator[np.ndarray]:
    """The values by which to judge codes: all of a small raster, and otherwise those over the region."""
    height, width = raster.dataset.shape
    whole: list[Window] = [((0, height), (0, width))]
    for band, ((top, bottom), (left, right)) in product(bands, whole if height * width <= _BLOCK else windows):
        rows = max(_BLOCK // (right - left), 1)
        for row, column in product(range(top, bottom, rows), range(left, right, _BLOCK)):
            values, blank = raster.read(band, ((row, min(row + rows, bottom)), (column, min(column + _BLOCK, right))))
            yield values[~blank]


def _plan(overlay: Overlay, bands: int, rule: Rule, literal: bool) -> tuple[tuple[Parts, Parts] | None, str | None]:
    """How to cut up the cells, if pixels are finer, and what to say of it."""
    grid, windows = overlay.grid, overlay.windows()
    # Converting changes lengths a little, which does not make pixels finer.
    if not literal and windows and overlay.fineness() > (1.001 if overlay.source is None else 1.05):
        takes = _COMMONEST if callable(rule) else _RULES[rule]
        words = f"its pixels are finer than the cells, so each cell takes {takes}, weighted by area"
        if overlay.parallel:
            return overlay.exact_parts(), words
        points = overlay.points(_size(windows), bands)
        return overlay.even_parts(points), f"{words} as measured at {points:,} by {points:,} points"
    a, _, west, _, e, north = overlay.transform[:6]
    offsets = np.array([a, e, west - grid.west, north - grid.south]) / ((grid.cell, grid.height) * 2)
    if overlay.parallel and np.allclose(offsets, offsets.round(), rtol=0, atol=1e-6):
        return None, None
    return None, "its pixels do not line up with the cells, so each cell takes the value at its centre"


def _check_size(name: str, overlay: Overlay, literal: bool) -> None:
    size, grid = _size(overlay.windows()), overlay.grid
    if literal:  # only from the first centre to the last
        row, column = overlay.pixels(np.linspace(0.5, grid.nx - 0.5, 20), np.linspace(0.5, grid.ny - 0.5, 20))
        size = np.ptp(np.clip(row, 0, overlay.shape[0])) * np.ptp(np.clip(column, 0, overlay.shape[1]))
        size = size if np.isfinite(row + column).all() else 0
    if size > MAX_PIXELS:
        raise InputError(
            f"{name}: has {size:,.0f} pixels over the region, and the limit is {MAX_PIXELS:,}. Save a coarser copy."
        )


def _packing_note(raster: Raster) -> list[str]:
    if (packings := set(raster.packing.values())) <= {(1, 0)}:
        return []
    own = "its scale of {:g} and offset of {:g}".format(*min(packings))
    return [f"{own if len(packings) == 1 else 'the scale and offset of each band'} were applied to the stored values"]


def read_layer(
    study: Study, spec: FileSpec, grid: Grid, band: int | range | None = None, rule: Rule = "mean", label: str = ""
) -> Layer:
    """A raster on the grid as float32, with NaN where it has no data or does not reach.

    `spec` may have the key `no_data`. Notes on codes name `label`, which is what the study calls the raster.
    """
    name, notes, given = spec.file, study.notes, getattr(spec, "no_data", None)
    with open_raster(study, spec, band) as (raster, bands), np.errstate(all="ignore"):
        source = conversion(name, raster.crs, grid, notes)
        overlay = Overlay(grid, raster.transform, raster.dataset.shape, source, wrap=not study.literal)
        _check_size(name, overlay, study.literal)
        codes, doubtful = given or [], list[float]()
        if given is None and not study.literal:
            codes, doubtful = find_codes(_stored(raster, bands, overlay.windows()), raster.dataset.dtypes[0])
        parts, method = _plan(overlay, len(bands), rule, study.literal)
        reader = _Reader(raster, overlay, codes)
        layer = reader.layer(bands, parts, rule)
        remarks = [*filter(None, [method]), *_packing_note(raster)]
        if (raster.dataset, raster.alpha) in raster.masks:
            remarks.append(f"band {raster.alpha} is an alpha band, so where it is 0 there is no data")
    if not reader.overlap:
        raise InputError(
            f"{name}: does not overlap the region; it spans {', '.join(f'{end:.10g}' for end in overlay.bounds)}. "
            f'Check [region] bounds, or give its coordinate system: {{ file = "{name}", crs = "EPSG:..." }}.'
        )
    if study.literal and given is None and (unmarked := layer.values == -9999).any():
        layer.values[unmarked] = np.nan
        reader.met.add(-9999)
    if raster.crs is None and grid.crs:
        remarks.insert(0, f"has no coordinate system, and was taken to be in the study's, {crs_name(grid.crs)}")
    notes += [f"{name}: {remark}." for remark in remarks]
    subject = f'{name}: in "{label}", ' if label else f"{name}: "
    doubtful = [code for code in doubtful if matches(layer.stored, code).any()]
    notes += code_notes(subject, sorted(reader.met), doubtful, given is not None, hasattr(spec, "no_data"))
    return layer


def read_raster(study: Study, spec: FileSpec, grid: Grid, band: int | None = None, rule: Rule = "mean") -> np.ndarray:
    """The values of `read_layer` for one band, [nx, ny]."""
    return read_layer(study, spec, grid, band, rule).values[0]
