"""The maps of a nest fit that a page can pan and zoom."""

from collections.abc import Sequence

import numpy as np
import shapely

from jinvade.io.grids import Grid
from jinvade.io.messages import count
from jinvade.io.words import estimate
from jinvade.nests.report.density import density, view
from jinvade.nests.report.ground import ground
from jinvade.nests.study.fitted import Fitted
from jinvade.report import style
from jinvade.report.ground import distance
from jinvade.report.layers import Areas, Dots, Layer, Marked, Shaded, Shading
from jinvade.report.slider import SliderMap

_MAX_FRAMES, _EFFORT_PIXELS = 70, 1000


def _effort(title: str, colour: str, region: Grid, visits: np.ndarray, frames: Sequence[np.ndarray]) -> Marked:
    """Each frame chooses some of the visits. Over a wide area, a pixel is a block of cells, of which any was worked."""
    low = visits[:, :2].min(0)
    side = int(np.ptp(visits[:, :2], axis=0).max()) // _EFFORT_PIXELS + 1
    pixels = (visits[:, :2] - low) // side
    marks = np.zeros((len(frames), *pixels.max(0) + 1), bool)
    for mark, chosen in zip(marks, frames, strict=True):
        mark[*pixels[chosen].T] = True
    west, south = (region.west, region.south) + low * region.cell
    return Marked(title, Grid(region.crs, west, south, side * region.cell, *marks.shape[1:]), [*marks], colour)


def _map(fitted: Fitted, grid: Grid, steps: Sequence[int], stride: int, areas: Sequence[Areas] = ()) -> SliderMap:
    """Each frame has the nests at the end of a step, and the work and finds of the `stride` steps up to then."""
    calendar, values = fitted.calendar, density(fitted, grid, steps).mature

    def during(times: np.ndarray) -> list[np.ndarray]:
        return [(step - stride < times) & (times <= step) for step in steps]

    title = f"Expected mature nests in a {distance(grid.cell)} square"
    layers: list[Layer] = [Shaded(title, grid, values, Shading.of_counts(values))]
    for title, visits, colour in (("Treated", fitted.treated, style.GREEN), ("Searched", fitted.searched, style.SKY)):
        if len(visits):
            layers.append(_effort(title, colour, fitted.grid, visits, during(visits[:, 2])))
    places, recent = np.column_stack([fitted.x + fitted.grid.west, fitted.y + fitted.grid.south]), during(fitted.step)
    layers += [Dots("Finds", [places[new] for new in recent], style.INK), *areas]
    period = f"this {calendar.unit}" if stride == 1 else f"these {count(stride, calendar.unit)}"
    captions = [
        f"Mature nests: {estimate(fitted.pooled('mature')[:, step])}. Found in {period}: {new.sum():,}."
        for step, new in zip(steps, recent, strict=True)
    ]
    margins = (shape.buffer(5 * grid.cell) for own in areas for shape in own.shapes)
    box = shapely.total_bounds([shapely.box(*grid.bounds), *margins]).tolist()
    return SliderMap(ground(fitted, tuple(box)), [calendar.labels[step] for step in steps], captions, layers)


def timelapse(fitted: Fitted) -> SliderMap:
    calendar = fitted.calendar
    least = -(-calendar.steps // _MAX_FRAMES)
    stride = next(k for k in range(least, 10**6) if calendar.per_year % k == 0 or k % calendar.per_year == 0)
    return _map(fitted, view(fitted, 120), range(fitted.last, -1, -stride)[::-1], stride)


def latest(fitted: Fitted, *areas: Areas) -> SliderMap:
    """The last step alone and in finer cells, with the work and finds of the last year, and any polygons."""
    return _map(fitted, view(fitted, 240), [fitted.last], min(fitted.calendar.per_year, fitted.calendar.steps), areas)
