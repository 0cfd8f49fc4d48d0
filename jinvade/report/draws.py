"""Figures and sections about the draws themselves, which every model's report has."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.inference.parameters import Parameter
from jinvade.io.messages import suggest
from jinvade.io.results import Result, group
from jinvade.io.words import duration, interval, joined
from jinvade.report import style
from jinvade.report.page import Opening, Page, Panel, Section, Verbatim
from jinvade.report.sensitivity import Reliance, in_words, prior_warnings, reliances

_MAX_PANELS, _MAX_TRACES = 48, 9


def named_draws(draws: xr.Dataset, name: str) -> np.ndarray:
    """By chain and draw, of a quantity that is named as in the tables: "rate", "public[1]" or "mature 2011-12"."""
    if name in draws.data_vars and draws[name].ndim == 2:
        return draws[name].values
    indexed = name.endswith("]")
    variable, _, label = name[:-1].partition("[") if indexed else name.partition(" ")
    if variable in draws.data_vars and label and draws[variable].ndim == 3:
        labels = draws[draws[variable].dims[2]].values.astype(str)
        # parameters.csv numbers the years from 1.
        if draws[variable].dims[2] == "year" and label not in labels:
            labels = np.arange(1, len(labels) + 1).astype(str)
        if len(found := np.flatnonzero(labels == label if indexed else np.char.startswith(labels, label))) == 1:
            return draws[variable].values[..., found[0]]
    raise InputError(f'The fit has no quantity "{name}". {suggest(name, map(str, draws.data_vars))}')


def trace(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """The kept draws of each chain, in order. Chains that have converged overlap and show no trend."""
    draws, ax = named_draws(group(result, "posterior"), name), style.prepared(ax, name)
    for k, chain in enumerate(draws[:12]):
        ax.plot(chain, color=style.COLOURS[k % len(style.COLOURS)], linewidth=0.4, alpha=0.75)
    ax.set_xlabel("draw" if len(draws) <= 12 else f"draw, of the first 12 of {len(draws)} chains")
    ax.margins(x=0)
    return ax


def prior(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """A parameter's posterior, filled, over its prior in grey. Each is scaled to its own highest point."""
    after, ax = named_draws(group(result, "posterior"), name).ravel(), style.prepared(ax, name, yticks=[])
    stored = group(result, "prior")
    before = named_draws(stored, name).ravel() if name.partition("[")[0] in stored.data_vars else after[:0]
    ends = np.concatenate([np.quantile(after, [0, 0.998]), np.quantile(before, [0.02, 0.98]) if len(before) else []])
    logarithmic = ends.min() > 0 and ends.max() > 300 * ends.min()
    spaced = np.geomspace if logarithmic else np.linspace
    for values, span, colour, label in (
        (before, ends, style.GREY, "prior"),
        (after, ends[:2], style.BLUE, "posterior"),
    ):
        if len(values) and np.ptp(span):
            heights, edges = np.histogram(values, spaced(span.min(), span.max(), 31))
            # The outline keeps a very narrow posterior in sight.
            shades: dict = {"facecolor": colour, "edgecolor": colour, "linewidth": 0.8, "alpha": 0.65}
            ax.stairs(heights / max(heights.max(), 1), edges, fill=True, label=label, **shades)
    if logarithmic:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(numticks=5))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
    style.plain_numbers(ax.xaxis)
    ax.spines["left"].set_visible(False)
    return ax


def _years(draws: xr.Dataset, parameters: Mapping[str, Parameter]) -> dict[str, str]:
    """For each entry that parameters.csv numbers from 1, its calendar year in brackets."""
    return {
        f"{name}[{k}]": f" ({year})"
        for name, parameter in parameters.items()
        if name in draws and parameter.axis == "year" and draws[parameter.axis].dtype.kind == "i"
        for k, year in enumerate(draws[parameter.axis].values, 1)
    }


def _meanings(parameters: Mapping[str, Parameter], step: str) -> dict[str, str]:
    return {name: parameter.meaning.format(step=step) for name, parameter in parameters.items()}


@lru_cache(maxsize=1)
def _reliances(result: Result) -> list[Reliance]:
    posterior = group(result, "posterior")
    return reliances(result, {name: named_draws(posterior, name) for name in result.run["headline"]})


