"""The state of a run in one .npz file, with the state before it kept as a fallback."""

import io
import json
import os
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jinvade.errors import InputError
from jinvade.io.folders import atomic_path

FORMAT = 7
_HEADER = "__header__"


def previous(path: Path) -> Path:
    """Where the checkpoint before the one at `path` is kept."""
    return path.with_name(f"{path.stem}.previous{path.suffix}")


def save(path: Path, arrays: Mapping[str, np.ndarray], meta: Mapping[str, Any]) -> None:
    """Write a checkpoint, so that `path` holds a whole one at every moment. `meta` is stored as JSON."""
    if _HEADER in arrays:
        raise ValueError(f"The array name {_HEADER} is reserved.")
    header = json.dumps({"format": FORMAT, "arrays": list(arrays), "meta": dict(meta)}, default=_plain)
    with atomic_path(path) as temporary:
        with zipfile.ZipFile(temporary, "w") as archive:
            for name, array in {_HEADER: np.frombuffer(header.encode(), np.uint8), **arrays}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        if path.exists():
            # A link, not a rename, which would leave a moment with nothing at `path`.
            with atomic_path(previous(path)) as fallback:
                try:
                    os.link(path, fallback)
                except OSError:
                    shutil.copyfile(path, fallback)


def load(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Read back the arrays and the `meta` that `save` was given."""
    try:
        content = _read(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"There is no checkpoint at {path}. {_remedy(path)}") from None
    except OSError as error:
        raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
    if content is None:
        raise InputError(f"The checkpoint {path} is damaged. {_remedy(path)}")
    header, arrays = content
    if header["format"] > FORMAT:
        raise InputError(
            f"The checkpoint {path} was written by a newer jinvade (format {header['format']}; this version reads "
            f"format {FORMAT}). Upgrade jinvade to go on from it."
        )
    return arrays, header["meta"]


def _read(raw: bytes) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """The header and the arrays, or None for a damaged file. Of a newer format only the header is read."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:

            def member(name: str) -> np.ndarray:
                # Reading a member to its end checks its CRC before anything is parsed, which np.load does not.
                return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

            header = json.loads(member(_HEADER).tobytes())
            return header, {} if header["format"] > FORMAT else {name: member(name) for name in header["arrays"]}
    except MemoryError:
        raise
    except Exception:  # zipfile and its codecs raise a dozen unrelated types, depending on the byte that is wrong
        return None


def _remedy(path: Path) -> str:
    fallback = previous(path)
    if os.access(fallback, os.R_OK) and _read(fallback.read_bytes()) is not None:
        return f"The one before it is whole: to go on from there, rename {fallback} to {path.name} and pass --resume."
    return "There is no earlier one to go on from, so start the run again with --overwrite."


def _plain(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A checkpoint's meta cannot hold a {type(value).__name__}.")
