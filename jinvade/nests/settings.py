"""How a sweep spends its time: what the user may set, and what warm-up learns. Neither bears on the posterior."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jaxtyping import Array, Float

from jinvade.compat import formerly
from jinvade.inference.arrays import floats, into, slots
from jinvade.inference.nuts import Tuning
from jinvade.nests.breeding import Breeding
from jinvade.nests.process import Process
from jinvade.nests.state import Nests
from jinvade.nests.timetable import Timetable
from jinvade.nests.world import World

_EXACT_ROUNDS, _LATTICE_ROUNDS = 3, 13  # of regrafting, were the whole skeleton hidden
_GAIN = 0.05


@formerly(teeth="candidates", link_share="regraft_rounds", season_share="age_share", origin_share="founder_share")
@dataclass(frozen=True)
class Settings:
    """How the sweep spends its time. Any choice leaves the posterior unchanged.

    Attributes:
        candidates: The nests among which each nest chooses its parent.
        parent_rounds, swap_rounds: The rounds of new parents and of swaps, by default 1 and 2. They run only where
            a nest can have more than one founding step.
        chunk: The births that the simulation of ghosts draws at once. A GPU wants about twice the finds or more.
        regraft_rounds: The fewest rounds of regrafting a sweep, which may be a fraction. Warm-up may choose more.
        age_share: Scales the share of nests that propose a new founding step with their parent.
        founder_share: The share of sweeps in which the first generations are redrawn.
        blocks: How many times 64 of the earliest nests count as the first generations.
    """

    candidates: int = 12
    parent_rounds: int | None = None
    swap_rounds: int | None = None
    chunk: int = 512
    regraft_rounds: float = 0.25
    age_share: float = 1.0
    founder_share: float = 0.5
    blocks: int = 2


class Adaptation(Tuning):
    """What warm-up has learned, beside the tuning of NUTS.

    Attributes:
        regrafts: The rounds of regrafting a sweep. Below 1, it is also the share of sweeps that move hidden places.
        skeleton_share: The share of each turn's births that join the skeleton, from which the exact method guesses mu.
    """

    regrafts: Float[Array, ""]
    skeleton_share: Float[Array, " turns"]

    @classmethod
    def fresh(cls, nuts: Tuning, world: World) -> "Adaptation":
        half = jnp.full(max(Breeding.early(world).total, 1), floats(0.5))
        return cls(nuts.log_step, nuts.curvature, nuts.steps, floats(1), half)

    @property
    def nuts(self) -> Tuning:
        return Tuning(self.log_step, self.curvature, self.steps)

    def with_nuts(self, nuts: Tuning) -> "Adaptation":
        return replace(self, log_step=nuts.log_step, curvature=nuts.curvature, steps=nuts.steps)

    def with_guessed_mu(self, process: Process) -> Process:
        """The process with the ghosts summed out by guess."""
        rate, breeding = process.params.rate * process.world.attempts, process.breeding
        shares = self.skeleton_share[: breeding.total] * process.year_weights
        timetable = Timetable(process.world, breeding, shares, rate)
        return process.without_ghosts(lambda x, y, founded, ended: timetable.total(founded, ended))

    def adapted(self, process: Process, nests: Nests, ancestors: Array, finds: Array) -> "Adaptation":
        """After one more sweep of warm-up, which left the `ancestors` nests of the skeleton in the first slots.

        Regrafting renews hidden ancestors, so its rounds follow their share of the skeleton. Ghosts make each dearer.
        """
        rounds = (ancestors - finds) / (ancestors + 1) * (_EXACT_ROUNDS if process.has_ghosts else _LATTICE_ROUNDS)
        skeleton_share = self.skeleton_share
        if process.has_ghosts:
            turn = 2 * process.breeding.before(nests.founded) + (slots(nests.capacity) < ancestors)
            table = jnp.zeros(2 * len(skeleton_share), jnp.int32)
            births = floats(into(table, turn, nests.alive & (nests.founded >= 0)).add(1))
            skeleton_share += _GAIN * (
                (births[1::2] + skeleton_share) / (births[::2] + births[1::2] + 1) - skeleton_share
            )
        return replace(self, regrafts=self.regrafts + _GAIN * (rounds - self.regrafts), skeleton_share=skeleton_share)
