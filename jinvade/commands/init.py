"""Draft a commented study file from a user's table."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinvade.commands.models import study_of
from jinvade.errors import InputError
from jinvade.io.folders import write_text
from jinvade.io.study import Study
from jinvade.study.draft import UNKNOWN, comment


def init(
    table: str | Path, out: str | Path | None = None, *, model: str = "nests", columns: Mapping[str, Any] | None = None
) -> Path:
    """Draft a study from a table, and return its path. No fit runs until each "FILL IN" in it is replaced.

    What looks wrong in the table stands at the top of the draft, in comments that begin with "Warning".

    Args:
        out: A new file. By default it is study.toml, beside the table.
        columns: Keys for the table's entry, such as `{"date": "Found on", "date_order": "dmy"}`.
    """
    path, drafter = Path(table).with_name("study.toml") if out is None else Path(out), study_of(model, "--model")
    if path.exists():
        raise InputError(f"{path} exists already. Name a new file with --out, or remove that one.")
    study = Study(str(path), "", path.absolute().parent, {}, questions=[])
    try:
        lines = drafter.draft_study(
            study, {"file": Path(os.path.relpath(table, path.parent)).as_posix(), **(columns or {})}
        )
    except InputError as error:
        message = re.sub(r'\{ file = "\.\.\.", (\w+) = "its column" \}', r'--column "\1=its header"', str(error))
        hint = ' (For init, give such a key as --column "key=value".)' * (" = " in message)
        raise InputError(message + hint) from None
    head = [f"# A draft. Replace each {UNKNOWN}, read the rest, and run jinvade check.", f'model = "{model}"']
    for note in dict.fromkeys(study.notes):
        if warning := re.match(r"(.*?: )warning: (.*)", note, re.DOTALL):
            head.insert(-1, comment(f"Warning: {warning[1]}{warning[2]}"))
        elif " left out " in note and not note.endswith(")."):
            head.insert(-1, comment(f"Warning: {note}"))
    write_text(path, "\n".join([*head, *lines]) + "\n")
    return path
