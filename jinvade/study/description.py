"""What was understood of a study, in plain text. Every model lays it out alike."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jinvade.io.coordinates import crs_name
from jinvade.io.messages import listing, row_list
from jinvade.io.tables import Reading

_MAX_RUNS = 200


def system(crs: str | None) -> str:
    return crs_name(crs) if crs else "plain metres, with no coordinate system"


def _tables(readings: Mapping[str, Reading]) -> list[str]:
    lines = []
    for role, reading in readings.items():
        columns = {column: own for column, own in reading.headers.items() if not column.startswith("keep ")}
        used = reading.size - sum(map(len, reading.left_out.values()))
        lines.append(f"{role}: {reading.name}, {used:,} of {reading.size:,} used")
        lines += ["  columns: " + ", ".join(f'{column} = "{own}"' for column, own in columns.items())] * bool(columns)
        lines += [f"  not read: {listing(reading.unread, 40)}"] * bool(reading.unread)
        for reason, rows in reading.left_out.items():
            lines.append(f"  left out, {len(rows):,} {reason}: {row_list(rows, reading.noun, _MAX_RUNS)}")
    return lines


def left_out(readings: Mapping[str, Reading]) -> pd.DataFrame:
    """Every row that was left out of any table, and why."""
    rows = [
        (role, reading.name, row, reason)
        for role, reading in readings.items()
        for reason, numbers in reading.left_out.items()
        for row in np.unique(numbers)
    ]
    return pd.DataFrame(rows, columns=["table", "file", "row", "reason"], dtype=object)


def described(
    setting: Mapping[str, str], readings: Mapping[str, Reading], counts: Sequence[str], notes: Sequence[str]
) -> str:
    """The setting, the columns and the rows left out, a table of counts, and the notes."""
    # The tables' section lists the left-out rows at length, so only a note that adds advice is repeated.
    notes = [f"- {note}" for note in dict.fromkeys(notes) if not (": left out " in note and note.endswith(")."))]
    heading = [f"{title:<15}{text}" for title, text in setting.items()]
    sections = [heading, _tables(readings), counts, ["Notes", *notes] if notes else []]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)
