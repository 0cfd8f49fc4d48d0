"""A patch study as the runner, the calibration and the results need it."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jinvade.io.study import Study, validate
from jinvade.patches.fitting import PatchFitting
from jinvade.patches.likelihood import MAX_PATCHES
from jinvade.patches.parameters import PARAMETERS, Params
from jinvade.patches.study import inputs, surveys
from jinvade.patches.study.decline import decline_dataset, read_decline
from jinvade.patches.study.imputation import imputed_variables
from jinvade.patches.study.places import read_places
from jinvade.patches.study.posterior_grid import check_grid, grid_dataset
from jinvade.patches.study.spec import PatchStudy
from jinvade.patches.study.turning_point import change_dataset, read_changes
from jinvade.study import labels, outline
from jinvade.study.analysis import Analysis, Labelled
from jinvade.study.description import described, system

_METHODS = {
    "exact": "exact: NUTS on the sum over every occupancy",
    "latent": "latent: the survivors are sampled, which also gives the exact posterior",
}


class PatchAnalysis(PatchFitting, Analysis):
    def __init__(self, study: Study) -> None:
        self.spec = spec = validate(study, PatchStudy)
        if study.until is not None and spec.decline:
            self.spec = spec = spec.model_copy(update={"decline": None})
            study.notes.append("[decline] is a question about the whole record, so this fit leaves it out.")
        self.table, self.years = surveys.read_surveys(study, spec)
        self.readings = {"surveys" if spec.data.surveys else "detections": self.table.reading}
        self.places = read_places(study, spec, self.table, self.readings)
        surveys.locate(self.table, self.places.frame, self.readings.get("patches"))
        data = inputs.as_data(study, self.table, self.places, self.years)
        priors = inputs.read_priors(study, spec, data)
        inputs.refuse_impossible(self.table, data, priors, self.years)
        if spec.fit.method == "exact" and data.size.shape[1] > MAX_PATCHES:
            raise study.error("[fit] method", f'"exact" takes up to {MAX_PATCHES} patches in a group. Remove it.')
        super().__init__(data, priors, method=spec.fit.method)
        self.source, self.notes, self.prior_texts = study.source, study.notes, self.texts_of(spec.priors)
        if spec.priors.detection is None and "detection" not in self.free:
            self.prior_texts["detection"] = "1"
        self.sampler = replace(self.sampler, groups=tuple(self.places.frame.group.unique()))
        self._decline = read_decline(study, spec.decline, self.places.frame, data) if spec.decline else {}
        self._changes = {}
        if spec.decline and spec.decline.surveys == "all":
            self._changes = read_changes(study, spec.decline.between, self._decline, data, self.years)
        if spec.fit.grid or spec.fit.axes:
            check_grid(study, data, self.free, spec.fit)
        self.notes.append(f"The method is {_METHODS[self.sampler.method]}.")

    @property
    def tidy(self) -> pd.DataFrame:
        frame, totals = self.table.frame.rename(columns={"date": "written", "year": "date"}), self.table["visits"] != 1
        return frame[["patch", "date", "detected", *["visits"] * int(totals.any()), *["group"] * ("group" in frame)]]

    @property
    def coords(self) -> dict[str, Any]:
        patches = tuple(map(str, self.places.frame.patch))
        return {"group": self.sampler.groups, "date": labels.year_coordinate(self.years), "patch": patches}

    def understood(self) -> str:
        frame, apart = self.places.frame, self.problem.priors.apart
        neighbours = (frame.g.to_numpy()[:, None] == frame.g.to_numpy()) & ~np.eye(len(frame), dtype=bool)
        nearest = np.where(neighbours, self.places.distance, np.inf).min(1)
        setting = {"Study": self.source} | ({"Coordinates": system(self.places.crs)} if "x" in frame else {})
        setting["Patches"] = f"{len(frame):,}; the median distance to a neighbour is {np.median(nearest):,.0f} m"
        if len(self.sampler.groups) > 1:
            sizes = ", ".join(f"{name} ({n})" for name, n in frame.groupby("group", sort=False).size().items())
            setting["Groups"] = f"{sizes}; " + (f"apart in {', '.join(apart)}" if apart else "sharing every parameter")
        visits, found = (np.asarray(v) for v in (self.problem.data.visits, self.problem.data.detections))
        lines = ["Year" + "".join(f"{title:>20}" for title in ("Visits", "Patches surveyed", "Patches with finds"))]
        for t, year in enumerate(self.years):
            counts = visits[:, t].sum(), (visits[:, t] > 0).sum(), (found[:, t] > 0).sum()
            lines.append(f"{year:4}" + ("".join(f"{n:20,}" for n in counts) if counts[0] else "    no survey"))
        return described(setting, self.readings, lines, self.notes)

    def by_patch(self, values: jax.Array) -> np.ndarray:
        """From group, year and padded patch to year and the patches in the order of their table."""
        return np.asarray(values)[self.places.frame.g, :, self.places.frame.n].T

    def label(self, draws: dict[str, np.ndarray], histories: dict[int, list]) -> Labelled:
        data, frame, dates = self.problem.data, self.places.frame, labels.year_coordinate(self.years)
        columns = frame.drop(columns=["patch", "group"]).assign(name=frame.patch, of_group=frame.group)
        constants: dict = {name: ("patch", np.array(columns[name].tolist())) for name in columns}
        constants |= {"year": ("date", self.years), "distance": (("g_", "from", "to"), np.asarray(data.distance))}
        medians = Params.of({name: np.median(draws[name], (0, 1)) for name in PARAMETERS if name in draws})
        if self.spec.fit.filtering:
            constants |= imputed_variables(medians, data)
        setting = {"method": self.sampler.method} | ({"crs": self.places.crs} if self.places.crs else {})
        observed = {name: (("date", "patch"), self.by_patch(getattr(data, name))) for name in ("visits", "detections")}
        groups = self.groups(draws, histories) | {
            "observed_data": xr.Dataset(observed, {"date": dates}),
            "constant_data": xr.Dataset(constants | outline.stored(self.places.outline), {"date": dates}, setting),
        }
        if self._changes:
            groups["change"] = change_dataset(data, self.problem.priors, self._changes, self.sampler.groups, self.years)
        elif self._decline:
            groups["decline"] = decline_dataset(medians, data, self._decline, self.years)
        if self.spec.fit.grid or self.spec.fit.axes:
            groups["grid"] = grid_dataset(data, self.problem.priors, self.spec.fit, draws, self.sampler.groups)
        trajectory = labels.trajectory_table({"occupied": draws["occupied"]}, self.years)
        return Labelled(
            labels.parameter_table(groups["posterior"], PARAMETERS), trajectory, xr.DataTree.from_dict(groups)
        )
