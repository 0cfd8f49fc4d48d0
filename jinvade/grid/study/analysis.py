"""A grid study as the runner, the calibration and the results need it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jinvade.errors import InputError
from jinvade.grid import Data, Priors, World
from jinvade.grid.data import KINDS
from jinvade.grid.fitting import COUNTS, GridFitting
from jinvade.grid.parameters import DETECTION, JUMPS, PARAMETERS
from jinvade.grid.study import covariates, records, surveys
from jinvade.grid.study.spec import EFFORT, GridStudy
from jinvade.grid.surveys import SurveyLaw
from jinvade.inference.parameters import shapes_of
from jinvade.io.masks import read_mask
from jinvade.io.offshore import bring_ashore
from jinvade.io.points import check_spread, place_points
from jinvade.io.study import Study, validate
from jinvade.study import labels, outline
from jinvade.study.analysis import Analysis, Labelled
from jinvade.study.covariates import refuse_gaps, scaling, scaling_text
from jinvade.study.description import described, system
from jinvade.study.priors import read_given, rules_of
from jinvade.study.water import warn_of_water


def _read_priors(study: Study, spec: GridStudy, names: dict[str, list[str]]) -> Priors:
    rules = rules_of(PARAMETERS, shapes_of(PARAMETERS, **{f"{k}_covariate": len(own) for k, own in names.items()}))
    perfect = spec.priors.detection == "perfect"
    for name in JUMPS:
        if spec.species.jump_distance is None and getattr(spec.priors, name) is not None:
            raise study.error(f"[priors] {name}", "is for long jumps. Give [species] jump_distance, or remove it.")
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
        if study.until is not None:  # before later rows can shape the lattice, or the choice of covariates
            table.leave_out(table["last"] > years[-1], f"dated after the end, {years[-1]}")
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
        self._all_records = records.FirstRecords.of(table, self.grid)
        table.leave_out(table["last"] > years[-1], f"dated after the end, {years[-1]}")
        if not table["present"].any():
            raise InputError(
                f"{table.reading.name}: holds no presence within the study. Check the dates and the region."
            )
        counted = EFFORT in self.names["sampling"] and EFFORT not in self.layers
        if counted and study.effort_of_all_rows:
            self.layers[EFFORT] = np.log1p(surveys.rows_by_year(table, np.ones(len(table)), self.grid, years))
        elif not table["present"].all() and EFFORT not in self.names["sampling"]:
            study.notes.append(
                f'Surveys that found nothing are not used, since [covariates] sampling lacks "{EFFORT}".'
            )
        self.weighted_layers = spec.covariates.distance_weighted
        for name in dict.fromkeys(self.weighted_layers):
            self.layers[name] = covariates.distance_weighted(study, name, self.layers[name], area > 0, metres)
        self.scales = {name: scaling(study, name, values, area > 0) for name, values in self.layers.items()}
        scaled = {n: np.where(area > 0, (self.layers[n] - mean) / sd, 0) for n, (mean, sd) in self.scales.items()}
        layers: dict = {kind: [scaled[name] for name in own if name in scaled] for kind, own in self.names.items()}
        world = World(
            shape=area.shape,
            cell=metres,
            steps=len(years),
            max_distance=spec.species.max_distance,
            area=area,
            level=spec.species.level,
            weighted=spec.species.weighted_sources,
            latency=spec.species.latency,
            jump_distance=spec.species.jump_distance,
            **layers,
        )
        first, last = (records.earliest(table, end, self.grid, years[-1] + 1) - years[0] for end in ("first", "last"))
        priors = _read_priors(study, spec, self.names)
        data = Data(world, first, last)
        self.law: SurveyLaw | None = None
        if counted and EFFORT not in self.layers and priors.detection is not None:
            data, self.law = surveys.with_surveys(study, data, table, self.grid, years, self.names["sampling"])
        elif counted and EFFORT not in self.layers:
            self.names["sampling"] = [name for name in self.names["sampling"] if name != EFFORT]
        super().__init__(data, priors)
        self.source, self.notes, self.prior_texts = study.source, study.notes, self.texts_of(spec.priors)
        names: dict = {kind: tuple(own) for kind, own in self.names.items()}
        self.sampler = replace(self.sampler, **names)
        self.origin = self.grid.west, self.grid.south

    def _read_covariates(
        self, study: Study, spec: GridStudy
    ) -> tuple[dict[str, list[str]], np.ndarray, covariates.Layers]:
        sampling, grid = spec.covariates.sampling, self.grid
        sampling = [EFFORT] * (not self.table["present"].all()) if sampling is None else sampling
        names = dict(zip(KINDS, (spec.covariates.suitability, sampling, spec.covariates.attraction), strict=True))
        if any(len(set(own)) < len(own) or "area" in own for own in names.values()):
            raise study.error("[covariates]", 'names one covariate twice, or one called "area". Rename or remove it.')
        if spec.species.level == "suitability" and not names["suitability"]:
            raise study.error("[species] level", '"suitability" needs a suitability covariate. Add one, or use "age".')
        if names["attraction"] and spec.species.jump_distance is None:
            raise study.error("[covariates] attraction", "draws long jumps. Give their reach, [species] jump_distance.")
        wanted = list(dict.fromkeys(name for own in names.values() for name in own))
        data, masked = spec.data, self.mask.share == 0 if self.mask else None
        layers, readings = covariates.read_layers(study, data.cells, data.rasters, wanted, grid, self.years, masked)
        self.readings |= readings
        area = layers.pop("area", np.ones((1, grid.nx, grid.ny)))
        refuse_gaps(study, "area", area, area[0] != 0, grid, self.years)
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
                refuse_gaps(study, name, layers[name], area[0] > 0, grid, self.years)
            elif name != EFFORT or name in names["suitability"] + names["attraction"]:
                raise study.error(
                    "[covariates]", f'"{name}" is no column of [data] cells, and not in [data] rasters. Add it.'
                )
        for name in spec.covariates.distance_weighted:
            if name not in layers:
                raise study.error(
                    "[covariates] distance_weighted",
                    f'"{name}" is no covariate of [data] that the study uses. List it under {", or ".join(KINDS)}.',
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
        scales = {n: scaling_text(*s) for n, s in self.scales.items()}
        scales |= {name: f"weighted by distance, as a log; {scales[name]}" for name in self.weighted_layers}
        for kind, names in self.names.items():
            if kind != "attraction" or data.world.jump_distance:
                each = (f"{name} ({scales.get(name, 'the number of surveys')})" for name in names)
                setting[kind.title()] = "; ".join(each) or "no covariate"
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
            constants |= outline.stored(self.mask.shape, self.grid)
        for kind, names in self.names.items():
            layers = zip((name for name in names if name in self.scales), getattr(world, kind), strict=True)
            for k, (name, values) in enumerate(layers):
                about = {"name": name, "mean": self.scales[name][0], "sd": self.scales[name][1]}
                about |= {"distance_weighted": 1} if name in self.weighted_layers else {}
                layer = (("date", *cell), np.asarray(values)) if len(values) > 1 else (cell, np.asarray(values[0]))
                constants[f"{kind}_{k}"] = (*layer, about)
        setting = {name: value for name, value in asdict(self.grid).items() if value is not None}
        setting |= {"metres": world.cell, "max_distance": world.max_distance}
        setting |= {"level": world.level, "weighted": int(world.weighted), "latency": world.latency}
        setting |= {"jump_distance": world.jump_distance} if world.jump_distance else {}
        if self.law:
            about = {name: np.asarray(values) for name, values in self.law._asdict().items()} | {"effort": world.effort}
            constants["surveys"] = (("date", *cell), np.asarray(world.surveys) * np.asarray(world.survey_chance), about)
        later = self._all_records
        observed = {**self.observed(), "ever": (cell, later.last), "ever_from": (cell, later.first)}
        units = "first and last count years from the start; ever and ever_from are calendar years"
        about = {"units": units, "ever_until": later.until}
        groups.update(
            observed_data=xr.Dataset(observed, attrs=about),
            constant_data=xr.Dataset(constants, {"date": dates}, setting),
        )
        trajectory = labels.trajectory_table({name: draws[name] for name in COUNTS}, self.years)
        return Labelled(
            labels.parameter_table(groups["posterior"], PARAMETERS), trajectory, xr.DataTree.from_dict(groups)
        )
