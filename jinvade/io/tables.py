"""A user's table in standard columns, with the row numbers that their spreadsheet shows."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io.dates import Years, parse_dates
from jinvade.io.headers import plain, plain_label
from jinvade.io.messages import BadValue, Faults, as_toml, count, listing, row_list
from jinvade.io.numbers import parse_numbers
from jinvade.io.sources import UNSAVED
from jinvade.io.study import FILL_IN, FileSpec, Question, Study

MAX_COUNT = 1_000_000
MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "nan", "nat", "none", "<na>", "-", "\\n"))
TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "present", "presence", "detected"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "absent", "absence", "not detected", "undetected"), False),
}
_FEW = 2000  # distinct values, above which a column is taken for free text or a measurement

Parsed = TypeVar("Parsed")


def most_faulty(rows: int) -> float:
    """How many unreadable rows a table may lose."""
    return min(rows / 3, 2 + rows / 10)


@dataclass
class Reading:
    """What was understood of a table: its size, the user's header for each column, and what was left out.

    `noun` is what is numbered, and `item` what is counted if that differs, as the cells of a wide table do.
    """

    name: str
    noun: str = "row"
    size: int = 0
    headers: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    left_out: dict[str, np.ndarray] = field(default_factory=dict)
    item: str = ""


@dataclass
class Table:
    """Trimmed text in standard columns, "" where missing, indexed by row number.

    Readers put what they parse in further columns of `frame`, so that it stays in line as rows are left out.
    A table of map features has a column "geometry" and may have a `crs` of its own.

    Attributes:
        written: Every column of the file as categories, by its header.
        bad, missing: The rows that were left out as unreadable, and for an empty place or date.
    """

    frame: pd.DataFrame
    spec: FileSpec
    reading: Reading
    study: Study
    crs: str | None = None
    written: dict[str, pd.Series] = field(default_factory=dict)
    from_1904: bool = False
    bad: int = 0
    missing: int = 0

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def __getitem__(self, column: str) -> np.ndarray:
        return self.frame[column].to_numpy()

    # The file's own columns

    @property
    def others(self) -> list[str]:
        """The headers that are neither used nor ignored. A literal study has none."""
        return [] if self.study.literal else [own for own in self.reading.unread if own not in self.spec.ignore]

    @property
    def kept_by(self) -> list[str]:
        """The headers that `keep` chooses rows by."""
        return [own for column, own in self.reading.headers.items() if column.startswith("keep ")]

    def _coded(self, own: str, missing: Collection[str], most: int | None) -> tuple[np.ndarray, np.ndarray]:
        column = self.written[own]
        rows = column.index.get_indexer(self.frame.index[:: len(self) // most + 1 if most else 1])
        codes, used = pd.factorize(column.array.codes[rows])
        texts = map(plain, column.array.categories[used])
        return codes, np.array(["" if text.casefold() in missing else text for text in texts], object)

    def cells(self, own: str, missing: Collection[str] = MISSING, most: int | None = None) -> np.ndarray:
        """The trimmed text under a header, in the rows that are left, or in `most` that are spread over them."""
        codes, texts = self._coded(own, missing, most)
        return texts[codes]

    def tally(self, own: str, missing: Collection[str] = MISSING) -> dict[str, int]:
        """The rows of each text under a header, commonest first. A column of very many texts is sampled."""
        codes, texts = self._coded(own, missing, _FEW if len(self.written[own].array.categories) > _FEW else None)
        counts = Counter[str]()
        for text, rows in zip(texts, np.bincount(codes).tolist(), strict=True):
            counts[text] += rows
        return {text: rows for text, rows in counts.most_common() if text}

    def use(self, column: str, own: str) -> None:
        """Take the column under a header as a standard one."""
        self.frame[column] = pd.Series(self.cells(own), self.frame.index, object)
        self.mark_used(column, own)
        self.refuse(
            self[column] == UNSAVED,
            f'"{own}" holds formulas with no saved value. Open the workbook in a spreadsheet program, and save it.',
        )

    def mark_used(self, column: str, own: str) -> None:
        self.reading.headers[column] = own
        self.reading.unread = [each for each in self.reading.unread if each != own]

    def release(self, column: str) -> None:
        """Undo `use`, for a column that turns out not to be needed."""
        self.reading.unread.append(self.reading.headers.pop(column))
        del self.frame[column]

    # Telling the user

    def rows(self, mask: np.ndarray) -> str:
        """The chosen rows, for a message."""
        return row_list(self.frame.index[mask], self.reading.noun)

    def note(self, text: str) -> None:
        """Record something that was assumed, or a warning."""
        if (note := f"{self.reading.name}: {text}") not in self.study.notes:
            self.study.notes.append(note)

    def refuse(self, mask: np.ndarray, problem: str) -> None:
        """Raise an error that names the chosen rows, if there are any."""
        if mask.any():
            raise InputError(f"{self.reading.name}, {self.rows(mask)}: {problem}")

    def ask(self, problem: str, keys: Mapping[str, Any], otherwise: Mapping[str, Any], unless: str) -> None:
        """Refuse until the entry has `keys` or, in the case `unless`, the keys `otherwise`. A draft gathers these."""
        remedy = f"Add {as_toml(keys)[2:-2]} to the table's entry in the study, or {as_toml(otherwise)[2:-2]} {unless}."
        if self.study.questions is None:
            raise InputError(f"{self.reading.name}: {problem} {remedy}")
        first, value = next(iter(keys.items()))
        blank = dict.fromkeys(value, FILL_IN) if isinstance(value, dict) else FILL_IN
        self.study.questions.append(Question(f"{problem[0].upper()}{problem[1:]} {remedy}", {first: blank}))

    def ask_about(self, own: str, meaning: str, keys: Mapping[str, Any]) -> None:
        """Ask what an unused column means."""
        shown = listing((f"{text} ({rows:,})" for text, rows in self.tally(own, ("",)).items()), 8)
        problem = f'the column "{own}" {meaning}: it holds {shown}.'
        self.ask(problem, keys, {"ignore": [*self.spec.ignore, own]}, "if it does not bear on the study")

    # Leaving rows out

    def leave_out(self, mask: np.ndarray, reason: str, advice: str = "") -> None:
        """Drop the chosen rows, with a note."""
        if mask.any():
            reading = self.reading
            number = count(mask.sum(), reading.item or reading.noun)
            self.note(f"left out {number} {reason} ({self.rows(mask)}). {advice}".strip())
            reading.left_out[reason] = np.append(reading.left_out.get(reason, []), self.frame.index[mask]).astype(int)
            self.frame = self.frame[~mask].copy()

    def discard(self, mask: np.ndarray, reason: str, problem: str, *, missing: bool = False) -> None:
        """Leave out faulty rows, unless so many have then gone that the rest would mislead.

        Up to half may be `missing` a value. Fewer may be unreadable, since that hints at a fault in the rest.
        """
        if not (number := int(mask.sum())):
            return
        total, most = len(self) + self.bad + self.missing, self.spec.max_left_out
        self.bad, self.missing = self.bad + number * (not missing), self.missing + number * missing
        lost = self.bad + self.missing
        if most is not None or self.study.literal:
            too_many = lost > (1 if most is None else most) * total
        else:
            too_many = lost > total / 2 or self.bad > most_faulty(total)
        if mask.all():
            self.refuse(mask, problem)
        if too_many:
            self.refuse(
                mask,
                f"{problem} In all, {lost:,} of {total:,} would be left out, so the rest could mislead. To go on "
                f"without them, add max_left_out = {np.ceil(100 * lost / total) / 100:g} to the table's entry.",
            )
        self.leave_out(mask, reason, "" if missing else problem[0].upper() + problem[1:])

    def discard_empty(self, column: str) -> None:
        own = self.reading.headers[column]
        remedy = f'Fill it in, or name the right column with {column} = "...".'
        self.discard(
            self[column] == "", f"with no {column}", f'there is no {column} under "{own}". {remedy}', missing=True
        )

    # Parsing. A `lenient` call first discards the rows that it cannot read, so earlier results fall out of line.

    def _fault(self, column: str, mask: np.ndarray, problem: str) -> InputError:
        return InputError(f'{self.reading.name}, {self.rows(mask)}, column "{self.reading.headers[column]}": {problem}')

    def parse(
        self, columns: Sequence[str], parser: Callable[[list[str], Faults], Parsed], lenient: bool = False
    ) -> tuple[np.ndarray, Parsed]:
        """Parse each distinct text once. Returns the codes that spread the results over the columns."""
        flat, texts = pd.factorize(np.concatenate([self[column] for column in columns]))
        codes, faults = flat.reshape(len(columns), len(self)), Faults()
        try:
            parsed = parser(list(texts), faults)
        except BadValue as bad:
            column = next(column for column in columns if (self[column] == bad.value).any())
            raise self._fault(column, self[column] == bad.value, str(bad)) from None
        faulty = np.array([text in faults for text in texts], bool) if faults else np.zeros(len(texts), bool)
        for k, column in enumerate(columns):
            if (mask := faulty[codes[k]]).any():
                text = self[column][mask][0]
                problem = str(BadValue(text, faults[text]))
                if not lenient or mask.all():
                    raise self._fault(column, mask, problem)
                own = self.reading.headers[column]
                self.discard(mask, f'whose "{own}" cannot be read', f'under "{own}", {problem}')
                codes = codes[:, ~mask]
        return codes, parsed

    def numbers(self, *columns: str, lenient: bool = False) -> np.ndarray:
        """Floats, one row of them for each column, with NaN where missing. The columns share one decimal mark."""
        codes, values = self.parse(columns, lambda t, faults: parse_numbers(t, self.spec.decimal, faults), lenient)
        return values[codes]

    def add_counts(self, column: str) -> None:
        """Turn a column into whole numbers from 0 up. An empty cell is 0, with a note."""
        values, own = self.numbers(column, lenient=True)[0], self.reading.headers[column]
        if (empty := np.isnan(values)).any():
            self.note(f'an empty "{own}" was read as 0 ({self.rows(empty)}).')
        self.frame[column] = values = np.nan_to_num(values)
        self.refuse(values > MAX_COUNT, f'"{own}" is over {MAX_COUNT:,}, the limit. Check the count.')
        wrong = (values < 0) | (values % 1 != 0)
        self.discard(wrong, f'whose "{own}" is no count', f'"{own}" is not a whole number from 0 up. Give a count.')
        self.frame[column] = self[column].astype(np.int64)

    def add_names(self, column: str) -> None:
        """Turn a column into labels, which no row may lack. A spreadsheet's 7.0 is 7."""
        own = self.reading.headers[column]
        self.discard(self[column] == "", f'with no "{own}"', f'"{own}" is empty. Fill it in on every row.')
        self.frame[column] = np.array([plain_label(text) for text in self[column]], object)

    def days(self, *columns: str, years: Years = (), lenient: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last day of each date, one row of them for each column, with NaT where missing.

        `years` are the study's, which settle the century of a year in two digits.
        """
        known: dict[str, Any] = {"years": (1969, 2068) if self.study.literal else years, "from_1904": self.from_1904}
        codes, (first, last, remarks) = self.parse(
            columns, lambda texts, faults: parse_dates(texts, self.spec.date_order, faults, **known), lenient
        )
        for remark in remarks:
            self.note(f"{remark}.")
        return first[codes], last[codes]

    def choices(self, column: str, meanings: Mapping[str, Any], remedy: str, *, lenient: bool = False) -> np.ndarray:
        """The meaning of each word, in any case. `remedy` is offered for a word that has none."""

        def parser(texts: list[str], faults: Faults) -> np.ndarray:
            words, known = [text.casefold().removesuffix(".") for text in texts], np.array([*meanings.values()])
            for text, word in zip(texts, words, strict=True):
                if word not in meanings:
                    faults[text] = f"is {'not understood' if text else 'empty'}. {remedy}"
            return np.array([meanings.get(word, known[0]) for word in words], known.dtype)

        codes, values = self.parse([column], parser, lenient)
        return values[codes[0]]
