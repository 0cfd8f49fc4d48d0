"""Finds that the model cannot produce."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jinvade.inference.faults import Fault
from jinvade.nests.feasible import family_options, own_options, true_places
from jinvade.nests.parameters import Priors
from jinvade.nests.state import Data, Finds

NO_FOUNDING = (
    "A nest is founded in a breeding step, and is found at least `undetectable` and under `lifespan` steps later."
)


def findable(breeding: Any, species: Any, arrivals: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each step, whether a nest founded within the study can be found in it, and whether an initial nest can.

    A find needs a founding step f such that f + undetectable <= step < f + lifespan, in which a nest can arrive or
    descend from an initial one. `species` has those durations and `maturation`.
    """
    possible = np.append(True, breeding)  # from step -1
    for k in range(1, 0 if arrivals else len(possible)):
        oldest = max(k - species.lifespan + 1, 0) if species.lifespan else 0
        possible[k] &= possible[oldest : max(k - species.maturation + 1, 0)].any()
    step, so_far = np.arange(len(breeding)), np.append(0, np.cumsum(possible[1:]))
    first, last = step - (species.lifespan or len(possible)) + 1, step - species.undetectable
    return so_far[np.maximum(last + 1, 0)] > so_far[np.maximum(first, 0)], (first <= -1) & (last >= -1)


def _record_faults(finds: Finds) -> dict[str, Any]:
    checks = {}
    if finds.removed is not None:
        checks["is removed before it is found. Correct its steps."] = finds.removed < finds.step
    if (error := finds.position_error) is not None:
        usable = jnp.isfinite(error) & (error >= 0)
        checks["has a position error that is negative or missing. Give metres, or 0."] = ~usable
    if (parent := finds.parent) is not None and len(parent):
        listed = (parent >= 0) & (parent < len(parent)) & finds.alive[parent]
        checks["has a parent that is no row in use. Give that row, or -1."] = (parent != -1) & ~listed
    return checks


def faults(data: Data, priors: Priors) -> Iterator[Fault]:
    world, finds, effort = data.world, data.finds, data.effort
    if finds.position_error is not None:
        finds = eqx.tree_at(lambda finds: (finds.x, finds.y), finds, true_places(data)[:2])
    (cell, inside), step = world.cell_of(finds.x, finds.y), finds.step
    land, habitat = world.land.ravel()[cell], world.habitat.ravel()[cell]
    founded, initial = (jnp.asarray(own)[step] for own in findable(world.breeding, world, world.arrivals))
    initial &= world.in_initial_box(finds.x, finds.y)
    if world.by_age:
        options = own_options(world, finds)
        founded, initial = options[:, 1:].any(1), options[:, 0]
    searched = False if effort is None else effort.searched.at(effort.row.ravel()[cell], step)
    checks = _record_faults(data.finds) | {
        f"is outside the region, 0 to {world.bounds[2]:g} by 0 to {world.bounds[3]:g}, or missing. Give metres from "
        "its south-west corner.": ~inside,
        f"is outside the steps of surveillance, {world.surveillance} to {world.steps - 1}. Correct its step.": (
            (step < world.surveillance) | (step >= world.steps)
        ),
        "is on a cell where a map has no data. Correct its place, or fill in the map.": land == 0,
        f"has no founding step that fits. {NO_FOUNDING} Start earlier, widen the initial box or allow arrivals.": (
            ~(founded | initial)
        ),
        "was found by search, but the effort has no search of its cell in its step. Add that, or unset by_search.": (
            finds.by_search & ~jnp.asarray(searched)
        ),
    }
    if finds.parent is not None:
        text = "cannot have been founded in a step that suits both its known parent and its known children. Check them."
        checks[text] = ~family_options(world, finds).any(1)
    needs = {
        "search": (finds.by_search, land, world.land_classes),
        "public": (~finds.by_search, land, world.land_classes),
        "establishment": (~initial & (habitat > 1), habitat, world.habitat_classes),
    }
    for name, (needing, own, classes) in needs.items():
        if not isinstance(fixed := getattr(priors, name), dist.Distribution):
            zero = jnp.broadcast_to(fixed, classes)[own - 1] == 0
            checks[f"lies where priors.{name} is fixed at 0. Raise that chance."] = needing & zero
    for text, where in checks.items():
        yield Fault("data.finds", finds.alive & where, text)
