"""The steps of a study, and the step that holds a day."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from jinvade.errors import InputError
from jinvade.io.dates import parse_dates
from jinvade.io.messages import BadValue

MAX_STEPS = 4_000

Unit = Literal["month", "week", "year"]
_CODES = {"month": "datetime64[M]", "week": "datetime64[D]", "year": "datetime64[Y]"}


def read_span(text: str, where: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day of a date in a study file. `where` names the file and the key."""
    try:
        first, last, _ = parse_dates([text.strip()])
    except BadValue:
        first = last = np.array(["NaT"], "datetime64[D]")
    if np.isnat(first[0]):
        raise InputError(f'{where}: "{text}" is not a clear date. Write it as "2010-04-23", "2010-04" or 2010.')
    return first[0], last[0]


def year_of(days: np.ndarray | np.datetime64) -> np.ndarray:
    return np.asarray(days).astype("datetime64[Y]").astype(np.int64) + 1970


def month_of(days: np.ndarray) -> np.ndarray:
    """From 1 to 12."""
    return days.astype("datetime64[M]").astype(np.int64) % 12 + 1


@dataclass(frozen=True)
class Calendar:
    """Calendar months, calendar years, or weeks counted from `start`. A week belongs to the month of its first day."""

    start: np.datetime64
    steps: int
    unit: Unit = "month"

    @classmethod
    def between(cls, start: str, end: str, unit: Unit = "month", *, where: str = "[time]") -> "Calendar":
        """The steps from the one that holds `start` to the one that holds `end`, both included."""
        first, last = read_span(start, f"{where} start")[0], read_span(end, f"{where} end")[1]
        if last < first:
            raise InputError(f"{where} end: {end} is before start, {start}. Correct one of them.")
        first = first.astype(_CODES[unit]).astype("datetime64[D]")
        steps = int(cls(first, 1, unit).step_of(last)) + 1
        if steps > MAX_STEPS:
            raise InputError(
                f"{where} end: {start} to {end} is {steps:,} {unit}s, and the limit is {MAX_STEPS:,} steps. "
                "Shorten the study or use a longer step."
            )
        return cls(first, steps, unit)

    def step_of(self, days: np.ndarray | np.datetime64) -> np.ndarray:
        """The step that holds each day: negative before the start, and `steps` or more after the end."""
        code = _CODES[self.unit]
        return (np.asarray(days).astype(code) - self.start.astype(code)).astype(np.int64) // self._stride

    @property
    def per_year(self) -> int:
        return {"week": 52, "month": 12, "year": 1}[self.unit]

    @property
    def _stride(self) -> int:
        return 7 if self.unit == "week" else 1

    @property
    def _periods(self) -> np.ndarray:
        return self.start.astype(_CODES[self.unit]) + np.arange(self.steps) * self._stride

    @property
    def dates(self) -> np.ndarray:
        """The first day of each step."""
        return self._periods.astype("datetime64[D]")

    @property
    def labels(self) -> list[str]:
        """A name for each step: "1996-01", a week's first day, or "1996"."""
        return [str(period) for period in self._periods]

    @property
    def months(self) -> np.ndarray:
        """The calendar month of each step, 1 to 12."""
        return month_of(self.dates)

    @property
    def years(self) -> np.ndarray:
        """The calendar year of each step."""
        return year_of(self.dates)

    @property
    def year_ends(self) -> np.ndarray:
        """The last step of each December that the study completes. With yearly steps, every step."""
        return np.flatnonzero(np.diff(Calendar(self.start, self.steps + 1, self.unit).years))
