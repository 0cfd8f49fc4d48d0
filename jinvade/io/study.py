"""Study files: TOML, or a mapping of the same shape, checked against a pydantic model."""

import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256 as hash_bytes
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from jinvade.errors import InputError
from jinvade.io.files import check_size, decode, local_file, sha256
from jinvade.io.messages import suggest

MAX_STUDY_BYTES = 1_000_000
FILL_IN = "FILL IN"
"""In a drafted study, this stands for what only the user can know."""


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Whole = Annotated[int, BeforeValidator(_not_bool)]
Real = Annotated[float, BeforeValidator(_not_bool)]
DateText = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int | date) else value)]
CrsText = Annotated[str, BeforeValidator(lambda value: f"EPSG:{value}" if isinstance(value, int) else value)]


def _box(box: list[float]) -> list[float]:
    if len(box) != 4 or box[0] >= box[2] or box[1] >= box[3]:
        raise ValueError("should be [west, south, east, north], with west < east and south < north")
    return box


Box = Annotated[list[Real], AfterValidator(_box)]
Distance = Annotated[Real, Field(gt=0)]


def _texts(value: Any) -> Any:
    """One value or several, as a list of the texts that cells would hold."""
    items = value if isinstance(value, list) else [value]
    return [str(item) if isinstance(item, int | float) else item for item in items]


Texts = Annotated[list[str], BeforeValidator(_texts)]


class Section(BaseModel):
    """A table of a study file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)


class FileSpec(Section):
    """An input, given as a file name, a data frame, or `{ file = ..., ... }`. Subclasses add its columns as keys."""

    file: Any
    crs: CrsText | None = None
    keep: dict[str, Any] = {}
    sheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    unit: Literal["m", "km", "ft"] | None = None
    swap_days: bool | None = None
    ignore: Texts = Field([])
    max_left_out: Annotated[Real, Field(ge=0, le=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_file(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"file": value}

    @field_validator("file")
    @classmethod
    def _name_or_frame(cls, value: Any) -> Any:
        if not isinstance(value, str | pd.DataFrame):
            raise ValueError("should be a file name in quotes (or a pandas DataFrame)")
        return value

    def recognised(self, column: str) -> str:
        """The header that stands for a column unless the study names another."""
        return column

    def header(self, column: str) -> str | None:
        """The user's header for a standard column, if the study gives one. The key "class" is the field `class_`."""
        own = getattr(self, column, None) or getattr(self, f"{column}_", None)
        return own if isinstance(own, str) else None


class Years(Section):
    """`[time]` of a model whose steps are calendar years."""

    start: DateText | None = None
    end: DateText | None = None


class PointsSpec(FileSpec):
    """An input that may be a table of points."""

    x: str | None = None
    y: str | None = None
    place: str | None = None
    zone: str | None = None
    datum: str | None = None


class Question(NamedTuple):
    """What a table leaves unclear, and the keys of a draft that await the answer."""

    text: str
    keys: dict[str, Any]


@dataclass
class Study:
    """A study as given, with the hashes and the notes that gather as its inputs are read.

    A `literal` study is read without the corrections that would change what release 5627429 made of its files. It
    serves only to resume a checkpoint whose draws are of that reading, as does `effort_of_all_rows`, with which a
    grid's effort counts the presences too, and `moves_finds`, with which a find is moved once within its position error
    and then taken as exact. A study that is being drafted gathers `questions` where another is refused.
    One with `until` is read as if it had ended on that date.
    """

    source: str
    text: str
    folder: Path
    content: dict[str, Any]
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    literal: bool = False
    effort_of_all_rows: bool = False
    moves_finds: bool = False
    questions: list[Question] | None = None
    until: str | None = None

    def error(self, key: str, problem: str) -> InputError:
        """The error for a key of this study."""
        return InputError(f"{self.source}: {key}: {problem}")

    def change(self, section: str, entries: Mapping[str, Any]) -> None:
        """Replace some entries of a section. The change counts as an input of its own."""
        entries, before = _plain(entries), self.content.get(section, {})
        self.content[section] = before | entries if isinstance(before, dict) else before
        text = ", ".join(f"{key} = {json.dumps(value, default=str)}" for key, value in sorted(entries.items()))
        self.hashes[f"the change to [{section}]"] = hash_bytes(text.encode()).hexdigest()
        self.notes.append(f"[{section}] was changed for this run: {text}.")

    def end_at(self, until: str) -> None:
        """Read nothing that is dated later. The date counts as an input of its own."""
        self.until, self.hashes["--until"] = until, hash_bytes(until.encode()).hexdigest()

    def open(self, name: str) -> Path:
        """The path of an input that the study names. Its hash is recorded."""
        path = local_file(name, self.folder)
        self.hashes[name] = sha256(path)
        return path


