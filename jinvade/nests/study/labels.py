"""The draws of a nest fit with their names, dates and coordinates."""

import numpy as np
import pandas as pd
import xarray as xr

from jinvade.nests import Fate
from jinvade.nests.sampler import EDGES, TRAJECTORIES
from jinvade.nests.state import DIED
from jinvade.nests.study.inputs import Inputs
from jinvade.study.outline import stored
from jinvade.study.summaries import summarise


def with_inputs(groups: dict[str, xr.Dataset], inputs: Inputs, draws: dict[str, np.ndarray]) -> dict[str, xr.Dataset]:
    """The groups that the arrays gave, with the edges in the working system, and the study's inputs added."""
    posterior, histories, calendar = groups["posterior"], groups["histories"], inputs.calendar
    posterior = posterior.assign(
        {e: posterior[e].astype(float) + inputs.origin[e in ("north", "south")] for e in EDGES}
    )
    fates = {fate.name.lower(): fate.value for fate in Fate} | ({"died": DIED} if "mortality" in posterior else {})
    for name in {"fate", "ended_by"} & {*histories}:
        histories[name].attrs |= {"flag_values": [*fates.values()], "flag_meanings": " ".join(fates)}
    finds = {
        "x": inputs.x + inputs.origin[0],
        "y": inputs.y + inputs.origin[1],
        "step": inputs.step,
        "by_search": inputs.by_search,
        "id": inputs.ids,
        "removed": inputs.removed,
        "position_error": inputs.position_error,
        "parent": inputs.parent,
    }
    constants: dict[str, tuple] = {
        "land": (("column", "row"), inputs.land),
        "habitat": (("column", "row"), inputs.habitat),
        "searched": (("search_visit", "column_row_step"), inputs.searched),
        "treated": (("treatment_visit", "column_row_step"), inputs.treated),
        "breeding": ("date", inputs.breeding),
        **stored(inputs.outline),
    }
    coords = {"date": posterior.date}
    for kind, own in inputs.covariates.items():
        if own:
            values, mean, sd = map(np.array, zip(*own.values(), strict=True))
            constants[f"{kind}_covariates"] = ((f"{kind}_covariate", "column", "row"), values, {"mean": mean, "sd": sd})
            coords[f"{kind}_covariate"] = list(own)
    setting = {name: getattr(inputs, name) for name in ("crs", "origin", "cell", "initial", "surveillance")}
    setting |= inputs.species.model_dump(exclude={"jump_types"}, exclude_defaults=True) | {"step": calendar.unit}
    setting = {name: value for name, value in setting.items() if value is not None}
    return groups | {
        "posterior": posterior,
        "sample_stats": groups["sample_stats"].assign(
            history_log_likelihood=(("chain", "draw"), draws["log_likelihood"])
        ),
        "observed_data": xr.Dataset({name: ("find", values) for name, values in finds.items() if values is not None}),
        "constant_data": xr.Dataset(constants, coords, setting),
    }


def numbered(posterior: xr.Dataset) -> xr.Dataset:
    """As parameters.csv lists it: with years counted from 1, and without the first habitat class, whose chance is 1."""
    years = {"year": 1 + np.arange(posterior.sizes["year"])} if "year" in posterior.sizes else {}
    return posterior.assign_coords(years).isel(habitat_class=slice(1, None))


def trajectory_table(posterior: xr.Dataset, dates: list[str]) -> pd.DataFrame:
    values = {name: posterior[name].values for name in TRAJECTORIES}
    return pd.DataFrame(
        {"date": date, "quantity": name}
        | summarise(values[name][..., step])
        | {"no_nests": float(np.mean(values["immature" if name == "immature" else "mature"][..., step] == 0))}
        for step, date in enumerate(dates)
        for name in TRAJECTORIES
    )
