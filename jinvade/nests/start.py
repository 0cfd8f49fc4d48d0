"""Where a chain starts: any possible history, and parameters from which it will not be trapped."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray

from jinvade.compat import formerly
from jinvade.inference.arrays import count, fit_to, floats, integers, select, slots
from jinvade.inference.nuts import Block, untuned
from jinvade.inference.priors import is_flat
from jinvade.inference.random import uniform
from jinvade.inference.splitmix import fast_key
from jinvade.nests.breeding import Breeding, generation
from jinvade.nests.capacity import as_if_all_found, first_capacity
from jinvade.nests.feasible import choose_options, founding_steps, spine, true_places
from jinvade.nests.lattice import Lattice
from jinvade.nests.moves import lattice_parameters, parameters
from jinvade.nests.parameters import Params, Priors, assemble, check_params, disassemble, free_shape, split_priors
from jinvade.nests.settings import Adaptation
from jinvade.nests.state import UNTOUCHED, Capacity, Data, Finds, Lingering, Nests, finds_first, kept
from jinvade.nests.sweep import State
from jinvade.nests.tree import skeleton_of
from jinvade.nests.world import World

_LINES = 32  # the most initial nests of a cold start


def _spacing(finds: Finds, world: World) -> tuple[Array, Array]:
    """The usual distance from a find to its neighbour, and to any other."""
    x, y = (jnp.where(finds.alive, v, jnp.nan) for v in (finds.x, finds.y))
    sample = slots(64) * count(finds.alive) // 64
    distance = jnp.hypot(x[sample, None] - x, y[sample, None] - y)
    nearest = jnp.nanmedian(jnp.nanmin(jnp.where(distance > 0, distance, jnp.nan), 1))
    return jnp.nan_to_num(nearest, nan=world.cell), jnp.nan_to_num(jnp.nanmedian(distance))


def _clusters(finds: Finds, world: World) -> tuple[Array, Array]:
    """Finds that lie far apart, and for each find which of them is nearest. The rest of the first array is repeats.

    All but the first, which is the earliest find, are in the initial box.
    """
    neighbour, _ = _spacing(finds, world)
    able = finds.alive & world.in_initial_box(finds.x, finds.y)

    def add(carry: tuple[Array, Array, Array], line: Array) -> tuple[tuple[Array, Array, Array], Array]:
        centre, gap, nearest = carry
        distance = jnp.hypot(finds.x - finds.x[centre], finds.y - finds.y[centre])
        gap, nearest = jnp.minimum(gap, distance), jnp.where(distance < gap, line, nearest)
        farthest = jnp.where(able, gap, 0).argmax()
        return (jnp.where(able[farthest] & (gap[farthest] > 30 * neighbour), farthest, centre), gap, nearest), centre

    first = jnp.where(finds.alive, finds.step, world.steps).argmin()
    start = (first, jnp.full_like(finds.x, jnp.inf), jnp.zeros_like(finds.step))
    (_, _, nearest), centres = jax.lax.scan(add, start, slots(_LINES))
    return centres, nearest


def _jump_scales(finds: Finds, world: World, types: int) -> Array:
    """From the usual distance between neighbouring finds up to a share of their whole extent."""
    short, extent = _spacing(finds, world)
    long = jnp.maximum(extent / 5, 3 * short)
    return short * (long / short) ** (jnp.linspace(0, 1, types) if types > 1 else jnp.full(1, 0.7))


def _within_prior(key: PRNGKeyArray, block: Block, guess: Array, *, loosely: bool) -> Array:
    """Move a guess into the bulk of its prior or, `loosely`, just into the prior's support."""
    prior = block.prior
    if is_flat(prior) or (loosely and type(prior.support) is type(dist.constraints.positive)):
        return guess
    if isinstance(prior, dist.Dirichlet):
        return guess / guess.sum()
    draws = floats(prior.sample(key, (100,)))
    if prior.event_shape:
        return draws.mean(0)
    low, high = draws.min(0), draws.max(0)
    value = jnp.clip(guess, low, high)
    if block.decreasing:  # NUTS cannot start from a tie.
        value = value + 0.1 * (
            (value - low) * -jnp.linspace(0, 1, len(value)) + (high - value) * jnp.linspace(0.01, 0, len(value))
        )
    return jnp.where(loosely & prior.support(guess), guess, value)


