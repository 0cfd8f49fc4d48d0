"""The paper's posterior on a grid of parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.integrate import cumulative_trapezoid
from scipy.special import logsumexp

from jinvade.inference.arrays import floats
from jinvade.inference.loops import map_runs
from jinvade.inference.priors import split
from jinvade.patches.data import Data, each_group
from jinvade.patches.likelihood import MAX_PATCHES, forward_filter
from jinvade.patches.parameters import Params, Priors


def trapezoid_weights(points: np.ndarray) -> np.ndarray:
    gaps = np.diff(points.astype(float))
    return (np.append(gaps, 0) + np.append(0, gaps)) / 2 if len(gaps) else np.ones(1)


class GridPosterior(NamedTuple):
    """A posterior density on a grid.

    Attributes:
        axes: The points of each free parameter.
        density: With one dimension for each of the axes, in their order. Its trapezoid integral is 1.
    """

    axes: dict[str, np.ndarray]
    density: np.ndarray

    @property
    def mode(self) -> dict[str, float]:
        """The point of the grid at which the joint density is greatest."""
        best = np.unravel_index(self.density.argmax(), self.density.shape)
        return {name: float(points[k]) for (name, points), k in zip(self.axes.items(), best, strict=True)}

    def marginal(self, *names: str) -> np.ndarray:
        """The density of the named parameters, in that order, with the others integrated out by the trapezoid rule."""
        order = list(self.axes)
        others = [
            part for n, v in self.axes.items() if n not in names for part in (trapezoid_weights(v), [order.index(n)])
        ]
        return np.einsum(self.density, range(len(order)), *others, [order.index(name) for name in names])

    def interval(self, name: str) -> tuple[float, float]:
        """The 2.5% and 97.5% points of one parameter's marginal density."""
        reached = cumulative_trapezoid(self.marginal(name), self.axes[name], initial=0)
        low, high = np.interp([0.025, 0.975], reached, self.axes[name])
        return float(low), float(high)


def _log_density(prior: dist.Distribution, values: jax.Array) -> jax.Array:
    return jnp.where(prior.support(values), prior.log_prob(values), -jnp.inf)


def grid_posteriors(data: Data, priors: Priors, axes: Mapping[str, Any]) -> list[GridPosterior]:
    """That of `grid_posterior` for each group. Given the shared parameters the groups are independent, so

        density[g](shared, own) = prior(shared) * J[g](shared, own) * prod over h != g of I[h](shared) / Z

    Here J[g] = prior(own) * L[g], and I[g] is its integral over the group's own parameters.
    """
    fixed, free = split(priors, priors.shapes(data))
    if set(axes) != set(free):
        raise ValueError(f"The axes must be those of the free parameters, {sorted(free)}.")
    points = {name: np.asarray(values, float) for name, values in axes.items()}
    mesh = dict(zip(points, np.meshgrid(*points.values(), indexing="ij"), strict=True))
    own = tuple(k for k, name in enumerate(points) if name in priors.apart)
    size = data.visits.shape[1] * 8 ** (min(data.size.shape[1], MAX_PATCHES) / 2)

    @jax.jit
    def log_likelihoods(mesh: dict) -> jax.Array:
        def at(values: dict) -> jax.Array:
            return each_group(lambda *group: forward_filter(*group)[0], Params(**fixed, **values), data)

        return map_runs(at, mesh, size)

    flat = log_likelihoods({name: floats(v.ravel()) for name, v in mesh.items()})
    joint = np.asarray(flat, float).T.reshape(-1, *map(len, points.values()))
    shared, weights = np.zeros(()), np.ones(())
    for k, (name, values) in enumerate(points.items()):
        along = [len(values) if j == k else 1 for j in range(len(points))]
        log_prior = np.asarray(_log_density(free[name].prior, floats(values)[:, None]), float).T.reshape(-1, *along)
        if k in own:
            joint, weights = joint + log_prior, weights * trapezoid_weights(values).reshape(along)
        else:
            shared = shared + log_prior[0]
    joint[np.isnan(joint)] = -np.inf  # outside a parameter's own range
    integrals, grids = np.array([logsumexp(each, own, weights, keepdims=True) if own else each for each in joint]), []
    for g, each in enumerate(joint):
        values = shared + each + np.delete(integrals, g, 0).sum(0)
        unscaled = GridPosterior(points, np.exp(values - values.max()))
        grids.append(GridPosterior(points, unscaled.density / unscaled.marginal()))
    return grids


def grid_posterior(data: Data, priors: Priors, axes: Mapping[str, Any], group: int | None = None) -> GridPosterior:
    """The posterior at every point of a grid, as the paper computes it (equations S2.13, S5.1 and S5.2).

        density(point) = prior(point) * L(point) / Z

    L is the exact `log_likelihood`, exponentiated, and Z is the integral of the numerator over the grid by the
    trapezoid rule. Where free parameters are `apart`, it is the density of the shared ones and one group's own, with
    those of the other groups integrated out over the same axes (S2.14). It takes concrete values, and does not work
    under `jit`.

    Args:
        data: With at most 14 patches in a group.
        priors: The density is 0 where they allow nothing.
        axes: Rising points for each free parameter, such as `{"extinction": np.linspace(0, 1, 101), ...}`.
        group: The index of that group. It is needed only if a free parameter is apart.

    Returns:
        The `axes` and the `density`, with its `mode`, and each parameter's `marginal` and `interval`.

    Raises:
        ValueError: If the axes are not those of the free parameters, or the group is needed and is none of the data's.
    """
    groups = len(data.size)
    if group is None and (groups == 1 or not set(axes) & set(priors.apart)):
        group = 0
    if group is None or not 0 <= group < groups:
        raise ValueError(f"Give group, from 0 to {groups - 1}: the one whose own parameters the axes stand for.")
    return grid_posteriors(data, priors, axes)[group]
