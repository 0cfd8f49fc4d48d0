"""Run a grid fit on through the rest of its study, and set its first records beside the real ones."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from jinvade.errors import InputError
from jinvade.grid.forecast import RECENT, Future
from jinvade.grid.study import covariates, records, scoring
from jinvade.grid.study.analysis import GridAnalysis
from jinvade.grid.study.fitted import Fitted
from jinvade.grid.study.forecast import run_future
from jinvade.grid.study.plans import future_with, place_on
from jinvade.grid.study.spec import GridStudy
from jinvade.grid.study.surveys import rows_by_year
from jinvade.inference.arrays import floats, integers
from jinvade.io.messages import count
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result
from jinvade.io.study import Study, validate
from jinvade.io.words import joined
from jinvade.study import rivals, scores
from jinvade.study.covariates import refuse_gaps
from jinvade.study.hindcast import MODEL, Hindcast, Map, Numbers

_SCORING = (
    "Each cell that had no record is scored on whether it got one. Every forecast is first scaled to the real total, "
    "so that only place counts. The rivals are regressions, learned from the same span of years before the date."
)


class LaterRecords:
    """The whole study on the lattice of its `earlier` part. Years count from the start."""

    def __init__(self, study: Study, earlier: GridAnalysis) -> None:
        spec, grid, used = validate(study, GridStudy), earlier.grid, np.asarray(earlier.data.world.area) > 0
        self.study, self.years, self.now = study, records.read_years(study, spec), len(earlier.years)
        table = records.read_records(study, spec.data.records, spec.crs, spec.region.bounds, self.years)
        table.leave_out(table["first"] > self.years[-1], f"dated after the end, {self.years[-1]}")
        if table["last"].max() <= earlier.years[-1]:
            raise InputError(
                f"{table.reading.name}: has no row after {earlier.years[-1]}, so there is nothing to score. Give an "
                "earlier --until."
            )
        later = (table["present"] & (table["first"] > earlier.years[-1])).sum()
        place_on(grid, used, earlier.mask.mostly_out if earlier.mask else None, table)
        table.leave_out(~used[table["i"], table["j"]], "on a masked cell")
        self.outside = later - (table["present"] & (table["first"] > earlier.years[-1])).sum()
        self.records, self.last_row = records.FirstRecords.of(table, grid), table["last"].max()
        self.negatives = rows_by_year(table, ~table["present"].astype(bool), grid, self.years)
        names = [*earlier.layers]
        read = covariates.read_layers(study, spec.data.cells, spec.data.rasters, names, grid, self.years, ~used)[0]
        self.layers = {name: read[name] for name in names if len(read[name]) > 1}
        for name, values in self.layers.items():
            refuse_gaps(study, name, values, used, grid, self.years)
        self.sampling = [name for name in earlier.names["sampling"] if name in self.layers]

    def _surveyed(self) -> np.ndarray:
        """By year, the cells with no earlier record in which some survey found nothing."""
        return ((self.negatives > 0) & (self.records.last >= self.years[:, None, None])).sum((1, 2))

    def _future(self, fitted: Fitted) -> tuple[Future, list[str]]:
        later = {name: values[self.now :] for name, values in self.layers.items()}
        future, words = future_with(fitted, self.study, later, self.years[self.now :]), []
        if isinstance(future.surveys, tuple):
            (law, memory), surveyed = future.surveys, self._surveyed()
            before, after = surveyed[: self.now][-RECENT:].mean(), surveyed[self.now :].mean()
            total = after * (float(law.totals[-RECENT:].mean()) / before if before else 1)
            future = future._replace(surveys=(law._replace(totals=floats([total])), memory))
            words.append(
                "Surveys follow new records, and one that finds the species is itself a record, so their real places "
                f"would give the answer away. Each run surveys as much as was really done, {after:,.0f} unrecorded "
                f"cells a year against {before:,.0f} before, but draws the places from its own earlier surveys and "
                "records."
            )
        if self.sampling:
            words.append(
                f"The runs use the real later values of {joined(self.sampling)}. Effort that followed the finds would "
                "betray their places, so the rivals are given those values too. It could still flatter the number."
            )
        return future, words or ["The fit has no measure of effort that changes, so it is taken to go on as before."]

    def _features(self, fitted: Fitted, now: int, stop: int) -> np.ndarray:
        """By cell, what a rival knows before the year `now`, and the effort that it is told of up to `stop`."""
        distance = -scoring.nearness(fitted.last < now, fitted.metres) / min(fitted.metres)
        surveyed = gaussian_filter(1.0 * self.negatives[max(now - 2, 0) : now].any(0), 2)
        recorded = gaussian_filter(1.0 * (fitted.last < now), 2)
        effort = [self.layers[name][now:stop].mean(0) for name in self.sampling]
        return np.stack([np.log1p(distance), np.log(0.01 + recorded), np.log(0.01 + surveyed), *effort], -1)

    def _rivals(self, fitted: Fitted, scored: np.ndarray) -> dict[str, np.ndarray]:
        first = fitted.last[fitted.last < self.now].min()
        then = max(2 * self.now - len(self.years), (first + self.now + 1) // 2)
        open_, new = (fitted.area > 0) & (fitted.last >= then), self._features(fitted, self.now, len(self.years))
        chances = {"an even chance": np.full(scored.sum(), 0.5)}
        if not (outcomes := fitted.last[open_] < self.now).any():
            return {"distance to the nearest record": np.exp(-2 * new[scored][:, 0])} | chances
        known = self._features(fitted, then, self.now)[open_]
        columns = {"distance to the nearest record": 1, "nearness to records and surveys": known.shape[1]}
        learned = {name: rivals.regression(known[:, :k], outcomes, new[scored][:, :k]) for name, k in columns.items()}
        return learned | chances

    def hindcast(self, result: Result, seed: int, draws: int, log: ProgressLog) -> Hindcast:
        fitted, end = Fitted(result), self.years[-1]
        future, effort = self._future(fitted)
        scored, cautions = scoring.scored_cells(fitted, self.records, end)
        # A cell that cannot be scored counts as recorded, so that no run counts it either.
        future = future._replace(recorded=integers(np.where(scored | (fitted.area == 0), future.world.steps, 0)))
        ((counts, chances),) = run_future(fitted, [future], seed, draws, log)
        runs, observed = np.diff(counts[1].reshape(-1, counts.shape[-1])), self.records.last[scored] <= end
        past = np.bincount(fitted.last.ravel(), minlength=self.now + 1)[: self.now]
        real = np.bincount(self.records.last[scored][observed] - self.years[self.now], minlength=runs.shape[1])
        in_number = {MODEL: runs} | rivals.in_number(past, 1, len(real), np.random.default_rng(seed))
        in_place = {MODEL: chances[1][scored]} | self._rivals(fitted, scored)
        cells = np.argwhere(scored)
        x, y = fitted.grid.centres(*cells.T)
        if self.outside:
            cautions.append(
                f"Not scored: {count(self.outside, 'later presence')} outside the cells that the fit has in use. If "
                "the species really got there, the model could not foresee it: widen [region] bounds."
            )
        if self.last_row < end:
            cautions.append(f"The rows end in {self.last_row}. If the later years were not recorded, set [time] end.")
        return Hindcast(
            until=str(fitted.years[-1]),
            dates=[*map(str, self.years[self.now :])],
            numbers=[Numbers("cells with a first record", real, in_number)],
            places=pd.DataFrame({"x": x, "y": y, "observed": observed} | in_place),
            scores=scores.of_chances(in_place, observed, cells * fitted.metres),
            scoring=_SCORING,
            effort=effort,
            cautions=cautions,
            settings={"draws": len(runs)},
            map=Map(fitted.grid, np.where(scored, chances[1], np.nan), "chance of a record", x[observed], y[observed]),
        )
