"""The stored evidence for the causes of a decline, from the first survey or from all, in one form."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from jinvade.errors import InputError
from jinvade.io.results import Result, group, pooled
from jinvade.patches.study.turning_point import FORMAT

MASSES = {"die-off": "die_off", "source loss": "source_loss"}
ENDS = ("", "_low", "_high")


def from_all_surveys(result: Result) -> bool:
    return "change" in result.posterior.children


def is_weighed(result: Result) -> bool:
    return from_all_surveys(result) or "decline" in result.posterior.children


def _stored(result: Result) -> xr.Dataset:
    stored = group(result, "change" if from_all_surveys(result) else "decline")
    if stored.attrs.get("format", FORMAT) > FORMAT:
        raise InputError("This fit's evidence of a change was written by a newer jinvade. Upgrade to report on it.")
    return stored


def posterior_mass(result: Result, name: str, hypothesis: str) -> xr.DataArray:
    """Of one group's change, by its size, its distance if a source was lost, and its rising date."""
    own = _stored(result).sel(group=name)
    mass = own[MASSES[hypothesis]]
    if "ago" in mass.dims:
        mass = mass.rename(ago="date").assign_coords(date=int(own.first_survey) - own.ago.values).sortby("date")
    return mass


def _change(mass: xr.DataArray) -> dict[str, float]:
    row: dict[str, float] = {}
    for axis in mass.dims if mass.sum() > 0 else ():
        weights = mass.sum([other for other in mass.dims if other != axis]).values
        ends = np.quantile(mass[axis].values, [0.5, 0.025, 0.975], weights=weights, method="inverted_cdf")
        row |= {f"{axis}{part}": end for part, end in zip(ENDS, ends, strict=True)}
    return row


def hypothesis_table(result: Result) -> pd.DataFrame:
    """A row for each group and hypothesis. Each Bayes factor is against no change, and `chance` is from equal odds."""
    stored, rows = _stored(result), []
    free = [str(name) for name in stored.coords.get("parameter", xr.DataArray([])).values]
    free = [name for name in free if np.ptp(pooled(result, name), 0).any()]
    for name in stored.group.values:
        own = stored.sel(group=name)
        none = own.sel(hypothesis="none")
        with np.errstate(invalid="ignore"):
            chances = softmax(own.log_evidence.values)
        for hypothesis, chance in zip(own.hypothesis.values, chances, strict=True):
            one = own.sel(hypothesis=hypothesis)
            row = {"group": name, "hypothesis": hypothesis, "log10_evidence": float(one.log_evidence) / np.log(10)}
            row["log10_bayes_factor"] = (float(one.log_evidence) - float(none.log_evidence)) / np.log(10)
            row["error"] = float(np.hypot(one.error, none.error)) / np.log(10) * (hypothesis != "none")
            row["aic"] = float(2 * one.parameters - 2 * one.log_best) if "log_best" in one else np.nan
            row |= _change(posterior_mass(result, name, hypothesis)) if hypothesis in MASSES else {}
            row |= {"chance": chance, "surveys": "all" if from_all_surveys(result) else "first"}
            for parameter in free:
                ends = one.estimates.sel(parameter=parameter).values
                row |= {parameter + part: end for part, end in zip(ENDS, ends, strict=True)}
            rows.append(row)
    table = pd.DataFrame(rows)
    first = ["group", "hypothesis", "log10_evidence", "log10_bayes_factor", "error", "aic"]
    first += [axis + part for axis in ("size", "date", "distance") for part in ENDS]
    return table.reindex(columns=[*first, *(name for name in table if name not in first)])
