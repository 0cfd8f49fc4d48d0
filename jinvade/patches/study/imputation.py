"""From a study's `[fit] filtering` to the paper's imputation, as variables of the result."""

import jax
import numpy as np

from jinvade.inference.splitmix import SPLITMIX
from jinvade.patches.data import Data, one_group, unpadded
from jinvade.patches.imputation import impute
from jinvade.patches.parameters import Params

_impute = jax.jit(impute)


def imputed_variables(params: Params, data: Data) -> dict[str, tuple]:
    """Each group goes without its padding, so that a small one is exact beside a large one."""
    key, (groups, years, patches) = jax.random.key(0, impl=SPLITMIX), data.visits.shape
    each = jax.device_get([_impute(key, one_group(params, g), unpadded(data, g)) for g in range(groups)])
    likeliest, counts = [], np.zeros((groups, years, patches + 1), np.float32)
    for g, own in enumerate(each):
        known = own.likeliest_chance[:, None] > 0
        likeliest.append(np.where(known, own.likeliest, np.nan))
        counts[g, :, : own.counts.shape[1]] = own.counts
    return {
        "filtered": (("date", "patch"), np.hstack([own.chance for own in each])),
        "likeliest": (("date", "patch"), np.hstack(likeliest)),
        "likeliest_chance": (("g_", "date"), np.array([own.likeliest_chance for own in each])),
        "filtered_counts": (("g_", "date", "occupied"), counts),
    }
