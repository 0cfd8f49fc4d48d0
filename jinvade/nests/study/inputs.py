"""From a nest study to checked arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import and_
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jinvade.io.calendar import Calendar, read_span
from jinvade.io.coordinates import DEGREES, is_geographic, project_box
from jinvade.io.cuts import cut
from jinvade.io.grids import Grid, make_grid
from jinvade.io.masks import read_mask
from jinvade.io.messages import count
from jinvade.io.points import check_spread, place_points
from jinvade.io.regions import region_around, working_system
from jinvade.io.study import Study, load_study, validate
from jinvade.io.tables import Reading, Table
from jinvade.nests.faults import NO_FOUNDING, findable
from jinvade.nests.feasible import own_options
from jinvade.nests.state import NEVER
from jinvade.nests.study import due, finds, parents, positions
from jinvade.nests.study.coast import apply_mask
from jinvade.nests.study.covariates import Covariate, read_covariates
from jinvade.nests.study.effort import read_effort, visit_keys, visit_rows
from jinvade.nests.study.maps import read_maps
from jinvade.nests.study.priors import read_priors
from jinvade.nests.study.spec import NestsSpec, NestStudy, Species
from jinvade.nests.world import World
from jinvade.study.outline import within
from jinvade.study.priors import Prior
from jinvade.study.water import warn_of_water

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Inputs:
    """A nest study as understood. Places are in metres from `origin`, and times are steps of `calendar`."""

    source: str  # the study's name, for messages
    hashes: dict[str, str]  # sha256 of the study and of every input, by name
    crs: str | None
    origin: tuple[float, float]  # west and south, in the working system
    cell: float
    calendar: Calendar
    surveillance: int  # the first step of surveillance
    land: np.ndarray  # int8 [nx, ny], y northward; classes from 1, and 0 for no data
    habitat: np.ndarray  # the same, and 0 in the same cells
    initial: Box | None  # west, south, east, north
    x: np.ndarray  # the kept finds, in the order of their table
    y: np.ndarray
    step: np.ndarray
    by_search: np.ndarray
    searched: np.ndarray  # int32 [n, 3], distinct rows (i, j, step)
    treated: np.ndarray
    species: Species  # with its breeding months spelt out
    breeding: np.ndarray  # bool [steps]
    priors: dict[str, Prior]  # only those that the study gives
    prior_texts: dict[str, Any]  # the same, as written
    notes: list[str]  # what was assumed, merged or left out, and warnings
    tidy: pd.DataFrame  # the kept finds in the standard columns, in the working system
    readings: dict[str, Reading] = field(default_factory=dict)  # the columns and left-out rows of each table
    method: str = "auto"
    covariates: dict[str, dict[str, Covariate]] = field(default_factory=dict)  # "public" and "establishment", by name
    ids: np.ndarray | None = None  # the finds' names, or else their rows; None if those are 1, 2, ...
    removed: np.ndarray | None = None  # this and the next two are as in `Finds`
    position_error: np.ndarray | None = None
    parent: np.ndarray | None = None
    outline: Any = None  # what the mask and any maps of polygons all cover, in the working system

    @property
    def grid(self) -> Grid:
        return Grid(self.crs, *self.origin, self.cell, *self.land.shape)


def make_world(
    species: Species, calendar: Calendar, land: np.ndarray, initial: Box | None, arrivals: bool, **rest: Any
) -> World:
    return World(
        shape=land.shape,
        steps=calendar.steps,
        months=calendar.months,
        land=land,
        initial=initial,
        arrivals=arrivals,
        **species.model_dump(exclude={"breeding_months", "jump_types"}, exclude_none=True),
        **rest,
    )


def _read_time(study: Study, spec: NestStudy) -> tuple[Calendar, int]:
    time, where = spec.time, f"{study.source}: [time]"
    calendar = Calendar.between(time.start, time.end, time.step, where=where)
    first = read_span(time.surveillance, f"{where} surveillance")[0] if time.surveillance else calendar.start
    surveillance = int(calendar.step_of(first))
    if not 0 <= surveillance < calendar.steps:
        raise study.error("[time] surveillance", f"is outside the study. Give a date from {time.start} to {time.end}.")
    return cut(study, calendar, surveillance + 1), surveillance


def _read_breeding(study: Study, spec: NestStudy, calendar: Calendar) -> np.ndarray:
    """The breeding steps, once the durations of `[species]` are known to agree."""
    species = spec.species
    if species.lifespan is not None and species.lifespan <= (longest := max(species.maturation, species.undetectable)):
        raise study.error("[species] lifespan", f"must exceed maturation and undetectable. Give more than {longest}.")
    if species.breeding_months and calendar.unit == "year":
        raise study.error("[species] breeding_months", "has no meaning with yearly steps. Remove it, or use months.")
    return np.isin(calendar.months, species.breeding_months or range(1, 13))


def _check_factors(study: Study, species: Species) -> None:
    for key, onset in (("breeding_by_age", "maturation"), ("detection_by_age", "undetectable")):
        if (factors := getattr(species, key)) is not None:
            ages = species.lifespan - getattr(species, onset) if species.lifespan else len(factors)
            within = f"the {count(ages, 'step')} from {onset} to lifespan"
            if not any(factors[:ages]):
                where = f"in {within}" if any(factors) else "at every age"
                raise study.error(f"[species] {key}", f"is 0 {where}. Give a factor above 0. The first is for {onset}.")
            if len(factors) > ages:
                study.notes.append(f"[species] {key} has {len(factors):,} entries, but only those for {within} count.")


def _read_region(study: Study, spec: NestStudy, table: Table) -> tuple[Grid, Box | None]:
    """The grid, and the initial box measured from its corner."""
    bounds, box, cell = spec.region.bounds, spec.region.initial, spec.region.cell
    if bounds is None:
        in_degrees = spec.crs is None and table.crs is not None and is_geographic(table.crs)
        if box and in_degrees and max(map(abs, box)) > 360:
            raise study.error("[region] initial", "is not in degrees, as the finds are. Give it so, or add a crs.")
        crs, bounds = region_around(study, spec.crs, table, (cell, cell), box)
        box = project_box(box, DEGREES, crs) if box and in_degrees else box
    else:
        if box and (box[0] < bounds[0] or box[1] < bounds[1] or box[2] > bounds[2] or box[3] > bounds[3]):
            raise study.error("[region] initial", "reaches outside the bounds. Shrink it, or widen the bounds.")
        crs, in_degrees = working_system(study, spec.crs, table, bounds)
        if in_degrees:
            bounds, box = project_box(bounds, DEGREES, crs), box and project_box(box, DEGREES, crs)
            bounds[:2] = np.floor(bounds[:2]).tolist()
    grid = make_grid(study, crs, bounds, cell)
    if box is None:
        return grid, None
    corners = np.reshape(box, (2, 2)) - (grid.west, grid.south)
    west, south, east, north = np.clip(corners, 0, (grid.nx * grid.cell, grid.ny * grid.cell)).ravel().tolist()
    return grid, (west, south, east, north)


def _in_box(table: Table, grid: Grid, box: Box | None) -> np.ndarray:
    if box is None:
        return np.zeros(len(table), bool)
    x, y = table["east"] - grid.west, table["north"] - grid.south
    return (x >= box[0]) & (y >= box[1]) & (x <= box[2]) & (y <= box[3])


def _rule_out_unfounded(
    table: Table,
    spec: NestStudy,
    grid: Grid,
    box: Box | None,
    plain: tuple[np.ndarray, ...],
    world: Callable[[], World],
) -> None:
    """`plain` is what `findable` gives, which will do without factors by age and position errors."""
    species, remedy = spec.species, NO_FOUNDING
    if species.breeding_by_age or species.detection_by_age:
        remedy += " No nest breeds, or is found, at an age whose factor is 0."
    if species.breeding_by_age or species.detection_by_age or table["error"].any():
        fits = np.asarray(own_options(world(), positions.as_finds(table, grid, placed=True)).any(1))
    else:
        founded, as_initial = (own[table["step"]] for own in plain)
        fits = founded | (as_initial & _in_box(table, grid, box))
    remedy += " Move [time] start earlier, widen [region] initial, allow arrivals, or check [species]."
    finds.rule_out(table, spec.data.nests, ~fits, "for which no founding step fits", remedy)


def _settle_searches(
    table: Table, spec: NestsSpec, grid: Grid, calendar: Calendar, land: np.ndarray, searched: np.ndarray
) -> np.ndarray:
    """The searches, with any that the study lets its search finds imply."""
    positions.settle(table, grid, land > 0, (calendar.steps, visit_rows(searched, grid, calendar)))
    own = visit_keys(table["i"], table["j"], table["step"], grid, calendar)
    finds.settle_unsearched(table, spec, table["by_search"] & ~np.isin(own, searched))
    return np.append(searched, own[table["by_search"]])


def _refuse_masked_box(study: Study, grid: Grid, box: Box | None, land: np.ndarray) -> None:
    if box is not None:
        west, south, east, north = np.divide(box, grid.cell)
        if not land[int(west) : int(np.ceil(east)), int(south) : int(np.ceil(north))].any():
            raise study.error("[region] initial", "holds no cell that the mask leaves in use. Move it, or widen it.")


def _rule_out_zero_chances(
    table: Table, spec: NestsSpec, priors: dict[str, Prior], land: np.ndarray, habitat: np.ndarray
) -> None:
    for key, classes in (("search", land), ("public", land), ("establishment", habitat)):
        if isinstance(fixed := priors.get(key), float | tuple):
            own = classes[table["i"], table["j"]]
            needs = own > 1 if key == "establishment" else table["by_search"] == (key == "search")
            zero = np.broadcast_to(fixed, int(classes.max()))[own - 1] == 0
            finds.rule_out(table, spec, needs & zero, f"where [priors] {key} is fixed at 0", "Raise that chance.")


def read_inputs(study: str | Path | Mapping[str, Any] | Study, region: "Inputs | None" = None) -> Inputs:
    """Read and check a study file, or a mapping of the same shape whose tables may be data frames.

    Bad input raises `InputError`. Whatever was assumed or left out is in the result's `notes`.
    With `region`, the grid and the initial box are those of that other reading, and not drawn around these finds.
    """
    given = load_study(study)
    spec = validate(given, NestStudy)
    species, nests = spec.species, spec.data.nests
    calendar, surveillance = _read_time(given, spec)
    breeding = _read_breeding(given, spec, calendar)
    _check_factors(given, species)
    table = finds.read_finds(given, spec, calendar)
    readings = {"nests": table.reading}
    grid, initial = (region.grid, region.initial) if region else _read_region(given, spec, table)
    positions.add_errors(table, nests)
    place_points(table, grid, table["error"])
    check_spread(table, grid)
    land, habitat, outlines = read_maps(given, spec.data, grid, readings)
    if mask := read_mask(given, spec.region.mask, grid, readings):
        apply_mask(mask, table, nests, grid, land, habitat)
        _refuse_masked_box(given, grid, initial, land)
        outlines.append(mask.shape)
    else:
        warn_of_water(given, table, grid, land > 0)
    covariates = read_covariates(given, spec, grid, land > 0)
    priors = read_priors(given, spec, calendar, surveillance, int(land.max()), int(habitat.max()))
    searched, treated = read_effort(given, spec.data.effort, grid, calendar, surveillance, readings)

    early = f"before surveillance starts, {calendar.labels[surveillance]}"
    finds.rule_out(
        table, nests, table["step"] < surveillance, early, "Correct the dates, or start [time] surveillance earlier."
    )
    positions.bring_within(table, grid, land > 0)
    blank = land[table["i"], table["j"]] == 0
    finds.rule_out(table, nests, blank, "on a cell where a map has no data", "Correct the places, or fill in the map.")
    due.add_removals(table, nests, calendar)
    if given.until is not None:  # on that date, nobody knew of a later removal
        table.frame["due"] = np.where(table["due"] < calendar.steps, table["due"], NEVER)
    merged = finds.merge_repeats(given, table, nests, species)
    due.hand_over(table, merged)
    arrivals = "arrivals" in priors
    world = partial(make_world, species, calendar, land, initial, arrivals, cell=grid.cell, breeding=breeding)
    plain = findable(breeding, species, arrivals)
    _rule_out_unfounded(table, spec, grid, initial, plain, world)
    positions.finish_errors(table, nests, grid, land)
    searched = _settle_searches(table, nests, grid, calendar, land, searched)
    if (table["by_search"] & (table["error"] > 0)).any():  # the searched cell may lie outside the initial box
        _rule_out_unfounded(table, spec, grid, initial, plain, world)
    _rule_out_zero_chances(table, nests, priors, land, habitat)
    parents.add_ids(table, nests)
    if nests.parent:
        parents.add_parents(table, nests, merged)
        parents.check_links(table, nests, world(), positions.as_finds(table, grid, placed=True))
    if not len(table):
        table.note("no finds are left, so a fit shows only what could have been missed, and rests on the priors.")

    return Inputs(
        source=given.source,
        hashes=given.hashes,
        crs=grid.crs,
        origin=(grid.west, grid.south),
        cell=grid.cell,
        calendar=calendar,
        surveillance=surveillance,
        land=land,
        habitat=habitat,
        initial=initial,
        x=table["east"] - grid.west,
        y=table["north"] - grid.south,
        step=table["step"].astype(np.int32),
        by_search=table["by_search"].astype(bool),
        searched=visit_rows(searched, grid, calendar),
        treated=visit_rows(treated, grid, calendar),
        species=species.model_copy(update={"breeding_months": species.breeding_months or [*range(1, 13)]}),
        breeding=breeding,
        priors=priors,
        prior_texts={key: getattr(spec.priors, key) for key in priors},
        notes=given.notes,
        tidy=finds.tidy_finds(table, calendar),
        readings=readings,
        method=spec.sampler.method,
        covariates=covariates,
        ids=parents.ids_of(table),
        removed=table["due"].astype(np.int32) if (table["due"] != table["step"]).any() else None,
        position_error=table["error"] if table["error"].any() else None,
        parent=table["parent"].astype(np.int32) if "parent" in table else None,
        outline=within(reduce(and_, outlines), grid) if outlines else None,
    )
