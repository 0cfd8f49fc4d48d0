"""XML as a plain tree: no namespaces, no comments, and no entities, which could name other files."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from jinvade.errors import InputError
from jinvade.io.files import decode


def local(tag: str) -> str:
    """A name without its prefix."""
    return tag.rpartition(":")[2]


def parser(name: str) -> expat.XMLParserType:
    """A parser that leaves prefixes unresolved, since many files use some that they never declare."""

    def refuse(*_: object) -> None:
        raise InputError(f"{name}: declares XML entities, which are not read. Export it again without them.")

    made = expat.ParserCreate()
    made.EntityDeclHandler = refuse
    return made


def read_tree(raw: bytes, name: str, notes: list[str], encoding: str | None = None) -> Element:
    """The root of a document."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", raw[:200], re.IGNORECASE)
    text = decode(raw, name, notes, encoding or (declared[1].decode() if declared else None))
    builder, reader = TreeBuilder(), parser(name)
    reader.StartElementHandler = lambda tag, keys: builder.start(local(tag), {local(k): v for k, v in keys.items()})
    reader.EndElementHandler = lambda tag: builder.end(local(tag))
    reader.CharacterDataHandler = builder.data
    try:
        reader.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{name}: is not valid XML ({error}). Export or download it again.") from None
    return builder.close()