def _plain(value: Any) -> Any:
    """Python's stand-ins for TOML values, as those values."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Path | np.datetime64 | pd.Period):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") and not isinstance(value, pd.DataFrame) else value


def _named(value: Any) -> str:
    return f"<data frame of {len(value)} rows>" if isinstance(value, pd.DataFrame) else str(value)


def load_study(study: str | Path | Mapping[str, Any] | Study, *, role: str = "study") -> Study:
    """Read a TOML file, or take a mapping, called `role`, whose paths are relative to the working directory."""
    if isinstance(study, Study):
        return study
    if isinstance(study, Mapping):
        content = _plain(study)
        text = json.dumps(content, indent=2, default=_named)
        return Study(role, text, Path.cwd(), content, {role: hash_bytes(text.encode()).hexdigest()})
    name, path = str(study), local_file(str(study), Path.cwd())
    check_size(name, path.stat().st_size, MAX_STUDY_BYTES)
    notes: list[str] = []
    text = re.sub(r"\r+\n?", "\n", decode(path.read_bytes(), name, notes))
    try:
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # text copied from a web page has no-break spaces
            content = tomllib.loads(text.replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{name}: is not valid TOML: {error}. Write each line as key = value, with text in straight quotes ("), '
            "and / in paths."
        ) from None
    return Study(name, text, Path(name).expanduser().absolute().parent, content, {path.name: sha256(path)}, notes)


def _sections(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        key: kind
        for key, info in model.model_fields.items()
        for kind in (info.annotation, *get_args(info.annotation))
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _unknown(model: type[BaseModel], keys: list[str]) -> str:
    homes = [f"under [{name}]" for name, kind in _sections(model).items() if keys[-1] in kind.model_fields]
    homes += ["at the top, above the first [section]"] * (keys[-1] in model.model_fields)
    for key in keys[:-1]:
        model = _sections(model).get(key, model)  # the name of a raster is no section
    known = [info.alias or key for key, info in model.model_fields.items()]
    return "is not a known key" + (f" here. Move it {homes[0]}." if homes else f". {suggest(keys[-1], known)}")


def _unfilled(content: Mapping[str, Any], path: str = "") -> list[str]:
    keys = []
    for key, value in content.items():
        if isinstance(value, Mapping):
            keys += _unfilled(value, f"{path}{key}." if path else f"[{key}] ")
        elif isinstance(value, str) and value == FILL_IN:
            keys.append(path + key)
    return keys


Spec = TypeVar("Spec", bound=BaseModel)


def validate(study: Study, model: type[Spec]) -> Spec:
    """The study as `model`, or one message about its first fault."""
    if marked := _unfilled(study.content):
        raise study.error(", ".join(marked), f'only you can know this. Replace each "{FILL_IN}" with your value.')
    try:
        return model.model_validate(study.content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful report.
        fault = min(error.errors(), key=lambda e: (e["loc"] != ("model",), e["type"] != "extra_forbidden"))
    keys = [key for key in fault["loc"] if isinstance(key, str)]
    if fault["type"] == "extra_forbidden":
        problem = _unknown(model, keys)
    elif fault["type"] == "missing":
        problem = "is missing. Add it."
    elif fault["type"] == "model_type":
        problem = f"should be a section. Write [{keys[-1]}] on a line of its own, with its keys below."
    else:
        rule = re.sub(r"^(Value error,|Input|List) | after validation.*", "", fault["msg"])
        problem = f"{rule}, but is {_named(fault['input'])[:60]!r}. Correct the value."
    in_section = keys[0] in _sections(model)
    raise study.error(f"[{keys[0]}] {'.'.join(keys[1:])}".strip() if in_section else ".".join(keys), problem)
