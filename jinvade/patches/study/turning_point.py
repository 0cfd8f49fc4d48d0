"""From `[decline] surveys = "all"` to the evidence for a change during the surveys, as a group of the result."""

import jax
import numpy as np
import xarray as xr

from jinvade.io.study import Study
from jinvade.patches.data import Data, unpadded
from jinvade.patches.decline import DeclinePriors
from jinvade.patches.importance import Integral
from jinvade.patches.parameters import PARAMETERS, Priors
from jinvade.patches.turning_point import ChangePriors, weigh_changes

FORMAT = 1
_MAX_PATCHES = 300
_POINTS = {"median": 0.5, "low": 0.025, "high": 0.975}


def read_changes(
    study: Study, between: list[int] | None, ranges: dict[str, DeclinePriors], data: Data, years: np.ndarray
) -> dict[int, ChangePriors]:
    """By the index of each group whose surveys span some date. A date is the last year of the former conditions."""
    changes, key = {}, "[decline] between" if between else "[decline] surveys"
    if (patches := data.size.shape[1]) > _MAX_PATCHES:
        problem = f'"all" takes up to {_MAX_PATCHES} patches in a group, and one has {patches:,}.'
        raise study.error("[decline] surveys", f"{problem} Divide it into groups, or remove [decline].")
    for g, (name, own) in enumerate(ranges.items()):
        surveyed = years[np.asarray(data.visits[g]).any(1)]
        dates = years[(years > surveyed.min(initial=years[-1])) & (years < surveyed.max(initial=years[0]))]
        dates = dates[(dates >= between[0]) & (dates <= between[1])] if between else dates
        if not len(dates):
            study.notes.append(
                f"Warning: the surveys of {name} span no date of a change, so it is left out of [decline]."
            )
            continue
        study.notes.append(f"A change in {name} is looked for after each of the years {dates[0]} to {dates[-1]}.")
        changes[g] = ChangePriors(
            (int(dates[0] - years[0]), int(dates[-1] - years[0])), own.sizes, own.distances, own.offsets
        )
    if not changes:
        problem = "needs a year that lies after a group's first survey and before its last."
        remedy = (
            f"The surveys run from {years[0]} to {years[-1]}. Give such years, or " if between else "Add surveys, or "
        )
        raise study.error(key, f'{problem} {remedy}weigh the first survey alone, with surveys = "first".')
    return changes


def _nearest(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, values)


def _mass(found: Integral, sizes: np.ndarray, distances: np.ndarray, years: int) -> np.ndarray:
    """The posterior by size, distance and date, with each draw at its nearest cell."""
    mass, draws = np.zeros((len(sizes), len(distances), years), np.float32), found.draws
    cells = (
        _nearest(np.log(draws["size"]), np.log(sizes)),
        _nearest(draws.get("distance", distances), distances),
        draws["date"],
    )
    np.add.at(mass, cells, found.weights)
    return mass


def _estimates(found: Integral, name: str) -> np.ndarray:
    if np.isnan(found.error):
        return np.full(len(_POINTS), np.nan)
    return np.quantile(found.draws[name], [*_POINTS.values()], weights=found.weights, method="inverted_cdf")


def change_dataset(
    data: Data, priors: Priors, changes: dict[int, ChangePriors], names: tuple[str, ...], years: np.ndarray
) -> xr.Dataset:
    """Each group is judged alone, under the study's priors. The posteriors are on the axes of the first survey's."""
    groups, parameters = [], {name: getattr(priors, name) for name in PARAMETERS}
    for g, own in changes.items():
        key = jax.random.fold_in(jax.random.key(0), g)
        found = weigh_changes(key, unpadded(data, g), parameters, own, index=g)
        sizes, distances, _ = DeclinePriors(sizes=own.sizes, distances=own.distances).axes("source loss")
        variables: dict = {
            f: ("hypothesis", [getattr(e, f) for e in found.values()]) for f in ("log_evidence", "error")
        }
        estimates = [[_estimates(each, name) for name in PARAMETERS] for each in found.values()]
        variables |= {
            "die_off": (("size", "date"), _mass(found["die-off"], sizes, np.zeros(1), len(years))[:, 0]),
            "source_loss": (("size", "distance", "date"), _mass(found["source loss"], sizes, distances, len(years))),
            "estimates": (("hypothesis", "parameter", "point"), estimates),
        }
        labels = {"hypothesis": list(found), "parameter": list(PARAMETERS), "point": list(_POINTS)}
        groups.append(xr.Dataset(variables, labels | {"size": sizes, "distance": distances, "date": years}))
    return xr.concat(groups, "group").assign_coords(group=[names[g] for g in changes]).assign_attrs(format=FORMAT)
