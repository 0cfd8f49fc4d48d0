"""The experiments of Keith and Spring (2013) on a simulated campaign, since the Brisbane records are not public.

usage: python -m experiments.case_studies.fire_ants FOLDER [--finds 8000] [--sweeps N]
Fits that are already in the folder are resumed, so the figures can be drawn again cheaply.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import jinvade
from experiments.case_studies.campaigns import BRISBANE, campaign
from jinvade.nests.distances import share_beyond
from jinvade.nests.study.examples import write_simulated
from jinvade.study.truth import read_truth, with_truth

RATES = (0.15, 0.2, 0.25, 0.3)
EDGES = ("north", "south", "east", "west")


def expert(rate=0.25, least=0.8):
    return {"rate": rate, "search": f"Uniform({least}, 1)", "treatment": f"Uniform({least}, 1)"}


def run_fits(folder, sweeps):
    study, options = folder / "study.toml", {"sweeps": sweeps, "resume": True}
    whole = {f"rate {rate}": expert(rate) for rate in RATES}
    whole["no constraints"] = {"search": "Uniform(0, 1)", "treatment": "Uniform(0, 1)"}
    fits = {
        name: jinvade.fit(study, folder / name.replace(" ", "-"), priors=priors, chains=4, **options)
        for name, priors in whole.items()
    }
    for name, least, chains in (("hindcast", 0.8, 5), ("efficacy 0.85", 0.85, 4)):
        out = folder / name.replace(" ", "-")
        validation = jinvade.validate(study, 2008, out, priors=expert(least=least), chains=chains, **options)
        print(f"{name}: {validation}\n", flush=True)
        fits[name] = validation.fit
    return fits


def line(axes, result, quantity, label, colour, band=False, scale=1):
    rows = result.trajectory.query("quantity == @quantity and no_nests < 0.5")
    years = 1996 + (rows.index // 6 + 1) / 12
    axes.plot(years, rows["median"] / scale, color=colour, label=label, linewidth=1.2)
    if band:
        axes.fill_between(years, rows.low / scale, rows.high / scale, color=colour, alpha=0.2, linewidth=0)


def trajectories(fits, truth):
    figure = Figure(figsize=(13, 10), layout="constrained")
    panels, years, main = figure.subplots(3, 3).ravel(), 1996 + (np.arange(len(truth)) + 1) / 12, fits["rate 0.25"]
    counts = {
        "Mature nests (Fig. 1)": {"expert constraints": main, "no constraints": fits["no constraints"]},
        "The four fixed rates (Fig. 3)": {
            name: fits[name] for name in ("rate 0.25", "rate 0.15", "rate 0.2", "rate 0.3")
        },
        "Without the last three years": {"data to 2008": fits["hindcast"], "all data": main},
        "A higher bound on efficacy": {"at least 0.8": fits["hindcast"], "at least 0.85": fits["efficacy 0.85"]},
        "Five starts, data to 2008": {},
    }
    for axes, (title, shown) in zip(panels, counts.items(), strict=False):
        for k, (label, result) in enumerate(shown.items()):
            line(axes, result, "mature", label, f"C{k}", band=k == 0)
        axes.plot(years, truth.mature, "k:", label="truth")
        axes.set(title=title, yscale="log", ylabel="mature nests")
    for k, chain in enumerate(fits["hindcast"].posterior["posterior"].mature.median("draw").values):
        panels[4].plot(years[: len(chain)], chain, linewidth=1, label=f"chain {k + 1}")
    for axes, edge in zip(panels[5:], EDGES, strict=True):
        line(axes, main, edge, "expert constraints", "C0", band=True, scale=1000)
        line(axes, fits["no constraints"], edge, "no constraints", "C1", scale=1000)
        axes.plot(years, truth[edge] / 1000, "k:", label="truth")
        axes.set(title=f"{edge.title()} edge (Figs. 2 and 4)", ylabel="km")
    for axes in panels:
        axes.set_xticks(range(1996, 2013, 4))
    for axes in panels[:6]:
        axes.legend(frameon=False, fontsize=8)
    figure.suptitle("A simulated campaign: posterior medians, with 95% bands for the first line of each panel")
    return figure


def supplement(fits, truth):
    """Figs. S2 and S3, with the truth dotted."""
    figure, main = Figure(figsize=(13, 10), layout="constrained"), fits["rate 0.25"]
    panels, params = figure.subplots(3, 3).ravel(), {name: np.array(v) for name, v in BRISBANE.params.items()}
    for axes, edge in zip(panels, EDGES, strict=False):
        jinvade.plot.edge(main, edge, ax=axes, stage="both")
    immature, jumps, establishment, public, unused = panels[4:]
    for k, name in enumerate([*(f"rate {rate}" for rate in RATES), "no constraints"]):
        line(immature, fits[name], "immature", name, f"C{k}", band=fits[name] is main)
    immature.plot(1996 + (np.arange(len(truth)) + 1) / 12, truth.immature, "k:", label="truth")
    immature.set(title="Immature nests (Figs. S2B and S3C)", yscale="log", xticks=range(1996, 2013, 4))
    metres = jinvade.plot.jumps(main, ax=jumps, along="axes").lines[0].get_xdata()
    jumps.plot(metres, share_beyond(metres, params, "x"), "k:", label="truth")
    for axes, name, first in ((establishment, "establishment", 1), (public, "public", 0)):
        for k in range(first, 4):
            for fit, style in ((main, "-"), (fits["no constraints"], "--")):
                draws = fit.posterior["posterior"][name].values[..., k].ravel()
                label = f"class {k + 1}" if fit is main else None
                axes.hist(draws, 20, density=True, histtype="step", color=f"C{k}", linestyle=style, label=label)
            axes.axvline(params[name][k], color="k", linestyle=":")
        axes.set(title=f"{name}, dashed without constraints (Fig. S3{'FE'[first]})", yticks=[])
    for axes in panels[4:8]:
        axes.legend(frameon=False, fontsize=8)
    unused.remove()
    figure.suptitle("A simulated campaign: edges of both stages (Fig. S3A and B), jumps by axis (S3D) and parameters")
    return figure


def heat_maps(result, side=1000):
    stored = result.posterior["histories"]
    x, y, founded, ended = (stored[name].values for name in ("x", "y", "founded", "ended"))
    stood = ended > founded + 8
    edges = [np.arange(*np.quantile(v[stood], [0.0005, 0.9995]) + np.array([-4, 4]) * side, side) for v in (x, y)]
    figure = Figure(figsize=(13, 7), layout="constrained")
    for axes, year in zip(figure.subplots(3, 4, sharex=True, sharey=True).ravel(), range(2000, 2012), strict=True):
        step = 12 * (year - 1996) + 11
        mature = (founded + 8 <= step) & (step < ended)
        mean = np.histogram2d(x[mature], y[mature], edges)[0] / stored.sizes["history"]
        image = axes.pcolormesh(*(e / 1000 for e in edges), mean.T, norm=LogNorm(0.01, 30), cmap="viridis_r")
        axes.set(title=f"December {year}", aspect="equal")
    figure.colorbar(image, ax=figure.axes, shrink=0.5, label=f"expected mature nests in a {side} m square")
    figure.suptitle("A simulated campaign, with the expert constraints (Fig. 5); km from the south-west corner")
    return figure


def table(fits, folder):
    rows = {}
    for name, result in fits.items():
        known = with_truth(result, read_truth(folder))
        mature, edges = known[known.quantity == "mature"], known[known.quantity.isin(EDGES)]
        headline = pd.DataFrame(result.run["headline"]).T
        rows[name] = {
            "mature: median / truth": (mature["median"] / mature.truth)[mature.truth > 0].median(),
            "mature covered": mature.covered.mean(),
            "edges covered": edges.covered.mean(),
            "search": known["median"]["search"],
            "R-hat": headline.rhat.max(),
            "ESS": headline.ess.min(),
        }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--finds", type=int, default=8000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sweeps", type=int)
    options = parser.parse_args()
    folder = options.folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    for seed in itertools.count(options.seed):  # A campaign may die out or explode.
        write_simulated(campaign(options.finds), folder, seed)
        if 0.5 < (finds := len(pd.read_csv(folder / "nests.csv"))) / options.finds < 1.5:
            break
    print(f"{finds:,} finds with seed {seed}", flush=True)
    fits = run_fits(folder, options.sweeps)
    print(table(fits, folder).to_string(float_format="%.3g"))
    truth = pd.read_csv(folder / "truth.csv")
    trajectories(fits, truth).savefig(folder / "trajectories.png", dpi=80)
    supplement(fits, truth).savefig(folder / "supplement.png", dpi=80)
    heat_maps(fits["rate 0.25"]).savefig(folder / "heat-maps.png", dpi=80)


if __name__ == "__main__":
    main()
