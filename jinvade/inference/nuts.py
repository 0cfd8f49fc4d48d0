"""One step of NumPyro's NUTS inside a larger sweep, for parameters with any prior."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpyro.distributions.transforms import Transform, biject_to
from numpyro.infer.hmc import hmc

from jinvade.inference.arrays import floats, integers, select
from jinvade.inference.moves import MoveInfo
from jinvade.inference.precision import full_precision
from jinvade.inference.random import uniform

# The length of a plain HMC path. Nearly half a turn of a normal law ends opposite to its start, which hurries a Gibbs
# sweep along a ridge. A quarter turn forgets a far start at once, which suits warm-up.
_PATH, _WARM_UP_PATH = 2.7, 1.6
_DIVERGED = 1000.0  # a rise in potential energy that no momentum could pay for


class _LogWithMargins(Transform):
    """From the real line to an interval of positive numbers: an exponential, which levels off near each end.

    Counts fix a chance to within some share of itself wherever it lies, so one mass then suits the whole interval.
    Under a logit its law widens without limit near an end, where a chain that is tuned elsewhere can only creep.
    """

    def __init__(self, support: Any, margin: Array | float) -> None:
        self.top = jnp.log(support.upper_bound)
        span = self.top - jnp.log(jnp.maximum(support.lower_bound, 1e-13 * support.upper_bound))
        self.margin = jnp.minimum(margin, span / 4)
        self.reach = span / self.margin

    def __call__(self, z: Array) -> Array:
        return jnp.exp(self.top - self.margin * (jax.nn.softplus(-z) - jax.nn.softplus(-z - self.reach)))

    def _inverse(self, value: Array) -> Array:
        depth = jnp.clip((self.top - jnp.log(value)) / self.margin, 1e-6, self.reach * (1 - 1e-6))
        return jnp.log(jnp.expm1(depth - self.reach) / jnp.expm1(-depth)) - depth

    def log_abs_det_jacobian(self, z: Array, value: Array, intermediates: None = None) -> Array:
        slope = jax.nn.log_sigmoid(-z) + jax.nn.log_sigmoid(z + self.reach) + jnp.log(-jnp.expm1(-self.reach))
        return jnp.log(value * self.margin) + slope

    def tree_flatten(self) -> Any:
        return (self.top, self.margin, self.reach), (("top", "margin", "reach"), {})


class _LineWithMargins(Transform):
    """From the real line to a support with a lower bound: a straight line, which levels off near each end."""

    def __init__(self, support: Any, margin: Array | float) -> None:
        self.low, self.width = support.lower_bound, getattr(support, "upper_bound", jnp.inf) - support.lower_bound
        self.margin = jnp.minimum(margin, self.width / 4)

    def __call__(self, z: Array) -> Array:
        beyond = jax.nn.softplus((z - self.width) / self.margin)
        return self.low + self.margin * (jax.nn.softplus(z / self.margin) - beyond)

    def _inverse(self, value: Array) -> Array:
        above = jnp.clip(value - self.low, 1e-30, self.width * (1 - 1e-6))
        ends = jnp.expm1(-above / self.margin) / jnp.expm1((above - self.width) / self.margin)
        return above + self.margin * jnp.log(ends)

    def log_abs_det_jacobian(self, z: Array, value: Array, intermediates: None = None) -> Array:
        slope = jax.nn.log_sigmoid(z / self.margin) + jax.nn.log_sigmoid((self.width - z) / self.margin)
        return slope + jnp.log(-jnp.expm1(-self.width / self.margin))

    def tree_flatten(self) -> Any:
        return (self.low, self.width, self.margin), (("low", "width", "margin"), {})


class Block(NamedTuple):
    """A parameter's prior. A `decreasing` vector has that prior on each element, given that they are in order.

    With a `margin`, one that is bounded on both sides is sampled by its log, except within that share of either bound.
    With a `linear_margin`, one with a lower bound is sampled as it is, except within that distance of a bound. An
    `offset` is added to it on the real line. That is a function of the values of the blocks that have none.
    """

    prior: dist.Distribution
    decreasing: bool = False
    margin: Array | float | None = None
    linear_margin: Array | float | None = None
    offset: Callable[[Mapping[str, Array]], Array] | None = None

    @property
    def transform(self) -> Transform:
        support = self.prior.support
        if self.margin is not None and isinstance(support, dist.constraints.interval):
            return _LogWithMargins(support, self.margin)
        if self.linear_margin is not None and hasattr(support, "lower_bound"):
            return _LineWithMargins(support, self.linear_margin)
        return biject_to(support)

    def free(self, value: Array) -> Array:
        """The value on the whole real line."""
        z = self.transform.inv(value)
        z = jnp.clip(z, -1e30, 1e30)
        return jnp.append(z[0], jnp.log(jnp.maximum(-jnp.diff(z), 1e-30))) if self.decreasing else z

    def bound(self, z: Array) -> tuple[Array, Array]:
        """The inverse of `free`, and the log prior density of z."""
        log_density = floats(0)
        if self.decreasing:
            log_density, z = z[1:].sum(), z[0] - jnp.append(0.0, jnp.cumsum(jnp.exp(z[1:])))
        transform = self.transform
        value = transform(z)
        return value, log_density + transform.log_abs_det_jacobian(z, value).sum() + self.prior.log_prob(value).sum()


class Tuning(eqx.Module):
    """What warm-up has learned: the step size, and the conditional law's curvature in each direction.

    NumPyro's own adaptation would take the mass from the variance of the draws. Inside a Gibbs sweep that is the
    marginal variance, which can be a hundred times the conditional one. The mean squared gradient is not,
    and nor is the Hessian, which is used when the curvature is a whole matrix.
    """

    log_step: Float[Array, ""]
    curvature: Float[Array, "free ..."]
    steps: Int[Array, ""]


def _flatten(blocks: Mapping[str, Block], values: Mapping[str, Array]) -> tuple[Array, Callable]:
    free = {name: block.free(values[name]) for name, block in blocks.items()}
    free |= {name: free[name] + block.offset(values) for name, block in blocks.items() if block.offset}
    flat, unflatten = ravel_pytree(free)
    return floats(flat), unflatten


def untuned(blocks: Mapping[str, Block], values: Mapping[str, Array], *, dense: bool = False) -> Tuning:
    ones = jnp.ones_like(_flatten(blocks, values)[0])
    return Tuning(jnp.log(floats(0.5 if dense else 0.15)), jnp.diag(ones) if dense else ones, integers(0))


def on_real_line(
    blocks: Mapping[str, Block], values: Mapping[str, Array], log_likelihood: Callable[[dict[str, Array]], Array]
) -> tuple[Array, Callable[[Array], Array], Callable[[Array], dict[str, Array]]]:
    """The blocks' values as one unbounded vector, minus its log posterior density, and the way back to values."""
    start, unflatten = _flatten(blocks, values)

    def decode(z: Array) -> tuple[dict[str, Array], Array]:
        free = unflatten(z)
        parts = {name: blocks[name].bound(part) for name, part in free.items() if not blocks[name].offset}
        others = {name: part[0] for name, part in parts.items()}
        parts |= {name: own.bound(free[name] - own.offset(others)) for name, own in blocks.items() if own.offset}
        return {name: part[0] for name, part in parts.items()}, sum((part[1] for part in parts.values()), floats(0))

    def potential(z: Array) -> Array:
        trial, log_prior = decode(z)
        return -log_prior - log_likelihood(trial)

    return start, potential, lambda z: decode(z)[0]


