"""Each model from what format 1 stored, through a resumed fit, to its figures and its page."""

import shutil
from dataclasses import replace

import arviz_stats
import numpy as np
import pytest
from matplotlib.figure import Figure

import jinvade
from jinvade.commands import saved_runs
from jinvade.commands.studies import open_as_begun
from jinvade.io import checkpoints
from jinvade.io.results import group, pooled
from jinvade.nests.study.fitted import Fitted
from tests.resumed import FIGURES, STORED
from tests.resumed import resumed as resumed

MODELS = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("counts", "patches", "grid")]


LABELS = {"counts": "<script>alert(1)", "patches": "<b>Deer</b><script>alert(1)</script>", "grid": "<b>warmth</b>"}


@pytest.mark.parametrize("model", ["nests", "counts", "patches", "grid"])
def test_what_format_1_stored_still_opens(model, tmp_path):
    old = jinvade.load(STORED / model / "result-1")
    name, mean = old.parameters.name[0], old.parameters["mean"][0]
    assert old.run["format"] == 1 and old.run["model"] == model
    assert mean == pytest.approx(pooled(old, name.partition("[")[0]).mean())
    assert "NOT CONVERGED" in jinvade.write_report(old, tmp_path).read_text()


@pytest.mark.xdist_group("grid")
@pytest.mark.parametrize(
    ("stored", "note"), [("result-1", "a plain covariate"), ("surveys-5", "surveys ahead are drawn")]
)
def test_a_stored_grid_fit_forecasts_with_its_own_kind_of_effort(stored, note):
    forecast = jinvade.forecast(STORED / "grid" / stored, years=2, draws=40)
    assert note in forecast.run["notes"][-1] and forecast.tables["scores"].observed[0] == 2


@pytest.mark.parametrize("model", MODELS)
def test_a_stored_checkpoint_resumes_and_converges(model, resumed):
    folder, result = resumed(model)
    (before, old), (after, new) = (
        checkpoints.load(f / "checkpoint.npz") for f in (STORED / model / "result-1", folder)
    )
    name, stride = f"draws/{result.parameters.name[0].partition('[')[0]}", new["thin"] // old["thin"]
    kept = before[name][stride - 1 :: stride]
    assert result.converged and np.array_equal(after[name][: len(kept)], kept)
    for figure in FIGURES[model]:
        ax = Figure().add_subplot()
        assert getattr(jinvade.plot, figure)(result, ax=ax) is ax and ax.has_data()


@pytest.mark.long
@pytest.mark.parametrize("older", [True, False])
def test_only_an_older_grid_checkpoint_has_its_detection_move_tuned_afresh(older, tmp_path):
    """Its mass was for other coordinates. Here it is so light that no path is accepted."""
    study, options = STORED / "grid" / "study" / "study.toml", {"priors": {"detection_level": "Gamma(1.5, 1)"}}
    jinvade.fit(study, tmp_path, sweeps=400, chains=2, **options)
    before, meta = checkpoints.load(tmp_path / "checkpoint.npz")
    before["state/tuning/detection/curvature"] = 1e-4 * before["state/tuning/detection/curvature"]
    if older:
        del meta["tuning"]
    checkpoints.save(tmp_path / "checkpoint.npz", before, meta)
    jinvade.fit(study, tmp_path, sweeps=800, resume=True, **options)
    old, new = before["draws/detection"], checkpoints.load(tmp_path / "checkpoint.npz")[0]
    assert np.array_equal(new["draws/detection"][: len(old)], old)
    acceptance = new["draws/stats.acceptance_rate_detection"][len(old) :].mean()
    assert acceptance > 0.8 if older else acceptance < 0.1


@pytest.mark.parametrize("model", MODELS[:2])
def test_loo_takes_every_draw_of_a_resumed_fit_and_each_unit_has_its_name(model, resumed):
    result = resumed(model)[1]
    (values,), posterior = group(result, "log_likelihood").values(), group(result, "posterior")
    assert values.draw.equals(posterior.draw) and np.isfinite(values).all()
    if model == "counts":
        assert values.colony.equals(posterior.colony)
    else:
        observed = group(result, "observed_data").assign_coords(patch=group(result, "constant_data")["name"].values)
        visits = observed.visits.sel(date=values.date, patch=values.patch)
        assert (visits > 0).all() and visits.sum() == observed.visits.sum()
    loo = arviz_stats.loo(result.posterior, pointwise=True)
    assert 0 < loo.p < values.shape[2] and loo.pareto_k.max() < 0.7


