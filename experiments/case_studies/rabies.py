"""Fit the rabies cases of Pemba Island, and set the answers beside what contact tracing showed.

usage: python -m experiments.case_studies.rabies STUDY FOLDER [PART ...] [--minutes N]
The parts are whole, absence (fits to the ends of 2012, 2014 and 2015) and simulated.
A fit that is already in FOLDER is used again.
"""

import argparse
import itertools
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jinvade
from jinvade import plot
from jinvade.io.words import estimate
from jinvade.nests import Data, Params, simulate
from jinvade.nests.study.family import founders, introductions
from jinvade.nests.study.fitted import Fitted


def shares_recorded(fitted):
    """Of the cases whose onset fell within the surveillance."""
    print(f"public: {estimate(fitted.pooled('public')[:, 0].round(2))}")
    for name, years in {"2010 to 2014": range(2010, 2015), "2015 on": range(2015, 2030)}.items():
        within = np.append(np.isin(fitted.calendar.years, years), False)
        cases = [within[h.founded[h.ended > h.founded] + 1].sum() for h in fitted.histories]
        print(f"  recorded, {name}: {estimate(within[fitted.step].sum() / np.array(cases), '%')}")


def second_outbreak(fitted):
    late = fitted.calendar.years[fitted.step] >= 2016
    first_year = fitted.calendar.years[fitted.step] == 2016
    for name, among in {"2016": first_year, "2016 to 2018": late}.items():
        lines = np.array([len(set(founders(h)[: len(late)][among])) for h in fitted.histories])
        chances = pd.Series(lines).value_counts(normalize=True).sort_index().round(2)
        print(f"Introductions behind the cases of {name}: {chances.to_dict()}")
    carried = [bool({*own[~late]} & {*own[late]}) for h in fitted.histories for own in [founders(h)[: len(late)]]]
    print(f"The chance that the first outbreak lived on into the second: {np.mean(carried):.3f}")
    table = introductions(fitted).query("finds > 0 and date >= '2015-01-01'")
    print("The first of them:", *table.groupby("history").date.min().quantile([0.025, 0.5, 0.975]).dt.date)


def biters(fit, fitted, cases):
    """Among the recorded cases, is the traced biter the likeliest parent? The rival is the nearest earlier case."""
    row = {name: k for k, name in enumerate(fitted.ids)}
    chances = fit.parents[fit.parents.parent.isin(row)].set_index(["find", "parent"]).chance
    scores = []
    for case, biter in cases.dropna(subset="traced_parent")[["id", "traced_parent"]].itertuples(index=False):
        own, lag = chances.get(case, pd.Series(dtype=float)), fitted.step[row[case]] - fitted.step
        distance = np.hypot(fitted.x - fitted.x[row[case]], fitted.y - fitted.y[row[case]])
        nearest = fitted.ids[np.where(fitted.fertile_at(lag) > 0, distance, np.inf).argmin()]
        top = list(own.nlargest(3).index)
        scores.append((lag[row[biter]] > 0, top[:1] == [biter], biter in top, nearest == biter, own.get(biter, 0)))
    scores = pd.DataFrame(scores, columns=["in an earlier week", "likeliest", "in the top three", "nearest", "chance"])
    print(
        f"Of {len(scores)} traced biters:",
        scores.iloc[:, :4].sum().to_dict(),
        f"mean chance {scores.chance.mean():.2f}",
    )
    print(
        "  only the fit is right:",
        (scores.likeliest & ~scores.nearest).sum(),
        "only the rival:",
        (scores.nearest & ~scores.likeliest).sum(),
    )


def simulated(study, replicates=6):
    """Would the fit see a share of 0.6? These outbreaks obey the model, on the same island, with 120 to 300 cases."""
    world, priors = (own := jinvade.read_study(study)).data.world, own.priors
    truth = Params(rate=1.3, public=0.6, initial=40, arrivals=0.02, jump_weight=[0.55, 0.45], jump_scale=[300, 9000],
                   rate_year=np.ones(world.years[-1] + 1))  # fmt: skip
    runs = (simulate(jax.random.key(k), truth, own.data, capacity=4096) for k in itertools.count())
    runs = (run for run in runs if not run.full and 120 <= run.nests.found.sum() <= 300)
    data = [Data(world, run.data.finds.packed(300)) for run in itertools.islice(runs, replicates)]
    for fit in jinvade.sample(data, priors, chains=2, sweeps=2400):
        print(f"Simulated with 0.6: {estimate(fit.posterior['public'].values.ravel().round(2))}")


def with_paths(study, folder):
    """The tables of a study file, with every file named from anywhere."""

    def placed(entry):
        if isinstance(entry, str):
            return str(folder / entry)
        return entry | {"file": placed(entry["file"])} if "file" in entry else {k: placed(v) for k, v in entry.items()}

    return study | {"data": placed(study["data"])}


def fitted_once(study, folder, minutes):
    done = (folder / "run.json").exists()
    fit = jinvade.load(folder) if done else jinvade.fit(study, folder, minutes=minutes, overwrite=True)
    print(f"{folder.name}, {fit.run['seconds']:.0f} s: {fit.run['verdict']}", flush=True)
    return fit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["whole", "absence", "simulated"])
    parser.add_argument("--minutes", type=float)
    options = parser.parse_args()
    study = with_paths(tomllib.loads(options.study.read_text()), options.study.parent)
    if "whole" in options.parts:
        fit = fitted_once(study, options.folder / "whole", options.minutes)
        fitted = Fitted(fit)
        shares_recorded(fitted)
        second_outbreak(fitted)
        biters(fit, fitted, pd.read_csv(study["data"]["nests"]["file"], dtype=str))
        plot.offspring(fit).figure.savefig(options.folder / "offspring.png", dpi=110)
    for year in (2012, 2014, 2015) if "absence" in options.parts else ():
        earlier = study | {"time": study["time"] | {"end": f"{year}-12-31"}}
        fitted = Fitted(fitted_once(earlier, options.folder / str(year), options.minutes))
        absent = (fitted.pooled("mature") + fitted.pooled("immature"))[:, -1] == 0
        print(f"The chance of absence at the end of {year}: {absent.mean():.2f}", flush=True)
    if "simulated" in options.parts:
        simulated(study)


if __name__ == "__main__":
    main()
