"""Small invented tables of finds, and the studies that read them."""

import numpy as np
import pandas as pd
from pyproj import Transformer

from jinvade.commands.studies import open_study
from jinvade.nests.study.inputs import read_inputs

X = [612347, 624818, 633562, 641209, 652731, 607483]
Y = [5571236, 5583914, 5594377, 5606852, 5577149, 5612608]
DATES = ["2018-07-14", "2019-08-23", "2019-09-17", "2020-06-29", "2021-08-19", "2021-10-25"]
BOUNDS = [600000, 5560000, 660000, 5620000]


def converted(target, x=X, y=Y, source="EPSG:32631"):
    return map(np.array, Transformer.from_crs(source, target, always_xy=True).transform(x, y))


def finds(**columns):
    """Six finds. A column that is None is left out, and a text is split at its bars."""
    columns = {"x": X, "y": Y, "date": DATES} | columns
    return pd.DataFrame({n: v.split("|") if isinstance(v, str) else v for n, v in columns.items() if v is not None})


def nests(table, crs="EPSG:32631", bounds=BOUNDS, **keys):
    return read_inputs(
        {
            "crs": crs,
            "time": {"start": "2017-01", "end": "2022-12"},
            "region": {"bounds": bounds, "cell": 1000},
            "data": {"nests": {"file": table} | keys},
            "species": {"maturation": 8, "undetectable": 2},
            "priors": {"arrivals": 1},
        }
    )


def grid(table, crs="EPSG:32631", bounds=BOUNDS, cell=10000, start=2015, **keys):
    study = {"model": "grid", "crs": crs, "time": {"start": start, "end": 2022}, "species": {"max_distance": 50000}}
    return open_study(
        study | {"region": {"bounds": bounds, "cell": cell}, "data": {"records": {"file": table} | keys}}
    )[1]


def said(read):
    return "\n".join(read.notes)
