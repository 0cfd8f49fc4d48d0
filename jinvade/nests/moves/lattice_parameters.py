"""New parameters given the skeleton alone, with the ghosts summed out on a lattice."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import floats, select, totals
from jinvade.inference.fusion import unfused
from jinvade.inference.moves import MoveInfo
from jinvade.inference.nuts import Block, Tuning, nuts_step
from jinvade.inference.random import accept, uniform
from jinvade.nests.ladder import Ladder
from jinvade.nests.lattice import Lattice
from jinvade.nests.moves import parameters
from jinvade.nests.parameters import Params, assemble, disassemble
from jinvade.nests.process import Process
from jinvade.nests.recursion import Convolution, LineMeans, line_means
from jinvade.nests.state import Nests
from jinvade.nests.statistics import Events, Statistics, log_jumps, log_statistics, tabulate, tabulate_jumps
from jinvade.nests.world import World

_MARGIN = 0.1  # the share of a bounded prior's limit within which its log scale levels off


def needing_nuts(free: dict[str, Block], params: Params, world: World, lattice: Lattice) -> dict[str, Block]:
    """Those with no conjugate law, and all through which the recursion is far from linear."""
    general = {*parameters.needing_nuts(free, params, world), "rate", "public", "establishment", "mortality"}
    if lattice.ladder is not None:
        general |= {"jump_weight", "jump_scale"}
    return {name: block._replace(margin=_MARGIN) for name, block in free.items() if name in general}


def _parentless_lines(params: Params, means: LineMeans) -> Array:
    return params.arrivals * means.arrivals + params.initial * means.initial


def found_lines(process: Process, means: LineMeans, skeleton: Nests, reached: Array | None = None) -> Array:
    """The mean number of lines with a find that start from the skeleton, from outside or as initial nests."""
    mu = means.of_nests(process, skeleton.x, skeleton.y, skeleton.founded, skeleton.ended, reached)
    return totals(mu, jnp.zeros_like(skeleton.fate), skeleton.alive, 1)[0] + _parentless_lines(process.params, means)


def _rungs(ladder: Ladder, world: World, nests: Nests) -> Array:
    return unfused(ladder.at(nests.x / world.bounds[2], nests.y / world.bounds[3]).swapaxes(0, 1))


def lines_on(lattice: Lattice, process: Process, skeleton: Nests) -> Array:
    """`found_lines` from the start. A ladder is read at the nests alone."""
    means, ladder = line_means(process, lattice, Convolution.of(process, lattice)), lattice.ladder
    if ladder is None:
        return found_lines(process, means, skeleton)
    reached = jnp.matmul(_rungs(ladder, process.world, skeleton), ladder.weights(process.params), precision="highest")
    return found_lines(process, means, skeleton, reached)


def _tilts(process: Process, lattice: Lattice, skeleton: Nests, laws: parameters.Gammas) -> dict[str, Array]:
    """For each gamma variable g of the jumps, the power of g that is most like exp(-the skeleton's mu).

    It is taken at the middle of the conjugate laws, so it does not depend on the values that are to be replaced.
    """

    def lines(variables: dict[str, Array]) -> Array:
        at = Process(
            assemble(disassemble(process.params) | laws.values(variables)), process.world, None, process.breeding
        )
        means = line_means(at, lattice, Convolution.of(at, lattice))
        return found_lines(at, means._replace(arrivals=floats(0), initial=floats(0)), skeleton)

    middle = {name: shape for name, shape in laws.shapes.items() if name.startswith("jump_")}
    slopes = jax.grad(lines)(middle) if middle else {}
    return {name: -middle[name] * jnp.clip(jnp.nan_to_num(slope), -0.7, 0.7) for name, slope in slopes.items()}


def _log_tilt(tilts: dict[str, Array], values: dict[str, Array]) -> Array:
    """A weight is in proportion to its gamma variable, and a scale in inverse proportion."""
    logs = (tilt * jnp.log(values[name]) * (1 if name == "jump_weight" else -1) for name, tilt in tilts.items())
    return sum((terms.sum() for terms in logs), floats(0))


def _lines(
    process: Process, lattice: Lattice, convolution: Convolution, skeleton: Nests, *, jumping: bool
) -> Callable[[Process], Array]:
    """M under other parameters, among which are the jumps' if they are `jumping`.

    The skeleton's mu is linear in `later`, and in the weights of a ladder's rungs. So its own weights on those spare
    each gradient a pass over the nests.
    """
    world, ladder, means = process.world, lattice.ladder, line_means(process, lattice, convolution)
    slopes = jax.grad(lambda later, reached: found_lines(process, means._replace(later=later), skeleton, reached))
    if jumping and ladder is not None:
        rungs = _rungs(ladder, world, skeleton)
        weights = unfused(jax.vmap(slopes, (None, 2), -1)(means.later, rungs).reshape(means.later.size, -1))
    else:
        weights = unfused(slopes(means.later, None))

    def lines(at: Process) -> Array:
        means = line_means(at, lattice, Convolution.of(at, lattice) if jumping else convolution)
        if not jumping:
            return (weights * means.later).sum() + _parentless_lines(at.params, means)
        if ladder is None:
            return found_lines(at, means, skeleton)
        product = partial(jnp.matmul, precision="highest")
        by_rung = product(means.later.ravel(), weights)
        return product(by_rung, ladder.weights(at.params)) + _parentless_lines(at.params, means)

    return lines


@jax.named_scope("lattice_parameters")
def update_lattice_parameters(
    key: PRNGKeyArray,
    process: Process,
    lattice: Lattice,
    convolution: Convolution,
    means: LineMeans,
    skeleton: Nests,
    free: dict[str, Block],
    tuning: Tuning,
    adapt: Array | bool,
) -> tuple[Params, Tuning, dict[str, MoveInfo]]:
    """The skeleton's own counts give conjugate factors, and the rest of its density is exp(-M).

    M is the mean number of lines with a find, as `found_lines` gives it. The parameters move in three blocks, in turn:

    - M is linear in `initial` and `arrivals`, so they keep their gamma conditionals, and are drawn at once.
    - M depends on the jumps only through borders and maps. They are proposed together from their conjugate laws times a
      tilt t, a product of powers that resembles exp(-M), and accepted with

          R = exp(M - M') t / t'

      Warm-up accepts every proposal, since far from those laws R would hold a chain fast.
    - HMC takes the others, on the counts' log-likelihood less M. With a ladder, they include the jumps. With a
      guide, it runs on that one's G in place of M, and its outcome is accepted with

          R = exp((M - G) - (M' - G'))
    """
    jump_key, gamma_key, accept_key, nuts_key = jax.random.split(key, 4)
    world, values = process.world, disassemble(process.params)
    general = needing_nuts(free, process.params, world, lattice)
    statistics, jumps = tabulate(process, skeleton), tabulate_jumps(jump_key, process.params, skeleton)

    def with_exposures(initial: Array, arrivals: Array) -> Statistics:
        return statistics._replace(
            rate=Events(statistics.rate.number, floats(0)),
            initial=Events(statistics.initial.number, initial),
            arrivals=Events(statistics.arrivals.number, arrivals),
        )

    counts, exposed = with_exposures(floats(0), floats(0)), with_exposures(means.initial, means.arrivals)
    laws = parameters.Gammas.of({name: block for name, block in free.items() if name not in general}, exposed, jumps)
    tilts = _tilts(process, lattice, skeleton, laws)
    drawn = laws._replace(shapes={n: shape + tilts.get(n, 0) for n, shape in laws.shapes.items()}).draw(gamma_key)
    values |= {name: value for name, value in drawn.items() if not name.startswith("jump_")}
    infos = {}
    if tilts:
        proposal = Process(assemble(values | drawn), world, None, process.breeding)
        other = Convolution.of(proposal, lattice)
        gain = found_lines(Process(assemble(values), world, None, process.breeding), means, skeleton)
        gain -= found_lines(proposal, line_means(proposal, lattice, other), skeleton)
        gain += _log_tilt(tilts, values) - _log_tilt(tilts, drawn)
        taken = accept(uniform(accept_key, 1)[0], gain) | adapt
        values, convolution = select(taken, (values | drawn, other), (values, convolution))
        infos["jumps"] = MoveInfo(taken, 1)

    jumping, guide = any(name.startswith("jump_") for name in general), lattice.guide
    now = Process(assemble(values), world, None, process.breeding)
    if guide is None:
        lines = _lines(now, lattice, convolution, skeleton, jumping=jumping)
    else:
        lines = _lines(now, guide, Convolution.of(now, guide), skeleton, jumping=jumping)

    def log_likelihood(trial: dict[str, Array]) -> Array:
        at = Process(assemble(values | trial), world, None, process.breeding)
        return log_statistics(at.params, world, counts) + (log_jumps(at.params, jumps) if jumping else 0) - lines(at)

    drawn, tuning, infos["parameters"] = nuts_step(
        nuts_key, general, values, log_likelihood, tuning, adapt, leapfrogs=6
    )
    if guide is not None:
        then = Process(assemble(values | drawn), world, None, process.breeding)
        after = (
            lines_on(lattice, then, skeleton)
            if jumping
            else found_lines(then, line_means(then, lattice, convolution), skeleton)
        )
        means = line_means(now, lattice, convolution) if tilts else means
        gain = found_lines(now, means, skeleton) - lines(now) - after + lines(then)
        taken = accept(uniform(accept_key, 2)[1], gain) | adapt
        drawn = select(taken, drawn, {name: values[name] for name in drawn})
        infos["parameters"] = infos["parameters"]._replace(accepted=infos["parameters"].accepted * taken)
    return assemble(values | drawn), tuning, infos
