"""Run a nest fit on through the rest of its study, and set its finds beside the real ones.

Work that was sent out to a later find marks that find's place, and would miss the nests of any run. So only planned
work is replayed, each run's crews react to its own finds, and the score goes by the finds that no other led to.
Finds and visits are rows (i, j, step), with steps counted from the first after the fit.
"""

import jax
import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

from jinvade.errors import InputError
from jinvade.inference.priors import draw
from jinvade.io.messages import count
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result
from jinvade.io.study import Study, validate
from jinvade.io.words import joined, number, percent
from jinvade.nests.state import NEVER
from jinvade.nests.study import reaction
from jinvade.nests.study.analysis import NestAnalysis
from jinvade.nests.study.densities import Densities
from jinvade.nests.study.effort import read_effort, visit_rows
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.forecast_removals import removed_within
from jinvade.nests.study.inputs import Inputs, read_inputs
from jinvade.nests.study.later_runs import LaterRuns
from jinvade.nests.study.plans import MAX_RADIUS, PlanSpec, Reactive, Scenario
from jinvade.nests.study.spec import NestStudy
from jinvade.study import rivals, scores
from jinvade.study.hindcast import MODEL, Hindcast, Map, Numbers

_ROOM = 50_000  # nests in a run, beyond those of its history
_OUTSIDE = "outside the region"
_FIRST = (
    "A first find has no other later find within {} m in the year before it. So no crew was sent to it because of one, "
    "and it is a fair test."
)
_SCORING = (
    "Each of the {} is scored by the density of each map at its place, per square km. The model's map is smoothed from "
    "its runs. A rival's is smoothed from earlier finds, by the widths that would best have foreseen the last fitted "
    "year. All maps alike are then raised wherever searches were planned. No map knows how many finds came."
)


def _rows(inputs: Inputs, now: int, used: np.ndarray) -> np.ndarray:
    """A find at a coast, or with a position error, may be just off the cells in use. It counts in the nearest."""
    cells = np.maximum(inputs.grid.index(inputs.x + inputs.origin[0], inputs.y + inputs.origin[1]), 0)
    if not used[*cells].all():
        cells = distance_transform_edt(~used, return_distances=False, return_indices=True)[:, *cells]
    return np.column_stack([*cells, inputs.step - now])


