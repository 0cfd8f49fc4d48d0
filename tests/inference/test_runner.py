import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from jinvade.commands import saved_runs
from jinvade.errors import RunError
from jinvade.inference.calibration import Schedule, calibrate
from jinvade.inference.chains import Goal, Runner, sample_together
from tests.inference.toy import Capacity, Toy

SEEN = np.float32(1)
SCHEDULE = Schedule(burn_in=20, draws=19, thin=12)


def runner(slots=100, sampler=None, chains=3):
    return Runner(sampler or Toy(), SEEN, Capacity(slots), seed=5, chains=chains, max_histories=10)


def means(run):
    return run.kept(20)["mean"]


def test_it_stops_at_convergence_with_the_right_posterior():
    run = runner().sample(ess=300)
    quality = run.mixing["mean"]
    assert run.converged(20, 300) and quality.ess >= 300 and quality.rhat < 1.01
    assert abs(means(run).mean() - 0.5) < 4 * (0.5 / quality.ess) ** 0.5


def test_a_short_run_is_not_converged_however_well_its_chains_agree():
    run = runner().sample(ess=1, sweeps=150)
    assert run.sweeps == 150 and not run.converged(20, 1)
    assert len(runner().sample(ess=1, seconds=0).draws) == 4


def test_sixty_four_chains_need_under_half_the_sweeps_of_four_and_share_four_starts():
    few, many = (runner(chains=chains).sample(ess=400) for chains in (4, 64))
    assert many.converged(20, 400) and many.sweeps <= few.sweeps / 2
    assert abs(means(many).mean() - 0.5) < 4 * (0.5 / many.mixing["mean"].ess) ** 0.5
    assert np.allclose(runner(chains=64).cold_states().fetched().mean, np.repeat(np.linspace(-2, 2, 4), 16))


def test_fewer_histories_are_held_when_they_are_long():
    sizes = []
    limited = Runner(Toy(), SEEN, Capacity(100), seed=5, chains=3, max_rows=40)
    run = limited.sample(ess=1e9, sweeps=200, watch=lambda run: sizes.append(len(run.histories)))
    assert max(sizes) == 40 // (3 * 2) and len(run.histories) == 200 // run.spacing


def test_growing_the_arrays_changes_no_draw():
    tight = runner(slots=2)
    assert np.array_equal(means(tight.sample(ess=1000, sweeps=300)), means(runner().sample(ess=1000, sweeps=300)))
    assert tight.capacity.slots > 20


@pytest.mark.parametrize(("vectorise", "goal"), [(False, {"ess": 1e9, "sweeps": 245}), (True, {"ess": 100})])
def test_making_several_draws_at_once_changes_no_draw_no_history_and_no_stop(vectorise, goal, monkeypatch):
    class Hasty(Toy):
        def draws_at_once(self, seen, capacity):
            return 7

    monkeypatch.setattr("jinvade.inference.chains._MAX_DRAWS", 100 if "sweeps" in goal else 2000)
    hasty, calls = Runner(Hasty(), SEEN, Capacity(18), seed=5, chains=3, max_histories=10, vectorise=vectorise), []
    ours, theirs = hasty.sample(**goal, watch=calls.append), runner().sample(**goal)
    assert (ours.sweeps, ours.thin, ours.spacing) == (theirs.sweeps, theirs.thin, theirs.spacing)
    assert len(calls) < ours.sweeps / 4 and hasty.capacity.slots > 18
    assert np.allclose(means(ours), means(theirs), atol=1e-5)
    assert np.allclose(*([[h["x"] for h in chains] for chains in run.histories] for run in (ours, theirs)), atol=1e-5)


def test_a_runaway_ends_in_the_models_message():
    with pytest.raises(RunError, match="ran away"):
        runner(slots=2, sampler=Toy(most=10)).sample(ess=400)


def test_a_chain_that_is_not_a_number_ends_the_run():
    with pytest.raises(RunError, match="mean is not a number"):
        Runner(Toy(), np.float32("nan"), Capacity(100), seed=5, chains=3).sample(ess=400, sweeps=1000)


@pytest.mark.parametrize("vectorise", [False, True])
def test_each_of_a_batch_gets_the_draws_that_it_would_alone_and_a_runaway_spoils_no_other(vectorise):
    def runners():
        options = {"seed": 5, "chains": 3, "vectorise": vectorise}
        return [Runner(Toy(most=200), np.float32(seen), Capacity(20), **options) for seen in (1, 90, 12)]

    goals = [Goal(400), Goal(400), Goal(100)]
    together = dict(sample_together(runners(), goals))
    assert list(together) == [1, 2, 0] and "ran away" in str(together[1])
    for k in (0, 2):
        alone = runners()[k].sample(ess=goals[k].ess)
        assert together[k].converged(20, goals[k].ess) and together[k].sweeps == alone.sweeps
        np.testing.assert_allclose(means(together[k]), means(alone), atol=1e-5)


