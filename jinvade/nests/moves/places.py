"""New places for the hidden nests, and for the finds that have a position error."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import fit_to, select, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.moves import MoveInfo
from jinvade.inference.random import accept, uniforms
from jinvade.inference.scatters import add_at
from jinvade.nests.feasible import in_disc, within_error
from jinvade.nests.process import Process
from jinvade.nests.state import Finds, Nests


def _with_finds(u: Array, finds: Finds, nests: Nests, jumps: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
    """The offsets with those of the finds put in, and the nests that may take theirs."""
    size = min(len(finds.x), nests.capacity)
    finds, own, u, near = jax.tree.map(lambda column: column[..., :size], (finds, nests, u, jumps))
    east, north = in_disc(u[1:], finds.position_error)
    dx, dy = select(own.found & (u[-1] < 0.5), (finds.x + east - own.x, finds.y + north - own.y), near)
    free = (finds.position_error > 0) & within_error(finds, own.x + dx, own.y + dy)
    return (jumps[0].at[:size].set(dx), jumps[1].at[:size].set(dy)), ~nests.found | fit_to(free, nests.capacity)


@jax.named_scope("places")
def update_places(key: PRNGKeyArray, process: Process, nests: Nests, moving: Array) -> tuple[Nests, MoveInfo]:
    """Metropolis on the place x of each nest that is `moving`.

    The proposal x' is one jump from x, so it is symmetric and suits every scale. With the parent p and the children c,

        R = g(x') / g(x),   g(x) = establishment(x) * life(x, f) * K(x - x_p) * prod over c of K(x_c - x)

    and it is accepted with min(1, R). A nest must stay where any visit that hit it took place. The moving nests must
    be of one colour. Each edge then has at most one end that moves, so no factor is shared, and all act at once.

    A find stays within its position error. Half of its proposals are uniform in that disc, which is symmetric too.
    """
    u = uniforms(key, process.kernel.draws + 1 + process.finds_move, nests.capacity)
    dx, dy = process.kernel.draw(u[1:])
    free = ~nests.found
    if process.finds is not None and process.finds_move:
        (dx, dy), free = _with_finds(u, process.finds, nests, (dx, dy))
    moving = unfused(moving & nests.established & free)
    # Row 0 is the present, and row 1 the proposal.
    x, y = (unfused(jnp.where(moving & (slots(2)[:, None] > 0), v + d, v)) for v, d in ((nests.x, dx), (nests.y, dy)))
    site = process.site(x, y)
    own = unfused(process.log_life(site, nests)) + process.log_establishes(site, nests.founded)
    own = unfused(jnp.where(process.lives.visited(site, nests), own, -jnp.inf))
    parent = slots(2)[:, None] * nests.capacity + jnp.maximum(nests.parent, 0)
    edge = process.kernel.log_density(x - x.ravel()[parent], y - y.ravel()[parent])
    owner = jnp.where(moving, slots(nests.capacity), nests.parent)
    moves = accept(u[0], add_at(own[1] - own[0], owner, nests.has_parent, edge[1] - edge[0]))
    return nests.replace(x=jnp.where(moves, x[1], x[0]), y=jnp.where(moves, y[1], y[0])), MoveInfo.of(moves, moving)
