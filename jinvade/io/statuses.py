"""Whether each row found anything: from the column that says so, or from one that looks as if it does."""

import re
from collections import Counter
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from jinvade.io import vocabulary as words
from jinvade.io.headers import header_key, plain_label
from jinvade.io.messages import Faults, listing
from jinvade.io.numbers import parse_numbers
from jinvade.io.sources import UNSAVED
from jinvade.io.tables import MISSING, Table
from jinvade.io.vocabulary import fold, tokens

_EMPTY = MISSING - {"none", "-"}
_SUBJECT = words.FILLER | words.SURVEY | words.CREATURE
_NAMING = _SUBJECT | words.FOUND | words.STATUS | words.ABSENT | words.Words("or y n yes ja nein oui non")
_PREFIX = re.compile("^(?:un|non|in|on|nie|ne|не)")  # noqa: RUF001


class Says(Enum):
    """PRESENT and ABSENT are words of finding. YES and NO could answer any question."""

    PRESENT = auto()
    ABSENT = auto()
    YES = auto()
    NO = auto()
    COUNT = auto()
    DOUBT = auto()
    REJECTED = auto()
    OTHER = auto()


_FINDS, _NO_FINDS = (Says.PRESENT, Says.YES, Says.COUNT), (Says.ABSENT, Says.NO)
_SIGNS = {"+": Says.PRESENT, "p": Says.PRESENT, "✓": Says.YES, "✔": Says.YES, "-": Says.NO}


@lru_cache(maxsize=1 << 14)
def meaning(text: str) -> Says:
    """What a cell says. Only its first clause counts, as in "Not detected (PCR)"."""
    if len(text) > 60:
        return Says.OTHER
    if number := re.fullmatch(r"[<>~]?\s?(\d+(?:[.,]\d+)?)(\s?(?:-\s?\d+|\+|%))?", text):
        value = float(number[1].replace(",", "."))
        return Says.COUNT if number[0] != number[1] or value not in (0, 1) else Says.YES if value else Says.NO
    if sign := _SIGNS.get(fold(text)):
        return sign
    clause = [word for word in tokens(re.split(r"[(,;:]| - ", text)[0]) if word not in words.FILLER or word == "no"]
    negated, rest = any(word in words.NOT for word in clause), [word for word in clause if word not in words.NOT]
    if len(whole := tokens(text)) == 1 and (whole[0] in words.YES or whole[0] in words.NO):
        return Says.YES if whole[0] in words.YES else Says.NO
    if any(word in words.REJECTED for word in whole):
        return Says.REJECTED
    if "?" in text or any(word in words.DOUBT for word in whole):
        return Says.DOUBT
    verbs = [word for word in rest if word not in _SUBJECT and word != "confirmed"]
    if verbs and all(word in words.ABSENT for word in verbs) and not negated:
        return Says.ABSENT
    if verbs and all(word in words.FOUND for word in verbs):
        return Says.ABSENT if negated else Says.PRESENT
    if verbs and all(word in words.FOUND or _PREFIX.sub("", word) in words.FOUND for word in verbs):
        return Says.ABSENT
    if rest and not verbs and "confirmed" not in rest:
        return Says.ABSENT if negated else Says.YES if words.SURVEY.within(text) else Says.OTHER
    return Says.OTHER


def _meanings(tally: dict[str, int]) -> dict[str, Says]:
    """A letter or a dash means no find only beside its opposite."""
    known = {text: meaning(text) for text in tally}
    folded = {*map(fold, tally)}
    known |= {text: Says.ABSENT for text in tally if (fold(text), True) in (("a", "p" in folded), ("-", "+" in folded))}
    return known | {text: Says.OTHER for text in tally if fold(text) == "p" and "a" not in folded}


def _is_negation_of_another(text: str, tally: dict[str, int]) -> bool:
    rest = tuple(word for word in tokens(text) if word not in words.NOT)
    return rest != tokens(text) and not words.ORDINARY.within(text) and rest in map(tokens, tally)


def _about_something_else(own: str, nests: bool) -> bool:
    """A header such as "treated" or "queen seen". In a table of nests, that includes what a nest held."""
    counted = [word for word in tokens(own) if word not in words.COUNT and word not in words.FOUND]
    return any(word in words.ORDINARY or (nests and word in words.CONTENTS) for word in counted)


def _could_name_a_species(table: Table, own: str) -> bool:
    """A name of a creature, a code among headers in lower case, or a word of the file's name."""
    code = own.isupper() and not all(map(str.isupper, table.written))
    shared = {word for word in tokens(own) if len(word) > 2} & {*tokens(table.reading.name)}
    return code or bool(shared) or (words.CREATURE | words.CONTENTS).within(own)


