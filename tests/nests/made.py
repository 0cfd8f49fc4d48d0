"""Results made from given histories, so that reports and forecasts can be tested against known answers."""

import jax
import numpy as np
import pandas as pd

from jinvade.commands.fit import labelled
from jinvade.commands.studies import open_study
from jinvade.nests import Fate, Nests, Params
from jinvade.nests.sampler import describe_history

WEST, SOUTH = 500_000, 6_950_000
PARAMS = {"rate": 0.2, "public": 0.1, "jump_scale_x": 50.0, "jump_scale_y": 50.0}


def study(finds=(), effort=(), *, crs="EPSG:28356", species=(), priors=()):
    """Two years on 40 by 30 cells of 100 m. Rows are (x, y, date) and (x, y, date, action), in local metres."""

    def table(rows, *columns):
        frame = pd.DataFrame(list(rows), columns=["x", "y", "date", *columns])
        return frame.assign(x=frame.x + WEST, y=frame.y + SOUTH)

    box = [WEST, SOUTH, WEST + 4000, SOUTH + 3000]
    return {
        "crs": crs,
        "time": {"start": "2020-01", "end": "2021-12"},
        "region": {"bounds": box, "cell": 100, "initial": box},
        "data": {"nests": table(finds)} | ({"effort": table(effort, "action")} if effort else {}),
        "species": {"maturation": 8, "undetectable": 6, "jump_types": 1} | dict(species),
        "priors": {"rate": 0.2, "public": 0.1, "jump_scale": 50, "initial": 1} | dict(priors),
    }


def history(nests, parents=-1):
    """From rows (x, y, founded) for nests that still stand, or (x, y, founded, ended, fate). Finds go first."""
    rows = np.array([(*row, 24, Fate.UNTOUCHED)[:5] for row in nests], float).reshape(-1, 5)
    columns = dict(zip(("x", "y", "founded", "ended", "fate"), rows.T, strict=True))
    columns["parent"] = np.broadcast_to(parents, len(rows))
    return {name: v.astype(np.float32 if name in "xy" else np.int32) for name, v in columns.items()}


def lineage(nests):
    """Each nest is the child of the next. If the first is a find, maps show them all just where they stand."""
    return history(nests, [*range(1, len(nests)), -1])


def result(given, histories, **params):
    """A converged fit of one chain, whose draws are these histories under the same parameters."""
    (given, analysis), params = open_study(given), Params(**PARAMS | params)
    size = 1 << max(len(own["x"]) for own in histories).bit_length()
    padded = {
        name: np.stack([np.pad(own[name], (0, size - len(own[name]))) for own in histories]) for name in histories[0]
    }
    nests = Nests(**padded, alive=np.arange(size) < np.array([[len(own["x"])] for own in histories]))
    draws = jax.device_get(
        jax.jit(jax.vmap(lambda nests: describe_history(params, analysis.problem.data, nests)))(nests)
    )
    record = {
        "seed": 0,
        "chains": 1,
        "inputs": {},
        "converged": True,
        "headline": {},
        "verdict": "Converged.",
        "ess": 400,
    }
    record |= {"sweeps": len(histories), "seconds": 1, "versions": {}}
    return labelled(
        given, analysis, {k: v[None] for k, v in draws.items()}, dict(enumerate([h] for h in histories)), record
    )
