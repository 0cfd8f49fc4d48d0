"""Are forecasts right as often as they say?

usage: python -m experiments.validation.forecasts FOLDER [--campaigns 200] [--sweeps 1500]

Each campaign is simulated from the priors for six years under reactive control. Its first four years are fitted from a
cold start and forecast under the same control, and the last two are the truth. Every campaign counts, also those
that died out or left no find.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy import stats

from experiments.validation.small_campaigns import AHEAD, CALENDAR, DRAWS, PAST, PLAN, kept
from jinvade.inference.devices import cores
from jinvade.io.calendar import Calendar
from jinvade.nests.study import containment
from jinvade.nests.study.forecast_runs import ForecastRuns
from jinvade.nests.study.plan_files import read_plans


def rank(truth, draws, rng):
    """Uniform on 0 to 1 if the truth is one more draw. Having no edge ranks lowest."""
    truth, draws = np.nan_to_num(truth, nan=-1), np.nan_to_num(draws, nan=-1)
    return (np.sum(draws < truth) + rng.random() * (1 + np.sum(draws == truth))) / (len(draws) + 1)


def trial(folder, index, sweeps):
    run, edges, fitted = kept(folder, index, sweeps)
    rng, nests = np.random.default_rng(index), run.nests
    scenarios = read_plans([PLAN], fitted, Calendar(CALENDAR.dates[PAST], AHEAD))
    forecast = ForecastRuns(fitted, scenarios, AHEAD, seed=index, most=1_000_000, tick=lambda: None)
    paths = forecast.under(scenarios[1], 2 * DRAWS)[0]
    assert not paths.outgrown.any()
    values, later = paths.values, run.data.finds.alive & (run.data.finds.step >= PAST)
    row = {"finds": len(fitted.x), "rank finds to come": rank(later.sum(), values["finds"].sum(1), rng)}
    for name in ("mature", "immature", "north", "east"):
        for months in (12, 24):
            row[f"rank {name} +{months}"] = rank(
                getattr(edges, name)[PAST + months - 1], values[name][:, months - 1], rng
            )
    left, standing = edges.mature + edges.immature, values["mature"] + values["immature"]
    row |= {"chance absent now": np.mean(fitted.pooled("mature")[:, -1] + fitted.pooled("immature")[:, -1] == 0)}
    row |= {
        "was absent now": left[PAST - 1] == 0,
        "was absent +24": left[-1] == 0,
        "chance absent +24": np.mean(standing[:, -1] == 0),
    }
    if not (later & (run.data.finds.step < PAST + 12)).any():
        row |= {"chance absent after a quiet year": forecast.if_nothing_found(scenarios[1], DRAWS, 12)[0][11]}
        row |= {"was absent after a quiet year": left[PAST + 11] == 0}
    now = nests.alive & (nests.founded < PAST) & (nests.ended >= PAST)
    row["area held all"] = shapely.intersects_xy(
        containment.holding_area(fitted, 0.9)[0], nests.x[now], nests.y[now]
    ).all()
    return row


def summarise(table):
    print(f"{len(table)} campaigns; finds: median {table.finds.median():.0f}, most {table.finds.max()}")
    for name in table.filter(regex="^rank"):
        u = table[name]
        half, most = ((abs(u - 0.5) < level / 2).mean() for level in (0.5, 0.95))
        print(
            f"{name[5:]:16} 50%: {half:.1%}  95%: {most:.1%}  uniform ranks p = {stats.kstest(u, 'uniform').pvalue:.2f}"
        )
    for name in table.filter(regex="^chance"):
        rows = table.dropna(subset=name)
        said, was = rows[name], rows[name.replace("chance", "was")].astype(float)
        z = (was - said).sum() / np.sqrt((said * (1 - said)).sum())
        groups = pd.DataFrame({"said": said, "was": was}).groupby(
            pd.cut(said, [-1, 0.05, 0.35, 0.65, 1]), observed=True
        )
        print(
            f"{name}: z = {z:.1f};",
            "; ".join(f"said {g.said.mean():.0%}, was {g.was.mean():.0%} of {len(g)}" for _, g in groups),
        )
    print(f"The 90% area held every nest in {table['area held all'].mean():.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--campaigns", type=int, default=200)
    parser.add_argument("--sweeps", type=int, default=1500)
    options = parser.parse_args()
    rows = [trial(options.folder, 0, options.sweeps)]
    with ThreadPoolExecutor(cores()) as pool:
        for row in pool.map(lambda k: trial(options.folder, k, options.sweeps), range(1, options.campaigns)):
            rows.append(row)
            pd.DataFrame(rows).to_csv(options.folder / "campaigns.csv", index=False)
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
