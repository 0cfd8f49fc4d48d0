"""New parameters given the skeleton alone, with the ghosts summed out on a lattice."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import floats, select, totals
from jinvade.inference.fusion import settled
from jinvade.inference.nuts import Block, Tuning, nuts_step
from jinvade.inference.random import accept, uniform
from jinvade.nests.lattice import Lattice, Prospects, Spreading, prospects
from jinvade.nests.life import Scene
from jinvade.nests.moves import parameters
from jinvade.nests.priors import assemble, disassemble
from jinvade.nests.state import Nests, Params
from jinvade.nests.tables import Events, Tables, log_jumps, log_tables, tabulate, tabulate_jumps

_MARGIN = 0.1  # the share of a bounded prior's limit within which its log scale levels off


def needing_nuts(free: dict[str, Block], params: Params) -> dict[str, Block]:
    """Those with no conjugate law, and all through which the recursion is far from linear."""
    general = {*parameters.needing_nuts(free, params), "rate", "public", "establishment"}
    return {name: block._replace(margin=_MARGIN) for name, block in free.items() if name in general}


def _parentless_lines(params: Params, ahead: Prospects) -> Array:
    return params.arrivals * ahead.arrivals + params.initial * ahead.initial


def found_lines(scene: Scene, ahead: Prospects, skeleton: Nests) -> Array:
    """The mean number of lines with a find that start from the skeleton, from outside or as initial nests."""
    mu = ahead.found_lines(scene.world, skeleton.x, skeleton.y, *scene.fertile_turns(skeleton.founded, skeleton.ended))
    return totals(mu, jnp.zeros_like(skeleton.fate), skeleton.alive, 1)[0] + _parentless_lines(scene.params, ahead)


def _tilts(scene: Scene, lattice: Lattice, skeleton: Nests, laws: parameters.Gammas) -> dict[str, Array]:
    """For each gamma variable g of the jumps, the power of g that is most like exp(-the skeleton's mu).

    It is taken at the middle of the conjugate laws, so it does not depend on the values that are to be replaced.
    """

    def lines(variables: dict[str, Array]) -> Array:
        at = Scene(assemble(disassemble(scene.params) | laws.values(variables)), scene.world, None, scene.breeding)
        ahead = prospects(at, lattice, Spreading.of(at, lattice))
        return found_lines(at, ahead._replace(arrivals=floats(0), initial=floats(0)), skeleton)

    middle = {name: shape for name, shape in laws.shapes.items() if name.startswith("jump_")}
    slopes = jax.grad(lines)(middle) if middle else {}
    return {name: -middle[name] * jnp.clip(jnp.nan_to_num(slope), -0.7, 0.7) for name, slope in slopes.items()}


def _log_tilt(tilts: dict[str, Array], values: dict[str, Array]) -> Array:
    """A weight is in proportion to its gamma variable, and a scale in inverse proportion."""
    logs = (tilt * jnp.log(values[name]) * (1 if name == "jump_weight" else -1) for name, tilt in tilts.items())
    return sum((terms.sum() for terms in logs), floats(0))


@jax.named_scope("summed")
def update_summed(
    key: PRNGKeyArray,
    scene: Scene,
    lattice: Lattice,
    spreading: Spreading,
    ahead: Prospects,
    skeleton: Nests,
    free: dict[str, Block],
    tuning: Tuning,
    adapt: Array | bool,
) -> tuple[Params, Tuning]:
    """The skeleton's own counts give conjugate factors, and the rest is exp(-the mean number of lines with a find).

    That mean is linear in `initial` and `arrivals`, which are drawn exactly. It depends on the jumps only through
    borders and maps, so they are proposed from their conjugate laws, tilted by its slope, and accepted on the rest of
    its change. Warm-up accepts them all, since far from those laws the rest would hold a chain fast. HMC takes the
    other parameters.
    """
    jump_key, gamma_key, accept_key, nuts_key = jax.random.split(key, 4)
    world, values, general = scene.world, disassemble(scene.params), needing_nuts(free, scene.params)
    tables, jumps = tabulate(scene, skeleton), tabulate_jumps(jump_key, scene.params, skeleton)

    def with_exposures(initial: Array, arrivals: Array) -> Tables:
        return tables._replace(
            rate=Events(tables.rate.number, floats(0)),
            initial=Events(tables.initial.number, initial),
            arrivals=Events(tables.arrivals.number, arrivals),
        )

    counts, exposed = with_exposures(floats(0), floats(0)), with_exposures(ahead.initial, ahead.arrivals)
    laws = parameters.Gammas.of({name: block for name, block in free.items() if name not in general}, exposed, jumps)
    tilts = _tilts(scene, lattice, skeleton, laws)
    drawn = laws._replace(shapes={n: shape + tilts.get(n, 0) for n, shape in laws.shapes.items()}).draw(gamma_key)
    values |= {name: value for name, value in drawn.items() if not name.startswith("jump_")}
    if tilts:
        proposal = Scene(assemble(values | drawn), world, None, scene.breeding)
        other = Spreading.of(proposal, lattice)
        gain = found_lines(Scene(assemble(values), world, None, scene.breeding), ahead, skeleton)
        gain -= found_lines(proposal, prospects(proposal, lattice, other), skeleton)
        gain += _log_tilt(tilts, values) - _log_tilt(tilts, drawn)
        taken = accept(uniform(accept_key, 1)[0], gain) | adapt
        values, spreading = select(taken, (values | drawn, other), (values, spreading))

    # The skeleton's mu is linear in `later`, so its weights on the lattice spare each gradient a pass over the nests.
    ahead, jumping = ahead._replace(staying=spreading.staying), any(name.startswith("jump_") for name in general)
    weights = settled(jax.grad(lambda later: found_lines(scene, ahead._replace(later=later), skeleton))(ahead.later))

    def log_likelihood(trial: dict[str, Array]) -> Array:
        at = Scene(assemble(values | trial), world, None, scene.breeding)
        log_counts = log_tables(at.params, world, counts)
        if jumping:
            ahead = prospects(at, lattice, Spreading.of(at, lattice))
            return log_counts + log_jumps(at.params, jumps) - found_lines(at, ahead, skeleton)
        ahead = prospects(at, lattice, spreading)
        return log_counts - (weights * ahead.later).sum() - _parentless_lines(at.params, ahead)

    drawn, tuning = nuts_step(nuts_key, general, values, log_likelihood, tuning, adapt, leapfrogs=6)
    return assemble(values | drawn), tuning