def _guess_params(key: PRNGKeyArray, data: Data, priors: Priors, start_quantile: Array) -> Params:
    """A modest growth rate, with detection anywhere in a tenfold range. The centre of a vague prior is no use."""
    world = data.world
    fixed, free = split_priors(priors, world, effort=data.effort is not None)
    scales = _jump_scales(data.finds, world, priors.jump_types) * 2 ** (start_quantile - 0.5)
    guesses = {
        "rate": (1.8 + 0.6 * start_quantile) / Breeding.whole(world).per_generation,
        "public": 0.06 * 10**start_quantile / world.maturation,
        "search": 0.7 + 0.25 * start_quantile,
        "treatment": 0.75 + 0.2 * start_quantile,
        "establishment": 0.7,
        "jump_weight": 3.0 ** -np.arange(priors.jump_types),
        "jump_scale_x": scales,
        "jump_scale_y": scales,
        "jump_scale": scales,
        "mortality": 0.1 / generation(world),
        "tracing": 0.5,
        "public_effect": 0.0,
        "establishment_effect": 0.0,
    }
    if world.breeding_by_age != (1,):
        fertile = world.fertile_at(np.arange(round(2 * generation(world)) + 1)).sum() * np.mean(world.breeding)
        guesses["rate"] = (1 + 0.6 * start_quantile) / max(fertile, 1e-6)
    values = {}
    for k, (name, block) in enumerate(free.items()):
        guess = jnp.broadcast_to(floats(guesses.get(name, 1.0)), free_shape(name, world, priors.jump_types))
        values[name] = _within_prior(jax.random.fold_in(key, k), block, guess, loosely=name.startswith("jump_scale"))
    return assemble(fixed | values)


def _spine_place(world: World, near: tuple[Array, Array]) -> tuple[Array, Array]:
    """The centre of the habitable part of a cell in the initial box, as near to a place as can be."""
    centres, costs = [], []
    for axis, value in enumerate(near):
        box = (world.initial or world.bounds)[axis::2]
        borders = np.clip(np.arange(world.shape[axis] + 1) * world.cell, box[0], box[1])
        centres.append(floats(borders[1:] + borders[:-1]) / 2)
        costs.append(jnp.where(np.diff(borders) > 0, jnp.abs(centres[-1] - value), jnp.inf))
    i, j = jnp.unravel_index(jnp.where(world.habitat > 0, costs[0][:, None] + costs[1], jnp.inf).argmin(), world.shape)
    return centres[0][i], centres[1][j]


def _rooted_in_finds(finds: Nests, line: Array, steps: Array, world: World) -> Nests:
    """Make each cluster's last find in the initial box an initial nest, and the parent of the rest where it can be.

    A hidden nest in that role would outlive the study, and its late offspring would bar any find from replacing it.
    """
    able = finds.alive & world.in_initial_box(finds.x, finds.y) & (line == slots(_LINES)[:, None])
    root = jnp.where(able, finds.ended, -1).argmax(1).astype(jnp.int32)[line]
    latest = steps[jnp.maximum(jnp.searchsorted(steps, finds.ended[root]) - 1, 0)]
    is_root = able.any(0) & (root == slots(len(line)))
    adopted = able.any(1)[line] & (finds.founded >= 0) & (latest >= 0)
    return finds.replace(
        founded=jnp.where(is_root, -1, jnp.where(adopted, jnp.minimum(finds.founded, latest), finds.founded)),
        parent=jnp.where(is_root, -1, jnp.where(adopted, root, finds.parent)),
    )


def _at_true_places(key: PRNGKeyArray, data: Data) -> Finds:
    """Random places within the position errors, but none that would keep a find from being an initial nest."""
    if data.finds.position_error is None:
        return data.finds
    nearest, random = true_places(data)[:2], true_places(data, key)[:2]
    places = select(data.world.in_initial_box(*nearest) & ~data.world.in_initial_box(*random), nearest, random)
    return eqx.tree_at(lambda finds: (finds.x, finds.y), data.finds, places)


def _with_records(nests: Nests, finds: Finds, world: World) -> Nests:
    """The finds, in their own rows, with their known parents, and standing until they are removed."""
    if finds.parent is not None:
        nests = nests.replace(parent=jnp.where(finds.parent < 0, nests.parent, finds.parent))
    if finds.removed is None:
        return nests
    lingering = Lingering(finds.step, finds.removed, jnp.full_like(finds.step, UNTOUCHED))
    return nests.replace(ended=jnp.minimum(finds.removed, world.natural_end(nests.founded)), lingering=lingering)


