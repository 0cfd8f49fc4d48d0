"""The grid studies that the other scripts fit."""

import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from jinvade.commands.studies import open_study
from jinvade.grid import Params, World, simulate
from jinvade.grid.sampler import cells_by_year
from jinvade.io.grids import Grid
from jinvade.study.truth import write_study, write_truth

LATE = {
    "dispersal_shape": 1.8,
    "propagules": 0.12,
    "background": 3e-4,
    "start_boost": 0.004,
    "detection": 0.03,
    "detection_level": 0.5,
}


def write_late_records(folder, seed):
    """2,500 cells and 45 years, in which a record comes about eight years after the invasion."""
    rng, grid, years = np.random.default_rng(seed), Grid(None, 0, 0, 10_000, 50, 50), np.arange(1976, 2021)
    fields = [gaussian_filter(rng.normal(size=(50, 50)), sd, mode="wrap") for sd in (4, 1.5, 2)]
    layers = dict(zip(("warmth", "roads", "people"), [(own - own.mean()) / own.std() for own in fields], strict=True))
    *suitability, sampling = layers.values()
    world = World(
        shape=(50, 50), cell=grid.cell, steps=45, max_distance=150_000, suitability=suitability, sampling=[sampling]
    )
    params = Params.of(LATE, suitability=[0.5, 0.2], sampling=[0.5])
    data, invaded = jax.device_get(jax.jit(simulate)(jax.random.key(seed), params, world))
    x, y = grid.centres(*np.indices(world.shape).reshape(2, -1))
    cells = pd.DataFrame({"x": x, "y": y} | {name: values.ravel() for name, values in layers.items()})
    cells.to_csv(folder / "cells.csv", index=False)
    records = cells[["x", "y"]].assign(date=years[0] + data.first.ravel())
    records[records.date <= years[-1]].to_csv(folder / "records.csv", index=False)
    reached, recorded = (np.asarray(cells_by_year(own, 45)) for own in (invaded, data.first))
    effects = {"suitability[warmth]": 0.5, "suitability[roads]": 0.2, "sampling[people]": 0.5}
    write_truth(
        folder, LATE | effects, pd.DataFrame({"date": years, "invaded": reached, "unrecorded": reached - recorded})
    )
    study = {
        "model": "grid",
        "time": {"start": int(years[0]), "end": int(years[-1])},
        "region": {"bounds": list(grid.bounds), "cell": grid.cell},
        "data": {"records": "records.csv", "cells": "cells.csv"},
        "covariates": {"suitability": ["warmth", "roads"], "sampling": ["people"]},
        "species": {"max_distance": world.max_distance},
    }
    return write_study(folder, "late records on a made-up landscape", seed, study)


def write_lanternfly(folder):
    """The real study, masked. `past.toml` gives the same cells as a table, for a release that knows no mask."""
    source = Path(os.environ["JINVADE_DATA"]).resolve() / "lanternfly-us"
    text = (source / "study.toml").read_text().replace('file = "', f'file = "{source}/')
    (folder / "study.toml").write_text(text.replace("[region]", '[region]\nmask = "land"'))
    (folder / "past.toml").write_text(text.replace("[data]", '[data]\ncells = "cells.csv"'))
    analysis = open_study(folder / "study.toml")[1]
    i, j = np.nonzero(area := np.asarray(analysis.data.world.area))
    x, y = analysis.grid.centres(i, j)
    pd.DataFrame({"x": x, "y": y, "area": area[i, j]}).to_csv(folder / "cells.csv", index=False)
    return folder / "study.toml"
