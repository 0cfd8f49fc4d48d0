"""The grid model beside the paper's scheme, on simulated data.

usage: python -m experiments.benchmarks.grid [--sides 0 50 150] [--seconds 1800] [--baseline-seconds 300]

A side of 150 is the ragweed example at the paper's size, and 0 is a tiny lattice on which both samplers converge. The
library runs four chains from cold starts on all cores. The baseline runs one chain from the truth on one core.
"""

import argparse
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

from experiments.baselines import grid as grid_baseline
from experiments.benchmarks.timing import alone, peak_gigabytes, show, speed, time_chains
from experiments.validation.grid_designs import PARAMS, PRIORS, world_of
from jinvade.grid import Priors, simulate
from jinvade.grid.parameters import JUMPS
from jinvade.grid.sampler import GridSampler, cells_by_year
from jinvade.grid.study.examples import ragweed
from jinvade.inference.capacity import Capacity, Problem
from jinvade.inference.diagnostics import judge
from jinvade.inference.sampler import by_entry


def make(side):
    world, params = ragweed(np.random.default_rng(0), side) if side else (world_of((9, 8), 8), PARAMS)
    return params, Priors() if side else PRIORS, *jax.jit(simulate)(jax.random.key(0), params, world)


def run_library(side, seconds):
    params, priors, data, invaded = make(side)
    numbered = {kind: tuple(map(str, range(len(getattr(params, kind))))) for kind in ("suitability", "sampling")}
    sampler, recorded = replace(GridSampler(), **numbered), int((data.first < data.world.steps).sum())
    outcome = time_chains(sampler, Problem(data, priors), Capacity(data.world.steps * (recorded + 50)), seconds)
    truth = by_entry(params.values(), sampler.labels)
    mixing, counts = judge(outcome["draws"]), np.asarray(cells_by_year(invaded, data.world.steps))
    table = pd.DataFrame(
        [(truth[n], *np.quantile(v, [0.025, 0.5, 0.975]), *mixing[n]) for n, v in outcome["draws"].items()],
        list(outcome["draws"]),
        ["truth", "low", "median", "high", "rhat", "ess", "tail_ess"],
        float,
    )
    low, high = np.quantile(outcome["kept"]["invaded"], [0.025, 0.975], (0, 1))
    title = (
        f"{(data.world.area > 0).sum():,} cells, {recorded:,} recorded, {counts[-1]:,} invaded "
        f"(estimated {low[-1]:,.0f} to {high[-1]:,.0f})\n{table.to_string(float_format='{:.4g}'.format)}\n"
        f"95% intervals hold {table.truth.between(table.low, table.high).sum()} of {len(table)} parameters, "
        f"and the cells invaded in {((low <= counts) & (counts <= high)).sum()} of {len(counts)} years"
    )
    return outcome | {"title": title}


def speed_by_jumps(ours, theirs, lag=5):
    """At most how many effective draws a second a short chain makes, from its jumps and the posterior's variance.

    If the autocorrelations are a mixture of geometric decays, the single decay that matches them at one lag has the
    shortest autocorrelation time.
    """
    speeds = {}
    for name, (chain,) in theirs["draws"].items():
        left = 1 - np.mean((chain[lag:] - chain[:-lag]) ** 2) / (2 * ours["draws"][name].var())
        decay = max(left, 0) ** (1 / lag)
        speeds[name] = (1 - decay) / (1 + decay) / theirs["sweep"]
    return min(speeds.items(), key=lambda pair: pair[1])


def log_density(prior):
    if isinstance(prior, dist.Normal):
        return lambda v, sd=float(prior.scale): -0.5 * (v / sd) ** 2
    return lambda v, a=float(prior.concentration), b=float(prior.rate): (a - 1) * np.log(v) - b * v


def run_baseline(side, seconds):
    params, priors, data, invaded = jax.device_get(make(side))
    names = ("area", "steps", "cell", "max_distance", "suitability", "sampling")
    problem = {name: getattr(data.world, name) for name in names} | {"first": data.first, "last": data.last}
    problem["log_prior"] = {name: log_density(prior) for name, prior in priors.values().items() if name not in JUMPS}
    return grid_baseline.run(problem, params.values(), invaded, seconds) | {"memory": peak_gigabytes()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sides", type=int, nargs="+", default=[0, 50, 150])
    parser.add_argument("--seconds", type=float, default=1800)
    parser.add_argument("--baseline-seconds", type=float, default=300)
    options = parser.parse_args()
    for side in options.sides:
        ours = alone(run_library, side, options.seconds)
        show(ours["title"], {"library": ours})
        theirs = alone(run_baseline, side, options.baseline_seconds)
        show("Beside the paper's scheme", {"library": ours, "baseline": theirs})
        if speed(theirs)[1] and not speed(ours)[1]:
            name, bound = speed_by_jumps(ours, theirs)
            print(
                f"  by its jumps in {name}, the baseline makes at most {bound:.3g}: ratio {speed(ours)[0] / bound:.3g}"
            )
