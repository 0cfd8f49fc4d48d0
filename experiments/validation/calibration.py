"""Simulation-based calibration of the nest sampler.

usage: python -m experiments.validation.calibration DESIGN FOLDER [--replicates N] [--most-finds N]
       [--burn-in N] [--thin N]
The designs are paper and small, which use the exact method, and lattice. Each addition of `nest_drift` is one too, as
is everything, with crews and by the exact method.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import numpyro.distributions as dist

from experiments.validation.nest_drift import ADDITIONS, DESIGNS, RECORDS
from jinvade.commands.calibrate import write_calibration
from jinvade.inference.calibration import Schedule, calibrate
from jinvade.nests import Capacity, Data, Finds, Priors, Settings, Strategy, World
from jinvade.nests.lattice_error import lattice_of
from jinvade.nests.parameters import split_priors
from jinvade.nests.sampler import NestSampler, Problem, free_directions


def paper_design():
    """That of the supplement, with a margin of 2 km around its box and with random maps.

    It draws 1 to 10 initial nests. Here their number is Poisson with a gamma mean, whose mean and variance match.
    """
    rng = np.random.default_rng(0)
    land, habitat = (np.kron(1 + rng.choice(4, (32, 27)), np.ones((20, 20), int)) for _ in range(2))
    world = World(shape=land.shape, cell=100, steps=96, surveillance=36, maturation=8, undetectable=6,
                  initial=(2000, 2000, 62_000, 52_000), land=land, habitat=habitat)  # fmt: skip
    priors = Priors(
        rate=dist.Gamma(5, 15),
        initial=dist.Gamma(11, 2),
        search=dist.Uniform(0.8, 1),
        treatment=dist.Uniform(0.8, 1),
        public=dist.Uniform(0.01, 0.1),
        jump_scale_x=dist.InverseGamma(2, 98),
        jump_scale_y=dist.InverseGamma(2, 98),
        jump_types=4,
    )
    return world, priors, Strategy(after_search=False)


# The design, the first capacity, the chunk, and the default replicates and schedule.
CHOICES = {
    "paper": (paper_design, Capacity(1536, 640, 5120, 1792), 256, 100, Schedule(500, 12, 75)),
    "small": (lambda: DESIGNS["paper"], Capacity(384, 128, 1024, 384), 64, 1000, Schedule(150, 10, 25)),
    "lattice": (lambda: DESIGNS["public"], Capacity(192, 192, 1024, 384), 64, 100, Schedule(150, 10, 20)),
}
CHOICES |= {
    name: (
        lambda name=name: DESIGNS[f"crews and {name}"],
        Capacity(512, 192, 1280, 640),
        64,
        100,
        Schedule(150, 10, 20),
    )
    for name in (*ADDITIONS, "everything")
}


def like(removal_delay=None, position_error=None):
    """Finds whose removals and position errors the replicates copy. Their places play no part."""
    lists = {"removed": removal_delay, "position_error": position_error}
    lists = {name: np.resize(values, 12) for name, values in lists.items() if values is not None}
    return Finds(x=np.zeros(12), y=np.zeros(12), step=np.zeros(12), **lists)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("design", choices=CHOICES)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--most-finds", type=int, default=20_000)
    parser.add_argument("--burn-in", type=int)
    parser.add_argument("--thin", type=int)
    options = parser.parse_args()
    design, capacity, chunk, replicates, schedule = CHOICES[options.design]
    world, priors, strategy = design()
    schedule = schedule._replace(burn_in=options.burn_in or schedule.burn_in, thin=options.thin or schedule.thin)
    marks = tuple((step, f"step {step}") for step in (world.surveillance - 1, world.steps * 2 // 3, world.steps - 1))
    tested = {"most_finds": options.most_finds, "directions": free_directions(split_priors(priors, world)[1], world)}
    sampler = NestSampler(marks, Settings(chunk=chunk), warm_up=100, strategy=strategy, **tested)
    lattice = lattice_of(world, 16) if options.design == "lattice" else None
    problem, began = Problem(Data(world, like(**RECORDS.get(options.design, {}))), priors, lattice), time.monotonic()

    def watch(done):
        print(f"{done} done after {time.monotonic() - began:.0f} s", end="\r", flush=True)

    outcome = calibrate(
        sampler, problem, capacity, replicates=options.replicates or replicates, schedule=schedule, watch=watch
    )
    options.folder.mkdir(parents=True, exist_ok=True)
    write_calibration(outcome, options.folder, schedule._asdict() | {"seconds": round(time.monotonic() - began)})
    print(f"\n{outcome.summary()}")


if __name__ == "__main__":
    main()
