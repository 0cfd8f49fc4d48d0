"""Hindcasts of simulated surveys, from a fit that holds the true parameters and the true occupancy at the date."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jinvade.commands.studies import open_study
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result
from jinvade.io.study import load_study
from jinvade.patches import Data, Params, simulate
from jinvade.patches.study import hindcast as module
from jinvade.report.hindcasts import verdicts
from jinvade.study import scores

pytestmark = pytest.mark.xdist_group("patch hindcast")
PATCHES, YEARS, NOW, VISITS = 400, 7, 4, 4
TRUTH = {"extinction": 0.15, "colonisation": 0.08, "dispersal": 200.0, "detection": 0.3, "first_year": 0.5}


@cache
def truth():
    along = 100.0 * np.arange(PATCHES)
    design = Data(np.ones((YEARS, PATCHES)), 0, np.abs(along - along[:, None]))
    occupied = np.asarray(jax.jit(simulate)(jax.random.key(0), Params.of(TRUTH), design).occupied[0])
    return occupied, occupied[..., None] & (np.random.default_rng(0).random((YEARS, PATCHES, VISITS)) < 0.3)


def hindcast(made=True, today=None, **changes):
    """`made` says which of the possible visits were."""
    occupied, found = truth()
    year, patch, visit = np.nonzero(np.broadcast_to(made, found.shape))
    surveys = pd.DataFrame({"patch": patch + 1, "date": 2001 + year, "detected": 1 * found[year, patch, visit]})
    study = {"model": "patches", "data": {"surveys": surveys}, "region": {"segment": 100}}
    today = np.atleast_2d(occupied[NOW - 1] if today is None else today)
    histories = {"occupied": (("history", "date", "patch"), today[:, None])}
    groups = {
        "posterior": {name: (("chain", "draw"), [[value]]) for name, value in (TRUTH | changes).items()},
        "histories": histories | dict.fromkeys(("of_chain", "of_draw"), ("history", [0] * len(today))),
    }
    result = Result(None, None, xr.DataTree.from_dict({name: xr.Dataset(own) for name, own in groups.items()}), {})
    later = module.LaterVisits(load_study(study), open_study(study, until=str(2000 + NOW))[1])
    outcome = later.hindcast(result, 0, 400, ProgressLog(False))
    return verdicts(scores.of_numbers(outcome.numbers, outcome.dates), outcome.scores), outcome


def test_a_right_model_passes_and_wrong_ones_are_called_out():
    verdict, outcome = hindcast()
    assert verdict == {"number": "held", "place": "better"} and outcome.settings["reactive"] == []
    assert hindcast(extinction=0.4)[0]["number"] == "too few"
    assert hindcast(today=np.roll(truth()[0][NOW - 1], 100))[0]["place"] == "worse"


def test_visits_that_stop_at_the_first_find_betray_nothing(monkeypatch):
    found = truth()[1]
    made = found.cumsum(-1) - found == 0
    verdict, outcome = hindcast(made)
    assert outcome.settings["reactive"] == ["visits"] and verdict["number"] == "held"
    assert outcome.places["the model"].equals(hindcast()[1].places["the model"])
    monkeypatch.setattr(module, "_tells", lambda *_: False)
    assert hindcast(made)[0]["number"] == "too few"


def test_going_back_only_to_patches_with_finds_betrays_nothing(monkeypatch):
    made = np.ones((YEARS, PATCHES, 1), bool)
    made[NOW + 1 :] = np.logical_and.accumulate(truth()[1][NOW:-1].any(-1, keepdims=True))
    vague = [np.roll(truth()[0][NOW - 1], shift) for shift in range(0, PATCHES, 10)]  # it knows how many, not which
    verdict, outcome = hindcast(made, vague)
    assert (outcome.settings["reactive"], outcome.dates, verdict["number"]) == (["patches"], ["2005"], "held")
    monkeypatch.setattr(module, "_tells", lambda *_: False)
    assert hindcast(made, vague)[0]["number"] == "too few"