class LaterFinds:
    """The finds and the work after the `earlier` part of a study, on its grid. `reach` is in metres."""

    def __init__(self, study: Study, earlier: NestAnalysis, reach: float | None = None) -> None:
        self.priors, self.before = earlier.priors, earlier.inputs
        before, now, self.cautions = self.before, self.before.calendar.steps, list[str]()
        if reach is not None and not 0 <= reach <= MAX_RADIUS * before.cell:
            raise InputError(f"--reach: {reach:g} is out of range. Give from 0 to {MAX_RADIUS * before.cell:,.0f} m.")
        for name in ("public_year", "rate_year"):  # they may have been given for the earlier years alone
            study.content.get("priors", {}).pop(name, None)
        self.whole = whole = read_inputs(study, before)
        self.steps, self.year = whole.calendar.steps - now, whole.calendar.per_year
        self.earlier, rows = (_rows(own, now, before.land > 0) for own in (before, whole))
        searched = whole.searched
        later, spec = rows[:, 2] >= 0, validate(study, NestStudy).data
        if spec.nests.unsearched == "searched":  # such a search is known only because it found something
            keys = read_effort(study, spec.effort, whole.grid, whole.calendar, whole.surveillance, {})[0]
            searched = visit_rows(keys, whole.grid, whole.calendar)
            listed = pd.MultiIndex.from_arrays(_rows(whole, 0, whole.land > 0).T).isin([*map(tuple, searched)])
            implied = later & whole.by_search & ~listed & (whole.tidy.get("position_error", 0) == 0)
            self._not_scored(implied.sum(), "by searches that the effort does not list, which no run can make")
            later &= ~implied
        beyond = [len(own.readings["nests"].left_out.get(_OUTSIDE, ())) for own in (whole, before)]
        remedy = "If nests really got there, the model could not foresee it: widen [region] bounds"
        self._not_scored(beyond[0] - beyond[1], f"outside the region. {remedy}")
        self.kept = later
        self.finds, self.by_search = rows[self.kept], whole.by_search[self.kept]
        self.visits = {
            a: v[v[:, 2] >= now] - (0, 0, now) for a, v in (("search", searched), ("treatment", whole.treated))
        }
        self.reach = self._reach() if reach is None else reach and max(reach / before.cell, 0.5)
        self.planned = {a: reaction.planned(self.finds, self.by_search, v, self.reach) for a, v in self.visits.items()}
        if all(len(self.planned[action]) == len(own) for action, own in self.visits.items()):
            self.reach = 0.0
        if not (rows[:, 2] >= 0).any():
            self.cautions.append("Nothing was found later. If the records merely stop, give an earlier --until.")

    def _not_scored(self, finds: int, reason: str) -> None:
        if finds:
            self.cautions.append(f"Not scored: {count(finds, 'later find')} {reason}.")

    def _reach(self) -> float:
        """Searches and treatments are judged apart, and then together, since a ring of them may leave out the find."""
        before, finds, recent = (
            self.before,
            (self.finds, self.by_search),
            self.earlier[self.earlier[:, 2] >= -self.year],
        )
        earlier = (own - (0, 0, before.calendar.steps) for own in (before.searched, before.treated))
        kinds = [np.vstack(pair) for pair in zip(earlier, self.visits.values(), strict=True)]
        for choice in (kinds, [np.vstack(kinds)]):
            if reactive := [own for own in choice if reaction.is_reactive(*finds, own, before.land > 0)]:
                return max(reaction.reach_of(*finds, own[own[:, 2] >= 0], recent) for own in reactive)
        return 0.0

    def _fitted(self, result: Result, seed: int) -> tuple[Fitted, list[str]]:
        """With what only the later work needs: the real dates of removals, and efficacies that the fit lacks."""
        fitted, whole = Fitted(result), self.whole
        if whole.removed is not None:
            real = pd.Series(whole.removed, whole.tidy.index).reindex(self.before.tidy.index, fill_value=NEVER)
            fitted.removed = np.where(fitted.removed == NEVER, real.to_numpy(), fitted.removed)
        earlier = {"search": fitted.searched, "treatment": fitted.treated}
        new = [action for action, own in self.visits.items() if len(own) and not len(earlier[action])]
        shapes = {action: fitted.draws["rate"].shape for action in new if action not in fitted.draws}
        fitted.draws |= jax.device_get(draw(jax.random.key(seed), self.priors, shapes))
        return fitted, [f"The fit saw no {action}, so the chance that one works is its prior alone." for action in new]

    def _scenario(self, fitted: Fitted) -> tuple[Scenario, list[str]]:
        """The later effort as a plan, and in words."""
        rule, cell = reaction.Rule(dict.fromkeys(self.visits), [1], True, 1), fitted.grid.cell
        total, kept = (sum(map(len, visits.values())) for visits in (self.visits, self.planned))
        if self.reach:
            finds, longest = np.vstack([self.earlier, self.finds]), min(2 * self.year, self.steps + self.year)
            rule = reaction.rule_of(finds, self.visits, self.reach, fitted.land > 0, self.steps, longest)
        radii = {action: None if radius is None else radius * cell for action, radius in rule.radii.items()}
        mapped = {a: np.column_stack([v[:, 0] * fitted.grid.ny + v[:, 1], v[:, 2]]) for a, v in self.planned.items()}
        spec = PlanSpec(reactive=Reactive(treat_searched=rule.treat_searched))
        as_before = removed_within(fitted) if fitted.lingers else None
        scenario = Scenario("later", spec, rule.follow_up, mapped, radii, [], {}, as_before)
        if not total:
            return scenario, ["There was no later search or treatment, so the runs have the public's reports alone."]
        if not self.reach:
            return scenario, [
                f"All {total:,} later visits to a cell are taken as planned, and each run makes them.",
                "If crews were sent out to later finds, that betrays their places: give that distance as --reach.",
            ]
        verbs, metres = {"search": "search", "treatment": "treat"}, number(self.reach * cell)
        around = joined([f"{verbs[a]} within {number(r)} m" for a, r in radii.items() if r is not None])
        delays = f"{joined([*map(str, rule.follow_up)])} {fitted.calendar.unit}{'s' * (rule.follow_up != [1])}"
        return scenario, [
            f"Of {total:,} later visits to a cell, {total - kept:,} came within {metres} m of a later find and after "
            f"it. They would betray its place, so the runs make only the other {kept:,}.",
            f"Instead, each run's crews {around} of its own finds, {delays} after each. That rule matches "
            f"{percent(rule.match)} of the real work."
            if around
            else "No rule matches that work, so the runs go without it, and may expect too many finds.",
            "If all the work was in fact planned, give --reach 0.",
        ]

    def _firsts(self, finds: np.ndarray) -> np.ndarray:
        return reaction.firsts(finds, self.reach, self.year)

    def _earlier_firsts(self) -> np.ndarray:
        """Each year before the date starts afresh, as the later ones do."""
        years = self.earlier[:, 2] // self.year
        own = [self.earlier[years == year] for year in np.unique(years)]
        return np.vstack([self.earlier[:0], *(finds[self._firsts(finds)] for finds in own)])

    def _numbers(self, what: str, real: np.ndarray, runs: list[np.ndarray], past: np.ndarray, seed: int) -> Numbers:
        def by_step(finds: np.ndarray, first: int = 0, stop: int = self.steps) -> np.ndarray:
            return np.bincount(finds[:, 2] - first, minlength=stop - first)

        counts = by_step(past, self.before.surveillance - self.before.calendar.steps, 0)
        simple = rivals.in_number(counts, self.year, self.steps, np.random.default_rng(seed))
        return Numbers(what, by_step(real), {MODEL: np.array([*map(by_step, runs)])} | simple)

    def _rival_maps(self, maps: Densities, past: np.ndarray) -> dict[str, np.ndarray]:
        """Each is tuned on the last fitted year, or if finds began only then, on the later half of them."""
        step = self.earlier[:, 2]
        split = (
            -self.year
            if (step < -self.year).any() and (step >= -self.year).any()
            else np.median(step if len(step) else 0)
        )
        outcome, simple = maps.counts(past[past[:, 2] >= split]), {}
        for name, span in (("nearness to all earlier finds", np.inf), ("nearness to the last year's finds", self.year)):
            counts, trial = (maps.counts(self.earlier[(end - span <= step) & (step < end)]) for end in (0, split))
            simple[name] = maps.smoothed(counts, trial, outcome)
        return simple | {"an even spread": maps.even}

    @staticmethod
    def _model_map(maps: Densities, runs: list[np.ndarray], histories: int) -> np.ndarray:
        """All runs weigh the same. Those of half the histories choose the smoothing for those of the others."""
        sizes = np.array([*map(len, runs)])
        finds, weights = np.vstack(runs), np.repeat(sizes.mean() / sizes.clip(1), sizes)
        early = np.repeat(2 * (np.arange(len(runs)) % histories) < min(histories, len(runs)), sizes)
        trial, outcome = (maps.counts(finds[half], weights[half]) for half in (early, ~early))
        return maps.smoothed(trial + outcome, trial, outcome)

    def hindcast(self, result: Result, seed: int, draws: int, log: ProgressLog) -> Hindcast:
        fitted, cautions = self._fitted(result, seed)
        (scenario, effort), histories = self._scenario(fitted), len(fitted.owners)
        most = _ROOM + 30 * len(self.finds) + max(len(history.x) for history in fitted.histories)
        draws = histories * -(-draws // histories)
        every, outgrown = LaterRuns(
            fitted, scenario, self.steps, seed=seed, most=most, tick=log.counter(draws, "runs")
        ).finds(draws)
        if outgrown.any():
            cautions.append(
                f"{percent(outgrown.mean())} of the runs outgrew {most:,} nests, so their totals are too low."
            )
        first, past, what = self._firsts(self.finds), self._earlier_firsts(), "first finds" if self.reach else "finds"
        real, runs = self.finds[first], [finds[self._firsts(finds)] for finds in every]
        numbers = [self._numbers(what, real, runs, past, seed)]
        if self.reach:
            numbers.append(self._numbers("finds in all", self.finds, every, self.earlier, seed))
        maps = Densities(fitted.grid, fitted.land > 0)
        plain = {MODEL: self._model_map(maps, runs, histories)} | self._rival_maps(maps, past)
        densities = {name: maps.with_searches(own, self.planned["search"], real) for name, own in plain.items()}
        places = self.whole.tidy[self.kept][first][["x", "y", "date", "found_by"]].reset_index(drop=True)
        expected = np.where(maps.area > 0, plain[MODEL] * np.mean([*map(len, runs)]), np.nan)
        return Hindcast(
            until=fitted.calendar.labels[-1],
            dates=self.whole.calendar.labels[-self.steps :],
            numbers=numbers,
            places=places.assign(**{name: own[maps.tiles(real)] for name, own in densities.items()}),
            scores=scores.of_densities(densities, maps.area, maps.tiles(real), 1.0 * real[:, :2]),
            scoring=_SCORING.format(what),
            effort=effort,
            cautions=self.cautions + cautions,
            meaning=_FIRST.format(number(self.reach * fitted.grid.cell)) if self.reach else "",
            settings={"draws": draws, "reach": self.reach * fitted.grid.cell},
            map=Map(maps.grid, expected, f"{what} per square km", places.x.to_numpy(), places.y.to_numpy()),
        )
