"""The simulated studies on which a GPU's costs are counted and a GPU is checked."""

from pathlib import Path

import numpy as np
import pandas as pd

import jinvade
from experiments.benchmarks import fits
from experiments.benchmarks.patches import data_of
from jinvade.study.truth import write_study

EACH_METHOD = ("fire-ants", "hornets-1", "ragweed", "patches-8", "patches-151", "queens")


def _write_patches(count, folder):
    """On a line for the exact method, and scattered for the latent one, as `patches.data_of` lays them out."""
    data = data_of(count)
    year, patch = np.indices(data.visits.shape[1:]).reshape(2, -1)
    surveys = {"patch": patch + 1, "date": 2000 + year, "visits": 2, "detected": np.ravel(data.detections)}
    pd.DataFrame(surveys).to_csv(folder / "surveys.csv", index=False)
    names = pd.Index(np.arange(count) + 1, name="patch")
    pd.DataFrame(np.asarray(data.distance[0]), names, names).to_csv(folder / "distances.csv")
    study = {"model": "patches", "data": {"surveys": "surveys.csv", "distances": "distances.csv"}}
    write_study(folder, f"{count} patches", 0, study | {"priors": {"dispersal": "Uniform(50, 500)"}})


def study_file(name, folder):
    """A file, one of `jinvade example`, campaign-SEED, hornets-N or patches-N. It is written under the folder, once."""
    own, (kind, _, number) = folder / "studies" / name, name.rpartition("-")
    if Path(name).is_file():
        return Path(name).resolve()
    if not (own / "study.toml").exists():
        own.mkdir(parents=True, exist_ok=True)
        if not number.isdigit():
            jinvade.example(name, own, overwrite=True)
        elif kind == "patches":
            _write_patches(int(number), own)
        else:
            fits.study_file(name, own.parent)
    return own / "study.toml"