@pytest.mark.xdist_group("counts")
@pytest.mark.parametrize(
    ("stored", "study", "reading"),
    [("misread-2", "misread-2", 1), ("checkpoint-3", "study", 2), ("checkpoint-4", "study", 2)],
)
def test_a_run_goes_on_with_its_files_read_as_they_were_when_it_began(stored, study, reading, tmp_path):
    """In misread-2, the whole catch stands under "caught", which was read as the unmarked alone."""
    shutil.copy(STORED / "counts" / stored / "checkpoint.npz", tmp_path)
    old = checkpoints.load(tmp_path / "checkpoint.npz")[0]["draws/total"]
    for sweeps in (96, 128):
        result = jinvade.fit(STORED / "counts" / study / "study.toml", tmp_path, resume=True, sweeps=sweeps)
    assert np.array_equal(checkpoints.load(tmp_path / "checkpoint.npz")[0]["draws/total"][: len(old)], old)
    assert result.run["reading"] == reading and ("earlier release" in str(result.run["notes"])) == (reading == 1)
    assert group(result, "observed_data").unmarked[1] == {1: 11, 2: 7}[reading]


def test_a_stored_nest_fit_with_every_addition_still_opens(tmp_path):
    result = jinvade.load(STORED / "nests" / "additions-7")
    fitted = Fitted(result)
    assert {"public_effect[people]", "rate_year[2]", "jump_scale[1]", "tracing"} <= {*result.parameters.name}
    assert fitted.ids[:2].tolist() == ["007", "<b>oak</b>"] and fitted.removed[1:4].tolist() == [10, 8, 11]
    assert (fitted.jumps, fitted.breeding_by_age.tolist()) == ("round", [1, 2, 0.5])
    assert fitted.covariates["establishment"]["people"].std() == pytest.approx(1)
    for history in fitted.histories:
        moved = np.hypot(history.x[:8] - fitted.x, history.y[:8] - fitted.y)
        assert history.parent[[1, 3, 6]].tolist() == [0, 1, 5] and (moved <= fitted.position_error + 0.01).all()
    assert "<b>oak" not in jinvade.write_report(result, tmp_path).read_text()


def test_an_older_nest_run_has_its_finds_moved_as_they_were():
    folder = STORED / "nests" / "moved-6"
    given, analysis = open_as_begun(folder / "study.toml", None, saved_runs.reading_of(folder))
    arrays, finds = checkpoints.load(folder / "checkpoint.npz")[0], analysis.data.finds
    assert finds.position_error is None and "earlier release" in given.notes[-1]
    assert np.array_equal([finds.x, finds.y], [arrays[f"histories/{axis}"][:10] for axis in "xy"])


@pytest.mark.long
@pytest.mark.parametrize(("stored", "reading"), [("moved-6", 3), ("additions-7", 4)])
def test_a_nest_run_with_a_position_error_resumes_with_its_draws_kept(stored, reading, tmp_path):
    folder = STORED / "nests" / stored
    shutil.copy(folder / "checkpoint.npz", tmp_path)
    result = jinvade.fit(folder / "study.toml", tmp_path, resume=True, sweeps=128)
    old, new = (checkpoints.load(place / "checkpoint.npz")[0] for place in (folder, tmp_path))
    for name in (name for name in old if name.startswith(("draws/", "histories/"))):
        assert len(new[name]) > len(old[name]) and np.array_equal(new[name][: len(old[name])], old[name], True)
    assert result.run["reading"] == reading and ("position_error" in group(result, "observed_data")) == (reading > 3)


@pytest.mark.parametrize("model", MODELS)
def test_labels_stay_text_in_the_page(model, resumed, browser, tmp_path):
    (folder, result), label = resumed(model), LABELS[model]
    path = folder / "report.html"
    if model == "patches":  # its page names groups but no patches, and the stored study has no group column
        posterior = result.posterior.copy()
        posterior["decline"] = group(result, "decline").assign_coords(group=[label])
        path = jinvade.write_report(replace(result, posterior=posterior), tmp_path)
    page, problems = browser(path, width=380)
    assert not problems and not page.locator("b").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert label in page.inner_text("body")
