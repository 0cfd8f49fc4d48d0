"""Local files: finding, decoding and hashing them."""

import codecs
import hashlib
import re
from pathlib import Path

from jinvade.errors import InputError
from jinvade.io.encodings import WESTERN, guess_encoding

MAX_BYTES = 1_000_000_000
"""The most that a text file, or what a workbook or archive unpacks to, may hold."""

_REMOTE = re.compile(r"[a-z][a-z0-9+.-]+://|[/\\]vsi|[/\\]{2}", re.IGNORECASE)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NAMES = {"mac_roman": "Mac Roman", "cp932": "Shift-JIS", "gbk": "GBK", "cp950": "Big5", "utf-8": "damaged UTF-8"}


def local_file(name: str, folder: Path) -> Path:
    """The absolute path of a readable local file. URLs, network shares and GDAL's virtual paths are refused."""
    if _REMOTE.match(name):
        raise InputError(f"{name}: only local files are read. Save a copy beside the study file and give its name.")
    try:
        path = (folder / Path(name).expanduser()).resolve()
        if not path.is_file() and "\\" in name:
            path = (folder / name.replace("\\", "/")).resolve()
        if not path.is_file():
            raise InputError(f"{name}: there is no such file (looked for {path}). Correct the name or the folder.")
        path.open("rb").close()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{name}: cannot be opened ({error}). Check its name and permissions.") from None
    return path


def check_size(name: str, size: int, limit: int = MAX_BYTES) -> None:
    """Refuse a file before reading or unpacking it."""
    if size > limit:
        raise InputError(f"{name}: holds {size:,} bytes, and the limit is {limit:,}. Save only what the study needs.")


def decode(raw: bytes, name: str, notes: list[str], encoding: str | None = None, guess: bool = True) -> str:
    """Text from bytes: by the byte-order mark, the given encoding, UTF-8, or else a guess with a note.

    Without `guess`, what is not UTF-8 is Windows-1252.
    """
    encoding = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), encoding)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'{name}: encoding = "{encoding}" is not known. Give one such as "cp1250".') from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{name}: is not valid {encoding} text. Save it again as UTF-8.") from None
        encoding = guess_encoding(raw) if guess else WESTERN
        text = raw.decode(encoding, errors="replace")
        notes.append(
            f"{name}: is not UTF-8, and was read as {_NAMES.get(encoding, encoding.replace('cp', 'Windows-'))}. "
            f'If names look wrong, save it as UTF-8, or name the right one in its entry, as in encoding = "{encoding}".'
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text and re.search("[\x01-\x08]", text):
        raise InputError(f"{name}: is not a text file. Save it as UTF-8 text (for a table, CSV or .xlsx).")
    return text.replace("\0", " ")  # fixed-width exports pad with it


def side_file(path: Path, ending: str) -> Path | None:
    """The file beside this one with another ending, in either case."""
    return next(filter(Path.is_file, map(path.with_suffix, (ending, ending.upper()))), None)


def sha256(path: Path) -> str:
    """The hash of a file, together with the side files that give a shapefile or an ASCII grid its meaning."""
    sides = {".shp": (".dbf", ".prj"), ".asc": (".prj",)}.get(path.suffix.lower(), ())
    digest = hashlib.sha256()
    for part in filter(None, [path, *(side_file(path, ending) for ending in sides)]):
        with part.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()
