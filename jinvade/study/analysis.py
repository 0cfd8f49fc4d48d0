"""A study once it is read and checked: what its chains need, and how their draws are labelled."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jinvade.inference.calibration import Schedule
from jinvade.inference.capacity import Capacity, Problem
from jinvade.inference.chains import Run
from jinvade.inference.nuts import Block
from jinvade.inference.parameters import Parameter, Shapes
from jinvade.inference.priors import draw_block, is_flat, split
from jinvade.inference.sampler import ProblemT, Sampler
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.study import Section, Study
from jinvade.io.tables import Reading
from jinvade.study.labels import PRIOR_DRAWS, prior_groups
from jinvade.study.priors import default_texts, refuse_flat

_STORED_VALUES = 20_000_000  # in all the histories of a run


class Labelled(NamedTuple):
    parameters: pd.DataFrame
    trajectory: pd.DataFrame
    posterior: xr.DataTree


class Analysis(ABC, Generic[ProblemT]):
    """The defaults suit a model that has one method, which is exact.

    Attributes:
        schedule, min_capacity: Those with which a calibration starts.
        max_rows: In all stored histories, where their size is not known beforehand.
        prior_texts: Each prior in use, as the study or the declaration writes it.
        readings: What was understood of each table, by its role.
    """

    model: ClassVar[str]
    problem: ProblemT
    sampler: Sampler
    capacity: NamedTuple
    min_capacity: NamedTuple
    schedule: Schedule
    max_rows: float = np.inf
    prior_texts: dict[str, str]
    readings: dict[str, Reading]

    @property
    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The main table as it was understood."""

    @abstractmethod
    def understood(self) -> str:
        """The setting, the tables and the notes, in plain text."""

    @abstractmethod
    def memory(self, chains: int) -> float:
        """Roughly the bytes that a fit's own arrays take at the start."""

    @abstractmethod
    def histories(self, chains: int) -> int:
        """The most whole histories to hold of each chain: an even number."""

    @abstractmethod
    def for_calibration(self) -> tuple[Sampler, ProblemT]:
        """Refuses priors that cannot be simulated from. A model may take options of its own, as keywords."""

    @abstractmethod
    def label(self, draws: dict[str, np.ndarray], histories: dict[int, list]) -> Labelled:
        """`histories` gives, for some of the draws, a history of each chain."""

    def describe(self) -> str:
        priors = (f"  {name}: {prior}" for name, prior in sorted(self.prior_texts.items()))
        return "\n".join([self.understood(), "", "Priors", *priors])

    def for_fit(self, chains: int) -> Sampler:
        return self.sampler

    @property
    def method(self) -> dict[str, Any]:
        """How it is fitted, as run.json and the checkpoint record it."""
        return {"name": "exact"}

    def by_method(self, method: Mapping[str, Any]) -> Self:
        """The same study, to be fitted as recorded."""
        return self

    def error(self, draws: dict[str, np.ndarray]) -> float:
        """The most that the method shifts a headline mean, in posterior standard deviations."""
        return 0.0

    def refined(self, run: Run) -> Self | None:
        """The same study by a more accurate method, if the run shows that this one will not do."""
        return None


class PlainAnalysis(Analysis[Problem]):
    """For a model whose histories all have one length, `history_size`, and whose priors need no special treatment."""

    parameters: ClassVar[Mapping[str, Parameter]]
    capacity = min_capacity = Capacity(0)

    def __init__(self, study: Study, priors: Section, problem: Problem, history_size: int) -> None:
        self.source, self.notes, self.problem, self._history_size = study.source, study.notes, problem, history_size
        self._shapes: Shapes = problem.priors.shapes(problem.data)
        self._free: dict[str, Block] = split(problem.priors, self._shapes)[1]
        used = [n for n, shape in self._shapes.items() if 0 not in shape and getattr(problem.priors, n) is not None]
        self.prior_texts = default_texts(self.parameters, used) | {n: str(v) for n, v in priors if v is not None}

    def for_calibration(self) -> tuple[Sampler, Problem]:
        refuse_flat(self.source, [name for name, block in self._free.items() if is_flat(block.prior)])
        return self.sampler, self.problem

    def histories(self, chains: int) -> int:
        return 2 * int(np.clip(_STORED_VALUES / (2 * chains * self._history_size), 2, 1000 // chains + 2))

    def tree(self, posterior: xr.Dataset, draws: Mapping[str, np.ndarray], **groups: xr.Dataset) -> xr.DataTree:
        proper = {name: b for name, b in self._free.items() if name in posterior and not is_flat(b.prior)}

        def from_priors(key: jax.Array) -> dict[str, jax.Array]:
            shapes = {name: (PRIOR_DRAWS, *self._shapes[name]) for name in proper}
            return {
                n: draw_block(jax.random.fold_in(key, k), n, b, shapes[n]) for k, (n, b) in enumerate(proper.items())
            }

        prior_draws: Any = jax.jit(from_priors)(jax.random.key(0, impl=SPLITMIX))
        priors = prior_groups(posterior, draws, prior_draws, {n: b.prior for n, b in proper.items()}, self.prior_texts)
        return xr.DataTree.from_dict({"posterior": posterior, **groups, **priors})
