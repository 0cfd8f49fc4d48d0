"""What the cases of the grid, patch and count models share: their priors, and the labelling of their draws."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jinvade.errors import InputError
from jinvade.inference.calibration import Schedule
from jinvade.inference.chains import Run
from jinvade.inference.nuts import Block
from jinvade.inference.priors import draw_block, is_flat, split
from jinvade.inference.room import Problem, Room
from jinvade.inference.sampler import by_entry
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.study import Section, Study
from jinvade.studies.describing import with_priors
from jinvade.studies.groups import PRIOR_DRAWS, prior_groups
from jinvade.studies.priors import refuse_flat
from jinvade.studies.summaries import COLUMNS, summarise

_STORED_VALUES = 20_000_000  # in all the histories of a run


class BaseCase:
    """`history_size` is the length of one history, and `defaults` says what each prior is unless the study gives it."""

    model: str
    schedule: Schedule
    defaults: ClassVar[Mapping[str, str]]
    sampler: Any
    most_rows = np.inf
    capacity = least_capacity = Room(0)

    def __init__(self, study: Study, priors: Section, problem: Problem, history_size: int) -> None:
        self.source, self.notes, self.problem, self._history_size = study.source, study.notes, problem, history_size
        self._shapes = problem.priors.shapes(problem.data)
        self._free: dict[str, Block] = split(problem.priors, self._shapes)[1]
        used = [
            n for n in self.defaults if 0 not in self._shapes.get(n, (0,)) and getattr(problem.priors, n) is not None
        ]
        self.prior_texts = {name: f"{self.defaults[name]} (the default)" for name in used}
        self.prior_texts |= {name: str(value) for name, value in priors if value is not None}

    def for_fit(self, chains: int) -> Any:
        return self.sampler

    @property
    def method(self) -> dict[str, Any]:
        return {"name": "exact"}

    def by_method(self, method: Mapping[str, Any]) -> Self:
        return self

    def error(self, draws: dict[str, np.ndarray]) -> float:
        return 0.0

    def sharper(self, run: Run) -> None:
        return None

    def for_calibration(self) -> tuple[Any, Any]:
        refuse_flat(self.source, [name for name, block in self._free.items() if is_flat(block.prior)])
        return self.sampler, self.problem

    def histories(self, chains: int) -> int:
        return 2 * int(np.clip(_STORED_VALUES / (2 * chains * self._history_size), 2, 1000 // chains + 2))

    def check_map_cell(self, cell: float | None) -> None:
        refuse_map_cell(self.model, cell)

    def understood(self) -> str:
        raise NotImplementedError

    def describe(self) -> str:
        return with_priors(self.understood(), self.prior_texts)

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


def refuse_map_cell(model: str, cell: float | None) -> None:
    if cell is not None:
        raise InputError(f"--map-cell: has no meaning for a {model} study. Leave it out.")


def year_coordinate(years: np.ndarray) -> np.ndarray:
    """Real dates, unless the years are only numbered."""
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[s]") if years[0] >= 1500 else years


def posterior_of(
    draws: Mapping[str, np.ndarray], dimensions: Mapping[str, str], labels: Mapping[str, Any]
) -> xr.Dataset:
    """Those of the draws that `dimensions` names. A vector gets that dimension, and its labels."""
    variables = {n: (("chain", "draw", own)[: draws[n].ndim], draws[n]) for n, own in dimensions.items() if n in draws}
    posterior = xr.Dataset(variables)
    return posterior.assign_coords({d: np.asarray(labels.get(str(d), range(n))) for d, n in posterior.sizes.items()})


def histories_of(histories: Mapping[int, list], name: str, dimensions: Mapping[str, int]) -> xr.Dataset:
    rows = [(chain, draw, history[name]) for draw, chains in histories.items() for chain, history in enumerate(chains)]
    chain, draw, values = (np.array(column) for column in zip(*rows, strict=True))
    whole = (("history", *dimensions), values.reshape(-1, *dimensions.values()))
    return xr.Dataset({name: whole, "of_chain": ("history", chain), "of_draw": ("history", draw)})


def parameter_table(posterior: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    variables = {name: posterior[name] for name in names if name in posterior}
    labels = {name: list(variable[variable.dims[-1]].values) for name, variable in variables.items()}
    entries = by_entry({name: variable.values for name, variable in variables.items()}, labels, leading=2)
    return pd.DataFrame({"name": name} | summarise(values) for name, values in entries.items())


def trajectory_table(
    quantities: Mapping[str, np.ndarray], years: Sequence[int] | np.ndarray, *, diagnose: bool = True
) -> pd.DataFrame:
    """Each quantity is by chain, draw and year."""
    rows = [
        {"date": str(year), "quantity": name} | summarise(values[..., k], diagnose=diagnose)
        for k, year in enumerate(years)
        for name, values in quantities.items()
    ]
    return pd.DataFrame(rows, columns=["date", "quantity", *COLUMNS])