def _judge(table: Table, own: str, nests: bool) -> str | None:
    """How an unused column bears on the rows: "plain", "unclear", "possible", or None if it does not."""
    tally = table.tally(own, _EMPTY)
    known, rows = _meanings(tally), Counter[Says]()
    for text, number in tally.items():
        rows[known[text]] += number * (text != "-" or known[text] is Says.ABSENT)
    if not (filled := rows.total()):
        return None
    finds, others = sum(rows[each] for each in _FINDS), _about_something_else(own, nests)
    titled = (words.FOUND | words.STATUS | words.ABSENT).within(own) and not others
    counted = words.COUNT.within(own) or words.SURVEY.names(own) or words.CONTENTS.within(own)
    tidy = finds + rows[Says.ABSENT] + rows[Says.NO] + rows[Says.DOUBT] >= 0.7 * filled
    blanks = (table.cells(own) == "").any() if titled else False
    generic = all(word in _NAMING or word in words.COUNT for word in tokens(own)) and not words.ABSENT.within(own)
    if UNSAVED in tally:
        return "unclear" if (titled or counted) and not others else None
    if rows[Says.ABSENT]:
        if others:
            in_remarks = words.REMARK.within(own) and rows[Says.PRESENT] and tidy and filled > 0.8 * len(table)
            return "unclear" if in_remarks else "possible" if rows[Says.ABSENT] > len(table) / 2 else None
        return "plain" if tidy and generic else "unclear" if tidy or titled else "possible"
    if others:
        return None
    if rows[Says.NO] and tidy:
        if generic and (words.FOUND.within(own) or words.COUNT.within(own) or words.SURVEY.names(own)):
            # No hornets at a nest does not say that there was no nest.
            return "possible" if nests and rows[Says.COUNT] and words.CREATURE.within(own) else "plain"
        if titled or counted or _could_name_a_species(table, own):
            return "possible" if nests and rows[Says.COUNT] and not titled else "unclear"
        lone = len(tokens(own)) == 1 and len(table.others) <= 2 and finds and rows[Says.NO] >= 0.2 * filled
        return "unclear" if lone else "possible" if finds and rows[Says.NO] >= 0.2 * filled else None
    if titled and blanks and tidy and finds and (words.FOUND.within(own) or rows[Says.PRESENT]):
        return "plain"
    unknown = [text for text in tally if known[text] is Says.OTHER and not words.ORDINARY.within(text)]
    if any(_is_negation_of_another(text, tally) for text in unknown):
        return "unclear" if titled else "possible"
    return "unclear" if titled and unknown and rows[Says.PRESENT] and len(tally) <= 4 else None


def _ask_of_rejections(table: Table) -> None:
    for own in table.others:
        if (words.STATUS | words.VERIFIED).within(own) and not words.TREATMENT.within(own):
            tally = table.tally(own)
            if any(meaning(text) is Says.REJECTED for text in tally):
                kept = [text for text in tally if meaning(text) is not Says.REJECTED][:6]
                table.ask_about(own, "marks some reports as wrong", {"keep": table.spec.keep | {own: kept}})


def ask_if_done(table: Table) -> None:
    """For a table of visits: refuse it if a column says that some of them did not take place."""

    def undone(own: str, text: str) -> bool:
        denied = words.NOT.within(text) and words.DONE.within(text) and len(tokens(text)) <= 3
        return words.UNDONE.names(text) or denied or (words.DONE.names(own) and meaning(text) is Says.NO)

    for own in table.others:
        if not words.REMARK.within(own) and len(tally := table.tally(own)) <= 12:
            kept = [text for text in tally if not undone(own, text)]
            if 0 < len(kept) < len(tally):
                table.ask_about(own, "says that some visits were not made", {"keep": table.spec.keep | {own: kept}})


def find_status(table: Table, column: str, *, nests: bool = False) -> None:
    """Take `column` from an unused one whose meaning is plain. Refuse the table if one leaves its rows unclear."""
    if column != "detected":
        _ask_of_rejections(table)
    if column in table and any(table[column]):
        return
    judged = {own: _judge(table, own, nests) for own in table.others}
    found = [own for own, verdict in judged.items() if verdict in ("plain", "unclear")]
    # Where each row has a find in one of several counts, as of males and females, none is an absence.
    says = [[meaning(text) in _FINDS for text in table.cells(own)] for own in found]
    if len(found) > 1 and np.any(says, 0).all() and all(map((words.COUNT | words.CONTENTS).within, found)):
        return
    agreed = all(each == says[0] for each in says)
    if plain := next((own for own in found if judged[own] == "plain" and agreed), None):
        table.use(column, plain)
        table.note(f'"{plain}" was taken to say whether anything was found. If it does not, add ignore = ["{plain}"].')
        return
    for own in sorted(found, key=lambda own: judged[own] != "plain")[:1]:
        tally = table.tally(own, _EMPTY)
        known = _meanings(tally)
        negative = [t for t in tally if known[t] in (_FINDS if words.ABSENT.within(own) else _NO_FINDS)]
        negative = negative or [text for text in tally if known[text] is Says.OTHER][:3] or [""]
        table.ask_about(own, "looks as if it says whether anything was found", {column: own, "absent": negative})
    for own in (own for own, verdict in judged.items() if verdict == "possible"):
        table.note(
            f'warning: "{own}" is not read, and holds {listing(table.tally(own), 4)}. If it says whether anything was '
            f'found, add {column} = "{own}" to the entry; if not, ignore = ["{own}"].'
        )


