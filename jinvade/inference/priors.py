"""Priors as fields of a module: a NumPyro distribution, a value that fixes the parameter, or None if it is not used."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import floats
from jinvade.inference.nuts import Block
from jinvade.inference.parameters import Parameter, Shapes
from jinvade.inference.sampler import LOG_PRIOR

Prior: TypeAlias = dist.Distribution | Array | None


class Fields(eqx.Module):
    def replace(self, **fields: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **fields)

    @classmethod
    def of(cls, *values: Mapping[str, Any], **more: Any) -> Self:
        """From plain numbers, lists or NumPy arrays."""
        return cls(**{name: value for part in values for name, value in part.items()}, **more)

    def values(self) -> dict[str, Any]:
        """The fields that are not None, by name."""
        return {f.name: value for f in dataclasses.fields(self) if (value := getattr(self, f.name)) is not None}


def _prior(value: Any) -> Prior:
    if isinstance(value, dist.Distribution):
        return jax.tree.map(floats, value)
    return None if value is None else floats(value)


def prior_field(declared: Parameter | None = None) -> Any:
    """A field of `Priors`, whose default is the declared one, or else None."""
    return eqx.field(converter=_prior, default_factory=declared.default_prior if declared else lambda: None)


def number_field(default: Any = dataclasses.MISSING) -> Any:
    return eqx.field(converter=_prior, default=default)


def is_flat(prior: Any) -> bool:
    return isinstance(prior, dist.ImproperUniform)


def split(priors: Any, shapes: Shapes) -> tuple[dict[str, Array], dict[str, Block]]:
    """Of the parameters that have these shapes: the fixed values, and the priors of the rest."""
    fixed, free = {}, {}
    for name, shape in shapes.items():
        if (prior := getattr(priors, name)) is None:
            continue
        drawn = isinstance(prior, dist.Distribution)
        if (own := prior.shape() if drawn else prior.shape) not in ((), shape):
            raise ValueError(f"The prior of {name} has the shape {own}, but these data need {shape}.")
        if drawn and 0 not in shape:
            free[name] = Block(prior)
        else:
            fixed[name] = jnp.broadcast_to(floats(0) if drawn else prior, shape)
    return fixed, free


def draw_block(key: PRNGKeyArray, name: str, block: Block, shape: tuple[int, ...]) -> Array:
    if is_flat(block.prior):
        raise ValueError(f"The prior of {name} is flat, so nothing can be drawn from it. Give a proper one.")
    value = floats(block.prior.sample(key, shape[: len(shape) - len(block.prior.shape())]))
    return -jnp.sort(-value) if block.decreasing else value


def draw(key: PRNGKeyArray, priors: Any, shapes: Shapes) -> dict[str, Array]:
    fixed, free = split(priors, shapes)
    return fixed | {n: draw_block(jax.random.fold_in(key, k), n, free[n], shapes[n]) for k, n in enumerate(free)}


def start_near(key: PRNGKeyArray, priors: Any, shapes: Shapes, guesses: Mapping[str, Any]) -> dict[str, Array]:
    """The guesses, or else 1, jittered. One that its prior rules out gives way to the middle of the prior's range."""
    values, free = split(priors, shapes)
    for k, (name, block) in enumerate(free.items()):
        guess = jnp.broadcast_to(floats(guesses.get(name, 1)), shapes[name])
        z = block.free(guess)
        z = jnp.where(block.prior.support.check(guess) & (jnp.abs(z) < 20), z, 0)
        values[name] = block.bound(z + jax.random.uniform(jax.random.fold_in(key, k), z.shape, z.dtype, -0.5, 0.5))[0]
    return values


def log_prior(block: Block, value: Array) -> Array:
    """Up to a constant, and minus infinity for a value that the block rules out."""
    valid = block.prior.support(value).all()
    if block.decreasing:
        valid &= (jnp.diff(value) < 0).all()
    return jnp.where(valid, 0 if is_flat(block.prior) else block.prior.log_prob(value).sum(), -jnp.inf)


def log_priors(free: Mapping[str, Block], values: Mapping[str, Array]) -> dict[str, Array]:
    """The entries of a draw from which a report judges the weight of each proper prior."""
    return {f"{LOG_PRIOR}{n}": b.prior.log_prob(values[n]).sum() for n, b in free.items() if not is_flat(b.prior)}
