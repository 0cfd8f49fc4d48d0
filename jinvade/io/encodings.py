"""The encoding of a text that is not UTF-8 and does not say what it is.

A table of mostly digits has too few letters for charset-normalizer alone, which takes most small Western tables for
something else. So it chooses only among the encodings that spell the most words as some language would.
"""

import re
from itertools import islice, pairwise

WESTERN = "cp1252"
_MAX_WORDS = 1000

_WESTERN = (
    "[a-zàâçéèêëîïôœùûüÿ]+",  # French
    "[a-zäöüßåé]+",  # German, Swedish, Finnish
    "[a-zæøåé]+",  # Danish, Norwegian
    "([a-záéíóúü]|ñ[aeiouáéíóú])+",  # Spanish
    "([a-záàâãçéêíóôú]|õe)+",  # Portuguese
    "[a-z]*[ìòù]|[a-zàçéèíïóòúü·]+",  # Italian, Catalan
    "[a-záðéíóúýþæö]+",  # Icelandic
)
_SPELLINGS = {
    WESTERN: _WESTERN,
    "utf-8": ("[^\ufffd]+",),  # with a few stray bytes
    "cp1250": (
        "[a-záäčďéěíĺľňóôřšťúůýž]+",
        "([a-ząćęłńóśż]|(?<![^aeiouyąęódr])ź)+",
        "[a-záéíóöőúüű]+",
        "[a-zčćđšž]+",
        "[a-zăâîşţ]+",
    ),
    "mac_roman": _WESTERN,
    "cp1254": ("[a-zâçğıîöşûü\u0307]+",),  # noqa: RUF001
    "cp1257": ("[a-ząčęėįšųūž]+", "[a-zāčēģīķļņšūž]+"),
    "cp1251": ("[\u0430-\u045f\u0491]+",),
    "koi8_r": ("[\u0430-\u045f]+",),
    "cp1253": ("[\u0390-\u03ce]+",),
    "cp932": ("[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+",),
    "gbk": ("[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+",),
    "cp950": ("[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+",),
    "euc_kr": ("[\uac00-\ud7a3]+",),
}
"""For each encoding, likeliest first, the words of its languages in lower case."""
_SIGNS = re.compile(
    r"[\[-`{-~@\xa0\xad°\xb4\xd7÷±µ€«»•…©®™№\u2013\u2014\u2018\u2019“”„]|[ºª](?![a-z])|^[¿¡]|²$|(?<=m)³$|^[£§‰†¹³¼½¾·]$"
)
"""Signs where they may stand within or beside a word."""


def _is_spelt(word: bytes, encoding: str) -> bool:
    parts = _SIGNS.split(word.decode(encoding, errors="replace"))
    return all(
        any(re.fullmatch(spelling, part.lower()) for spelling in _SPELLINGS[encoding])
        and not any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(part))
        for part in parts
        if not part.isascii()
    )


def guess_encoding(raw: bytes) -> str:
    """Windows-1252, unless another encoding misspells at most half as many words."""
    from charset_normalizer import from_bytes

    # No second byte of a character is below "@", so this splits none.
    runs = (run.group() for run in re.finditer(rb"(?<![@-\xff])[@-\x7f]*+[\x80-\xff][@-\xff]*", raw))
    words = list(dict.fromkeys(run[:200] for run in islice(runs, 100 * _MAX_WORDS)))[:_MAX_WORDS]
    faults = {encoding: sum(not _is_spelt(word, encoding) for word in words) for encoding in _SPELLINGS}
    fewest = min(faults.values())
    if 2 * fewest > faults[WESTERN] or not faults[WESTERN]:
        return WESTERN
    if faults["utf-8"] == fewest:
        return "utf-8"
    rivals = [encoding for encoding in faults if faults[encoding] == fewest]
    sample = b" ".join(words) + b" "
    matches = from_bytes(sample * (1 + 100 // len(sample)), cp_isolation=rivals, preemptive_behaviour=False)
    best = matches.best()
    return next((encoding for encoding in rivals if best and encoding in best.could_be_from_charset), rivals[0])
