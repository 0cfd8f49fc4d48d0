"""A nest forecast: the plans side by side, and the questions about today."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io import maps
from jinvade.io.calendar import MAX_STEPS, Calendar
from jinvade.io.forecasts import Forecast
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result
from jinvade.io.words import estimate, number, points
from jinvade.nests.sampler import TRAJECTORIES
from jinvade.nests.state import SEARCH
from jinvade.nests.study import containment
from jinvade.nests.study.fitted import Fitted, opened
from jinvade.nests.study.forecast_runs import ForecastRuns, Paths
from jinvade.nests.study.plan_files import read_plans
from jinvade.nests.study.plans import Scenario
from jinvade.nests.study.ranking import Ranking, expected_in_folds, rank_cells
from jinvade.nests.study.rounds import work_list
from jinvade.nests.study.search_areas import search_areas
from jinvade.study.bounds import summarise_bounded

_TRUSTED_RUNS = 10  # effective histories with nests, for a chance that is conditional on no finds
_SEARCH_CELLS = 100
_QUIET_COLUMNS = ["plan", "date", "absent", "effective_runs", "absent_bound"]


@dataclass(frozen=True)
class Options:
    """Those of `jinvade.forecast` that the nest model takes."""

    years: float = 3
    draws: int = 400
    chance: float = 0.95
    boundary: Any = None
    search_cells: int | None = None
    search_budget: float | None = None
    most_nests: int = 1_000_000
    search_area: float | None = None

    def __post_init__(self) -> None:
        rules = {
            "--chance: give a number between 0 and 1, such as 0.95": 0 < self.chance < 1,
            "--most-nests: give a number from 1,000 to 16,000,000": 1000 <= self.most_nests <= 16_000_000,
            "--search-cells: give 1 or more": self.search_cells is None or self.search_cells >= 1,
            "--search-budget: give an amount above 0": self.search_budget is None or 0 < self.search_budget < math.inf,
            "--search-area: give hectares above 0": self.search_area is None or 0 < self.search_area < math.inf,
            "--search-budget: give this or --search-cells, not both": None in (self.search_cells, self.search_budget),
        }
        for rule, holds in rules.items():
            if not holds:
                raise InputError(f"{rule}.")


FORECAST_OPTIONS = tuple(field.name for field in fields(Options))


def horizon_of(fitted: Fitted, years: float) -> Calendar:
    """The steps that follow the study."""
    calendar = fitted.calendar
    if not 1 <= (steps := round(years * calendar.per_year)) <= MAX_STEPS:
        raise InputError(f"--years: {years:g} is out of range. Give from 1 to {MAX_STEPS:,} {calendar.unit}s.")
    return Calendar(Calendar(calendar.start, calendar.steps + 1, calendar.unit).dates[-1], steps, calendar.unit)


def _trajectory(paths: Paths, dates: Sequence[str], chains: int, exact: Sequence[str] = ()) -> pd.DataFrame:
    rows, outgrown = [], paths.outgrown
    for step, date in enumerate(dates):
        for name, values in paths.values.items():
            cut, stage = outgrown[:, step] & (name not in exact), "immature" if name == "immature" else "mature"
            if name == "absent":
                # Nests that are left in a cut run are left in the whole one, and otherwise nobody knows.
                cut, values = cut & (values[:, step] > 0), np.where(outgrown, 0, values)
            row = summarise_bounded(values[:, step], cut, chains=chains, outward=-1 if name in ("south", "west") else 1)
            none = (paths.values[stage][:, step] == 0) & ~outgrown[:, step]
            rows.append({"date": date, "quantity": name} | row | {"no_nests": none.mean()})
    return pd.DataFrame(rows)


def _reported(paths: Paths, scenario: Scenario, hectares: float) -> Paths:
    values, costs = paths.values, scenario.spec.costs
    searched, treated = (hectares * values[name].cumsum(1) for name in ("searched", "treated"))
    more = {"finds": values["finds"].cumsum(1), "area": searched + treated}
    if scenario.priced:
        more["cost"] = searched * (costs.search or 0) + treated * (costs.treatment or 0)
    more["absent"] = (values["mature"] + values["immature"] == 0).astype(float)
    return Paths({name: values[name] for name in TRAJECTORIES} | more, paths.cut)


def _comparison(ends: dict[str, Paths]) -> pd.DataFrame:
    """For each pair of plans, how often the first ends with fewer nests in runs that share their luck."""
    totals = {name: (p.values["mature"] + p.values["immature"])[:, -1] for name, p in ends.items()}
    cut = {name: paths.outgrown[:, -1] for name, paths in ends.items()}
    rows = []
    for plan in ends:
        for other in (other for other in ends if other != plan):
            fewer, more = ((totals[a] < totals[b]) & ~cut[a] for a, b in ((plan, other), (other, plan)))
            unknown = ~(fewer | more) & (cut[plan] | cut[other])
            rows.append((plan, other, fewer.mean(), more.mean(), unknown.mean()))
    return pd.DataFrame(rows, columns=["plan", "against", "fewer_nests", "more_nests", "unknown"])


def _next_search(fitted: Fitted, scenarios: list[Scenario], options: Options) -> tuple[Ranking, dict[str, Any]]:
    price = next((s.spec.costs.search for s in scenarios if s.spec.costs.search), None)
    cells = options.search_cells or _SEARCH_CELLS
    if options.search_budget is not None:
        if price is None:
            raise InputError("--search-budget: needs a plan with [costs] search. Add one, or give --search-cells.")
        if not (cells := int(options.search_budget / (price * fitted.hectares) + 1e-9)):
            raise InputError(f"--search-budget: {options.search_budget:g} does not pay for one cell. Give more.")
    assumed = next((s.spec.chances.search for s in scenarios if s.spec.chances.search is not None), None)
    assumed = 1.0 if assumed is None and not len(fitted.searched) else assumed
    efficacy = [draw["search"] if assumed is None else assumed for _, draw in fitted.with_draws()]
    ranking = rank_cells(fitted, cells, np.array(efficacy, float))
    return ranking, {
        "cells_asked": cells,
        "cells": len(ranking.cells),
        "cell": fitted.grid.cell,
        "assumed_chance": assumed,
        "expected_finds": float(ranking.table.expected_finds.sum()),
        "anywhere": float(ranking.expected.sum()),
        "range": points(ranking.finds)[::2].tolist(),
        "few_draws": int(ranking.table.few_draws.sum()),
    }


def _if_nothing_found(
    forecasts: ForecastRuns, scenario: Scenario, runs: int, level: float
) -> tuple[pd.DataFrame, dict[str, Any]]:
    for stop in forecasts.horizons:
        chance, effective, bound = forecasts.if_nothing_found(scenario, runs, stop)
        if (chance > level).any() or effective[-1] < _TRUSTED_RUNS:
            break
    dates = forecasts.calendar.labels[forecasts.fitted.calendar.steps :][: len(chance)]
    chance = np.where(effective >= _TRUSTED_RUNS, chance, np.nan)
    table = pd.DataFrame({"plan": scenario.name, "date": dates, "absent": chance, "effective_runs": effective})
    table["absent_bound"] = np.where(np.isnan(chance), bound, np.nan)
    passed, known = table.date[np.fmax(chance, bound) > level], table.date[table.absent.notna().cummin()]
    return table, {
        "date": next(iter(passed), None),
        "followed_to": known.iloc[-1] if len(known) else None,
        "few_histories": bool(0 < len(forecasts.with_nests) < _TRUSTED_RUNS),
    }


def _today(fitted: Fitted, options: Options, escaped: Callable | None) -> tuple[dict[str, Any], pd.DataFrame, Any]:
    today: dict[str, Any] = {
        "date": fitted.calendar.labels[-1],
        "absent": fitted.absent,
    }
    if fitted.lingers:
        standing = [np.sum(h.standing(fitted.last) & (h.fate <= SEARCH)) for h in fitted.histories]
        today["standing_finds"] = dict(zip(("low", "median", "high"), points(np.array(standing)).tolist(), strict=True))
    if escaped:
        places = ((h.x[at], h.y[at]) for h in fitted.histories for at in [h.standing(fitted.last)])
        today["outside"] = float(np.mean([escaped(*place) for place in places]))
    rows, shape = [], None
    if area := containment.holding_area(fitted, options.chance):
        shape, margin, around = area
        rows = [(options.chance, shape.area / 1e6, margin, around)]
    return today, pd.DataFrame(rows, columns=["chance", "square_km", "margin", "around"]), shape


def assumptions(fitted: Fitted, scenarios: list[Scenario]) -> list[str]:
    notes = []
    if "public_year" in fitted.draws:
        notes.append("The public is taken to report as in the study's last year.")
    if "rate_year" in fitted.draws:
        weight = estimate(fitted.pooled("rate_year")[:, -1])
        notes.append(f"Nests are taken to breed as in the study's last year, at {weight} times the mean rate.")
    if fitted.position_error.any() and any(set(scenario.radii.values()) != {None} for scenario in scenarios):
        notes.append("Crews go to a find's reported place, whose error is taken to be like those of the study.")
    if (tiles := expected_in_folds(fitted).tiles).side > 1:
        notes.append(f"The study is so large that cells are ranked in squares of {number(tiles.metres)} m.")
    return notes


def run_forecast(result: Result, plans: Sequence[Any], seed: int, log: ProgressLog, **given: Any) -> Forecast:
    options, fitted = Options(**given), opened(result)
    calendar, grid, chains = fitted.calendar, fitted.grid, result.run["chains"]
    horizon = horizon_of(fitted, options.years)
    steps, scenarios = horizon.steps, read_plans(plans, fitted, horizon)
    escaped, notes = containment.read_boundary(options.boundary, fitted) if options.boundary is not None else (None, [])
    notes += [note for scenario in scenarios for note in scenario.notes]
    notes += assumptions(fitted, scenarios)
    notes += [maps.NO_SYSTEM] * (grid.crs is None)
    for note in notes:
        log.note(f"Note: {note}")
    ranking, next_search = _next_search(fitted, scenarios, options)
    areas, outlines = search_areas(fitted, ranking, options.search_area)
    today, area, shape = _today(fitted, options, escaped)

    histories = len(fitted.owners)
    runs = histories * -(-options.draws // histories)
    tick = log.counter(runs * sum(1 + s.can_find for s in scenarios) + histories, "runs")
    forecasts = ForecastRuns(fitted, scenarios, steps, seed=seed, most=options.most_nests, tick=tick)
    ends, trajectories, quiet, described = {}, [], [], {}
    for scenario in scenarios:
        paths, outside = forecasts.under(scenario, runs, escaped)
        ends[scenario.name] = paths = _reported(paths, scenario, fitted.hectares)
        # Work that does not depend on the finds is known even in a run that was cut.
        exact = ("area", "cost", *["finds"] * (not scenario.can_find)) if set(scenario.radii.values()) == {None} else ()
        trajectories.append(_trajectory(paths, horizon.labels, chains, exact))
        described[scenario.name] = entry = {
            "description": scenario.describe(calendar.unit),
            "inputs": scenario.hashes,
            "outgrown": float(paths.outgrown[:, -1].mean()),
            "first_outgrown": horizon.labels[paths.cut.min()] if paths.cut.min() < steps else None,
        }
        if escaped:
            entry["outside"] = float(outside.mean())
        if scenario.can_find:
            table, entry["if_nothing_found"] = _if_nothing_found(forecasts, scenario, runs, options.chance)
            quiet.append(table)
    without = forecasts.without_programme(
        scenarios[0], max(options.most_nests // 10, max(len(h.x) for h in fitted.histories))
    )

    tables = {
        "comparison": _comparison(ends),
        "if-nothing-found": pd.concat(quiet or [pd.DataFrame(columns=_QUIET_COLUMNS)]),
        "without-programme": _trajectory(without, calendar.labels, chains),
        "next-search": ranking.table,
        "search-areas": areas,
        "area": area,
    }
    listed, shapes = work_list(scenarios, fitted)
    if grid.crs is not None:
        shapes["next-search"] = maps.geometries(maps.squares(grid, *np.divmod(ranking.cells, grid.ny)), grid.crs)
        shapes["search-areas"] = maps.geometries(outlines, grid.crs)
        shapes["area"] = maps.geometries(np.array([shape] * len(area), object), grid.crs)
    run = {
        "histories": histories,
        "runs": runs,
        "chance": options.chance,
        "most_nests": options.most_nests,
        "plans": described,
        "today": today,
        "next_search": next_search,
        "notes": notes,
    }
    trajectory = pd.concat(trajectories, keys=list(ends), names=["plan", None]).reset_index(0).reset_index(drop=True)
    return Forecast(trajectory, tables | listed, run, shapes)