def _reliance_row(own: Reliance) -> dict[str, str]:
    reasons = ["a firmer or looser prior would move that"] * bool(own.moved)
    reasons += [f"the data hardly narrow {own.name}"] * bool(own.vague)
    reasons += [f"only the prior rules out {own.name} {own.beyond}"] * bool(own.pressed)
    bears = in_words(own.moved + own.vague + own.pressed)
    return {"Prior of": own.name, "As given": own.text, "Bears on": bears, "Because": joined(reasons)}


def parameter_section(result: Result, parameters: Mapping[str, Parameter], step: str) -> Section:
    declared = _meanings(parameters, step)
    meanings = result.parameters.name.map(lambda name: declared.get(name.partition("[")[0])).dropna()
    rows, years = result.parameters.loc[meanings.index], _years(group(result, "posterior"), parameters)
    meanings += rows.name.map(lambda name: years.get(name, ""))
    free = list(rows.name[rows.sd > 0])
    estimates = [interval(row) + ("" if row["sd"] > 0 else ", fixed") for row in rows.to_dict("records")]
    table = pd.DataFrame({"Parameter": rows.name, "Estimate": estimates, "Meaning": meanings})
    text = (
        "A prior is what the study assumed about a parameter before it saw the data. It is grey here, and blue is what "
        "the data and the prior say together (the posterior). Where the two look alike, the data said little. A flat "
        "prior is not drawn."
    )
    text += f" The first {_MAX_PANELS} of {len(free)} are shown." * (len(free) > _MAX_PANELS)
    panels = [Panel(partial(prior, result, n), f"Prior and posterior of {n}", True) for n in free[:_MAX_PANELS]]
    resting = ["These priors bear on the main estimates.", pd.DataFrame(map(_reliance_row, _reliances(result)))]
    return Section("Parameters and their priors", [table, text, panels, *resting * bool(_reliances(result))])


def convergence_section(result: Result) -> Section:
    run, headline = result.run, result.run["headline"]
    slowest = sorted(headline, key=lambda name: headline[name]["ess"] or 0)
    forms = {"rhat": "{:.3f}", "ess": "{:,.0f}", "tail_ess": "{:,.0f}"}
    table = pd.DataFrame(
        [
            [
                name,
                *("" if (v := headline[name].get(key)) is None else form.format(v) for key, form in forms.items()),
                "yes" if headline[name].get("trusted", result.converged) else "not yet",
            ]
            for name in (slowest[:_MAX_TRACES] if result.converged else slowest)
        ],
        columns=["Quantity", "R-hat", "Effective draws", "In the tails", "Can be trusted"],
    )
    text = (
        f"The fit made {run['chains']} independent runs (chains) of {run['sweeps']:,} sweeps in "
        f"{duration(run['seconds'])}. Each colour is one chain. They should overlap and show no trend. R-hat compares "
        "them, and should be under 1.01. The effective draws (ESS) say how many independent answers they are worth, "
        f"and should be at least {run['ess']:g}. These are the slowest of the main estimates."
    )
    if cells := run.get("method", {}).get("cells"):
        text += (
            f" Nests that led to no find were summed over on a lattice of {cells[0]} by {cells[1]} cells, which moves "
            f"no main estimate by more than about {max(run['method']['error'], 0.01):.2f} of its standard deviation."
        )
    panels = [Panel(partial(trace, result, name), f"The chains of {name}", True) for name in slowest[:_MAX_TRACES]]
    return Section("Did the fit converge?", [run["verdict"], text, panels, table])


def reading_section(result: Result) -> Section:
    versions = ", ".join(f"{name} {version}" for name, version in result.run["versions"].items())
    made = f"Made with {versions}, from seed {result.run['seed']}."
    return Section("What was read and left out", [Verbatim(result.run["understood"]), made])


def prior_cautions(result: Result, parameters: Mapping[str, Parameter] | None = None, step: str = "year") -> list[str]:
    """With the model's `parameters`, these say what the parameters that they name mean."""
    return prior_warnings(_reliances(result), _meanings(parameters or {}, step))


def page_of_fit(
    result: Result,
    title: str,
    about: str,
    opening: Opening,
    sections: Sequence[Section],
    parameters: Mapping[str, Parameter],
    step: str = "year",
) -> Page:
    """A model's own sections, and then those that every fit has."""
    shared = parameter_section(result, parameters, step), convergence_section(result), reading_section(result)
    alarm = None if result.converged else result.run["verdict"]
    return Page(title, f"{result.run['study']}: {about}.", alarm, opening, [*sections, *shared])
