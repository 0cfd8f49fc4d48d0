"""Maps of known places."""

import numpy as np

from jinvade.io.coordinates import DEGREES, project
from jinvade.report.ground import Ground


def working(crs, longitude, latitude):
    return np.ravel(project(np.array([longitude], float), np.array([latitude], float), DEGREES, crs)).tolist()


def at(crs, longitude, latitude, width):
    """A square, whose width is in the system's own unit."""
    x, y = working(crs, longitude, latitude)
    return Ground(crs, (x - width / 2, y - width / 2, x + width / 2, y + width / 2))
