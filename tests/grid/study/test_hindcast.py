"""Hindcasts of a simulated invasion with surveys, by real fits."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import jinvade
from jinvade.commands.studies import open_study
from jinvade.grid import Params, World, simulate
from jinvade.grid.study import read_later
from jinvade.io.progress import ProgressLog
from jinvade.io.study import load_study

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("grid hindcast")]
SIDE, YEARS, UNTIL = 30, 14, 2010
TRUTH = {"dispersal_shape": 1.5, "propagules": 0.25, "background": 0.0005, "start_boost": 0.005, "detection": 0.15}
TRUTH |= {"detection_level": 0.0, "suitability": [1.2], "sampling": [1.0]}


@cache
def study():
    warmth = gaussian_filter(np.random.default_rng(0).normal(size=(SIDE, SIDE)), 0.7)
    warmth = (warmth - warmth.mean()) / warmth.std()
    surveys = {"surveys": 1.0, "survey_chance": 0.3}
    world = World(shape=warmth.shape, cell=1000, steps=YEARS, max_distance=4000, suitability=[warmth], **surveys)
    data = jax.device_get(jax.jit(simulate)(jax.random.key(0), Params.of(TRUTH), world).data)
    i, j = np.nonzero(data.first < YEARS)
    negative = np.repeat(np.argwhere(data.negatives), data.negatives[data.negatives > 0].astype(int), 0)
    year, i, j = np.vstack([np.column_stack([data.first[i, j], i, j]), negative]).T
    present = np.arange(len(year)) < len(year) - len(negative)
    records = pd.DataFrame({"x": 1000 * i + 500, "y": 1000 * j + 500, "date": 2000 + year, "present": present})
    x, y = 1000 * np.indices(warmth.shape).reshape(2, -1) + 500
    return {
        "model": "grid",
        "time": {"start": 2000, "end": 1999 + YEARS},
        "region": {"bounds": [0, 0, 1000 * SIDE, 1000 * SIDE], "cell": 1000},
        "data": {"records": records, "cells": pd.DataFrame({"x": x, "y": y, "warmth": warmth.ravel()})},
        "covariates": {"suitability": ["warmth"]},
        "species": {"max_distance": 4000},
        "priors": TRUTH,
    }


@cache
def validated(**priors):
    return jinvade.validate(study(), UNTIL, priors=priors, sweeps=300, chains=2, ess=100, draws=400)


def test_a_right_model_passes_and_wrong_ones_are_called_out():
    assert (validated().run["number"], validated().run["place"]) == ("held", "better")
    assert validated(suitability=-1.2).run["place"] == "worse"
    assert validated(propagules=1.5).run["number"] == "too many"


def test_the_amount_of_later_surveys_counts_and_their_places_do_not():
    def chances(records):
        changed = study() | {"data": study()["data"] | {"records": records}}
        later = read_later(load_study(changed), open_study(changed, until=str(UNTIL))[1])
        return later.hindcast(validated().fit, 0, 400, ProgressLog(False)).places["the model"]

    records, places = study()["data"]["records"], validated().tables["places"]
    later, empty = (records.date > UNTIL) & ~records.present, places[~places.observed]
    # Among the cells that never get a record, each one's surveys go to another.
    moves = dict(zip(zip(empty.x, empty.y, strict=True), np.roll(empty[["x", "y"]], 77, 0), strict=True))
    moved = records.astype({"x": float, "y": float})
    moved.loc[later, ["x", "y"]] = [moves.get((x, y), (x, y)) for x, y in records[later][["x", "y"]].to_numpy()]
    assert (moved.x != records.x).sum() > 100 and chances(moved).equals(places["the model"])
    assert chances(records[~later]).sum() < 0.8 * places["the model"].sum()
