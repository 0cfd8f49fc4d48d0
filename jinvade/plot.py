"""The figures of the reports. Each takes a result, and optionally `ax=`, and returns matplotlib axes."""

from jinvade.counts.report.checks import catches
from jinvade.counts.report.forecast import narrowing
from jinvade.counts.report.sections import sizes
from jinvade.grid.report.figures import cell_map, effects, invaded, kernel
from jinvade.nests.report.figures import check, counts, edge, jumps, spread
from jinvade.nests.report.heat import heat_map
from jinvade.nests.report.trees import introductions, offspring, tree
from jinvade.patches.report.figures import occupancy, occupied, patch_map
from jinvade.report.draws import prior, trace
from jinvade.report.forecasts import forecast

__all__ = [
    "catches",
    "cell_map",
    "check",
    "counts",
    "edge",
    "effects",
    "forecast",
    "heat_map",
    "introductions",
    "invaded",
    "jumps",
    "kernel",
    "narrowing",
    "occupancy",
    "occupied",
    "offspring",
    "patch_map",
    "prior",
    "sizes",
    "spread",
    "trace",
    "tree",
]
