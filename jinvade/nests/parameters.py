"""The parameters and their priors."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, Float, PRNGKeyArray

from jinvade.compat import formerly
from jinvade.inference.arrays import floats
from jinvade.inference.nuts import Block
from jinvade.inference.parameters import Parameter, Shapes, shapes_of
from jinvade.inference.priors import Fields, Prior, draw_block, prior_field
from jinvade.nests.state import Data
from jinvade.nests.world import World

_ANY_CHANCE, _ANY_SCALE, _ANY_EFFECT = "Uniform(0, 1)", "InverseGamma(1, 1)", "Normal(0, 1)"

PARAMETERS = {
    "rate": Parameter(
        "Nests founded by a mature nest in a breeding {step}",
        "positive",
        "Gamma(1, 1)",
        r"\lambda",
        "per breeding step",
    ),
    "initial": Parameter("Mean number of nests at the start", "positive", "flat", unit="nests"),
    "arrivals": Parameter("Nests from outside in a breeding {step}", "positive", None, unit="per breeding step"),
    "search": Parameter("Chance that a search finds a nest", "chance", _ANY_CHANCE, r"\alpha_1", "per visit"),
    "treatment": Parameter("Chance that a treatment kills a nest", "chance", _ANY_CHANCE, r"\alpha_0", "per visit"),
    "public": Parameter(
        "Chance of a public find in a {step}, by land class",
        "chance",
        _ANY_CHANCE,
        r"\alpha_2, \dots",
        "per step",
        axis="land_class",
        decreasing=True,
    ),
    "establishment": Parameter(
        "Chance that a new nest takes, by habitat class",
        "chance",
        _ANY_CHANCE,
        r"\beta",
        axis="habitat_class",
        decreasing=True,
    ),
    "jump_weight": Parameter("Share of jumps of this type", "simplex", "Dirichlet(1)", r"\gamma", axis="jump_type"),
    "jump_scale_x": Parameter(
        "Mean east-west jump of this type, in metres", "positive", _ANY_SCALE, r"\sigma_X", "metres", "jump_type"
    ),
    "jump_scale_y": Parameter(
        "Mean north-south jump of this type, in metres", "positive", _ANY_SCALE, r"\sigma_Y", "metres", "jump_type"
    ),
    "jump_scale": Parameter(
        "Half the mean length of a round jump of this type, in metres",
        "positive",
        _ANY_SCALE,
        "",
        "metres",
        "jump_type",
    ),
    "public_season": Parameter("Weight of public finds in this calendar month", "weights", None, axis="month"),
    "public_year": Parameter("Weight of public finds in this year", "weights", None, axis="year"),
    "rate_year": Parameter("Weight of the rate in this year", "weights", None, axis="year"),
    "mortality": Parameter("Chance that a nest dies by itself in a {step}", "chance", None, unit="per step"),
    "public_effect": Parameter(
        "Effect of this covariate on the log hazard of a public find", "real", _ANY_EFFECT, axis="public_covariate"
    ),
    "establishment_effect": Parameter(
        "Effect of this covariate on establishment", "real", _ANY_EFFECT, axis="establishment_covariate"
    ),
    "tracing": Parameter("Chance that a find's parent is named, if that was found too", "chance", None),
}


def _vector(values: Any) -> Array | None:
    return None if values is None else jnp.atleast_1d(floats(values))


def _number(value: Any) -> Array | None:
    return None if value is None else floats(value)


class Params(Fields):
    """The values of the parameters. Each is described in `PARAMETERS`, and in the manual's page on the model.

    `public_season` and `public_year` are optional weights, for the 12 calendar months and for the calendar years of
    surveillance. Each set is scaled to a mean of 1, and together they multiply the hazard of a public find.
    `rate_year` is such a set for the rate. A world with round jumps takes `jump_scale` in place of the scale of each
    axis, and one with covariates takes their effects.
    """

    rate: Float[Array, ""] = eqx.field(converter=floats)
    public: Float[Array, " land"] = eqx.field(converter=_vector)
    jump_scale_x: Float[Array, " types"] | None = eqx.field(converter=_vector, default=None)
    jump_scale_y: Float[Array, " types"] | None = eqx.field(converter=_vector, default=None)
    jump_weight: Float[Array, " types"] = eqx.field(converter=_vector, default=1.0)
    search: Float[Array, ""] = eqx.field(converter=floats, default=0.8)
    treatment: Float[Array, ""] = eqx.field(converter=floats, default=0.8)
    establishment: Float[Array, " habitat"] = eqx.field(converter=_vector, default=1.0)
    initial: Float[Array, ""] = eqx.field(converter=floats, default=0.0)
    arrivals: Float[Array, ""] = eqx.field(converter=floats, default=0.0)
    public_season: Float[Array, " 12"] | None = eqx.field(converter=_vector, default=None)
    public_year: Float[Array, " years"] | None = eqx.field(converter=_vector, default=None)
    jump_scale: Float[Array, " types"] | None = eqx.field(converter=_vector, default=None)
    rate_year: Float[Array, " years"] | None = eqx.field(converter=_vector, default=None)
    mortality: Float[Array, ""] | None = eqx.field(converter=_number, default=None)
    public_effect: Float[Array, " covariates"] | None = eqx.field(converter=_vector, default=None)
    establishment_effect: Float[Array, " covariates"] | None = eqx.field(converter=_vector, default=None)
    tracing: Float[Array, ""] | None = eqx.field(converter=_number, default=None)

    @property
    def scales(self) -> tuple[Array, Array]:
        """Those of the jumps along each axis. Round jumps have the same along both."""
        scales = [value for name, value in self.values().items() if name.startswith("jump_scale")]
        return scales[0], scales[-1]


def called_for(world: World) -> dict[str, bool]:
    """Of the parameters that only some worlds have, whether this one does."""
    return {
        "jump_scale_x": world.jumps == "axes",
        "jump_scale_y": world.jumps == "axes",
        "jump_scale": world.jumps == "round",
        "public_effect": bool(world.public_names),
        "establishment_effect": bool(world.establishment_names),
    }


def parameter_shapes(world: World, jump_types: int) -> Shapes:
    return shapes_of(
        PARAMETERS,
        land_class=world.land_classes,
        habitat_class=world.habitat_classes,
        jump_type=jump_types,
        month=12,
        year=int(world.years[-1]) + 1,
        public_covariate=len(world.public_names),
        establishment_covariate=len(world.establishment_names),
    )


def check_params(params: Params, world: World) -> None:
    for name, wanted in called_for(world).items():
        if wanted != (getattr(params, name) is not None):
            raise ValueError(f"This world {'needs' if wanted else 'has no use for'} Params.{name}.")
    for name, shape in parameter_shapes(world, params.scales[0].size).items():
        value = getattr(params, name)
        if value is not None and value.shape != shape:
            raise ValueError(f"Params.{name} has the shape {value.shape}, but this world needs {shape}.")


class Priors(Fields):
    """A NumPyro distribution for each field of `Params`, or a value that fixes it. The defaults are the paper's.

    A distribution for one number serves each element of a vector. `public` and `establishment` are then kept in
    decreasing order, and `establishment` is 1 in the first class. `jump_weight` is a flat Dirichlet unless given.
    `initial` is flat on the positive numbers, which makes the number of initial nests uniform. `arrivals` must be
    given if the world has arrivals. Giving `public_season`, `public_year`, `rate_year` or `mortality` turns it on.
    Give `tracing` with known parents: without it, nothing is read into a parent's not being named. Round jumps
    take `jump_scale`, or without it, `jump_scale_x`.
    """

    rate: Prior = prior_field(PARAMETERS["rate"])
    public: Prior = prior_field(PARAMETERS["public"])
    search: Prior = prior_field(PARAMETERS["search"])
    treatment: Prior = prior_field(PARAMETERS["treatment"])
    establishment: Prior = prior_field(PARAMETERS["establishment"])
    jump_scale_x: Prior = prior_field(PARAMETERS["jump_scale_x"])
    jump_scale_y: Prior = prior_field(PARAMETERS["jump_scale_y"])
    jump_weight: Prior = prior_field()
    initial: Prior = prior_field(PARAMETERS["initial"])
    arrivals: Prior = prior_field()
    public_season: Prior = prior_field()
    public_year: Prior = prior_field()
    jump_types: int = eqx.field(static=True, default=2)
    jump_scale: Prior = prior_field()
    rate_year: Prior = prior_field()
    mortality: Prior = prior_field()
    public_effect: Prior = prior_field(PARAMETERS["public_effect"])
    establishment_effect: Prior = prior_field(PARAMETERS["establishment_effect"])
    tracing: Prior = prior_field()

    def shapes(self, data: Data) -> Shapes:
        """The shape of each parameter, for these data."""
        return parameter_shapes(data.world, self.jump_types)

    @formerly(world="data")
    def sample(self, key: PRNGKeyArray, data: Data | World) -> Params:
        """Draw parameters. Every prior in use must be proper."""
        world = data if isinstance(data, World) else data.world
        fixed, free = split_priors(self, world)
        values = {}
        for k, (name, block) in enumerate(free.items()):
            shape = free_shape(name, world, self.jump_types)
            values[name] = draw_block(jax.random.fold_in(key, k), name, block, shape)
        return assemble(fixed | values)


def free_shape(name: str, world: World, jump_types: int) -> tuple[int, ...]:
    return (world.habitat_classes - 1,) if name == "establishment" else parameter_shapes(world, jump_types)[name]


def split_priors(priors: Priors, world: World, *, effort: bool = True) -> tuple[dict[str, Array], dict[str, Block]]:
    """The fixed values and the priors of the rest, with `establishment` lacking its first class in both.

    Parameters that the world does not use are fixed. With `effort` false, so are the two efficacies.
    """
    if world.arrivals != (priors.arrivals is not None):
        raise ValueError("Give a prior for arrivals exactly when the world has arrivals=True.")
    shapes = parameter_shapes(world, priors.jump_types)
    given = {name: getattr(priors, name) for name in shapes if called_for(world).get(name, True)}
    if world.jumps == "round" and priors.jump_scale is None:
        given["jump_scale"] = priors.jump_scale_x
    elif world.jumps != "round" and priors.jump_scale is not None:
        raise ValueError('jump_scale is for a world with jumps="round". Give jump_scale_x and jump_scale_y.')
    unused = {
        "initial": (world.initial is None, 0.0),
        "arrivals": (not world.arrivals, 0.0),
        "establishment": (world.habitat_classes == 1, 1.0),
        "jump_weight": (priors.jump_types == 1, 1.0),
        "search": (not effort, 0.0),
        "treatment": (not effort, 0.0),
    }
    if given["jump_weight"] is None:
        given["jump_weight"] = PARAMETERS["jump_weight"].default_prior(priors.jump_types)
    given |= {name: floats(value) for name, (applies, value) in unused.items() if applies}
    fixed, free = {}, {}
    for name, prior in given.items():
        shape = free_shape(name, world, priors.jump_types)
        if isinstance(prior, dist.Distribution):
            if prior.shape() not in ((), shape) or (name == "jump_weight" and not prior.event_shape):
                raise ValueError(f"The prior of {name} has the shape {prior.shape()}, but this world needs {shape}.")
            free[name] = Block(prior, PARAMETERS[name].decreasing and prior.shape() == () and shape[0] > 1)
        elif prior is not None:
            if prior.shape not in ((), shapes[name]):
                raise ValueError(f"The fixed {name} has the shape {prior.shape}, but this world needs {shapes[name]}.")
            value = jnp.broadcast_to(prior, shapes[name])
            fixed[name] = value[1:] if name == "establishment" else value
    return fixed, free


def assemble(values: dict[str, Array]) -> Params:
    """Parameters from the values of `split_priors`."""
    return Params(**values | {"establishment": jnp.append(1.0, values["establishment"])})


def disassemble(params: Params) -> dict[str, Array]:
    return params.values() | {"establishment": params.establishment[1:]}
