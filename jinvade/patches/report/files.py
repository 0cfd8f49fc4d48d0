"""The maps and tables that a fit writes beside its report."""

from pathlib import Path

import pandas as pd

from jinvade.io.folders import make_folder, write_text
from jinvade.io.maps import geometries, write_features
from jinvade.io.results import Result, group, write_table
from jinvade.patches.study import fitted, hypotheses


def write_files(result: Result, folder: Path, map_cell: None) -> None:
    import shapely

    write_table(fitted.occupancy_table(result), folder / "occupancy.csv")
    write_table(fitted.occupied_table(result), folder / "occupied.csv")
    if hypotheses.is_weighed(result):
        write_table(hypotheses.hypothesis_table(result), folder / "decline.csv")
    if "grid" in result.posterior.children:
        write_table(fitted.grid_table(result), folder / "grid.csv")
        for k, (name, grid) in enumerate(fitted.grids_of(result).items(), 1):
            rows = ("\t".join(f"{v:.9g}" for v in row) + "\n" for row in grid.marginal("extinction", "colonisation"))
            write_text(folder / ("posterior.txt" if name is None else f"posterior-{k}.txt"), "".join(rows))
    constants, patches = group(result, "constant_data"), fitted.patches_of(result)
    if "crs" in constants.attrs:
        make_folder(folder / "maps")
        table = patches[["patch", "group"]].join(
            pd.DataFrame(fitted.occupancy_chances(result).T, columns=constants.year.values)
        )
        points = geometries(shapely.points(patches[["x", "y"]].to_numpy()), constants.attrs["crs"])
        write_features(folder / "maps" / "occupancy.geojson", points, table)
