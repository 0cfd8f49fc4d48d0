"""The map of a patch fit that a page can pan and zoom."""

import numpy as np

from jinvade.io.results import Result, group
from jinvade.io.words import estimate
from jinvade.patches.report.figures import ground
from jinvade.patches.study.fitted import occupancy_chances, patches_of
from jinvade.report import style
from jinvade.report.layers import Dots, Layer, Shading, Sites
from jinvade.report.slider import SliderMap

_SHADING = Shading(np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95]), chances=True, colours="Blues")


def timelapse(result: Result) -> SliderMap:
    """For patches with coordinates."""
    patches, seen = patches_of(result), group(result, "observed_data")
    places, found, surveyed = patches[["x", "y"]].to_numpy(), seen.detections.values > 0, seen.visits.values > 0
    names = patches.patch.astype(str)
    names = names + " in " + patches.group.astype(str) if patches.group.nunique() > 1 else names
    layers: list[Layer] = [
        Sites("The chance of being occupied", names.tolist(), places, occupancy_chances(result), _SHADING),
        Dots("A find", [places[own] for own in found], style.ORANGE),
        Dots("Surveyed, with no find", [places[own] for own in surveyed & ~found], style.GREY),
    ]
    counts = zip(group(result, "histories").occupied.values.sum(2).T, surveyed.sum(1), found.sum(1), strict=True)
    captions = [f"Occupied patches: {estimate(n)}. Surveyed: {m:,}. With a find: {k:,}." for n, m, k in counts]
    return SliderMap(ground(result), [*map(str, group(result, "constant_data").year.values)], captions, layers)
