"""The lengths of a fit's arrays, and the settings that follow from the size of its problem."""

import math

import equinox as eqx
import numpy as np

from jinvade.inference.hardware import hardware
from jinvade.nests.breeding import Breeding, ages_vary
from jinvade.nests.parent_index import epoch_length
from jinvade.nests.settings import Settings
from jinvade.nests.state import Capacity, Data

MAX_NESTS = 1_500_000
_BRIEF_DETECTION = 2.2  # how many times more nests to expect, if each can be found at only a few ages


def _rounded(length: float) -> int:
    """Up to one of few sizes, so that compiled code can be used again."""
    unit = 2 ** max(int(math.log2(max(length, 1))) - 3, 6)
    return -(-math.ceil(max(length, 1)) // unit) * unit


def _headroom(need: int, have: int) -> float:
    """An array that overflowed may be asked for much more yet. One being cut to size has seen its usual load."""
    return 1.4 if have else 1.15 + 20 / math.sqrt(need + 100)


def as_if_all_found(data: Data) -> Data:
    """To size a problem by the length of its table of finds, which is known even if the table is traced."""
    return eqx.tree_at(lambda data: data.finds.alive, data, np.ones(data.finds.alive.shape, bool))


def _finds(data: Data) -> int:
    """Counted by NumPy, so that concrete data will do under `jit`."""
    return int(np.count_nonzero(np.asarray(data.finds.alive)))


def guessed_nests(data: Data) -> float:
    """Without control, and with a short life, most nests are never found."""
    world, finds = data.world, _finds(data)
    if data.effort is not None:
        return min(250 + 2.65 * finds + 5 * math.sqrt(finds), MAX_NESTS)
    visible = min(world.longest_life - world.undetectable, 3 * world.maturation)
    return min(1500 + finds * 26 * world.maturation / max(visible, world.maturation), MAX_NESTS)


def _guessed_skeleton(data: Data) -> float:
    nests = guessed_nests(data)
    return min(_finds(data) + 0.085 * nests + 80, nests)


def first_capacity(data: Data, *, on_lattice: bool = False) -> Capacity:
    """A guess that usually spares a fit from growing its arrays, which means compiling again.

    On a lattice, only the queue in which a draw's history is completed ever holds the ghosts.
    """
    room = _BRIEF_DETECTION if data.world.detection_by_age[-1] == 0 else 1
    nests, skeleton = (min(room * guess(data), MAX_NESTS) for guess in (guessed_nests, _guessed_skeleton))
    held = skeleton if on_lattice else nests
    queue = 2.5 * nests + 2000 if data.effort is None else 1.5 * nests + 1000
    epochs = (data.world.lifespan or 0) * np.mean(data.world.breeding) / epoch_length(Breeding.early(data.world))
    parent_index = min(max(1.2, 0.42 * (epochs + 1)), 4) * held if ages_vary(data.world) else 0.6 * skeleton
    return Capacity(*map(_rounded, (held, skeleton, queue, parent_index)))


def with_headroom(capacity: Capacity, needed: Capacity, most_nests: int) -> Capacity | None:
    limits = Capacity(most_nests, most_nests, 8 * most_nests, 2_600_000)
    if any(need > limit for need, limit in zip(needed, limits, strict=True)):
        return None
    # Every array that is nearly full grows too, since each change means compiling again.
    wanted = (
        _rounded(_headroom(need, have) * need) if need >= 0.85 * have else have
        for need, have in zip(needed, capacity, strict=True)
    )
    return Capacity(*map(min, wanted, limits))


def settings_for(data: Data) -> Settings:
    """The chunk follows the size of the problem. On a GPU it lets regrafting take all its movers in about one turn."""
    chunk = min(max(2 ** round(math.log2(guessed_nests(data) / 16)), 256), 4096)
    if hardware().vectorise:
        chunk = min(max(_rounded(_guessed_skeleton(data)), 512), 32_768)
    blocks = min(max(round(_finds(data) / 200), 1), 6)
    return Settings(chunk=chunk, blocks=blocks)