def _settle_blanks(table: Table, column: str, found: np.ndarray) -> np.ndarray:
    """`found` is NaN where the status is empty."""
    own, blank = table.reading.headers[column], np.isnan(found)
    if not blank.any():
        return found
    # In Darwin Core an occurrence is a presence unless it says otherwise.
    if header_key(own) == "occurrencestatus" or not (found == 1).any() or table.study.literal:
        table.note(f'an empty "{own}" was read as present ({table.rows(blank)}).')
        return np.nan_to_num(found, nan=1)
    if not (found == 0).any() and blank.sum() > 1 + len(table) / 20 and table.spec.max_left_out is None:
        problem = f'"{own}" is empty in {table.rows(blank)}, and elsewhere marks a find.'
        table.ask(problem, {"absent": [""]}, {"ignore": [*table.spec.ignore, own]}, "if the empty ones are finds too")
        return found
    table.discard(blank, "that say neither present nor absent", f'"{own}" is empty. Fill it in.', missing=True)
    return found[~blank]


def _key(text: str) -> str:
    return plain_label(fold(text).strip())


def add_status(table: Table, column: str, absent: list[str] | None, *, blanks: bool = False) -> None:
    """Turn a column into whether each row is a find. `absent` lists the texts that are not, if the study does.

    With `blanks`, an empty cell is a visit that was not made.
    """
    own = table.reading.headers[column]
    if own in table.written and not table.study.literal:
        texts = table.cells(own, _EMPTY)
        dashed = "+" in texts or "-" in (absent or ())
        table.frame[column] = np.where(dashed | (texts != "-"), texts, "")
    if absent is None and words.ABSENT.within(own) and not words.FOUND.within(own) and "pa" not in tokens(own):
        negative = [text for text in set(table[column]) if meaning(text) is Says.YES]
        if negative:
            table.ask_about(own, "is true where nothing was found", {"absent": negative})

    def parser(texts: list[str], faults: Faults) -> np.ndarray:
        if absent is not None:
            listed = {*map(_key, absent)}
            return np.array([0.0 if _key(text) in listed else 1.0 if text else np.nan for text in texts])
        known, numbers = _meanings(dict.fromkeys(texts, 1)), parse_numbers(texts, ".", {})
        remedy = 'Write "present" or "absent", or list the words for no find with absent = ["..."] in the entry.'
        # Among 0 and 1, a lone other number is a slip or a code.
        lone = len({*numbers[numbers > 1]}) == 1 and not (words.COUNT | words.SURVEY | words.CONTENTS).within(own)
        for text, number in zip(texts, numbers, strict=True):
            if text and (known[text] not in (*_FINDS, *_NO_FINDS) or (lone and number > 1)):
                faults[text] = f"is neither a find nor an absence. {remedy}"
        return np.array([float(known[text] in _FINDS) if text else np.nan for text in texts])

    if blanks:
        unsurveyed = (table[column] == "") & ("" not in (absent or ())) | np.isin(table[column], ("-1", "-9", "."))
        table.leave_out(unsurveyed, "with no outcome, taken as not surveyed")
    codes, values = table.parse([column], parser, lenient=True)
    read = dict(zip(table[column], values[codes[0]], strict=True))
    if absent is not None and not (values == 0).any() and len(table):
        table.note(f'warning: no row of "{own}" holds {listing(absent)}, so none is an absence.')
    if any(
        header_key(text) not in ("", "0", "1", "00", "10", "true", "false", "yes", "no", "present", "absent")
        for text in read
    ):
        sides = (listing(sorted(text or "an empty cell" for text in read if read[text] == v), 6) for v in (1, 0))
        table.note('under "{}", a find is {}, and no find is {}.'.format(own, *(side or "nothing" for side in sides)))
    found = _settle_blanks(table, column, values[codes[0]])
    table.frame[column] = found == 1
