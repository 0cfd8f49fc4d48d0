"""The unused columns that may say whether a row found anything, or whether its visit was made."""

import re
from collections import Counter
from enum import Enum, auto

import numpy as np

from jinvade.io import vocabulary as words
from jinvade.io.answers import EMPTY, FINDS, NO_FINDS, SUBJECT, Says, are, is_inverted, meaning, meanings
from jinvade.io.messages import listing
from jinvade.io.sources import UNSAVED
from jinvade.io.tables import Table
from jinvade.io.vocabulary import tokens

_NAMING = SUBJECT | words.FOUND | words.STATUS | words.ABSENT | words.Words("or y n yes ja nein oui non")


class Verdict(Enum):
    """An unused column is taken as the status if it is PLAIN, asked about if UNCLEAR, and warned of if POSSIBLE."""

    PLAIN = auto()
    UNCLEAR = auto()
    POSSIBLE = auto()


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


def _is_identifier(own: str, tally: dict[str, int]) -> bool:
    numbers = [int(text) for text in tally if text.isdecimal() and len(text) < 10]
    in_turn = (
        not re.search("count|indiv|abund", own.casefold())
        and len(numbers) == sum(tally.values()) > 2
        and max(numbers) - min(numbers) < len(numbers)
    )
    return in_turn or (len(tally) > 2 and tokens(own)[-1:] in (("id",), ("no",), ("nr",), ("code",)))


def _judge_answers(table: Table, own: str, rows: Counter[Says], plain: bool, nests: bool) -> Verdict | None:
    """A column of yes and no, or of counts with zeros, whose header alone can tell what was asked."""
    titled = (words.FOUND | words.STATUS | words.ABSENT).within(own)
    counted = (words.COUNT | words.TARGET).within(own)
    # No hornets at a nest does not say that there was no nest.
    if nests and rows[Says.COUNT] and not titled and _could_name_a_species(table, own) and not words.TARGET.within(own):
        return Verdict.POSSIBLE
    if plain and (words.FOUND.within(own) or counted):
        return Verdict.PLAIN
    if titled or counted or _could_name_a_species(table, own):
        return Verdict.UNCLEAR
    if not 0.2 * rows.total() <= rows[Says.NO] < rows.total() or not rows[Says.YES]:
        return None
    # A table that adds little to its places and dates but one such column is likely to be about it.
    return Verdict.UNCLEAR if len(tokens(own)) == 1 and len(table.others) <= 2 else Verdict.POSSIBLE


def _judge(table: Table, own: str, nests: bool) -> Verdict | None:
    """How an unused column bears on the rows, or None if it does not."""
    tally = table.tally(own, EMPTY)
    known, rows = meanings(tally), Counter[Says]()
    for text, number in tally.items():
        rows[known[text]] += number * (text != "-" or known[text] is Says.ABSENT)
    if not (filled := rows.total()) or _is_identifier(own, tally):
        return None
    others = _about_something_else(own, nests)
    titled = (words.FOUND | words.STATUS | words.ABSENT).within(own) and not others
    tidy = filled - rows[Says.OTHER] - rows[Says.REJECTED] >= 0.7 * filled
    generic = all(word in _NAMING or word in words.COUNT for word in tokens(own))
    inverted = is_inverted(own)
    plain = tidy and generic and not inverted and not any(map(words.HELD.within, (own, *tally)))
    if UNSAVED in tally:
        return Verdict.UNCLEAR if titled or (words.COUNT.within(own) and not others) else None
    if rows[Says.ABSENT] and others:
        if words.REMARK.within(own) and rows[Says.PRESENT] and tidy and filled > 0.8 * len(table):
            return Verdict.UNCLEAR
        return Verdict.POSSIBLE if words.REMARK.within(own) or words.STATUS.within(own) else None
    if rows[Says.ABSENT]:
        return Verdict.PLAIN if plain else Verdict.UNCLEAR if tidy or titled else Verdict.POSSIBLE
    if others:
        return None
    if rows[Says.NO] and tidy:
        return _judge_answers(table, own, rows, plain, nests)
    marked = tidy and titled and (rows[Says.PRESENT] or (rows[Says.YES] and not words.STATUS.within(own)))
    if marked and (inverted or (table.cells(own) == "").any() or rows[Says.DOUBT] or rows[Says.UNDONE]):
        return Verdict.PLAIN if plain else Verdict.UNCLEAR
    unknown = [text for text in tally if known[text] is Says.OTHER and not words.ORDINARY.within(text)]
    if any(_is_negation_of_another(text, tally) for text in unknown):
        return Verdict.UNCLEAR if titled or len(tally) == 2 else Verdict.POSSIBLE
    if not (titled and unknown and 1 < len(tally) <= 4):
        return None
    return (
        Verdict.UNCLEAR if rows[Says.PRESENT] else Verdict.POSSIBLE if generic and all(map(tokens, unknown)) else None
    )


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
        return meaning(text) is Says.UNDONE or (words.DONE.names(own) and meaning(text) is Says.NO)

    for own in table.others:
        if not words.REMARK.within(own) and len(tally := table.tally(own)) <= 12:
            kept = [text for text in tally if not undone(own, text)]
            if 0 < len(kept) < len(tally):
                table.ask_about(own, "says that some visits were not made", {"keep": table.spec.keep | {own: kept}})


