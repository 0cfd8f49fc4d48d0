"""Every choice that depends on whether the code will run on a CPU or on a GPU.

A CPU pays for each element that it works on. A GPU pays for each kernel that it launches, and far more for each turn of
a loop whose length depends on the data, since it must then wait for the host. No choice here changes a posterior.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax


class Hardware(NamedTuple):
    """The choices.

    Attributes:
        vectorise: Whether a device takes its chains at once, with `vmap`, or in turn.
        members: The chains that keep one device busy, if it vectorises them.
        unroll: The most turns of a short loop that are written out, so that their kernels can fuse.
        numbers_at_once: How many a chain may hold in one turn of a loop over items, to save turns.
        scatters_in_order: Whether a scatter adds its terms one after another, and so always rounds alike.
    """

    vectorise: bool
    members: int
    unroll: int
    numbers_at_once: int
    scatters_in_order: bool


CPU = Hardware(vectorise=False, members=1, unroll=1, numbers_at_once=0, scatters_in_order=True)
GPU = Hardware(vectorise=True, members=64, unroll=16, numbers_at_once=2**19, scatters_in_order=False)

_assumed = jax.make_user_context(None)


def hardware() -> Hardware:
    """The choices for JAX's default backend, unless others are assumed."""
    return _assumed.value or (CPU if jax.default_backend() == "cpu" else GPU)


@contextmanager
def assuming(choices: Hardware) -> Iterator[None]:
    """Trace with these choices in this thread, as an export for other hardware must. `jit` keeps the traces apart."""
    with _assumed(choices):
        yield