def test_a_resumed_run_is_the_unbroken_one_even_across_thinning(tmp_path):
    whole = runner(chains=2).sample(ess=1e9, sweeps=2100)
    saved_runs.save_run(tmp_path, runner(chains=2).sample(ess=1e9, sweeps=1234), {})
    second = runner(slots=7, chains=2)
    saved_runs.restore_run(second, *saved_runs.read_run(tmp_path))
    resumed = second.sample(ess=1e9, sweeps=2100)
    assert resumed.thin == 2 and np.array_equal(means(resumed), means(whole))
    for k, (ours, theirs) in enumerate(zip(resumed.histories, whole.histories, strict=True)):
        draw = whole.draws[(k + 1) * whole.spacing // whole.thin - 1]["mean"][1]
        assert ours[1]["x"].tolist() == theirs[1]["x"].tolist() == [draw, draw]


def test_a_statistic_that_only_an_old_checkpoint_has_is_kept_and_is_blank_in_later_draws(tmp_path):
    saved_runs.save_run(tmp_path, runner().sample(ess=1e9, sweeps=10), {})
    (arrays, meta), second = saved_runs.read_run(tmp_path), runner()
    saved_runs.restore_run(second, arrays | {"draws/stats.retired": np.ones((10, 3), np.float32)}, meta)
    saved_runs.save_run(tmp_path, second.sample(ess=1e9, sweeps=15), {})
    retired = saved_runs.read_run(tmp_path)[0]["draws/stats.retired"]
    assert (retired[:10] == 1).all() and np.isnan(retired[10:]).all() and len(retired) == 15


def test_calibration_passes_a_right_sampler_and_counts_what_it_met():
    outcome = calibrate(Toy(), SEEN, Capacity(8), replicates=1000, schedule=SCHEDULE, vectorise=True)
    assert outcome.passed, outcome.summary()
    assert outcome.regrown > 300 and outcome.runaway == 0 and 40 < outcome.empty < 120 and 40 < outcome.too_large < 120
    assert outcome.assessment.replicates == 1000 - outcome.too_large


def test_calibration_is_the_same_in_turn_vectorised_and_with_any_room():
    ranks = [
        calibrate(Toy(), SEEN, Capacity(slots), replicates=40, schedule=SCHEDULE, vectorise=vectorise).assessment.ranks[
            "mean"
        ]
        for slots, vectorise in ((8, False), (100, True))
    ]
    assert np.array_equal(*ranks)


def test_calibration_catches_a_narrow_posterior_and_reports_runaways_and_sticky_draws():
    narrow = calibrate(Toy(width=0.7), SEEN, Capacity(100), replicates=500, schedule=SCHEDULE, vectorise=True)
    assert not narrow.passed and "too narrow" in narrow.summary()
    cramped = calibrate(
        Toy(most=10), SEEN, Capacity(20), replicates=200, schedule=SCHEDULE._replace(thin=1), vectorise=True
    )
    assert cramped.runaway > 0 and "outgrew all room" in cramped.summary() and "Raise thin" in cramped.summary()


ELSEWHERE = """
import sys, jax, numpy as np
if len(sys.argv) > 2:
    jax.distributed.initialize(sys.argv[2], 2, int(sys.argv[3]))
from tests.inference.test_runner import *
assert jax.device_count() == 2
ranks = calibrate(Toy(), SEEN, Capacity(8), replicates=21, schedule=SCHEDULE).assessment.ranks["mean"]
np.savez(sys.argv[1], means=means(runner(slots=2).sample(ess=1000, sweeps=100, seconds=600)), ranks=ranks)
"""


@pytest.mark.parametrize("layout", ["two devices", "two processes"])
def test_devices_and_hosts_give_the_same_draws(tmp_path, layout):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    extras = [[]] if layout == "two devices" else [[address, "0"], [address, "1"]]
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment["JAX_NUM_CPU_DEVICES"] = str(2 // len(extras))
    files = [tmp_path / f"{k}.npz" for k in range(len(extras))]
    jobs = [
        subprocess.Popen([sys.executable, "-c", ELSEWHERE, file, *extra], env=environment)
        for file, extra in zip(files, extras, strict=True)
    ]
    try:
        assert [job.wait(300) for job in jobs] == [0] * len(jobs)
    finally:
        for job in jobs:
            job.kill()
    ranks = calibrate(Toy(), SEEN, Capacity(8), replicates=21, schedule=SCHEDULE).assessment.ranks["mean"]
    for file in files:
        assert np.allclose(np.load(file)["means"], means(runner().sample(ess=1000, sweeps=100)), atol=1e-5)
        assert np.array_equal(np.load(file)["ranks"], ranks)
