"""Files within zip and gzip archives, unpacked in memory under one limit on their size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from jinvade.errors import InputError
from jinvade.io import files

MAX_DEPTH = 3
"""Archives within archives are opened this deep."""


class Content(NamedTuple):
    """A file, on disk or from an archive."""

    name: str
    """What messages call it."""
    ending: str
    raw: bytes
    beside: Callable[[str], bytes | None]
    """The side file with a given ending."""


class Allowance:
    """Counts all that is unpacked from one input."""

    def __init__(self, name: str) -> None:
        self.name, self.spent = name, 0

    def check(self, size: int) -> None:
        files.check_size(f"{self.name} (unpacked)", self.spent + size, files.MAX_BYTES)

    def read(self, file: IO[bytes] | gzip.GzipFile) -> bytes:
        """Read in blocks, since an archive may understate its size."""
        whole = io.BytesIO()
        while block := file.read(1 << 20):
            self.check(len(block))
            self.spent += whole.write(block)
        return whole.getvalue()


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: cannot be unpacked ({error}). Save or download it again.") from None


def gunzip(content: Content, allowance: Allowance) -> Content:
    with _unpacking(content.name), gzip.GzipFile(fileobj=io.BytesIO(content.raw)) as file:
        ending = PurePosixPath(content.name.lower().removesuffix(".gz")).suffix
        return Content(content.name, ending, allowance.read(file), lambda _: None)


class Archive:
    """A zip file. `members` has its files by their paths, without those that macOS adds."""

    def __init__(self, content: Content, allowance: Allowance) -> None:
        self.name, self._allowance = content.name, allowance
        with _unpacking(self.name):
            self._zip = zipfile.ZipFile(io.BytesIO(content.raw))
        entries = self._zip.infolist()
        allowance.check(sum(entry.file_size for entry in entries))
        # Python unpacks the other methods without a bound on each block.
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
            raise InputError(
                f"{self.name}: is packed by an unusual method. Unpack it, and name the file that it holds."
            )
        paths = {PurePosixPath(entry.filename.replace("\\", "/")): entry for entry in entries}
        self.members = {
            str(path): entry
            for path, entry in paths.items()
            if path.name and entry.filename[-1] not in "/\\" and "__MACOSX" not in path.parts and path.name[0] != "."
        }

    def read(self, member: str) -> bytes | None:
        """A member, named in any case, or None if there is none."""
        same = (entry for path, entry in self.members.items() if path.lower() == member.lower())
        if (entry := self.members.get(member) or next(same, None)) is None:
            return None
        with _unpacking(self.name), self._zip.open(entry) as file:
            return self._allowance.read(file)

    def content(self, member: str) -> Content:
        path = PurePosixPath(member)
        return Content(
            f"{self.name}, {member}",
            path.suffix.lower(),
            self.read(member) or b"",
            lambda ending: self.read(str(path.with_suffix(ending))),
        )
