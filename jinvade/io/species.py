"""Whether a table holds several species, by the headers or by the values of its columns."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jinvade.io import vocabulary as words
from jinvade.io.headers import header_key
from jinvade.io.tables import Table
from jinvade.io.vocabulary import fold, tokens

_ACCEPTED = words.Words("accept* acept* accett* valid* válid* current preferred retenu gültig* geldig*")
_NAME = words.LABEL | _ACCEPTED | words.Words("matched verbatim english french plant animal nederlandse")
_KIND_OF_FIND = words.TREATMENT | words.Words("*nest *nester *fund *meldung *melding *sichtung *waarneming volk primä*")
_BINOMIAL = re.compile(r"([A-Z][a-z]+|[A-Z]\.) ?(?:[x\u00d7] )?([a-z]{3,})\b(.*)")
_ENDING = re.compile(r"(?:[aeio]|us|um|is|es|ns|[aeio]x|or|er|on|ps|as|os|ys|\.)$")
_ONLY_LATIN = re.compile(
    r"(?:us|um|is|ii|ae|ens|ans|[aeio]x|ides|folia|flora|carpa|fera)\b|^\w{3,}(?<!nc)(?<!r)ia |ph|rrh"
    r"|[^aeiou\s]y[^aeiou\s]|, \d{4}| L\.$"
)
"""What tells a scientific name from two words of Spanish or Italian."""


def _is_latin(text: str) -> bool:
    found = _BINOMIAL.fullmatch(text)
    endings = found and all(_ENDING.search(word) for word in found.groups()[:2])
    return bool(
        found and endings and not (words.ORDINARY | words.TARGET | words.MEANS).within(f"{found[1]} {found[2]}")
    )


def _species_of(text: str, latin: bool) -> tuple[str, ...]:
    """Subspecies and authors' names follow the first two words, and a genus may be cut to its initial."""
    if latin := latin or _is_latin(text):
        text = re.sub(r"\(.*?\)", "", text)
    parts = [word for word in re.findall(r"[^\W_]+", fold(text)) if word != "x"]
    return tuple(parts[:2] if latin else parts)


def _distinct(texts: list[str], latin: bool) -> int:
    names = {_species_of(text, latin) for text in texts}
    short = {(name[0][0], *name[1:]) for name in names if len(name) > 1 and len(name[0]) > 1}
    return len(names - short - {()})


def _is_creature(text: str) -> bool:
    return words.CREATURE.within(text) and len(tokens(text)) <= 5 and not (words.SETTING | words.MEANS).within(text)


def _rank(table: Table, own: str) -> int | None:
    """0 for accepted names, 1 for other scientific ones, 2 and 3 for the rest, and None for a column of no species."""
    key, accepted = header_key(own), _ACCEPTED.within(own)
    labelled = words.SPECIES.names(own, _NAME) or key in ("specieskey", "speciescode")
    if not labelled and (words.REMARK | words.PEOPLE | words.SETTING).within(own):
        return None
    if not (tally := table.tally(own)) or any("://" in text for text in tally):
        return None

    def share(test: Callable[[str], object]) -> float:
        return sum(rows for text, rows in tally.items() if test(text)) / sum(tally.values())

    latin, creature = share(_is_latin), share(_is_creature)
    if labelled:
        if not share(lambda text: re.search(r"[^\W\d]", text)):
            return None if re.search("id$|taxonkey", key) else 3
        # Art and soort also mean a kind of anything.
        if key in ("art", "soort") and not creature and share(_KIND_OF_FIND.within) > 0.6:
            return None
        return 0 if key == "species" or accepted else 1 if key == "scientificname" or latin > 0.5 else 2
    # What never changes within a patch describes the patch.
    if "patch" in table and pd.Series(table.cells(own)).groupby(table["patch"]).nunique().max() == 1:
        return None
    if latin > 0.6 and (creature or accepted or any(map(_ONLY_LATIN.search, tally))):
        return 0 if accepted else 1
    return 3 if creature > 0.3 and sum(map(_is_creature, tally)) > 1 else None


def one_species(table: Table) -> None:
    """Refuse a table of several species, such as a GBIF export of a genus, until `keep` chooses among them."""
    kept = table.kept_by
    columns = [*kept, *[table.reading.headers.get("species")] * ("species" in table), *table.others]
    ranks = {own: rank for own in columns if own and (rank := _rank(table, own)) is not None}
    for own in () if ranks else filter(words.SPECIES.within, table.others):
        if words.SETTING.within(own) and len(table.tally(own)) > 1:
            table.note(f'warning: "{own}" was taken to tell of the setting. If it tells what was found, add keep.')
    if not ranks or table.study.literal or any(own in ranks for own in kept):
        return
    best, *rest = sorted(
        ranks, key=lambda own: (ranks[own], not _ACCEPTED.within(own), -len(table.cells(own).nonzero()[0]))
    )
    names = table.cells(best)
    for own in (own for own in rest if ranks[own] <= 1):
        names = np.where(names == "", table.cells(own), names)
    if "species" in table:
        table.release("species")
    if _distinct([*set(names)], ranks[best] <= 1 and header_key(best) != "species") <= 1:
        table.mark_used("species", best)
        return
    own = next((own for own in (best, *rest) if _distinct([*table.tally(own)], ranks[own] <= 1) > 1), best)
    table.ask_about(own, "names several species", {"keep": table.spec.keep | {own: next(iter(table.tally(own)))}})
