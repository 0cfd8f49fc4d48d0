"""Capture histories, as MARK and RMark keep them, summed into censuses."""

import re

import numpy as np
import pandas as pd

from jinvade.counts.study.spec import CensusesSpec
from jinvade.errors import InputError
from jinvade.io.files import check_size, decode
from jinvade.io.study import Study
from jinvade.io.tables import Reading, Table
from jinvade.io.vocabulary import Words

_FREQUENCY = Words("freq* n count number")
_FORM = "Write each as a history of 0 and 1, then how many had it, then a semicolon."


def _sum(table: Table, histories: list[str], frequency: np.ndarray, colonies: np.ndarray) -> None:
    """Replace the rows by each colony's censuses. Those with a negative frequency were kept at their last capture."""
    table.refuse(np.array([not re.fullmatch("[01]+", text) for text in histories]), f"this is no history. {_FORM}")
    table.refuse(np.array([len(text) != len(histories[0]) for text in histories]), "the histories differ in length.")
    caught = np.array([[*text] for text in histories]) == "1"
    so_far, number = caught.cumsum(1), np.abs(frequency)[:, None]
    catches = {
        "unmarked": number * (caught & (so_far == 1)),
        "recaptured": number * (caught & (so_far > 1)),
        "removed": number * (caught & (so_far == so_far[:, -1:]) & (frequency < 0)[:, None]),
    }
    sums = {name: pd.DataFrame(each).groupby(colonies, sort=False).sum().stack() for name, each in catches.items()}
    frame = pd.DataFrame(sums).rename_axis(["colony", "census"]).reset_index()
    table.frame = frame.assign(census=frame.census + 1).astype(str).astype(object).set_axis(frame.index + 1)
    table.note(f"{number.sum():,} capture histories were summed into {caught.shape[1]} censuses of each colony.")
    reading, table.written = table.reading, {}
    reading.noun, reading.size, reading.left_out, reading.unread = "sum", len(frame), {}, []
    reading.headers = dict.fromkeys(("colony", "census", *catches), "the histories") | reading.headers


def from_column(table: Table, own: str) -> None:
    """A row for each history, perhaps with its frequency and its colony."""
    table.use("history", own)
    frequency = np.ones(len(table), int)
    if counted := next((each for each in table.others if _FREQUENCY.names(each)), None):
        table.use("frequency", counted)
    elif "unmarked" in table:
        table.use("frequency", table.reading.headers.pop("unmarked"))
    if "frequency" in table:
        values = table.numbers("frequency")[0]
        table.refuse(~(values % 1 == 0) | (np.abs(values) > 1e6), "the frequency is not a whole number. Correct it.")
        frequency = values.astype(int)
    _sum(table, [*table["history"]], frequency, table["colony"] if "colony" in table else np.full(len(table), "1"))


def _groups(spec: CensusesSpec, numbers: np.ndarray) -> int:
    """How many of the columns after the history are frequencies. The rest are covariates."""
    whole = int(np.cumprod((numbers % 1 == 0).all(0)).sum())
    if spec.groups is not None and spec.groups <= whole:
        return spec.groups
    if spec.groups is None and whole:
        # With a row for each individual, it is in just one group.
        single = [k for k in range(1, whole + 1) if ((numbers[:, :k] != 0).sum(1) == 1).all()]
        if whole == 1 or (single and (np.abs(numbers[:, : single[-1]]) <= 1).all()) or whole in single:
            return single[-1] if single else 1
    raise InputError(
        f"{spec.file}: has {whole} columns of whole numbers after the history. Say how many of them are the "
        "frequencies of groups, which are read as colonies: add a key such as groups = 1 to the entry."
    )


def read_inp(study: Study, spec: CensusesSpec) -> Table:
    """A MARK input file. Each of its groups is a colony."""
    check_size(spec.file, (path := study.open(spec.file)).stat().st_size, 50_000_000)
    first, *rest = decode(path.read_bytes(), spec.file, study.notes, spec.encoding).split("/*")
    if not all("*/" in part for part in rest):
        raise InputError(f"{spec.file}: a comment is not closed. End it with */.")
    text = " ".join([first, *(part.partition("*/")[2] for part in rest)])
    if not (entries := [entry.split() for entry in re.split(r"[;\r\n]", text) if entry.strip()]):
        raise InputError(f"{spec.file}: is empty. {_FORM}")
    table = Table(pd.DataFrame(index=pd.RangeIndex(1, len(entries) + 1)), spec, Reading(spec.file, "record"), study)
    numbers = pd.DataFrame([entry[1:] for entry in entries]).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    table.refuse(~(np.abs(numbers) <= 1e6).all(1) | (not numbers.size), f"this is not understood. {_FORM}")
    groups = _groups(spec, numbers)
    if groups < numbers.shape[1]:
        table.note(f"the numbers after the first {groups} of each history are covariates, and were not read.")
    table.frame = table.frame.iloc[np.tile(np.arange(len(entries)), groups)]
    colonies = np.repeat(np.arange(1, groups + 1), len(entries))
    _sum(table, [entry[0] for entry in entries] * groups, numbers[:, :groups].T.ravel().astype(int), colonies)
    return table
