"""New ends for the hidden ancestors, and for the finds that were not removed at once."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jinvade.inference.arrays import select
from jinvade.inference.moves import MoveInfo
from jinvade.inference.random import accept, uniform, uniforms
from jinvade.nests.process import Process
from jinvade.nests.state import SEARCH, Nests
from jinvade.nests.tree import last_child


def propose_ends(key: PRNGKeyArray, process: Process, skeleton: Nests) -> Nests:
    """From the forward process, given that each nest stands through its last child. A new find is refused.

    Nobody looks for a nest that is already found.
    """
    lives, site = process.lives, process.site(skeleton.x, skeleton.y)
    u, through = uniforms(key, lives.draws, skeleton.capacity), last_child(skeleton, skeleton.capacity)
    end = lives.draw_end(u, site, skeleton.founded, through)
    moves = skeleton.alive & ~skeleton.found & (end[1] > SEARCH)
    if skeleton.lingering is not None:
        later = lives.draw_unwatched_end(u, site, lives.limit(skeleton), jnp.maximum(through, skeleton.found_in - 1))
        end, moves = select(skeleton.found, later, end), moves | skeleton.found
    return skeleton.with_end(*select(moves, end, (skeleton.ended, skeleton.ended_by)))


@jax.named_scope("ends")
def update_ends(key: PRNGKeyArray, process: Process, skeleton: Nests) -> tuple[Nests, MoveInfo]:
    """Metropolis-Hastings on a lattice. `propose_ends` cancels each nest's own factors, which leaves

        R = exp(mu - mu')

    with mu the mean number of its offspring whose lines leave a find. No factor involves two ends, so all act at once.
    With ghosts, `redraw_ghosts` does this instead.
    """
    propose_key, accept_key = jax.random.split(key)
    proposed, site = propose_ends(propose_key, process, skeleton), process.site(skeleton.x, skeleton.y)
    old, new = (process.exposure(site, skeleton.founded, own.ended) for own in (skeleton, proposed))
    moves = accept(uniform(accept_key, skeleton.capacity), old - new)
    return select(moves, proposed, skeleton), MoveInfo.of(moves, proposed.ended != skeleton.ended)