def _check_against_others(table: Table, column: str, nests: bool) -> None:
    """A status that the study does not name may be a default, as where every row is "present" but counts are 0."""
    if table.spec.header(column):
        return
    marked = are(table[column], FINDS)
    for own in (own for own in table.others if _judge(table, own, nests) is Verdict.PLAIN):
        if (against := marked & are(table.cells(own), NO_FINDS)).any():
            if not are(table[column], NO_FINDS).any():
                table.ask_about(own, f'contradicts "{table.reading.headers[column]}"', {column: own})
            table.note(f'warning: "{own}" is not read, but says that nothing was found in {table.rows(against)}.')


def find_status(table: Table, column: str, *, nests: bool = False) -> None:
    """Take `column` from an unused one whose meaning is plain. Refuse the table if one leaves its rows unclear."""
    if column != "detected":
        _ask_of_rejections(table)
    if column in table and any(table[column]):
        return _check_against_others(table, column, nests)
    # What keep has left of a column may still hold both finds and absences.
    mixed = [own for own in table.kept_by if len(table.tally(own)) > 1 and own not in table.spec.ignore]
    judged = {own: _judge(table, own, nests) for own in [*table.others, *mixed * (not table.study.literal)]}
    found = [own for own, verdict in judged.items() if verdict in (Verdict.PLAIN, Verdict.UNCLEAR)]
    # Where each row has a find in one of several counts, as of males and females, none is an absence.
    says = [are(table.cells(own), FINDS) for own in found]
    if len(found) > 1 and np.any(says, 0).all() and all(map((words.COUNT | words.CONTENTS).within, found)):
        return
    # A table of visits must have an outcome, so there a sole candidate is it.
    sole = column == "detected" and len(found) == 1 and not is_inverted(found[0])
    if sole and Says.OTHER not in meanings(table.tally(found[0])).values():
        judged[found[0]] = Verdict.PLAIN
    agreed = all((each == says[0]).all() for each in says)
    if plain := next((own for own in found if judged[own] is Verdict.PLAIN and agreed), None):
        table.use(column, plain)
        table.note(f'"{plain}" was taken to say whether anything was found. If it does not, add ignore = ["{plain}"].')
        return
    for own in sorted(found, key=lambda own: judged[own] is not Verdict.PLAIN)[:1]:
        tally = table.tally(own, EMPTY)
        known = meanings(tally)
        negative = [t for t in tally if known[t] in (Says.ABSENT, Says.YES if is_inverted(own) else Says.NO)]
        negative = negative or [text for text in tally if _is_negation_of_another(text, tally)]
        negative = negative or [text for text in tally if known[text] is Says.OTHER][:3] or [""]
        table.ask_about(own, "looks as if it says whether anything was found", {column: own, "absent": negative})
    for own in (own for own, verdict in judged.items() if verdict is Verdict.POSSIBLE):
        table.note(
            f'warning: "{own}" is not read, and holds {listing(table.tally(own), 4)}. If it says whether anything was '
            f'found, add {column} = "{own}" to the entry; if not, ignore = ["{own}"].'
        )
