"""Fit the Wallonia hornet records to April 2023, and forecast the next twelve months' finds, in number and in place.

usage: python -m experiments.case_studies.hornets STUDIES FOLDER [--minutes N]
STUDIES is the folder of flat.toml and people.toml. A fit that is already in FOLDER is used again.

A map's score is the mean log density, per square km of Wallonia, at the later finds that people.toml keeps. Every map
is blurred alike, cut to Wallonia and scaled to a total of 1, so flat.toml loses nothing by not knowing the outline.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from scipy import ndimage

import jinvade
from experiments.case_studies.fitted_once import fitted_once, with_paths
from experiments.case_studies.later_finds import expected_public_finds
from jinvade.commands.studies import open_study
from jinvade.io.words import interval
from jinvade.nests.study.fitted import Fitted

UNTIL, BLUR, BLOCK = "2023-04", 1.5, 10  # the last two in cells
WIDTHS, SHARES = (1, 2, 4, 8, 16, 32), (0.01, 0.1, 0.3, 0.6, 0.9)


def density(values, land):
    values = ndimage.gaussian_filter(values, BLUR) * land
    return 0.99 * values / values.sum() + 0.01 * land / land.sum()


def kernel_rival(cells, weights, land):
    """The earlier finds, smoothed, with a share spread evenly, and times weights. Both settings are those under
    which each earlier find is best predicted by the others.
    """
    counts = np.zeros(land.shape)
    np.add.at(counts, cells, 1)

    def mixed(width, share):
        near = ndimage.gaussian_filter(counts, width, mode="constant") * weights
        even, own = weights / weights.sum(), weights[cells] / (2 * np.pi * width**2)
        left_out = (1 - share) * np.maximum(near[cells] - own, 0) / near.sum() + share * even[cells]
        return np.log(left_out).mean(), (1 - share) * near / near.sum() + share * even

    return max((mixed(width, share) for width in WIDTHS for share in SHARES), key=lambda pair: pair[0])[1]


def gain(difference, cells):
    """With a 95% interval from resampling blocks of the map, since near finds are no independent evidence."""
    block = np.unique(np.transpose(cells) // BLOCK, axis=0, return_inverse=True)[1]
    sums, sizes = np.bincount(block, difference), np.bincount(block)
    drawn = np.random.default_rng(0).integers(len(sums), size=(4000, len(sums)))
    low, high = np.quantile(sums[drawn].sum(1) / sizes[drawn].sum(1), [0.025, 0.975])
    return f"{difference.mean():.2f} ({low:.2f} to {high:.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--minutes", type=float)
    options, maps = parser.parse_args(), {}
    for name in ("flat", "people"):
        study = with_paths(tomllib.loads((options.studies / f"{name}.toml").read_text()), options.studies)
        whole = open_study(study)[1]
        dates = whole.tidy.date.astype(str).str[:7].to_numpy()
        fit = fitted_once(study | {"time": study["time"] | {"end": UNTIL}}, options.folder / name, options.minutes)
        rows = jinvade.forecast(fit, {"name": "as before"}, years=1, draws=2000).trajectory
        print(f"  {(dates <= UNTIL).sum()} finds were fitted. Finds since:")
        for row in rows.query("plan == 'as before' and quantity == 'finds'").to_dict("records")[2::3]:
            print(
                f"  to {row['date']}: forecast {interval(row)}, real {((dates > UNTIL) & (dates <= row['date'])).sum()}"
            )
        maps[name] = expected_public_finds(Fitted(fit), 12)
    world, finds = whole.data.world, whole.data.finds
    land, people = np.asarray(world.land) > 0, np.asarray(world.public_covariates[0])
    cells = np.array([finds.x, finds.y]).astype(int) // int(world.cell)
    earlier, later = tuple(cells[:, dates <= UNTIL]), tuple(cells[:, dates > UNTIL])
    # For a normal covariate, the effect that gives the finds' mean is that mean.
    maps["smoothed finds"] = kernel_rival(earlier, 1.0 * land, land)
    maps["smoothed finds times people"] = kernel_rival(earlier, np.exp(people[earlier].mean() * people) * land, land)
    scores = {name: np.log(density(values, land)[later]) for name, values in (maps | {"even": 1.0 * land}).items()}
    ours = scores.pop("people")
    print(f"people: scores {ours.mean():.2f}")
    for name, own in scores.items():
        print(f"{name}: scores {own.mean():.2f}, and people.toml gains {gain(ours - own, later)}")


if __name__ == "__main__":
    main()
