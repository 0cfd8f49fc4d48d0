"""Simulate reports that follow people, and fit each invasion with that covariate and without.

usage: python -m experiments.validation.reporting [--replicates N] [--sweeps N]
The nests are annual, like hornets', and spread without regard to the towns. Both fits have the same priors.
"""

import argparse
import warnings

import jax
import numpy as np
import numpyro.distributions as dist

import jinvade
from jinvade.nests import Data, Params, Priors, World, boundary, simulate

SIDE, TOWNS = 80, 25
SETTING = dict(shape=(SIDE, SIDE), cell=1000, steps=76, maturation=12, undetectable=7, lifespan=19, arrivals=True,
               breeding=np.arange(12) == 9, jumps="round")  # fmt: skip
TRUTH = Params(rate=3, arrivals=4, public=0.015, jump_scale=2000, public_effect=1)
PRIORS = Priors(rate=dist.Gamma(2, 1), arrivals=dist.Gamma(1, 0.2), public=dist.Uniform(0.005, 0.2),
                jump_scale=dist.InverseGamma(2, 4000), jump_types=1)  # fmt: skip


def people():
    """The standardised log of a thin rural population and some towns."""
    rng, (i, j) = np.random.default_rng(0), np.indices((SIDE, SIDE))
    towns = zip(*rng.uniform(0, SIDE, (2, TOWNS)), rng.lognormal(3, 1, TOWNS), strict=True)
    z = np.log(1 + sum(size * np.exp(-((i - x) ** 2 + (j - y) ** 2) / 18) for x, y, size in towns))
    return (z - z.mean()) / z.std()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--sweeps", type=int, default=1600)
    options = parser.parse_args()
    worlds = {"with people": World(**SETTING, public_covariates={"people": people()}), "without": World(**SETTING)}
    runs = [
        simulate(jax.random.key(k), TRUTH, worlds["with people"], capacity=16_384) for k in range(options.replicates)
    ]
    assert not any(run.full for run in runs)
    finds = [jax.tree.map(lambda column, run=run: column[: run.nests.found.sum()], run.data.finds) for run in runs]
    print("Finds:", *(len(own.x) for own in finds))
    truths = {"mature": [boundary(run.nests, run.data.world).mature[-1] for run in runs]}
    truths |= {name: [getattr(TRUTH, name).item()] * len(runs) for name in ("jump_scale", "rate", "public_effect")}
    warnings.simplefilter("ignore")  # The verdicts are counted below.
    for title, world in worlds.items():
        fits = jinvade.sample([Data(world, own) for own in finds], PRIORS, chains=2, sweeps=options.sweeps, ess=100)
        print(f"{title}: {sum(fit.attrs['converged'] for fit in fits)} of {len(fits)} converged at an ESS of 100")
        for name in (name for name in truths if name in fits[0].posterior):
            draws = (np.atleast_3d(fit.posterior[name].values)[..., -1] for fit in fits)
            low, middle, high = np.array([np.quantile(own, [0.025, 0.5, 0.975]) for own in draws]).T / truths[name]
            mean, error = np.log(middle).mean(), 2 * np.log(middle).std(ddof=1) / len(fits) ** 0.5
            ratios = "{:.2f} ({:.2f} to {:.2f})".format(*np.exp([mean, mean - error, mean + error]))
            print(
                f"  {name}: median over truth {ratios}; {((low <= 1) & (high >= 1)).sum()} intervals hold it",
                flush=True,
            )


if __name__ == "__main__":
    main()
