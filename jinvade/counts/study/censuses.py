"""A table of censuses in any of its usual shapes, as a row for each, with whole numbers."""

import re
from functools import partial

import numpy as np
import pandas as pd

from jinvade.counts.study import histories
from jinvade.counts.study.order import add_order
from jinvade.counts.study.spec import CensusesSpec
from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.columns import first_column_as, read_table
from jinvade.io.dates import is_date
from jinvade.io.headers import header_key
from jinvade.io.numbers import parse_numbers
from jinvade.io.outcomes import ask_if_done
from jinvade.io.species import one_species
from jinvade.io.steps import dated_column
from jinvade.io.study import Study
from jinvade.io.tables import Table
from jinvade.io.wide import family, history_column, melt

CATCHES = ("unmarked", "recaptured", "removed")
_WHOLE = words.TOTAL | words.Words("caught catch captured captures capturas capturé* *fang gefangen vangst gevangen")
_NEW = words.Words("unmark* new* first neu* nieuw* nouveau* nuevo* untagged")


def _numbers(table: Table, own: str) -> np.ndarray:
    return parse_numbers([*table.cells(own)], ".", {})


def _from_wide(table: Table, chosen: str | None) -> None:
    if not (several := family(table, lambda text: bool(re.fullmatch(r"\d+(\.0)?", text)), chosen)):
        return
    for column in {"census", "unmarked"} & {*table.frame}:  # such as the day of all passes, and their total
        table.release(column)
    table.reading.unread = [each for each in table.reading.unread if each not in several]
    first_column_as("colony")(table)
    labels = several if all(is_date(several)) else [str(k + 1) for k in range(len(several))]
    melt(table, "unmarked", several, {"census": labels})


def _find_catch(table: Table, spec: CensusesSpec) -> None:
    """Supply "unmarked". It may hold the whole catch, until the recaptures are taken off."""
    headers = table.reading.headers
    if "caught" in table and not spec.unmarked:
        if "unmarked" in table:
            table.release("unmarked")
        table.use("unmarked", headers["caught"])
    elif "unmarked" not in table:
        found = [each for each in table.others if (_WHOLE | words.COUNT).names(each)]
        if len(found) == 1:
            table.use("unmarked", found[0])
        elif not found and "removed" in table and "recaptured" not in table:
            table.use("unmarked", headers["removed"])
            table.note("gives only what was removed, so that is taken as the whole catch.")


def _reshape(spec: CensusesSpec, table: Table) -> None:
    if "census" not in table and (own := history_column(table)):
        histories.from_column(table, own)
        return
    # A colony with several rows has its censuses in those.
    repeated = len({*table["colony"]}) < len(table) if "colony" in table else "census" in table
    if spec.wide is not None or not (repeated or ("census" in table and "unmarked" in table)):
        _from_wide(table, spec.wide)
    if "census" not in table and (own := dated_column(table)):
        table.use("census", own)
    _find_catch(table, spec)
    if "colony" not in table and "census" in table and len({*table["census"]}) == len(table) > 0:
        table.frame["colony"], table.reading.headers["colony"] = "1", "none"
        table.note("names no colony, and no census twice, so it is taken to be of one colony.")


def _refuse_lost_catches(table: Table) -> None:
    """A catch that cannot be read may be left out only if no later census depends on what was marked or removed."""
    present = [name for name in CATCHES if name in table]
    texts = table.frame[present].to_numpy()
    numbers = parse_numbers([*texts.ravel()], table.spec.decimal, {}).reshape(texts.shape)
    unreadable = ((texts != "") & ~((numbers >= 0) & (numbers % 1 == 0))).any(1)
    caught = np.array([bool(re.search("[1-9]", "".join(row))) for row in texts], bool)
    followed = table.frame.groupby("colony").order.transform("max").to_numpy() > table["order"]
    table.refuse(
        unreadable & caught & followed,
        "a count is not a whole number from 0 up, and the colony's later censuses build on it. Correct it.",
    )


def _ask_of_recaptures(table: Table) -> None:
    """Refuse an unused column of counts that are 0 at each first census, and never more than were caught before."""
    frame = table.frame.reset_index(drop=True).sort_values("order", kind="stable")
    before = (frame.groupby("colony").unmarked.cumsum() - frame.unmarked).sort_index().to_numpy()
    for own in table.others:
        if not (words.ORDINARY | words.DATE | words.SEASON).within(own) or re.search("mark|tag", own.casefold()):
            values = np.nan_to_num(_numbers(table, own))
            counter = (values == pd.Series(table["order"]).groupby(table["colony"]).rank() - 1).all()
            if values.any() and (values % 1 == 0).all() and ((values >= 0) & (values <= before)).all() and not counter:
                table.ask_about(own, "looks like a count of recaptures", {"recaptured": own})


def _subtract_recaptures(table: Table, spec: CensusesSpec) -> None:
    """Where the column of the unmarked is in truth the whole catch."""
    own, rest = table.reading.headers["unmarked"], table["unmarked"] - table["recaptured"]
    if spec.unmarked or table.study.literal or _NEW.within(own) or not table["recaptured"].any():
        return
    if not spec.caught:
        if (rest < 0).any() and not _WHOLE.within(own):
            table.note(f'"{own}" is below the recaptures in {table.rows(rest < 0)}, so it counts the unmarked alone.')
            return
        if (rest < 0).any() or not _WHOLE.within(own) or header_key(own) == "count":
            problem = f'"{own}" may or may not include the recaptures.'
            return table.ask(problem, {"caught": own}, {"unmarked": own}, "if it counts the unmarked alone")
    table.refuse(rest < 0, "more were recaptured than caught. Correct the counts.")
    table.frame["unmarked"], table.reading.headers["caught"] = rest, table.reading.headers.pop("unmarked")
    table.note(
        f'"{own}" is the whole catch, so the unmarked are that less the recaptured. If not, add unmarked = "{own}".'
    )
    return None


def open_censuses(study: Study, spec: CensusesSpec) -> Table:
    """With colony, order, unmarked, and perhaps recaptured and removed."""
    if isinstance(spec.file, str) and spec.file.lower().endswith(".inp"):
        table = histories.read_inp(study, spec)
    else:
        optional = (*CATCHES[1:], "caught")
        table = read_table(study, spec, "censuses", ("colony", "census", "unmarked"), optional, partial(_reshape, spec))
    one_species(table)
    ask_if_done(table)
    table.leave_out(table["unmarked"] == "", "with no count", "Write 0 for a census that caught nothing.")
    if not len(table):
        raise InputError(f"{table.reading.name}: holds no census. Give one row for each opening of a colony.")
    # With marks or removals, each census builds on those before it, so none that took place may be lost.
    linked = bool("recaptured" in table or "removed" in table or spec.removed)
    for column in ("colony", "census"):
        own = table.reading.headers[column]
        table.refuse(linked & (table[column] == ""), f'"{own}" is empty. Fill it in on every row.')
        table.add_names(column)
    add_order(table, lenient=not linked)
    if linked:
        _refuse_lost_catches(table)
    for name in CATCHES:
        if name in table:
            table.add_counts(name)
    if "recaptured" in table:
        if table.written:  # and not summed from histories
            _subtract_recaptures(table, spec)
    elif spec.removed is not True:
        _ask_of_recaptures(table)
    if spec.removed is True:
        table.frame["removed"] = table["unmarked"] + table.frame.get("recaptured", 0)
    return table
