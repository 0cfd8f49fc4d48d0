"""How a nest fit chooses its method, and what a fit that is cut short says."""

import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade.commands import studies
from jinvade.inference.diagnostics import Mixing
from jinvade.nests import Strategy, lattice_error
from jinvade.nests.sampler import LATTICE_GAP
from jinvade.study.summaries import approximation, convergence

FOLDER = Path(__file__).parents[2] / "stored" / "nests" / "study"
STUDY = tomllib.loads((FOLDER / "study.toml").read_text()) | {"data": {"nests": pd.read_csv(FOLDER / "nests.csv")}}


def opened(**changes):
    return studies.open_study(STUDY | changes)[1]


def test_a_lattice_is_chosen_only_without_effort_and_where_it_is_cheap_and_allowed():
    assert opened().method == {"name": "lattice", "cells": [24, 24]}
    effort = pd.DataFrame({"x": [150_500], "y": [100_500], "date": ["2021-06"], "action": ["treat"]})
    weekly = {"time": STUDY["time"] | {"step": "week"}, "species": {"undetectable": 7, "maturation": 12}}
    for changes in ({"sampler": {"method": "exact"}}, {"data": STUDY["data"] | {"effort": effort}}, weekly):
        assert opened(**changes).method == {"name": "exact"}
    assert opened(**weekly, sampler={"method": "lattice"}).method["name"] == "lattice"
    with pytest.raises(jinvade.InputError, match="cannot go with effort"):
        opened(data=STUDY["data"] | {"effort": effort}, sampler={"method": "lattice"})
    assert opened().for_calibration()[1].lattice is not None
    assert opened().for_calibration(strategy=Strategy())[1].lattice is None
    with pytest.raises(jinvade.InputError, match=r"method.*exact"):
        opened(sampler={"method": "exactly"})


def test_a_lattice_that_moves_the_answers_is_refined_and_at_last_given_up_unless_it_is_asked_for():
    rate = np.random.default_rng(0).normal(size=(4, 500))
    draws = dict.fromkeys(("rate", "search", "treatment"), rate) | {"public": rate[..., None]}
    draws["mature"] = np.zeros((4, 500, 52))

    def run(slope, sweeps=20_000):
        kept = draws | {LATTICE_GAP: slope * rate}
        return SimpleNamespace(sweeps=sweeps, burn_in=lambda n: n, trusted=lambda _: True, kept=lambda _: kept)

    analysis, methods = opened(), []
    assert analysis.refined(run(0.045)) is None and analysis.refined(run(0.045, sweeps=4000)) is not None
    while analysis := analysis.refined(run(0.1)):
        methods.append(analysis.method)
        assert opened().by_method(analysis.method).method == analysis.method
    assert methods[0]["cells"] == [48, 48] and methods[-1] == {"name": "exact"}
    assert opened(sampler={"method": "lattice"}).by_method(methods[-2]).refined(run(0.1)) is None
    assert "0.20 of its standard deviation" in approximation(0.2) and not approximation(0.09)


@pytest.mark.long
def test_a_fit_starts_again_by_a_finer_method_and_resumes_by_it(tmp_path, monkeypatch):
    monkeypatch.setattr(lattice_error, "TOLERANCE", 0)
    monkeypatch.setattr(lattice_error, "worthwhile", lambda data, cells, mortal: cells <= 24)
    first = jinvade.fit(STUDY, tmp_path, chains=2, sweeps=3200)
    assert first.run["method"] == {"name": "exact", "error": 0}
    second = jinvade.fit(STUDY, tmp_path, sweeps=3300, resume=True)
    assert second.run["method"] == first.run["method"] and second.run["sweeps"] > first.run["sweeps"]


def test_the_default_chains_fill_the_hardware_as_far_as_memory_allows(monkeypatch):
    analysis = opened()
    for batch, memory, chains in ((2, 1e12, 4), (12, 1e12, 12), (64, 2 * (1.3e9 + analysis.memory(20)), 16)):
        monkeypatch.setattr(studies, "natural_batch", lambda batch=batch: batch)
        monkeypatch.setattr("jinvade.inference.memory.host_memory", lambda memory=memory: memory)
        assert studies.default_chains(analysis) == chains


def test_a_fit_that_is_cut_short_says_which_answers_can_be_trusted():
    headline = {"rate": Mixing(1.001, 900, 80), "mature 2023-04": Mixing(1.001, 900, 700)}
    text = convergence(headline, 400, ["mature 2023-04"], converged=False, trusted=True, seconds=60)
    assert "already trust: mature 2023-04. Not yet: rate." in text and "ESS 80" in text
    assert "None can be trusted yet" in convergence(headline, 400, [], converged=False, trusted=True, seconds=60)
