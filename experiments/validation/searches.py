"""Do the ranked cells hold more nests than rings around the finds, and as many as they promise?

usage: python -m experiments.validation.searches FOLDER [--campaigns 400] [--first 100] [--cells 25]

The campaigns are those of `small_campaigns.py`. Those before `--first` choose the best rings, and the rest compare.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from experiments.validation.small_campaigns import PAST, kept
from jinvade.nests.study.ranking import rank_cells
from jinvade.nests.study.search_areas import search_areas

RINGS = [*itertools.product((6, 12, 24, PAST), (0, 6, 12, 24, PAST))]


def rings(fitted, recent, skip, cells, rng):
    """The cells nearest to the finds of the `recent` months, but for those worked in the last `skip` months."""
    chosen = fitted.step >= min(PAST - recent, fitted.step.max())
    x, y = fitted.grid.centres(*np.divmod(np.arange(fitted.land.size), fitted.grid.ny))
    away = np.hypot(x[:, None] - fitted.x[chosen], y[:, None] - fitted.y[chosen]).min(1)
    away[np.append(*(fitted.worked(action, PAST - skip, PAST) for action in ("search", "treatment")))] = np.inf
    return np.argsort(away + rng.random(len(away)))[:cells]


def trial(folder, index, sweeps, cells):
    run, _, fitted = kept(folder, index, sweeps)
    if not len(fitted.x):
        return None
    nests, rng = run.nests, np.random.default_rng(index)
    there = nests.alive & (nests.founded + fitted.undetectable <= PAST) & (nests.ended >= PAST)
    truth = fitted.cells(nests.x[there], nests.y[there])
    ranking = rank_cells(fitted, cells, np.ones(len(fitted.owners)))
    areas, shapes = search_areas(fitted, ranking)
    row = {"campaign": index, "anywhere": len(truth), "ranked": np.isin(truth, ranking.cells).sum()}
    row |= {"areas": shapely.contains_xy(shapely.union_all(shapes), nests.x[there], nests.y[there]).sum()}
    row |= {"promised ranked": ranking.table.expected_finds.sum(), "promised areas": areas.expected_finds.sum()}
    for own in RINGS:
        chosen = rings(fitted, *own, cells, rng)
        row[f"rings {own}"] = np.isin(truth, chosen).sum()
        row[f"promised rings {own}"] = ranking.expected.ravel()[chosen].sum()
    return row


def summarise(table, first):
    rival = table[table.campaign < first].filter(regex="^promised rings").mean().idxmax().removeprefix("promised ")
    table, rng = table[table.campaign >= first], np.random.default_rng(0)
    left = table[table.anywhere > 0]
    print(f"{len(table)} campaigns with a find, of which {len(left)} have nests left to find. The rival is {rival}.")
    resampled = rng.integers(len(left), size=(4000, len(left)))
    for name in ("ranked", "areas", rival, f"rings {PAST, PAST}"):
        ratios = left[name].to_numpy()[resampled].sum(1) / left[rival].to_numpy()[resampled].sum(1)
        low, high = np.quantile(ratios, [0.025, 0.975])
        print(
            f"{name}: {left[name].mean():.2f} nests where some are left, {left[name].sum() / left[rival].sum():.2f} "
            f"({low:.2f} to {high:.2f}) times the rival's. In all campaigns it promised "
            f"{table[f'promised {name}'].mean():.3f} and held {table[name].mean():.3f} ± {table[name].sem():.3f}."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--campaigns", type=int, default=400)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--cells", type=int, default=25)
    parser.add_argument("--sweeps", type=int, default=1500)
    options, rows = parser.parse_args(), []
    for index in range(options.campaigns):
        if row := trial(options.folder, index, options.sweeps, options.cells):
            rows.append(row)
            pd.DataFrame(rows).to_csv(options.folder / "searches.csv", index=False)
    summarise(pd.DataFrame(rows), options.first)


if __name__ == "__main__":
    main()
