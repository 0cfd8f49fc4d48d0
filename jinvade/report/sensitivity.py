"""Which headlines rest on a prior more than on the data. It serves every model."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.stats import rankdata

from jinvade.inference.diagnostics import varies
from jinvade.io.results import Result, group
from jinvade.io.words import joined, number, period

SENSITIVE = 0.05  # the threshold that arviz-stats uses
_POWERS = (1 / 1.01, 1.01)


class Reliance(NamedTuple):
    """The headlines that rest on one prior, for each reason.

    Attributes:
        text: The prior as the study gives it.
        moved: Those that a firmer or looser version of it would move.
        vague: Those that follow the parameter, where the data hardly narrow it.
        pressed: Those that follow the parameter, where it presses against a limit of the prior.
        beyond: What that limit forbids, such as "below 0.005".
    """

    name: str
    text: str
    moved: list[str]
    vague: list[str]
    pressed: list[str]
    beyond: str


def power_scaling(draws: np.ndarray, log_prior: np.ndarray) -> float:
    """How far a quantity's posterior moves when a prior is raised to a power. Both are by chain and draw."""
    log_prior = log_prior.astype(float) - log_prior.mean()
    lower, upper = (w / w.sum() for w in (np.exp((power - 1) * log_prior) for power in _POWERS))
    return float(array_stats.power_scale_sense(draws.astype(float), lower, upper, *_POWERS))


def _pressed_limit(draws: np.ndarray, limits: Mapping[Hashable, float]) -> str:
    """What lies past a limit that the user's prior set and the draws pile up against. Power-scaling cannot see one."""
    for side, past in (("low", "below"), ("high", "above")):
        if side in limits and np.mean(np.abs(draws - limits[side]) < 0.25 * draws.std()) > 0.04:
            return f"{past} {number(limits[side])}"
    return ""


def reliances(result: Result, headline: Mapping[str, np.ndarray]) -> list[Reliance]:
    """Each prior on which some of the headline quantities, given by chain and draw, rest."""
    found = []
    headline = {name: draws for name, draws in headline.items() if varies(draws) and np.isfinite(draws).all()}
    if not headline or next(iter(headline.values())).size < 100:
        return []
    ranks = np.array([rankdata(draws) for draws in headline.values()])

    def following(draws: np.ndarray) -> list[str]:
        ties = np.corrcoef(rankdata(draws), ranks)[0, 1:]
        return [key for key, tie in zip(headline, ties, strict=True) if abs(tie) > 0.4]

    for name, log_prior in group(result, "log_prior").data_vars.items():
        prior, draws = group(result, "prior")[name], group(result, "posterior")[name].values
        moved, vague, beyond = [], [], ""
        pressed: list[str] = []
        if varies(log_prior.values) and np.isfinite(log_prior.values).all():
            moved = [key for key, values in headline.items() if power_scaling(values, log_prior.values) > SENSITIVE]
        columns = (values.reshape(values.shape[0] * values.shape[1], -1).T for values in (draws, prior.values))
        for after, before in zip(*columns, strict=True):
            if not varies(after):
                continue
            if np.subtract(*np.quantile(after, [0.75, 0.25])) > 0.75 * np.subtract(*np.quantile(before, [0.75, 0.25])):
                vague += following(after)
            elif (limit := _pressed_limit(after, prior.attrs)) and (tied := following(after)):
                pressed, beyond = pressed + tied, limit
        if moved or vague or pressed:
            found.append(Reliance(str(name), prior.attrs["text"], moved, vague, pressed, beyond))
    return found


def in_words(headlines: Iterable[str]) -> str:
    """Such as "the number of mature nests at 3 dates up to 2023-12, and the estimate of rate"."""
    names = sorted({name.partition("[")[0] for name in headlines})
    dates = [name.removeprefix("mature ") for name in names if name.startswith("mature ")]
    others, parts = [name for name in names if not name.startswith("mature ")], []
    if dates:
        when = f"at {len(dates)} dates up to {dates[-1]}" if len(dates) > 1 else f"in {period(dates[0])}"
        parts.append(f"the number of mature nests {when}")
    if others:
        parts.append(f"the estimate{'s' * (len(others) > 1)} of {joined(others)}")
    return ", and ".join(parts)


def prior_warnings(found: list[Reliance], meanings: Mapping[str, str]) -> list[str]:
    """One caution for the priors' limits and one for their shapes, however many priors there are."""

    def explained(name: str) -> str:
        clause = re.split("[,.:]", meanings.get(name, ""))[0]
        return f"{name} ({clause[0].lower()}{clause[1:]})" if clause else name

    warnings = []
    if pressing := [own for own in found if own.pressed]:
        warnings.append(
            f"The data do not rule out {joined([f'{explained(own.name)} {own.beyond}' for own in pressing], 'or')}, "
            "but the study's priors do. Make sure that they should, since that bears on "
            f"{in_words(name for own in pressing for name in own.pressed)}."
        )
    if shaping := [own for own in found if own.moved or own.vague]:
        text = (
            "Some answers rest on what the study assumed, and not on the data alone: "
            f"{in_words(name for own in shaping for name in own.moved + own.vague)}."
        )
        if vague := [explained(own.name) for own in shaping if own.vague]:
            text += f" The data say little about {joined(vague, 'or')}."
        names = joined([own.name for own in shaping])
        warnings.append(f"{text} To see how much that matters, try other priors for {names} with jinvade compare.")
    return warnings
