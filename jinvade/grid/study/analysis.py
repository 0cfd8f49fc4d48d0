"""A grid study as the runner, the calibration and the results need it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jinvade.errors import InputError
from jinvade.grid import Data, Priors, World
from jinvade.grid.fitting import COUNTS, GridFitting
from jinvade.grid.parameters import DETECTION, PARAMETERS
from jinvade.grid.study import covariates, records
from jinvade.grid.study.spec import GridStudy
from jinvade.inference.parameters import shapes_of
from jinvade.io.masks import read_mask
from jinvade.io.offshore import bring_ashore
from jinvade.io.points import check_spread, place_points
from jinvade.io.study import Study, validate
from jinvade.study import labels
from jinvade.study.analysis import Analysis, Labelled
from jinvade.study.description import described, system
from jinvade.study.priors import read_given, rules_of
from jinvade.study.water import warn_of_water

EFFORT = "effort"


def _read_priors(study: Study, spec: GridStudy, names: dict[str, list[str]]) -> Priors:
    rules = rules_of(PARAMETERS, shapes_of(PARAMETERS, **{f"{k}_covariate": len(own) for k, own in names.items()}))
    perfect = spec.priors.detection == "perfect"
    used = {name: rule for name, rule in rules.items() if not (perfect and name in DETECTION)}
    given: dict[str, Any] = read_given(study, spec.priors, used)
    if perfect:
        study.notes.append(
            "Detection is perfect, so this is the non-hierarchical model: a record is the invasion itself."
        )
    return Priors(**given, **({"detection": None} if perfect else {}))


class GridAnalysis(GridFitting, Analysis):
    def __init__(self, study: Study) -> None:
        spec = validate(study, GridStudy)
        self.years = years = records.read_years(study, spec)
        self.table = table = records.read_records(study, spec.data.records, spec.crs, spec.region.bounds, years)
        self.grid, metres = records.read_lattice(study, spec, table, len(years))
        place_points(table, self.grid)
        check_spread(table, self.grid)
        self.readings = {"records": table.reading}
        self.mask = mask = read_mask(study, spec.region.mask, self.grid, self.readings)
        self.names, area, self.layers = self._read_covariates(study, spec)
        if mask:
            bring_ashore(table, self.grid, area > 0, mask.mostly_out, mask.shape)
        table.leave_out(area[table["i"], table["j"]] == 0, "on a masked cell")
        early = table["first"] < years[0]
        table.refuse(early & table["present"], f"dated before the start, {years[0]}. Correct it, or move [time] start.")
        table.leave_out(early, f"that found nothing before the start, {years[0]}")
        # Later records stay out of the fit, but a forecast is scored on them.
        self._all_records = records.first_records(table, self.grid)
        table.leave_out(table["last"] > years[-1], f"dated after the end, {years[-1]}")
        if not table["present"].any():
            raise InputError(
                f"{table.reading.name}: holds no presence within the study. Check the dates and the region."
            )
        if EFFORT in self.names["sampling"] and EFFORT not in self.layers:
            self.layers[EFFORT] = records.effort(table, self.grid, years)
            study.notes.append(f'The sampling covariate "{EFFORT}" is log(1 + the rows of that cell and year).')
        elif not table["present"].all() and EFFORT not in self.names["sampling"]:
            study.notes.append(
                f'Surveys that found nothing are not used, since [covariates] sampling lacks "{EFFORT}".'
            )
        self.scales = {name: covariates.scaling(study, name, values, area > 0) for name, values in self.layers.items()}
        scaled = {n: np.where(area > 0, (self.layers[n] - mean) / sd, 0) for n, (mean, sd) in self.scales.items()}
        world = World(
            shape=area.shape,
            cell=metres,
            steps=len(years),
            max_distance=spec.species.max_distance,
            area=area,
            suitability=[scaled[name] for name in self.names["suitability"]],
            sampling=[scaled[name] for name in self.names["sampling"]],
            level=spec.species.level,
            weighted=spec.species.weighted_sources,
        )
        first, last = (records.earliest(table, end, self.grid, years[-1] + 1) - years[0] for end in ("first", "last"))
        priors = _read_priors(study, spec, self.names)
        super().__init__(Data(world, first, last), priors)
        self.source, self.notes, self.prior_texts = study.source, study.notes, self.texts_of(spec.priors)
        suitability, sampling = map(tuple, self.names.values())
        self.sampler = replace(self.sampler, suitability=suitability, sampling=sampling)
        self.origin = self.grid.west, self.grid.south

    def _read_covariates(
        self, study: Study, spec: GridStudy
    ) -> tuple[dict[str, list[str]], np.ndarray, covariates.Layers]:
        sampling, grid = spec.covariates.sampling, self.grid
        sampling = [EFFORT] * (not self.table["present"].all()) if sampling is None else sampling
        names = {"suitability": spec.covariates.suitability, "sampling": sampling}
        if any(len(set(own)) < len(own) or "area" in own for own in names.values()):
            raise study.error("[covariates]", 'names one covariate twice, or one called "area". Rename or remove it.')
        if spec.species.level == "suitability" and not names["suitability"]:
            raise study.error("[species] level", '"suitability" needs a suitability covariate. Add one, or use "age".')
        wanted = list(dict.fromkeys(names["suitability"] + sampling))
        data, masked = spec.data, self.mask.share == 0 if self.mask else None
        layers, readings = covariates.read_layers(study, data.cells, data.rasters, wanted, grid, self.years, masked)
        self.readings |= readings
        area = layers.pop("area", np.ones((1, grid.nx, grid.ny)))
        covariates.refuse_gaps(study, "area", area, area[0] != 0, grid, self.years)
        if self.mask and not area.any():
            raise study.error("[region] mask", "covers none of the cells that [data] has in use. Check both.")
        if area.min() < 0 or not 0 < area.max() <= 1.001:
            raise study.error(
                "[data]", f"has areas from {area.min():g} to {area.max():g}. Give shares of a cell, 0 to 1."
            )
        if self.mask:  # The lesser and not the product, since a study's own area may leave out the sea already.
            area = np.minimum(area, self.mask.share)
        else:
            warn_of_water(study, self.table, grid, area[0])
        for name in wanted:
            if name in layers:
                covariates.refuse_gaps(study, name, layers[name], area[0] > 0, grid, self.years)
            elif name != EFFORT or name in names["suitability"]:
                raise study.error(
                    "[covariates]", f'"{name}" is no column of [data] cells, and not in [data] rasters. Add it.'
                )
        if records.in_degrees(grid):
            widths = np.cos(np.radians(grid.centres(np.zeros(1), np.arange(grid.ny))[1]))
            area = area * widths / np.cos(np.radians(np.mean(grid.bounds[1::2])))
        return names, area[0], layers

    @property
    def tidy(self) -> pd.DataFrame:
        own = {"east": "x", "north": "y", "first": "date", "last": "date_end", "present": "present"}
        return self.table.frame[list(own)].rename(columns=own)

    @property
    def coords(self) -> dict[str, Any]:
        covariates = {f"{kind}_covariate": names for kind, names in self.names.items()}
        return covariates | {"date": labels.year_coordinate(self.years)}

    def understood(self) -> str:
        grid, data, years = self.grid, self.problem.data, self.years
        west, south, east, north = grid.bounds
        setting = {
            "Study": self.source,
            "Coordinates": system(grid.crs),
            "Region": f"x {west:.10g} to {east:.10g}, y {south:.10g} to {north:.10g}; {grid.nx:,} by {grid.ny:,} cells",
            "Cells": f"{self.history[1]['cell']:,} in use, {int((data.first < len(years)).sum()):,} with a record",
            "Dates": f"{years[0]} to {years[-1]}",
        }
        scales = {n: "0 or 1" if s == (0, 1) else "mean {:.4g}, sd {:.4g}".format(*s) for n, s in self.scales.items()}
        for kind, names in self.names.items():
            setting[kind.title()] = "; ".join(f"{name} ({scales[name]})" for name in names) or "no covariate"
        step, present = self.table["last"] - years[0], self.table["present"]
        columns = [np.bincount(v, minlength=len(years) + 1) for v in (step[present], step[~present], data.last.ravel())]
        lines = ["Year" + "".join(f"{title:>16}" for title in ("Presences", "Absences", "New cells"))]
        rows = zip(years, *columns, strict=False)
        lines += [f"{year}" + "".join(f"{n:16,}" for n in counts) for year, *counts in rows if any(counts)]
        return described(setting, self.readings, lines, self.notes)

    def label(self, draws: dict[str, np.ndarray], histories: dict[int, list]) -> Labelled:
        data, dates, cell = self.problem.data, labels.year_coordinate(self.years), ("column", "row")
        world, groups = data.world, self.groups(draws, histories)
        constants: dict = {"area": (cell, np.asarray(world.area)), "year": ("date", self.years)}
        if self.mask:
            constants["water"] = (cell, self.mask.mostly_out)
        for kind, names in self.names.items():
            for k, (name, values) in enumerate(zip(names, getattr(world, kind), strict=True)):
                about = {"name": name, "mean": self.scales[name][0], "sd": self.scales[name][1]}
                layer = (("date", *cell), np.asarray(values)) if len(values) > 1 else (cell, np.asarray(values[0]))
                constants[f"{kind}_{k}"] = (*layer, about)
        setting = {name: value for name, value in asdict(self.grid).items() if value is not None}
        setting |= {"metres": world.cell, "max_distance": world.max_distance}
        setting |= {"level": world.level, "weighted": int(world.weighted)}
        ever, until = self._all_records
        observed = {
            "first": (cell, np.asarray(data.first)),
            "last": (cell, np.asarray(data.last)),
            "ever": (cell, ever),
        }
        about = {"units": "first and last count years from the start; ever is a calendar year", "ever_until": until}
        groups.update(
            observed_data=xr.Dataset(observed, attrs=about),
            constant_data=xr.Dataset(constants, {"date": dates}, setting),
        )
        trajectory = labels.trajectory_table({name: draws[name] for name in COUNTS}, self.years)
        return Labelled(
            labels.parameter_table(groups["posterior"], PARAMETERS), trajectory, xr.DataTree.from_dict(groups)
        )
