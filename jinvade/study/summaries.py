"""Draws as rows of a table, and the verdict on their convergence."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jinvade.inference.diagnostics import RHAT_LIMIT, TOLERANCE, Mixing, dependable, mixing
from jinvade.inference.runs import Run
from jinvade.inference.sampler import Sampler
from jinvade.io.messages import listing
from jinvade.io.words import duration

COLUMNS = ("mean", "sd", "low", "median", "high", "rhat", "ess")


def summarise(draws: np.ndarray, *, diagnose: bool = True) -> dict[str, float]:
    """Of one quantity, by chain and draw. A NaN counts for the diagnostics alone, as the lowest rank."""
    draws = draws.astype(float)
    defined = draws[~np.isnan(draws)]
    if not defined.size:
        return dict.fromkeys(COLUMNS, np.nan)
    sd = defined.std(ddof=1) if np.ptp(defined) else 0.0
    ranked = np.where(np.isnan(draws), defined.min() - 1, draws)
    diagnostics = mixing(ranked, tails=False)[:2] if diagnose else (np.nan, np.nan)
    values = defined.mean(), sd, *np.quantile(defined, [0.025, 0.5, 0.975], method="inverted_cdf"), *diagnostics
    return dict(zip(COLUMNS, map(float, values), strict=True))


def approximation(error: float) -> str:
    """A sentence to follow the verdict, if the method's own error is notable."""
    text = (
        f" The lattice, a shortcut that the fit took, may shift a main estimate by {error:.2f} of its standard "
        'deviation. [sampler] method = "exact" has no such error, but is slower.'
    )
    return text * (error > TOLERANCE)


def convergence(
    headline: Mapping[str, Mixing], ess: float, sound: Sequence[str], *, converged: bool, trusted: bool, seconds: float
) -> str:
    """Whether the results can be used, and if not, which of them are `sound` already."""
    if converged:
        if not headline:
            return "Converged: none of the main estimates varies."
        rhat, least = max(m.rhat for m in headline.values()), min(m.least_ess for m in headline.values())
        measures = f"R-hat is at most {rhat:.4f}, with {least:,.0f} or more effective draws of each main estimate"
        return f"Converged: independent runs of the fit agree, so it has run long enough ({measures})."
    short = [name for name, quality in headline.items() if not quality.meets(ess)]
    short.sort(key=lambda name: -headline[name].shortfall(ess))
    text = "NOT CONVERGED. The run was cut short, so its estimates and intervals may be wrong."
    if trusted:
        if sound:
            # The latest dates matter most, and a long list is cut.
            text += f" You can already trust: {listing(reversed(sound))}."
            text += f" Not yet: {listing(name for name in reversed([*headline]) if name not in sound)}."
        else:
            text += " None can be trusted yet."
        worst = headline[short[0]]
        text += (
            f" The slowest to settle is {short[0]}, with R-hat {worst.rhat:.3f} and ESS {worst.least_ess:.0f}, where "
            f"under {RHAT_LIMIT} and at least {ess:g} are needed."
        )
        if np.isfinite(factor := worst.shortfall(ess)):
            text += f" Converging may take another {duration(seconds * max(factor - 1, 0.1))}."
    else:
        text += " It is too short even to tell how much longer it needs."
    return text


class Verdict(NamedTuple):
    """`sound` lists the headline quantities that can be trusted, even if the run has not converged."""

    converged: bool
    sound: list[str]
    text: str


def judged(sampler: Sampler, run: Run, ess: float) -> Verdict:
    converged, trusted = run.converged(sampler.warm_up, ess), run.trusted(sampler.warm_up)
    sound = dependable(sampler.headline(run.kept(sampler.warm_up)), run.mixing, ess) if trusted else []
    text = convergence(run.mixing, ess, sound, converged=converged, trusted=trusted, seconds=run.seconds)
    return Verdict(converged, sound, text)
