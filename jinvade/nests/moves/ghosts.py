"""Redraw the ghosts (the nests with no found descendant), and with them the ends of the hidden ancestors."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import into, join, slots
from jinvade.inference.moves import MoveInfo
from jinvade.nests.descendants import broods_of, draw_descendants, parentless_broods
from jinvade.nests.moves import ends
from jinvade.nests.process import Process
from jinvade.nests.state import Nests, kept


@jax.named_scope("ghosts")
def redraw_ghosts(
    key: PRNGKeyArray, process: Process, skeleton: Nests, *, capacity: int, queue: int, chunk: int
) -> tuple[Nests, Array, Array, MoveInfo]:
    """Gibbs on all ghosts, and Metropolis on the end step of each hidden ancestor and each find that lingers.

    Given the skeleton, the ghosts are the model's own process, thinned to the lines in which nothing is found. So they
    are simulated afresh, and every line with a find is dropped. That is exact, and nothing is rejected.

    An end is proposed from the same process, given that the nest stands through its last child, and a find is refused.
    The proposal cancels the nest's own factors, which leaves

        R = P(the offspring of the added steps leave no find)

    for a longer life, and at least 1 for a shorter one. R is never computed: those offspring are simulated as one line,
    and the end is accepted if that holds no find. They are then its ghosts. Lines of descent are independent of each
    other, so all nests act at once.

    Returns the history with the skeleton in the first slots, the slots that it and the simulation's queue need, and
    how the new ends fared.
    """
    size = skeleton.capacity
    end_key, brood_key, extra_key, parentless_key, run_key = jax.random.split(key, 5)
    proposed = ends.propose_ends(end_key, process, skeleton) if process.lives.ends_vary else skeleton
    shorter = jnp.minimum(skeleton.ended, proposed.ended)
    broods = [
        broods_of(brood_key, process, skeleton, skeleton.founded, shorter),
        parentless_broods(parentless_key, process, initial=True),
    ]
    if process.lives.ends_vary:
        broods.append(broods_of(extra_key, process, skeleton, skeleton.ended, proposed.ended, line=slots(size)))
    run = draw_descendants(run_key, process, proposed, join(*broods), capacity=queue, chunk=chunk)
    nests, needed = kept(run.nests, run.nests.alive, capacity)
    # The skeleton has no gaps, so it keeps its slots.
    nests = nests.with_end(
        into(nests.ended, slots(size), run.seen).set(skeleton.ended),
        into(nests.ended_by, slots(size), run.seen).set(skeleton.ended_by),
    )
    return nests, needed, run.births, MoveInfo.of(~run.seen, proposed.ended != skeleton.ended)
