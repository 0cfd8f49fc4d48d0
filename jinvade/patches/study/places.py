"""The patches of a study: their names, groups and sizes, and the distances between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from jinvade.errors import InputError
from jinvade.io import matrices
from jinvade.io.columns import first_column_as, holds_places, read_table
from jinvade.io.coordinates import crs_name, is_geographic, project
from jinvade.io.masks import read_outline
from jinvade.io.messages import listing, row_list
from jinvade.io.places import METRES, add_points
from jinvade.io.regions import unwrapped, working_system
from jinvade.io.study import FileSpec, Study
from jinvade.io.tables import Reading, Table
from jinvade.patches.study.spec import PatchesSpec, PatchStudy, SurveysSpec

MAX_PATCHES = 4_000
_GPS_ERROR = 30  # metres


@dataclass(frozen=True)
class Places:
    """`frame` has the columns patch, group and size, the index g of the group and n within it, and perhaps x and y."""

    frame: pd.DataFrame
    distance: np.ndarray
    crs: str | None
    outline: Any = None  # of the study area, for its maps


def _coordinates(study: Study, spec: PatchStudy, table: Table) -> str | None:
    add_points(table, spec.crs, origin=True)
    x, y = project(unwrapped(table), table["y"], table.crs, spec.crs)
    table.refuse(~np.isfinite(x + y), "this is no place in the study's system. Are x and y swapped?")
    if table.crs and is_geographic(table.crs):
        table.refuse(np.abs(table["y"]) > 90, "the latitude is over 90. Are longitude and latitude swapped?")
    crs = working_system(study, spec.crs, table, (x.min(), y.min(), x.max(), y.max()))[0]
    if spec.crs and table.crs not in (None, spec.crs):
        table.note(f"converted from {crs_name(str(table.crs))} to {crs_name(spec.crs)}.")
    table.frame["x"], table.frame["y"] = project(table["x"], table["y"], table.crs, crs)
    gaps = np.hypot(table["x"] - np.median(table["x"]), table["y"] - np.median(table["y"]))
    if (far := gaps > 30 * np.quantile(gaps, 0.75, method="lower") + 100_000).any():
        table.note(f"warning: some patches lie far from all others ({table.rows(far)}). Check their signs and order.")
    if crs is None and 0 < gaps.max() < 10:
        table.note('warning: all patches lie within 20 m. If these are degrees, add crs = "EPSG:4326" to the entry.')
    return crs


def _same_file(a: FileSpec, b: FileSpec) -> bool:
    named = isinstance(a.file, str) and isinstance(b.file, str)
    return (a.file, a.sheet) == (b.file, b.sheet) if named else a.file is b.file


def entry_of(surveys: SurveysSpec) -> PatchesSpec:
    """For the places that stand in the table of surveys."""
    return PatchesSpec(**{key: value for key, value in surveys if key in PatchesSpec.model_fields})


def open_patches(study: Study, spec: PatchesSpec, *, placed: bool = True) -> Table:
    required, optional = (("patch", "x", "y"), ()) if placed else (("patch",), ("x", "y"))
    return read_table(study, spec, "patches", required, (*optional, "size", "group"), first_column_as("patch"))


def _merge_fixes(table: Table, keys: list[str]) -> None:
    """Give a patch the median of its places, where they differ by no more than fixes of one spot can."""
    centre = table.frame.groupby(keys, sort=False)[["x", "y"]].transform("median")
    error = np.hypot(table["x"] - centre.x, table["y"] - centre.y).to_numpy()
    if not error.any():
        return
    centres = centre.drop_duplicates().to_numpy()
    neighbour = KDTree(centres).query(centre.to_numpy(), [2])[0][:, 0]
    far = error > np.clip(neighbour / 10, np.minimum(_GPS_ERROR, neighbour / 2), 500)
    astray = pd.Series(far).groupby([table[key] for key in keys]).transform("mean").to_numpy()
    table.refuse(astray >= 0.5, "one patch is listed twice, at places far apart. Give it one, or name them apart.")
    if far.any():
        table.note(
            f"warning: some places are far from the others of their patch, and were not used ({table.rows(far)})."
        )
    table.note(f"each patch is at the median of its places, which lie within {error[~far].max():.0f} m of that.")
    table.frame = table.frame.assign(x=centre.x, y=centre.y)


def _from_table(
    study: Study, spec: PatchStudy, entry: PatchesSpec, readings: dict[str, Reading]
) -> tuple[pd.DataFrame, str | None]:
    table = open_patches(study, entry, placed=spec.data.distances is None and spec.region.segment is None)
    readings["patches"] = table.reading
    if not len(table):
        raise InputError(f"{table.reading.name}: holds no patch. Give a row for each.")
    keys = ["patch", *["group"] * ("group" in table)]
    for key in keys:
        table.add_names(key)
    mapped = "geometry" in table or "place" in table or ("x" in table and "y" in table)
    if spec.data.surveys and _same_file(spec.data.surveys, entry):
        # A patch's place and size may stand on only some of its visits.
        told = [column for column in ("x", "y", "place", "size") if column in table]
        if told:
            first = table.frame[told].replace("", None).groupby([table[key] for key in keys]).transform("first")
            table.frame[told] = table.frame[told].where(table.frame[told] != "", first.fillna(""))
        table.frame = table.frame[~table.frame.duplicated([*keys, *told]) | ("geometry" in table)]
        table.reading.size, table.reading.left_out, table.bad = len(table), {}, 0
    crs = _coordinates(study, spec, table) if mapped else None
    size = table.numbers("size")[0] if "size" in table else np.ones(len(table))
    table.refuse(~((size > 0) & (size < 1e30)), "the size is missing or not above 0. Give every patch a size.")
    table.frame["size"] = size
    if mapped:
        _merge_fixes(table, keys)
    table.frame = frame = table.frame.drop_duplicates([*keys, "size", *["x", "y"] * mapped])
    twice = frame.duplicated(keys, keep=False).to_numpy()
    table.refuse(twice, "one patch is listed twice. Give it one place and size, or name them apart.")
    if mapped and (shared := frame.duplicated(["x", "y"], keep=False).to_numpy()).any():
        table.note(f"some patches are at exactly one place ({table.rows(shared)}), and were kept apart at 0 m.")
    return frame[["patch", "size", *keys[1:], *["x", "y"] * mapped]], crs


def _from_matrix(study: Study, spec: PatchStudy, names: list[str]) -> pd.DataFrame:
    assert spec.data.distances is not None
    labels, values, rows = matrices.read_square(study, spec.data.distances, "distances", names)
    values = values * METRES[spec.data.distances.unit or "m"]
    values = np.where(np.isnan(values), values.T, values)
    np.fill_diagonal(values, 0)
    if (bad := ~(values >= 0).all(1) | ~np.isclose(values, values.T, rtol=1e-3).all(1)).any():
        raise InputError(
            f"{matrices.name_of(spec.data.distances, 'distances')}, {row_list(rows[bad])}: a distance is missing, is "
            "negative, or differs between the two directions. Give each in metres, in one triangle or in both."
        )
    return pd.DataFrame(values, labels, labels)


def _with_groups(study: Study, frame: pd.DataFrame, surveyed: pd.DataFrame) -> pd.DataFrame:
    """With the group of each patch, from its own table or else from its surveys."""
    if "group" in frame or "group" not in surveyed:
        return frame if "group" in frame else frame.assign(group="all")
    pairs = surveyed[["patch", "group"]].drop_duplicates()
    group = frame.patch.map(pairs.drop_duplicates("patch", keep=False).set_index("patch").group)
    if group.isna().any():
        raise study.error(
            "[data] patches",
            f"the surveys put {listing(frame.patch[group.isna()])} in no group or in several. Add a group column.",
        )
    return frame.assign(group=group)


def _numbered(patches: pd.Series) -> list[str]:
    numbers = {int(name): name for name in patches if name.isdecimal() and len(name) < 5}
    return [numbers.get(k, str(k)) for k in range(1, max(numbers) + 1)] if len(numbers) == patches.nunique() else []


def _along_line(study: Study, spec: PatchStudy, surveyed: pd.DataFrame) -> pd.DataFrame:
    if not (spec.region.segment and surveyed.patch.str.fullmatch(r"\d{1,4}").all()):
        raise study.error(
            "[data] patches",
            "is missing. Give a table of patch, x and y, or [data] distances, or [region] segment for patches that "
            "are numbered along a line.",
        )
    groups = surveyed.assign(group=surveyed.get("group", "all"), number=surveyed.patch.astype(int)).groupby("group")
    rows = []
    for name, own in groups:
        written = dict(zip(own.number, own.patch, strict=True))
        rows += [(written.get(k, str(k)), name, 1.0) for k in range(min(written), max(written) + 1)]
    return pd.DataFrame(rows, columns=["patch", "group", "size"])


def read_places(study: Study, spec: PatchStudy, surveys: Table, readings: dict[str, Reading]) -> Places:
    """In the order of their groups."""
    segment, surveyed = spec.region.segment, surveys.frame
    if segment and spec.data.distances:
        raise study.error("[region] segment", "cannot go with [data] distances. Keep one of them.")
    entry = spec.data.patches
    if not (entry or segment or spec.data.distances) and spec.data.surveys and holds_places(surveys):
        entry = entry_of(spec.data.surveys)
        study.notes.append("The study has no [data] patches, so their places were taken from the surveys.")
    frame, crs = _from_table(study, spec, entry, readings) if entry else (None, None)
    # A matrix with no names is in the order of the table of patches, or else of patches that are numbered from 1.
    names = _numbered(surveyed.patch) if frame is None else [*frame.patch]
    matrix = _from_matrix(study, spec, names) if spec.data.distances else None
    if frame is None:
        frame = (
            _along_line(study, spec, surveyed) if matrix is None else pd.DataFrame({"patch": matrix.index, "size": 1.0})
        )
    if len(frame) > MAX_PATCHES:
        raise study.error("[data]", f"has {len(frame):,} patches, and the limit is {MAX_PATCHES:,}. Choose fewer.")
    frame = _with_groups(study, frame, surveyed)
    frame = frame.iloc[np.argsort(pd.factorize(frame.group)[0], kind="stable")].reset_index(drop=True)
    frame = frame.assign(g=pd.factorize(frame.group)[0], n=frame.groupby("group").cumcount())
    outline = None
    if spec.data.outline:
        if "x" not in frame:
            raise study.error(
                "[data] outline", "is for maps, but the patches have no places. Add x and y, or remove it."
            )
        outline = read_outline(study, spec.data.outline, crs, frame[["x", "y"]].to_numpy(float), readings)
    if matrix is not None:
        if len(absent := frame.patch[~frame.patch.isin(matrix.index)]):
            raise study.error("[data] distances", f"lacks the patches {listing(absent)}. Add their rows and columns.")
        return Places(frame, matrix.loc[frame.patch, frame.patch].to_numpy(), crs, outline)
    points = segment * frame[["n"]].to_numpy(float) if segment else frame[["x", "y"]].to_numpy(float)
    return Places(frame, cdist(points, points), crs, outline)


def source_offsets(
    study: Study, key: str, position: str | list, frame: pd.DataFrame, distance: np.ndarray
) -> np.ndarray:
    """What a source's position adds to its distance from each patch of one group, by that group's own distances."""
    if isinstance(position, str):
        ends = {"all": np.zeros(len(frame)), "first": distance[0], "last": distance[len(frame) - 1]}
        return ends[position][: len(frame)]
    if "x" not in frame:
        raise study.error(key, 'needs patches with coordinates. Give "all", "first" or "last".')
    return np.hypot(frame.x - position[0], frame.y - position[1]).to_numpy(float)
