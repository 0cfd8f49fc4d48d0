"""Whether a table holds several species, by the headers or by the values of its columns."""

import re
from collections import Counter

import numpy as np

from jinvade.io import vocabulary as words
from jinvade.io.headers import header_key
from jinvade.io.tables import Table
from jinvade.io.vocabulary import fold, tokens

_NAME = words.LABEL | words.Words("accepted valid current matched verbatim english french plant animal nederlandse")
_BINOMIAL = re.compile(r"([A-Z][a-z]+|[A-Z]\.) ?(?:[x\u00d7] )?([a-z]{3,})\b(.*)")
_ENDING = re.compile(r"(?:[aeio]|us|um|is|es|ns|[aeio]x|or|er|on|ps|as|os|ys|\.)$")
_ONLY_LATIN = re.compile(r"(?:us|um|is|ii|ae|ens|ans|[aeio]x|ides|ensis)\b|ph|rrh|[^aeiou\s]y[^aeiou\s]|, \d{4}| L\.$")


def _is_latin(text: str) -> bool:
    found = _BINOMIAL.fullmatch(text)
    endings = found and all(_ENDING.search(word) for word in found.groups()[:2])
    return bool(found and endings and not (words.ORDINARY | words.SURVEY).within(f"{found[1]} {found[2]}"))


def _species_of(text: str, latin: bool) -> tuple[str, ...]:
    """Subspecies and authors' names follow the first two words, and a genus may be cut to its initial."""
    parts = [word for word in re.findall(r"[^\W_]+", fold(re.sub(r"\(.*?\)", "", text))) if word != "x"]
    return tuple(parts[:2] if latin or _is_latin(text) else parts)


def _distinct(texts: list[str], latin: bool) -> int:
    names = {_species_of(text, latin) for text in texts}
    short = {(name[0][0], *name[1:]) for name in names if len(name) > 1 and len(name[0]) > 1}
    return len(names - short - {()})


def _rank(table: Table, own: str) -> int | None:
    """0 for accepted names, 1 for other scientific ones, 2 for common ones, and None for a column of no species."""
    key, labelled = (
        header_key(own),
        words.SPECIES.names(own, _NAME) or re.fullmatch("(species|taxon)key", header_key(own)),
    )
    if not labelled and (words.ORDINARY.within(own) or words.STATUS.within(own)):
        return None
    tally = {text: rows for text, rows in table.tally(own).items()}
    if not tally or not any(re.search(r"[^\W\d]", text) and "://" not in text for text in tally):
        return 3 if labelled and tally and not re.search("id|key", key) else None
    share = Counter[str]()
    for text, rows in tally.items():
        share["latin"] += rows * _is_latin(text)
        share["creature"] += rows * (words.CREATURE.within(text) and len(tokens(text)) <= 5)
    if labelled:
        scientific = key in ("species", "scientificname") or 2 * share["latin"] > sum(tally.values())
        return 0 if key == "species" or "accepted" in key else 1 if scientific else 2
    if share["latin"] > 0.6 * sum(tally.values()) and (share["creature"] or any(map(_ONLY_LATIN.search, tally))):
        return 1
    creatures = [text for text in tally if words.CREATURE.within(text) and not words.ORDINARY.within(text)]
    return 3 if share["creature"] > 0.6 * sum(tally.values()) and len(creatures) > 1 else None


def one_species(table: Table) -> None:
    """Refuse a table of several species, such as a GBIF export of a genus, until `keep` chooses among them."""
    kept = [own for column, own in table.reading.headers.items() if column.startswith("keep ")]
    columns = [*kept, *[table.reading.headers.get("species")] * ("species" in table), *table.others]
    ranks = {own: rank for own in columns if own and (rank := _rank(table, own)) is not None}
    if not ranks or table.study.literal or any(own in ranks for own in kept):
        return
    best, *rest = sorted(
        ranks, key=lambda own: (ranks[own], "accepted" not in own.lower(), -len(table.cells(own).nonzero()[0]))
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
