"""Do optimised plans beat the default one on the truth, and is their stated chance right?

usage: python -m experiments.validation.optimised FOLDER [--campaigns 200] [--first 100] [--budget 40000] [--draws 200]

The campaigns are those of `small_campaigns.py` whose fits give under 90% to nothing being left. Each plan is chosen
from the fit alone. The true nests then run on under it for three years, 200 times, with the true parameters.
"""

import argparse
import copy
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from experiments.validation.small_campaigns import PAST, PRIORS, kept, world
from jinvade.io.progress import ProgressLog
from jinvade.nests import Fate
from jinvade.nests.study.brief import read_brief
from jinvade.nests.study.fitted import History
from jinvade.nests.study.forecast import Options
from jinvade.nests.study.forecast_runs import ForecastRuns
from jinvade.nests.study.optimise import Optimiser

COSTS, RUNS = {"search": 40, "treatment": 120}, 200


def as_it_was(fitted, nests, index):
    """The fit, with the true nests and parameters as its only draw."""
    params = PRIORS.sample(jax.random.fold_in(jax.random.key(index), 0), world(PAST))
    rows, truth = nests.alive & (nests.founded < PAST) & (nests.ended >= PAST), copy.copy(fitted)
    fate = np.full(rows.sum(), Fate.UNTOUCHED)
    truth.draws = {name: np.asarray(value)[None, None] for name, value in params.values().items()}
    truth.histories = [History(nests.x[rows], nests.y[rows], nests.founded[rows], PAST + 0 * fate, fate, -fate, fate)]
    truth.owners = [(0, 0)]
    return truth


def trial(options, index):
    run, _, fitted = kept(options.folder, index, options.sweeps)
    if not len(fitted.x) or fitted.absent >= 0.9:
        return None
    brief = read_brief(fitted, {"budget": options.budget, "costs": COSTS}, 3)
    optimiser = Optimiser(brief, Options(draws=options.draws), index, ProgressLog(False))
    plans = {"optimised": optimiser.best_at(1, None, {"default": brief.default})[0], "default": brief.default}
    scenarios, truth = [brief.scenario(plan, 1) for plan in plans.values()], as_it_was(fitted, run.nests, index)
    runs = ForecastRuns(truth, scenarios, brief.steps, seed=index + 10**6, most=10**6, tick=lambda: None)
    row = {"campaign": index, "standing": len(truth.histories[0].x)}
    outcomes = runs.ends(scenarios, [(k, 0) for k in range(RUNS)], 10**6, optimiser.padding)
    for name, said, ends in zip(plans, optimiser.rows, outcomes, strict=True):
        row |= {f"said {name}": said["chance"], name: np.mean(ends.nests == 0)}
        row |= {f"nests {name}": ends.nests.mean(), f"cost {name}": ends.cost.mean()}
    return row


def summarise(table):
    for title, rows in {"All": table, "With nests left": table[table.standing > 0]}.items():
        gain = rows.optimised - rows.default
        print(f"{title}: {len(rows)} campaigns. The gain is {gain.mean():.3f} ± {gain.sem():.3f},", end=" ")
        print(f"above 0.05 in {(gain > 0.05).sum()} and under -0.05 in {(gain < -0.05).sum()}.")
        print(rows.drop(columns="campaign").agg(["mean", "sem"]).T.round(3))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--campaigns", type=int, default=200)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--budget", type=int, default=40000)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--sweeps", type=int, default=1500)
    options, rows = parser.parse_args(), []
    for index in range(options.first, options.campaigns):
        if row := trial(options, index):
            rows.append(row)
            pd.DataFrame(rows).to_csv(options.folder / "optimised.csv", index=False)
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