def _cold_nests(key: PRNGKeyArray, data: Data) -> Nests:
    """Each find is an arrival or, in a world without arrivals, descends from its cluster's own initial nest.

    With one for all, a chain explains separate introductions by a very long jump, and is slow to give that up.
    """
    world, finds, size = data.world, _at_true_places(jax.random.fold_in(key, 1), data), len(data.finds.x)
    (founded, parent), steps = spine(world), integers(founding_steps(world))
    latest = jnp.searchsorted(steps, finds.step - world.undetectable, side="right") - 1
    earliest = jnp.maximum(jnp.searchsorted(steps, finds.step - world.longest_life, side="right"), 1)
    # Random ages let some finds be the parents of others from the first sweep.
    age = (-jnp.log(uniform(key, size)) * Breeding.whole(world).per_generation).astype(jnp.int32)
    when = jnp.maximum(jnp.minimum(jnp.maximum(latest - age, earliest), latest), 0)
    constrained = finds.parent is not None or world.by_age
    if constrained:
        when = choose_options(key, world, finds)
    nests = Nests(finds.x, finds.y, steps[when], finds.step, finds.by_search, jnp.full(size, -1), finds.alive)
    if world.arrivals:
        return _with_records(nests, finds, world)
    centres, line = _clusters(finds, world)
    places = jax.lax.map(lambda near: _spine_place(world, near), (finds.x[centres], finds.y[centres]))
    x, y = (jnp.repeat(v, len(founded)) for v in places)
    offset = size + len(founded) * np.arange(_LINES)
    parents = integers(np.where(parent < 0, -1, parent + offset[:, None]))
    steps, used = jnp.tile(steps, _LINES), jnp.ones(len(x), bool)
    spines = Nests(x, y, steps, world.natural_end(steps), used * UNTOUCHED, parents.ravel(), used)
    nests = nests.replace(parent=parents[line, when])
    if world.lifespan is None and not constrained:
        nests = _rooted_in_finds(nests, line, integers(founded), world)
    nests = _with_records(nests, finds, world)
    nests = jax.tree.map(jnp.append, nests, spines.like(nests))
    return nests.replace(alive=skeleton_of(nests, size))


@formerly(spread="start_quantile")
def init(
    key: PRNGKeyArray,
    data: Data,
    priors: Priors,
    *,
    capacity: Capacity | int | None = None,
    start_quantile: Array | float | None = None,
    params: Params | None = None,
    nests: Nests | None = None,
    lattice: Lattice | None = None,
) -> State:
    """A state from which to run `step`. Check `full` on it.

    Args:
        capacity: The lengths of the arrays, or the number of nests to allow for. The default is a guess from the
            length of the table of finds.
        start_quantile: Where a cold start begins, from 0 (poor detection) to 1. Random by default.
        params, nests: Start here instead, for example at a simulated truth. With removals, position errors or known
            parents, the found nests must be in the order of the finds.
        lattice: The one that `step` will be given.
    """
    if capacity is None:
        capacity = first_capacity(as_if_all_found(data), on_lattice=lattice is not None)
    capacity = capacity if isinstance(capacity, Capacity) else Capacity.of(capacity)
    quantile_key, prior_key, nest_key = jax.random.split(fast_key(key), 3)
    world = data.world
    if not len(data.finds.x):
        data = Data(world, jax.tree.map(lambda column: fit_to(column, 1), data.finds), data.effort)
    fixed, free = split_priors(priors, world, effort=data.effort is not None)
    if params is None:
        params = _guess_params(
            prior_key, data, priors, uniform(quantile_key, 1)[0] if start_quantile is None else floats(start_quantile)
        )
    check_params(params, world)
    values = disassemble(params) | fixed
    if missing := set(values) ^ {*fixed, *free}:
        raise ValueError(f"Give {' and '.join(sorted(missing))} in both the parameters and the priors, or in neither.")
    params = assemble(values)
    if nests is not None and (nests.lingering is None) != (data.finds.removed is None):
        raise ValueError("Give nests.lingering exactly when the finds have steps of removal.")
    nests = finds_first(_cold_nests(nest_key, data) if nests is None else nests)
    early = nests.alive & (nests.founded < world.steps - world.undetectable)
    nests, used = kept(nests, early if lattice is None else skeleton_of(nests, len(data.finds.x)), capacity.nests)
    needed = Capacity(used, count(data.finds.alive), integers(0), integers(0))
    if lattice is None:
        nuts = untuned(parameters.needing_nuts(free, params, world), values)
    else:
        nuts = untuned(lattice_parameters.needing_nuts(free, params, world, lattice), values, dense=True)
    return State(params, nests, needed, Adaptation.fresh(nuts, world), capacity)
