"""A report as plain parts, and the one HTML file that shows them. A model supplies parts and nothing else."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jinvade.report.slider import SliderMap
from jinvade.report.style import ON_WHITE, STYLE

_KEY = "Estimates are medians, with 95% intervals in brackets."


@dataclass(frozen=True)
class Answer:
    question: str
    text: str
    details: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join([f"{self.question} {self.text}".strip(), *(f"  {line}" for line in self.details)])


@dataclass(frozen=True)
class Panel:
    """A figure that `draw(ax=...)` makes. Each fits a phone, and a wider screen sets them side by side."""

    draw: Callable[..., Axes]
    description: str
    small: bool = False

    def image(self, dpi: int = 170) -> str:
        with matplotlib.rc_context(ON_WHITE | STYLE):  # type: ignore[arg-type]
            figure = Figure(figsize=(3.0, 1.9) if self.small else (4.8, 3.3), layout="compressed")
            self.draw(ax=(ax := figure.add_subplot()))
            if (aspect := ax.get_aspect()) != "auto":  # a map is as tall as it needs to be
                figure.set_figheight(np.clip(0.9 + 3.5 * aspect * ax.get_data_ratio(), 3.3, 4.8))
            figure.savefig(content := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
        return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


@dataclass(frozen=True)
class Verbatim:
    text: str


Part: TypeAlias = str | Sequence[Panel] | pd.DataFrame | SliderMap | Verbatim


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Opening:
    """What must not be missed, the answers, and the reasons to doubt them. As text, it is for a terminal."""

    warnings: Sequence[str]
    answers: Sequence[Answer]
    cautions: Sequence[str]

    def __str__(self) -> str:
        parts = self.warnings, [_KEY, *map(str, self.answers)], [f"Caution: {text}" for text in self.cautions]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    @classmethod
    def parse(cls, text: str) -> "Opening":
        """The reverse of `str`, for a stored summary. A line of no known form is kept, as an answer to no question."""
        warnings, _, rest = text.partition(_KEY) if _KEY in text else ("", "", text)
        answers: list[Answer] = []
        cautions = []
        for line in filter(None, rest.splitlines()):
            if line.startswith("Caution: "):
                cautions.append(line.removeprefix("Caution: "))
            elif line.startswith("  ") and answers:
                answers[-1] = replace(answers[-1], details=(*answers[-1].details, line[2:]))
            else:
                question, mark, answer = line.partition("?")
                answers.append(Answer(question + mark, answer.strip()) if mark else Answer("", line))
        return cls([*filter(None, warnings.splitlines())], answers, cautions)


@dataclass(frozen=True)
class Page:
    """`alarm` says why nothing on the page can be trusted, and comes first."""

    title: str
    subtitle: str
    alarm: str | None
    opening: Opening
    sections: Sequence[Section]

    @property
    def summary(self) -> str:
        """Its start, for a terminal."""
        return "\n\n".join(filter(None, (self.alarm, str(self.opening))))

    def html(self) -> str:
        return template("page.html").render(page=self, kind=_kind)


def template(name: str) -> jinja2.Template:
    """One that escapes all that it is given."""
    pages = jinja2.Environment(loader=jinja2.PackageLoader("jinvade.report"), autoescape=True, trim_blocks=True)
    return pages.get_template(name, globals={"key": _KEY})


def _kind(part: Any) -> str:
    kinds = {str: "text", pd.DataFrame: "table", SliderMap: "map", Verbatim: "verbatim"}
    return kinds.get(type(part), "panels")
