"""A grid fit as arrays on its lattice."""

import numpy as np

from jinvade.grid.data import KINDS, World
from jinvade.grid.surveys import SurveyLaw
from jinvade.inference.arrays import floats
from jinvade.io.grids import Grid
from jinvade.io.results import Result, group

_SPREAD = ("max_distance", "level", "latency", "jump_distance")


class Fitted:
    """Years count from the start, and the number of years stands for never.

    Attributes:
        last, midpoint: The end and the middle of the interval of each cell's first record.
        water: The cells that lie mostly outside the mask, or None if the study has none.
        histories: The invasion years of the cells in use, in each stored history.
        covariates: Of each kind, standardised, with their name, mean and sd.
        spread: The arguments of `World` that say how the species spreads and is found.
        law: That of the surveys, or None if the fit has none.
    """

    def __init__(self, result: Result) -> None:
        self.result, constants, observed = result, group(result, "constant_data"), group(result, "observed_data")
        attrs, (nx, ny) = constants.attrs, constants.area.shape
        self.grid = Grid(attrs.get("crs"), attrs["west"], attrs["south"], attrs["cell"], nx, ny, attrs["aspect"])
        self.metres = float(attrs["metres"][0]), float(attrs["metres"][1])
        self.spread: dict = {name: attrs[name] for name in _SPREAD if name in attrs} | {
            "weighted": bool(attrs["weighted"])
        }
        self.law = None
        if "surveys" in constants:
            about = constants["surveys"].attrs
            self.law = SurveyLaw(*(floats(about[name]) for name in SurveyLaw._fields))
            self.spread |= {"surveys": 0, "survey_shape": about["shape"], "effort": about["effort"]}
        self.years, self.area, self.last = constants.year.values, constants.area.values, observed["last"].values
        self.water = constants["water"].values.astype(bool) if "water" in constants else None
        self.midpoint = (observed["first"].values + self.last) / 2
        self.histories = group(result, "histories").year.values
        self.hierarchical = "detection" in group(result, "posterior")
        self.covariates = {
            kind: [constants[f"{kind}_{k}"] for k in range(len(constants)) if f"{kind}_{k}" in constants]
            for kind in KINDS
        }

    def world(self, steps: int, layers: dict) -> World:
        """The fit's lattice, with these years and covariates."""
        return World(shape=self.area.shape, cell=self.metres, steps=steps, area=self.area, **self.spread | layers)

    def on_lattice(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        lattice = np.full(self.area.shape, fill, np.result_type(values, fill))
        lattice[self.area > 0] = values
        return lattice

    def invaded_by(self, step: int) -> np.ndarray:
        return self.on_lattice((self.histories <= step).mean(0))

    def maps(self) -> dict[str, dict[str, np.ndarray]]:
        """A year is blank where the cell is, at that point of its posterior, not yet invaded."""
        never = len(self.years)
        levels = np.quantile(self.histories, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
        median, low, high = (self.on_lattice(np.where(years < never, years, np.nan)) for years in levels)
        recorded, chance = self.last < never, self.invaded_by(never - 1)
        lags = [np.where(recorded, np.maximum(self.midpoint - years, 0), np.nan) for years in (median, high, low)]
        return {
            "year": {"median": self.years[0] + median, "low": self.years[0] + low, "high": self.years[0] + high},
            "lag": dict(zip(("median", "low", "high"), lags, strict=True)),
            "chance": {"unrecorded": chance * ~recorded, "invaded": chance},
        }
