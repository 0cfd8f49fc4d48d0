"""Are a grid fit's estimates unbiased when presences come both from surveys and from chance sightings?

usage: python -m experiments.validation.surveys [--replicates N]

The surveys and the records are simulated here, as rows of a table. People survey by one of two rules, and neither is
the model's own: near the records and where they did last year, or along roads that the fit is not told of. Each table
is read as a study, and then as one whose effort is a plain covariate that counts the presences too. Each error is that
of the posterior median, on the log scale.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

from jinvade import grid
from jinvade.commands.studies import open_study
from jinvade.grid.study.draft import weak_priors
from jinvade.inference.devices import cores
from jinvade.inference.splitmix import SPLITMIX

SIDE, STEPS = 24, 14
TRUTH = {"propagules": 0.6, "detection": 0.08, "survey": 0.6}


def simulated(seed, side=SIDE, rule="records"):
    """A study, and the true years. `detection` and "survey" are the hazards of a chance sighting and of one survey."""
    rng, world = np.random.default_rng(seed), grid.World(shape=(side, side), cell=1000, steps=STEPS, max_distance=6000)
    params = grid.Params(2.0, TRUTH["propagules"], 0.0005, 0.006)
    invaded = np.asarray(jax.jit(grid.simulate)(jax.random.key(seed), params, world).invaded)
    recorded, surveys, rows = np.zeros(world.shape, bool), np.zeros(world.shape), []
    roads = (np.indices(world.shape) % 7 == 3).any(0)
    for year in range(STEPS):
        near = np.exp(-distance_transform_edt(~recorded) / 3) if recorded.any() else 0
        rate = 0.1 + 0.6 * near + 0.3 * (surveys > 0) if rule == "records" else (0.1 + roads) * (0.5 + year / STEPS)
        surveys = rng.poisson(rng.gamma(2, 0.5, world.shape) * rate)
        finds = rng.binomial(surveys, -np.expm1(-TRUTH["survey"] * (invaded <= year)))
        presences = finds + rng.poisson(TRUTH["detection"] * (invaded <= year))
        recorded |= presences > 0
        for present, counts in ((True, presences), (False, surveys - finds)):
            x, y = np.indices(world.shape).reshape(2, -1).repeat(counts.ravel(), 1) * 1000 + 500
            rows.append(pd.DataFrame({"x": x, "y": y, "date": 2000 + year, "present": present}))
    return {
        "model": "grid",
        "time": {"start": 2000, "end": 2000 + STEPS - 1},
        "region": {"bounds": [0, 0, 1000 * side, 1000 * side], "cell": 1000},
        "data": {"records": pd.concat(rows, ignore_index=True)},
        "species": {"max_distance": 6000, "level": "none"},
        "priors": weak_priors(side**2),
    }, invaded


@jax.jit
def chain(seed, data, priors):
    return grid.run_chain(jax.random.key(seed, impl=SPLITMIX), data, priors, warm_up=200, draws=200, thin=2)[0]


def replicate(seed):
    study, invaded = simulated(seed, 2 * SIDE, rule := ("records", "roads")[seed % 2])
    if (invaded < STEPS).sum() < 20:
        return []
    rows = []
    for way, reading in (("surveys", 3), ("all rows as effort", 2)):
        analysis = open_study(study, reading=reading)[1]
        draws, recorded = jax.device_get(chain(seed, *analysis.problem)), (analysis.data.last < STEPS).sum()
        truth = TRUTH | {"invaded": (invaded < STEPS).sum(), "unrecorded": (invaded < STEPS).sum() - int(recorded)}
        own = {name: draws[name][:, -1] for name in ("invaded", "unrecorded")} | {"propagules": draws["propagules"]}
        effort = draws["sampling"][:, 0]
        if way == "surveys":
            own |= {"detection": draws["detection"], "survey": draws["detection"] * np.exp(effort)}
        else:
            mean, sd = analysis.scales["effort"]
            none, one = (draws["detection"] * np.exp(effort * (np.log1p(n) - mean) / sd) for n in (0, 1))
            own |= {"detection": none, "survey": one - none}
        for name, values in own.items():
            low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
            rows.append((way, rule, name, np.log(max(median, 1e-9) / truth[name]), low <= truth[name] <= high))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=40)
    with ThreadPoolExecutor(cores()) as pool:
        outcomes = [row for rows in pool.map(replicate, range(parser.parse_args().replicates)) for row in rows]
    names = ["way", "rule", "quantity"]
    table = pd.DataFrame(outcomes, columns=[*names, "error", "covered"]).groupby(names)
    print(table.agg(bias=("error", "mean"), se=("error", "sem"), covered=("covered", "mean"), n=("error", "size")))
