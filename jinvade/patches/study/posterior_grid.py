"""From a study's `[fit] grid` to the posterior on that grid, as a group of the result."""

import numpy as np
import xarray as xr

from jinvade.inference.nuts import Block
from jinvade.inference.priors import split
from jinvade.io.priors import support_of
from jinvade.io.study import Study
from jinvade.patches import Data, Priors
from jinvade.patches.likelihood import MAX_PATCHES
from jinvade.patches.posterior_grid import grid_posteriors
from jinvade.patches.study.spec import Fit

_MAIN_AXES = {"extinction", "colonisation"}
_MAX_WORK, _MAX_CELLS = 3e13, 5e7


def _points(name: str, spec: Fit) -> int:
    """A lesser axis that is apart must span every group's draws, so it gets twice the steps."""
    if name in spec.axes:
        return int(spec.axes[name][2])
    if name in _MAIN_AXES:
        return spec.grid or 101
    return {"detection": 8, "dispersal": 6}.get(name, 4) * (1 + (name in spec.apart)) + 1


def check_grid(study: Study, data: Data, free: dict[str, Block], spec: Fit) -> None:
    (groups, years, patches), key = data.visits.shape, "[fit] grid" if spec.grid else "[fit] axes"
    if not _MAIN_AXES.issubset(free):
        raise study.error(key, "needs extinction and colonisation free. Give both a prior, or remove it.")
    for name, (first, last, points) in spec.axes.items():
        if name not in free:
            raise study.error(
                f"[fit] axes.{name}", "is for a parameter that is fixed. Give it a prior, or remove this."
            )
        (low, high), axis = support_of(free[name].prior), np.linspace(first, last, int(points))
        if ((axis > low) & (axis < high)).sum() == 0:
            problem = f"has no point inside its prior, which runs from {low:g} to {high:g}. Move one of them."
            raise study.error(f"[fit] axes.{name}", problem)
    if patches > MAX_PATCHES:
        problem = f"takes up to {MAX_PATCHES} patches in a group, and one has {patches}. Remove it."
        raise study.error(key, problem)
    cells = groups * np.prod([float(_points(name, spec)) for name in free])
    if cells > _MAX_CELLS or years * cells * 4.0**patches > _MAX_WORK:
        problem = f"would take too long, at {cells:,.0f} likelihoods of {patches} patches."
        raise study.error(key, f"{problem} Give fewer points, or fix a parameter.")


def grid_dataset(data: Data, priors: Priors, spec: Fit, draws: dict, names: tuple[str, ...]) -> xr.Dataset:
    """Unless `[fit] axes` says otherwise, extinction and colonisation span their priors where those are bounded.

    Other axes span the draws. The density has a first axis `group` only if the groups differ in it.
    """
    axes = {}
    for name, block in split(priors, priors.shapes(data))[1].items():
        (low, high), own = support_of(block.prior), draws[name].astype(float)
        if name in spec.axes:
            low, high = spec.axes[name][:2]
        elif name not in _MAIN_AXES or not np.isfinite(high):
            low, high = max(low, own.min() - own.std() / 4), min(high, own.max() + own.std() / 4)
        axes[name] = np.linspace(low, high, _points(name, spec))
    densities = [grid.density for grid in grid_posteriors(data, priors, axes)]
    if len(names) == 1 or not set(axes) & set(priors.apart):
        return xr.Dataset({"density": (tuple(axes), densities[0])}, axes)
    return xr.Dataset({"density": (("group", *axes), np.array(densities))}, axes | {"group": list(names)})
