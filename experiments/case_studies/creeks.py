"""The patch model on simulated creeks.

usage: python -m experiments.case_studies.creeks {methods,recovery,particles,hypotheses} [--replicates N]

methods      On ten patches: the latent sampler, the particles and Algorithms 1 and 2 against the exact answers.
recovery     How often each creek's intervals hold the truth, which is the paper's estimates.
particles    How often the particle estimator is wrong, and how often it says so.
hypotheses   How often each cause of a decline is picked, by the true one, from one survey and from all.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import softmax

from experiments.validation.agreement import agreement
from jinvade import patches
from jinvade.inference.capacity import Capacity, Problem
from jinvade.inference.chains import Runner
from jinvade.patches import Data, Params, Priors, decline
from jinvade.patches.data import one_group
from jinvade.patches.parameters import PARAMETERS
from jinvade.patches.report.decline import finding
from jinvade.patches.sampler import PatchSampler
from jinvade.patches.simulation import simulate_years
from jinvade.patches.study.examples import APART, CREEKS, DISPERSAL, SEGMENT
from jinvade.patches.turning_point import ChangePriors, weigh_changes

PRIORS = Priors(colonisation=dist.Uniform(0.0, 2.0), first_year=0.8)
# The truths of `hypotheses` are drawn from these. Neither change fills the creek, as a rule.
RATES = Priors(dist.Uniform(0.5, 0.9), dist.Uniform(0.1, 0.3), dist.Uniform(0.15, 0.35), dist.Uniform(150.0, 300.0))
CHANGES, YEARS, PATCHES, VISITS = ChangePriors((10, 15), (1.5, 2.2), (100.0, 300.0)), 31, 8, 3


def line(count, years, visits):
    along = SEGMENT * np.arange(count)
    return Data(np.full((years, count), visits), 0, np.abs(along[:, None] - along))


def creek(name, count=None):
    k = list(CREEKS).index(name)
    params = Params(**{key: own[k] for key, own in APART.items()}, dispersal=DISPERSAL, first_year=0.8)
    return params, line(count or CREEKS[name], 20, 2)


def fitted(data, method, **limits):
    sampler = PatchSampler(("all",), method)
    run = Runner(sampler, Problem(data, PRIORS), Capacity(), seed=0, chains=2).sample(**limits)
    return sampler.headline(run.kept(sampler.warm_up))


def methods(_):
    (params, design), key = creek("Deer", 10), jax.random.key(0)
    data = patches.simulate(key, params, design).data
    print(agreement(*(fitted(data, method, ess=400) for method in ("exact", "latent"))).round(3))
    value, error = patches.particle_log_likelihood(key, params, data)
    print(f"log-likelihood: exact {patches.log_likelihood(params, data):.2f}, particles {value:.2f} +- {error:.2f}")
    print("  Algorithm 1:", {m: round(patches.algorithm_1(params, data, states=m), 2) for m in (2, 5, 20)})
    exact, sampled = (
        decline.compare_hypotheses(key, *one_group((params, data), 0), decline.DeclinePriors(), exact=exact)
        for exact in (True, False)
    )
    for name, own in sampled.items():
        print(f"{name}: exact {exact[name].log_evidence:.3f}, sampled {own.log_evidence:.3f} +- {own.error:.3f}")
    print("  Algorithm 2, for none:", {m: round(patches.algorithm_2(params, data, states=m), 1) for m in (2, 5, 20)})


@jax.jit
def simulated_fit(key, params, design):
    keys = jax.random.split(key)
    data = patches.simulate(keys[0], params, design).data
    return patches.run_chain(keys[1], data, PRIORS, draws=400, thin=5, method="latent")[0]


def recovery(replicates):
    """Every replicate of every creek has its own key, for its data and for its chain."""
    for name, key in zip(CREEKS, jax.random.split(jax.random.key(1), len(CREEKS)), strict=True):
        (params, design), rows = creek(name), []
        for own in jax.random.split(key, replicates):
            draws = simulated_fit(own, params, design)
            for parameter in (*APART, "dispersal"):
                values, truth = np.asarray(draws[parameter]), float(getattr(params, parameter))
                low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
                rows.append((parameter, truth, median, low <= truth <= high, array_stats.ess(values[None])))
        table = pd.DataFrame(rows, columns=["name", "truth", "median", "covered", "ess"])
        print(f"\n{name}, means of {replicates}\n{table.groupby('name').mean().round(3)}", flush=True)


def particles(replicates):
    """An estimate is wrong if it misses the exact value by over 1, and by over four errors if its error is finite."""
    rng, design, rows = np.random.default_rng(1), line(10, 15, 2), []
    estimate, exact, simulate = map(
        jax.jit, (patches.particle_log_likelihood, patches.log_likelihood, patches.simulate)
    )
    for kind in ("from these parameters", "from other parameters", "finds years and patches apart"):
        for _ in range(replicates):
            keys, rates = jax.random.split(jax.random.key(rng.integers(2**31))), rng.uniform([0.02, 0.05], [0.9, 1.5])
            params = Params(rng.choice([0.5, 0.75, 0.9, 0.99]), *rates, 25 * 20 ** rng.uniform())
            data = simulate(keys[0], params if "these" in kind else creek("Deer")[0], design).data
            if "apart" in kind:
                found = np.zeros((15, 10), int)
                found[:3, 0] = found[rng.integers(4, 13) :, rng.integers(2, 10)] = 2
                data = Data(design.visits, found, design.distance)
            value, error = map(float, estimate(keys[1], params, data))
            with jax.enable_x64(True):
                wide = jax.tree.map(lambda v: v.astype(v.dtype.kind + "8"), jax.device_get((params, data)))
                miss = abs(value - float(exact(*wide)))
            warned = not np.isfinite(error)
            rows.append((kind, not miss < max(1, 0 if warned else 4 * error), warned, miss))
    table = pd.DataFrame(rows, columns=["visits", "wrong", "warned", "miss"])
    print(table.groupby(["visits", "wrong", "warned"]).miss.agg(["size", "max"]).round(1))


def declined(rng, cause):
    """One creek under this cause, with its parameters. Every creek is kept, even one that is never found occupied."""
    keys, design = jax.random.split(jax.random.key(rng.integers(2**31)), 3), line(PATCHES, YEARS, VISITS)
    params, date = RATES.sample(keys[0], design), rng.integers(CHANGES.dates[0], CHANGES.dates[1] + 1)
    size, distance = np.exp(rng.uniform(*np.log(CHANGES.sizes))), rng.uniform(*CHANGES.distances)
    before = one_group(Data(design.visits, 0, design.distance, size if cause == "die-off" else 1), 0)
    outside = size * jnp.exp(-distance / params.dispersal) * (cause == "source loss")
    run, first = jax.jit(simulate_years, static_argnums=4), rng.random(PATCHES) < 0.5
    then = np.asarray(run(keys[1], params, before, first, YEARS, outside))[:date]
    later = run(keys[2], params, one_group(design, 0), then[-1], YEARS, 0 * outside)
    occupied = np.vstack([first, then, later])[:YEARS]
    return (
        params,
        Data(design.visits, rng.binomial(VISITS * occupied, params.detection), design.distance),
        then[-1],
        occupied[-1],
    )


def weighed(key, params, data):
    """The evidence by each method. A single survey is given the true parameters, which no real study has."""
    group, (first, last) = one_group(data, 0), CHANGES.dates
    for year in (last + 1, last + 15):
        one = one_group(Data(data.visits[0, [year] * 2], data.detections[0, [year] * 2], data.distance), 0)
        ranges = decline.DeclinePriors(year, year - last, CHANGES.sizes, CHANGES.distances, 0.0, year - first)
        yield (
            f"one survey, {year - last} to {year - first} years on",
            decline.compare_hypotheses(key, params, one, ranges),
        )
    for name, priors, changes in (("true", RATES, CHANGES), ("default", Priors(), ChangePriors((1, YEARS - 2)))):
        own = {parameter: getattr(priors, parameter) for parameter in PARAMETERS}
        yield f"all surveys, {name} priors", weigh_changes(key, group, own, changes)


def _judged(evidence):
    """The likeliest of the three causes, its chance, and what a report would say."""
    values, errors = np.array([each[:2] for each in evidence.values()]).T / np.log(10)
    table = {"log10_evidence": values, "log10_bayes_factor": values - values[0], "error": np.hypot(errors, errors[0])}
    found, chances = finding(pd.DataFrame(table | {"hypothesis": [*evidence]})), softmax(values[:3] * np.log(10))
    said = {None: "cannot tell", False: "none", True: found.best["hypothesis"] if found.clear else "some change"}
    return [*evidence][chances.argmax()], chances.max(), said[found.changed]


def hypotheses(replicates):
    rng, rows, shares = np.random.default_rng(2), [], []
    for k in range(replicates):
        for cause in decline.HYPOTHESES:
            params, data, then, last = declined(rng, cause)
            shares.append((cause, then.mean(), then.all(), last.mean(), last.any()))
            for method, evidence in weighed(jax.random.key(len(rows)), params, data):
                rows.append((method, cause, *_judged(evidence)))
                print(k, *rows[-1], sep=",", flush=True)
    columns = ["cause", "occupied at the change", "full then", "occupied at the end", "alive then"]
    print(pd.DataFrame(shares, columns=columns).groupby("cause", sort=False).mean().round(2).to_string())
    table = pd.DataFrame(rows, columns=["method", "cause", "picked", "chance", "said"])
    for method, own in table.groupby("method", sort=False):
        print(f"\n{method}: right in {(own.cause == own.picked).mean():.0%}, and expected {own.chance.mean():.0%}")
        print(pd.crosstab(own.cause, own.picked), pd.crosstab(own.cause, own.said), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["methods", "recovery", "particles", "hypotheses"])
    parser.add_argument("--replicates", type=int, default=20)
    options = parser.parse_args()
    globals()[options.part](options.replicates)
