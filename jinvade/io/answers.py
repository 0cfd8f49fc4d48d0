"""What a cell says about whether anything was found."""

import re
from collections.abc import Collection
from enum import Enum, auto
from functools import lru_cache

import numpy as np
import pandas as pd

from jinvade.io import vocabulary as words
from jinvade.io.tables import MISSING
from jinvade.io.vocabulary import fold, tokens

EMPTY = MISSING - {"none", "-"}
"""In a status, "none" and a dash may be answers."""
SUBJECT = words.FILLER | words.TARGET | words.MEANS | words.CREATURE
_PREFIX = re.compile("^(?:un|non|in|on|nie|ne|не)")


class Says(Enum):
    """PRESENT and ABSENT are words of finding. YES and NO could answer any question."""

    PRESENT = auto()
    ABSENT = auto()
    YES = auto()
    NO = auto()
    COUNT = auto()
    DOUBT = auto()
    REJECTED = auto()
    UNDONE = auto()
    OTHER = auto()


FINDS, NO_FINDS = (Says.PRESENT, Says.YES, Says.COUNT), (Says.ABSENT, Says.NO)
_SIGNS = {"+": Says.PRESENT, "p": Says.PRESENT, "✓": Says.YES, "✔": Says.YES, "-": Says.NO}


@lru_cache(maxsize=1 << 14)
def meaning(text: str) -> Says:
    """What a cell says. Only its first clause counts, as in "Not detected (PCR)"."""
    if len(text) > 60:
        return Says.OTHER
    if number := re.fullmatch(r"[<>~]?\s?(\d+(?:[.,]\d+)?(?:[eE]\+?\d\d?)?)(\s?(?:-\s?\d+|\+|%))?", text):
        value = float(number[1].replace(",", "."))
        return Says.COUNT if number[0] != number[1] or value not in (0, 1) else Says.YES if value else Says.NO
    if sign := _SIGNS.get(fold(text)):
        return sign
    clause = [word for word in tokens(re.split(r"[(,;:]| - ", text)[0]) if word not in words.FILLER or word == "no"]
    negated, rest = any(word in words.NOT for word in clause), [word for word in clause if word not in words.NOT]
    if (word := fold(text).rstrip(".")) in words.YES or word in words.NO:
        return Says.YES if word in words.YES else Says.NO
    whole = tokens(text)
    if words.UNDONE.names(text) or (negated and rest and all(word in words.DONE | words.MEANS for word in rest)):
        return Says.UNDONE
    if any(word in words.REJECTED for word in whole):
        return Says.REJECTED
    if "?" in text or any(word in words.DOUBT for word in whole):
        return Says.DOUBT
    verbs = [word for word in rest if word not in SUBJECT and word != "confirmed"]
    if verbs and all(word in words.ABSENT for word in verbs) and not negated:
        return Says.ABSENT
    if verbs and all(word in words.FOUND for word in verbs):
        return Says.ABSENT if negated else Says.PRESENT
    if verbs and all(word in words.FOUND or _PREFIX.sub("", word) in words.FOUND for word in verbs):
        return Says.ABSENT
    if rest and not verbs and "confirmed" not in rest and not re.search(r"\d", text):
        return Says.ABSENT if negated else Says.YES if words.TARGET.within(text) else Says.OTHER
    return Says.OTHER


def meanings(tally: dict[str, int]) -> dict[str, Says]:
    """A letter or a dash means no find only beside its opposite."""
    known = {text: meaning(text) for text in tally}
    folded = {*map(fold, tally)}
    known |= {text: Says.ABSENT for text in tally if (fold(text), True) in (("a", "p" in folded), ("-", "+" in folded))}
    return known | {text: Says.OTHER for text in tally if fold(text) == "p" and "a" not in folded}


def is_inverted(header: str) -> bool:
    """Whether a yes under a header means that nothing was found."""
    return words.ABSENT.within(header) and not words.FOUND.within(header)


def are(texts: np.ndarray, kinds: Collection[Says]) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    return np.array([meaning(text) in kinds for text in distinct], bool)[codes]
