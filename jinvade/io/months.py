"""The names of months in other languages, and Roman numerals, put into English."""

import re
from collections.abc import Sequence
from functools import cache

from jinvade.io.vocabulary import fold

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: k for k, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
ROMAN = {
    name: k for k, name in enumerate(("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"), 1)
}
_LANGUAGES = "en bg ca cs cy da de el es et eu fi fr gl hr hu id is it lt lv nb nl pl pt ro ru sk sl sv sw tr uk"
_FILLER = ("de", "del", "of", "den", "der", "le", "er", "o", "г", "года", "r", "roku", "st", "nd", "rd", "th")  # noqa: RUF001
_WORD = re.compile(r"[^\W\d_年月日]+")


@cache
def _languages() -> list[dict[str, int]]:
    """For each language, the month of each name, and 0 for a day of the week."""
    from babel import Locale

    languages = []
    for locale in map(Locale, _LANGUAGES.split()):
        names = {fold(name): 0 for name in locale.days["format"]["wide"].values()}
        wide = [fold(name) for name in locale.months["stand-alone"]["wide"].values()]
        names |= {name[:3]: k for k, name in enumerate(wide, 1) if sum(n[:3] == name[:3] for n in wide) == 1}
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for k, name in locale.months[context][width].items():
                    names |= dict.fromkeys(_WORD.findall(fold(name))[-1:], k)
        languages.append(names)
    return [*languages, ROMAN]


def in_english(texts: Sequence[str]) -> list[str]:
    """In lower case. The languages that know the most of all the words must agree: listopad is not always November."""
    texts = [fold(text) for text in texts]
    words = {word for text in texts for word in _WORD.findall(text)} - {*_FILLER, "w", "e", "date"}
    english = dict.fromkeys(_FILLER, " ")
    if foreign := words - MONTHS.keys():
        most = max(len(words & names.keys()) for names in _languages())
        for word in foreign:
            knowing = [names for names in _languages() if word in names]
            best = [names for names in knowing if len(words & names.keys()) == most] or knowing
            if len(months := {names[word] for names in best}) == 1:
                english[word] = [" ", *_NAMES.split()][months.pop()]
    return [_WORD.sub(lambda word: english.get(word.group(), word.group()), text).strip(" ,") for text in texts]
