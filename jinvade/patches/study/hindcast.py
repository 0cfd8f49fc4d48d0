"""Run a patch fit on through the rest of its study, and set its finds beside those of the real visits."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Array

from jinvade.errors import InputError
from jinvade.inference.loops import map_runs
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result, at_histories, group
from jinvade.io.study import Study
from jinvade.patches import Data, Params
from jinvade.patches.data import one_group
from jinvade.patches.parameters import PARAMETERS
from jinvade.patches.simulation import simulate_years
from jinvade.patches.study import inputs, surveys
from jinvade.patches.study.analysis import PatchAnalysis
from jinvade.study import rivals, scores
from jinvade.study.hindcast import MODEL, Hindcast, Numbers

_TELLING = 3.0  # standard errors, beyond which the visits are taken to depend on what was found
_SCORING = (
    "Each patch is scored in each later year in which it was visited, on whether any visit had a find. Every forecast "
    "is first scaled to the real total, so that only place counts. The rivals are regressions on the earlier years, "
    "and know the visits as the model does."
)


@partial(jax.jit, static_argnames="years")
def _occupied(keys: Array, params: Params, data: Data, now: Array, years: int) -> Array:
    """By run, year and patch, for data of one group."""

    def run(each: tuple) -> Array:
        return simulate_years(each[0], each[1], one_group(data, 0), each[2], years)

    return map_runs(run, (keys, params, now), now.shape[1] * (now.shape[1] + years))


def _tells(effort: np.ndarray, surprise: np.ndarray, counted: np.ndarray) -> bool:
    """Whether effort and surprise go together, within the years. Patches are the independent units."""

    def centred(values: np.ndarray) -> np.ndarray:
        return counted * (values - (values * counted).sum(1, keepdims=True) / counted.sum(1, keepdims=True).clip(1))

    terms = (centred(effort) * centred(surprise)).sum(0)
    return abs(terms.sum()) > _TELLING * np.sqrt((terms**2).sum()) + 1e-9


def _memory(visits: np.ndarray, found: np.ndarray) -> np.ndarray:
    """By patch: whether its last survey had a find (1) or none (-1), and the logit of the share that had."""
    last = len(visits) - 1 - (visits[::-1] > 0).argmax(0)
    state = np.where(visits.any(0), 2.0 * found[last, np.arange(len(last))] - 1, 0)
    return np.column_stack([state, np.log((found.sum(0) + 0.5) / ((visits > 0).sum(0) - found.sum(0) + 0.5))])


def _rivals(visits: np.ndarray, found: np.ndarray, later: np.ndarray) -> dict[str, np.ndarray]:
    """For the visited cases of `later`, from every earlier pair of years that are as far apart or less."""

    def rows(now: int, ahead: np.ndarray) -> np.ndarray:
        year, patch = np.nonzero(ahead)
        memory = _memory(visits[:now], found[:now])[patch]
        return np.column_stack([np.log(ahead[year, patch]), memory, memory / (1 + year[:, None])])

    spans = [(now, slice(now, now + len(later))) for now in range(1, len(visits))]
    known = np.concatenate([rows(now, visits[span]) for now, span in spans])
    outcomes = np.concatenate([found[span][visits[span] > 0] for _, span in spans])
    columns = {"each patch's last survey": [0, 1, 3], "each patch's whole record": [0, 1, 2, 3, 4]}
    new = rows(len(visits), later)
    learned = {name: rivals.regression(known[:, own], outcomes, new[:, own]) for name, own in columns.items()}
    return learned | {"an even chance": np.full(len(new), 0.5)}


class LaterVisits:
    """The visits and the finds of the whole study, by year and patch."""

    def __init__(self, study: Study, earlier: PatchAnalysis) -> None:
        self.earlier, self.now = earlier, len(earlier.years)
        table, self.years = surveys.read_surveys(study, earlier.spec)
        surveys.locate(table, earlier.places.frame, earlier.readings.get("patches"))
        data = inputs.as_data(study, table, earlier.places, self.years)
        self.visits, self.found = earlier.by_patch(data.visits), earlier.by_patch(data.detections) > 0
        if not self.visits[self.now :].any():
            raise InputError(
                f"{table.reading.name}: has no visit after {earlier.years[-1]}, so there is nothing to score. Give an "
                "earlier --until."
            )

    def _runs(self, result: Result, seed: int, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Occupancy by run, later year and patch, and the chance that a visit misses by run and patch."""
        stored, frame, whole = group(result, "histories"), self.earlier.places.frame, self.earlier.data
        runs, years = np.tile(np.arange(stored.sizes["history"]), -(-draws // stored.sizes["history"])), self.years
        values = {name: at_histories(result, name)[runs] for name in PARAMETERS if name in group(result, "posterior")}
        occupied = np.zeros((len(runs), len(years) - self.now, len(frame)), bool)
        today, miss = stored.occupied.values[runs, -1], np.zeros((len(runs), len(frame)))
        for g, own in frame.groupby("g"):
            params = Params.of({name: v[:, g] if v.ndim == 2 else v for name, v in values.items()})
            # The groups keep their padding, so that all share their compiled code.
            data = Data(whole.visits[g], 0, whole.distance[g], whole.size[g])
            now = np.pad(today[:, own.index], ((0, 0), (0, whole.size.shape[1] - len(own))))
            keys = jax.random.split(jax.random.fold_in(jax.random.key(seed, impl=SPLITMIX), g), len(runs))
            occupied[..., own.index] = _occupied(keys, params, data, now, occupied.shape[1])[..., : len(own)]
            miss[:, own.index] = 1 - np.asarray(params.detection)[:, None]
        return occupied, miss

    def _fair_visits(self, occupancy: np.ndarray, miss: np.ndarray) -> tuple[np.ndarray, list[str], list[str]]:
        """The later visits without what they betray, the words for that, and its names for the record."""
        visits, found = self.visits[self.now :].astype(float), self.found[self.now :]
        surprise, years = found - occupancy * (1 - miss**visits), np.flatnonzero(visits.any(1))
        words, reactive = [], []
        if _tells(1.0 * (visits[years[1:]] > 0), surprise[years[:-1]], visits[years[:-1]] > 0):
            visits[years[1:]] = 0
            reactive.append("patches")
            words.append(
                "Which patches were visited again depended on what had just been found there, and that would betray "
                f"the finds. So only {self.years[self.now + years[0]]} is scored."
            )
        if _tells(np.log(visits.clip(1)), surprise, visits > 0):
            for own, empty in zip(visits, (visits > 0) & ~found, strict=True):
                own[own > 0] = np.median(own[empty if empty.any() else own > 0]) if own.any() else 0
            reactive.append("visits")
            words.append(
                "The number of visits to a patch depended on what they found, as when they stop at the first find. "
                "That would betray the finds, so each visited patch is given the usual visits of those with none."
            )
        plain = (
            "Each run makes the real visits, and the rivals know them too. Neither their number nor the choice of "
            "patches showed any sign of following the later finds."
        )
        return visits, words or [plain], reactive

    def hindcast(self, result: Result, seed: int, draws: int, log: ProgressLog) -> Hindcast:
        log.update("Running on")
        (occupied, miss), rng, now = self._runs(result, seed, draws), np.random.default_rng(seed), self.now
        visits, effort, reactive = self._fair_visits(occupied.mean(0), miss.mean(0))
        years, (year, patch) = np.flatnonzero(visits.any(1)), np.nonzero(visits)
        chances, runs = [], []
        for t in years:
            chance = (occupied[:, t] * (1 - miss ** visits[t]))[:, visits[t] > 0]
            chances.append(chance.mean(0))
            runs.append((rng.random(chance.shape) < chance).sum(1))
        observed, trials, tried = (
            self.found[now:][year, patch],
            np.bincount(year)[years],
            (self.visits[:now] > 0).sum(1),
        )
        past = self.found[:now].sum(1)[tried > 0] / tried[tried > 0] * trials.mean()
        in_number = {MODEL: np.transpose(runs)} | rivals.in_number(past, 1, len(years), rng, trials)
        in_place = {MODEL: np.concatenate(chances)} | _rivals(self.visits[:now], self.found[:now], visits)
        rows = self.earlier.places.frame.iloc[patch].reset_index()
        places = rows[["x", "y"] if "x" in rows else ["index"]].to_numpy(float)
        cases = {"date": self.years[now + year], "visits": visits[year, patch], "observed": observed}
        return Hindcast(
            until=str(self.years[now - 1]),
            dates=[*map(str, self.years[now + years])],
            numbers=[Numbers("patch-years with a find", np.bincount(year, observed)[years], in_number)],
            places=rows[[name for name in ("group", "patch", "x", "y") if name in rows]].assign(**cases | in_place),
            scores=scores.of_chances(in_place, observed, places),
            scoring=_SCORING,
            effort=effort,
            cautions=[],
            meaning="A patch counts once for each year in which a visit found the species.",
            settings={"draws": len(occupied), "reactive": reactive},
        )
