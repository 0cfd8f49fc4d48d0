"""From a study's `[decline]` to the evidence for each hypothesis, as a group of the result."""

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jinvade.io.study import Study
from jinvade.patches.data import Data, one_group, unpadded
from jinvade.patches.decline import HYPOTHESES, DeclinePriors, Evidence, compare_hypotheses
from jinvade.patches.parameters import Params
from jinvade.patches.study.places import source_offsets
from jinvade.patches.study.spec import Decline


def read_decline(study: Study, spec: Decline, patches: pd.DataFrame, data: Data) -> dict[str, DeclinePriors]:
    """For each group, by its name and in order."""
    for key in sorted(
        spec.model_fields_set & ({"between"} if spec.surveys == "first" else {"years", "latest", "earliest"})
    ):
        other = "all" if spec.surveys == "first" else "first"
        raise study.error(f"[decline] {key}", f'belongs with surveys = "{other}". Give that, or remove this key.')
    if spec.latest >= spec.years:
        raise study.error("[decline] latest", f"must be under years, {spec.years}. Correct one of them.")
    if spec.earliest and not spec.latest <= spec.earliest <= spec.years:
        raise study.error(
            "[decline] earliest", f"must lie from latest, {spec.latest}, to years, {spec.years}. Correct it."
        )
    distances, priors = (0.0, 0.0) if isinstance(spec.source, list) else (spec.distance[0], spec.distance[1]), {}
    for (g, name), frame in patches.groupby(["g", "group"]):
        offsets = source_offsets(study, "[decline] source", spec.source, frame, np.asarray(data.distance[g]))
        priors[name] = DeclinePriors(
            spec.years, spec.latest, (spec.size[0], spec.size[1]), distances, offsets, spec.earliest
        )
    return priors


def decline_dataset(params: Params, data: Data, priors: dict[str, DeclinePriors], years: np.ndarray) -> xr.Dataset:
    groups = []
    for g, own in enumerate(priors.values()):
        key = jax.random.fold_in(jax.random.key(0), g)
        evidence = compare_hypotheses(key, one_group(params, g), unpadded(data, g), own)
        variables: dict = {f: ("hypothesis", [getattr(e, f) for e in evidence.values()]) for f in Evidence._fields[:4]}
        variables |= {
            "die_off": (("size", "ago"), evidence["die-off"].posterior[:, 0]),
            "source_loss": (("size", "distance", "ago"), evidence["source loss"].posterior.astype(np.float32)),
            "first_survey": years[np.asarray(data.visits[g]).any(1).argmax()],
        }
        labels = dict(zip(("size", "distance", "ago"), own.axes("source loss"), strict=True))
        groups.append(xr.Dataset(variables, labels | {"hypothesis": list(HYPOTHESES)}))
    return xr.concat(groups, "group").assign_coords(group=list(priors))
