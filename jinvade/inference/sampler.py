"""What a model offers so that the one runner and the one calibration can drive it."""

from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.moves import Tally

LOG_PRIOR = "log_prior."
"""In a draw, this and a parameter's name hold its log prior density."""

Draw: TypeAlias = dict[str, Array]
ProblemT = TypeVar("ProblemT")
"""A tree of arrays: the data and the priors."""
CapacityT = TypeVar("CapacityT", bound=NamedTuple)
"""A named tuple of array lengths. No result may depend on it."""
ArrayT = TypeVar("ArrayT", Array, np.ndarray)


class ChainState(Protocol[CapacityT]):
    """One chain's position, as a tree of arrays."""

    @property
    def capacity(self) -> CapacityT: ...

    @property
    def needed(self) -> CapacityT:
        """The most that any sweep has asked of each array."""

    @property
    def full(self) -> Array:
        """Whether `needed` passed `capacity`. The sweeps must then be repeated from an earlier, resized state."""

    def resized(self, capacity: CapacityT) -> Self: ...


StateT = TypeVar("StateT", bound=ChainState)


class Replicate(NamedTuple, Generic[ProblemT]):
    """One data set simulated from the priors.

    Attributes:
        problem: What the sampler is given.
        truth: The true value of each quantity.
        full: The simulation outgrew its arrays, so it must be repeated in longer ones.
        too_large: The data pass a stated size. This must depend on the data alone, so that leaving them out is fair.
        empty: Nothing was observed.
    """

    problem: ProblemT
    truth: Draw
    full: Array
    too_large: Array
    empty: Array


class Sampler(Protocol[ProblemT, StateT, CapacityT]):
    """A hashable object whose array methods are pure. Each model's sampler derives from it, so mypy checks it."""

    @property
    def moves(self) -> tuple[str, ...]:
        """The names in the tally of a sweep."""

    @property
    def warm_up(self) -> int:
        """The sweeps in which the chain may adapt. They are never kept."""

    @property
    def thin(self) -> int:
        """The fewest sweeps between two draws."""

    @property
    def optimisation(self) -> int:
        """LLVM's level on a CPU. 1 compiles a fifth sooner than 3, which only speeds up dense arithmetic."""
        return 3

    @property
    def unlabelled(self) -> Self:
        """Without what `init`, `step` and `record` do not use, so that like problems share their compiled code."""
        return self

    def draws_at_once(self, problem: ProblemT, capacity: CapacityT) -> int:
        """How many one call may make, by the shapes alone. It helps where a draw costs less than a call does."""
        return 1

    def init(self, key: PRNGKeyArray, problem: ProblemT, capacity: CapacityT, start_quantile: Array) -> StateT:
        """A start. The chains get values of `start_quantile` that cover 0 to 1, so that they begin far apart."""

    def retuned(self, state: StateT, problem: ProblemT) -> StateT:
        """A state of an older checkpoint, with new tuning for any move whose coordinates have changed since."""
        return state

    def step(
        self, key: PRNGKeyArray, state: StateT, problem: ProblemT, sweep: Array, adapt: Array
    ) -> tuple[StateT, Tally]:
        """The sweep of this number, counting from 0, which may tune the moves if `adapt` is true."""

    def record(self, key: PRNGKeyArray, state: StateT, problem: ProblemT) -> tuple[StateT, Draw, Draw]:
        """The state, a draw of small arrays, and a history whose rows in use are marked by its `alive`."""

    def simulate(self, key: PRNGKeyArray, problem: ProblemT, capacity: CapacityT) -> Replicate[ProblemT]: ...

    def quantities(self, draw: Draw) -> Draw:
        """The single numbers of a draw that calibration tests."""

    def headline(self, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The quantities, each by chain and draw, that must converge."""

    def with_headroom(self, capacity: CapacityT, needed: CapacityT) -> CapacityT | None:
        """Lengths with headroom over `needed`, or None if those would be more than is allowed."""

    def runaway(self, state: StateT, problem: ProblemT) -> str:
        """Why this chain, last seen in this state, outgrew the largest capacity, and what the user should change."""


def by_entry(draw: Mapping[str, ArrayT], labels: Mapping[str, Sequence[str]], leading: int = 0) -> dict[str, ArrayT]:
    """Those of a draw that `labels` names, one number each: a vector's entries are called like "size[A]".

    `leading` axes, such as chain and draw, come before each quantity's own.
    """
    values = {}
    for name in (name for name in labels if name in draw):
        if draw[name].ndim == leading:
            values[name] = draw[name]
        else:
            values |= {f"{name}[{label}]": draw[name][..., k] for k, label in enumerate(labels[name])}
    return values