def with_hessian(potential: Callable[[Array], Array], z: Array, tuning: Tuning, adapt: Array) -> Tuning:
    """Now and then in warm-up, blend in the Hessian. Differences of gradients compile sooner than its formula."""
    size, due = len(z), adapt & ((tuning.steps < 2) | (tuning.steps % 6 == 0))
    lengths = jnp.clip(jnp.diag(tuning.curvature) ** -0.5, 0.003, 0.1)
    shifts = jnp.vstack([jnp.diag(lengths), jnp.zeros_like(z)])
    # A loop of no turns, unlike a conditional, also saves the work under vmap.
    slopes = jax.lax.fori_loop(
        0, jnp.where(due, size + 1, 0), lambda k, rows: rows.at[k].set(jax.grad(potential)(z + shifts[k])), 0 * shifts
    )
    hessian = jnp.nan_to_num((slopes[:-1] - slopes[-1]) / lengths[:, None], posinf=0, neginf=0)
    scale = jnp.sqrt(jnp.maximum(jnp.abs(jnp.diag(hessian)), 1))
    sizes, axes = jnp.linalg.eigh((hessian + hessian.T) / (2 * jnp.outer(scale, scale)))
    positive = (axes * jnp.maximum(jnp.abs(sizes), 1e-3)) @ axes.T * jnp.outer(scale, scale) + 0.3 * jnp.eye(size)
    gain = jnp.where(due, jnp.maximum(1 / (1 + tuning.steps // 18), 0.15), 0)
    return Tuning(tuning.log_step, tuning.curvature + gain * (positive - tuning.curvature), tuning.steps)


@full_precision
def nuts_step(
    key: PRNGKeyArray,
    blocks: Mapping[str, Block],
    values: Mapping[str, Array],
    log_likelihood: Callable[[dict[str, Array]], Array],
    tuning: Tuning,
    adapt: Array | bool,
    depth: int = 6,
    leapfrogs: int | None = None,
    acceptance: float = 0.85,
) -> tuple[dict[str, Array], Tuning, MoveInfo]:
    """Update `values[name]` for each block. The step leaves the posterior unchanged whenever `adapt` is false.

    With `leapfrogs`, it is plain HMC of up to that many, which suits a costly likelihood that is nearly normal.
    Warm-up tunes the step size towards the rate of `acceptance`.
    """
    if not blocks:
        return {}, tuning, MoveInfo()
    start, potential, decode = on_real_line(blocks, values, log_likelihood)
    potential, adapt, dense = jax.jit(potential), jnp.asarray(adapt), tuning.curvature.ndim == 2
    if dense:
        tuning = with_hessian(potential, start, tuning, adapt)

    # The kernel starts afresh each time, so that its energy and gradient both belong to this sweep's counts.
    # The jitter lets it cope where the curvature differs from what warm-up saw.
    jitter_key, kernel_key = jax.random.split(key)
    begin, sample = hmc(potential, algo="NUTS" if leapfrogs is None else "HMC")
    size = jnp.exp(tuning.log_step + 1.2 * (uniform(jitter_key, 1)[0] - 0.7))
    length = None
    if leapfrogs:
        path = jnp.where(adapt, _WARM_UP_PATH, _PATH)
        steps = jnp.clip(jnp.round(path / size), 1, leapfrogs)
        size = jnp.where(adapt | (steps == leapfrogs), size, path / steps)
        length = 0.999 * size * steps
    state = sample(
        first := begin(
            start,
            0,
            step_size=size,
            trajectory_length=length,
            inverse_mass_matrix=jnp.linalg.inv(tuning.curvature) if dense else 1 / tuning.curvature,
            dense_mass=dense,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=depth,
            rng_key=kernel_key,
        )
    )
    # On a divergent path, a dense mass can overflow the kinetic energy to minus infinity, which NumPyro accepts.
    lost = state.potential_energy - first.potential_energy > _DIVERGED
    state = select(lost, first._replace(accept_prob=floats(0), diverging=jnp.asarray(True)), state)
    # The steep slopes of a far start must be forgotten within the warm-up.
    gain = jnp.maximum(1 / (tuning.steps + 2.0), jnp.where(tuning.steps < 150, 0.08, 0.01))
    curvature = tuning.curvature
    if not dense:
        # A slope that stays steep shows a far mode, not a narrow one. Taken for curvature, it would stall the chain.
        most = jnp.minimum(2 * jnp.nan_to_num(state.z_grad - first.z_grad) ** 2 + curvature / 2, 20 * curvature)
        squared = jnp.minimum(jnp.nan_to_num(state.z_grad) ** 2, most)
        curvature = jnp.maximum(curvature + gain * (squared - curvature), 0.05)
    log_step = jnp.minimum(tuning.log_step + jnp.sqrt(gain) * (jnp.nan_to_num(state.accept_prob) - acceptance), 0.3)
    info = MoveInfo(jnp.nan_to_num(state.accept_prob), 1, state.diverging)
    return decode(state.z), select(adapt, Tuning(log_step, curvature, tuning.steps + 1), tuning), info
