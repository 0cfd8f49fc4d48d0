"""The parameters, their priors, and where chains start."""

import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, Float, PRNGKeyArray

from jinvade.counts.data import Data
from jinvade.inference.arrays import floats
from jinvade.inference.parameters import Parameter, Shapes, shapes_of
from jinvade.inference.priors import Fields, Prior, draw, number_field, prior_field

PARAMETERS = {
    "capture": Parameter(
        "The chance that a typical census catches an individual, as a logit",
        "real",
        "Normal(0, 10)",
        "a",
        unit="logit",
    ),
    "capture_sd": Parameter(
        "How much the chance of capture varies between censuses, as an sd",
        "non-negative",
        "flat",
        r"\sigma",
        unit="logit",
    ),
    "recapture": Parameter("How much a mark changes the chance of capture, as a logit", "real", "0", unit="logit"),
    "size_mean": Parameter("The mean size of a colony", "positive", None, unit="individuals"),
    "size_shape": Parameter("How alike the sizes are: larger is more alike", "positive", "Gamma(2, 1)"),
}


class Params(Fields):
    """The values of the parameters, which all colonies share, and of each census's random effect.

    Attributes:
        capture: The paper's a: the logit of the chance that a typical census catches an individual.
        capture_sd: The paper's sigma: the standard deviation of that logit between censuses.
        effects: Standard normal, by colony and census. Times `capture_sd`, they are the paper's epsilon.
        recapture: What a mark adds to the logit. The paper has 0.
        size_mean: If given, sizes are Poisson with this mean, whatever other prior is given for them.
        size_shape: If given as well, they are negative binomial with this shape.
    """

    capture: Array = number_field()
    capture_sd: Array = number_field(0.0)
    effects: Array = number_field(0.0)
    recapture: Array = number_field(0.0)
    size_mean: Array | None = number_field(None)
    size_shape: Array | None = number_field(None)

    def logits(self, data: Data) -> Float[Array, "colonies censuses"]:
        """The logit of the chance of catching an unmarked individual: capture + capture_sd * effects."""
        return jnp.broadcast_to(self.capture + self.capture_sd * self.effects, data.held.shape)


class Priors(Fields):
    """A NumPyro distribution for each parameter, or a value that fixes it. The model's page lists the defaults.

    Attributes:
        capture: The default is the paper's, whose second argument is read as a standard deviation.
        capture_sd: None is like 0, but spares the sampler the effects.
        size_mean: Giving it replaces `size` with a Poisson distribution whose mean is learned from all colonies.
        size_shape: Giving it as well makes that a negative binomial. Only a study file gives it a default.
        size: The prior of one colony's size: any discrete distribution. None is the paper's, `QueenSizes()`.
    """

    capture: Prior = prior_field(PARAMETERS["capture"])
    capture_sd: Prior = prior_field(PARAMETERS["capture_sd"])
    recapture: Prior = prior_field(PARAMETERS["recapture"])
    size_mean: Prior = prior_field()
    size_shape: Prior = prior_field()
    size: dist.Distribution | None = None

    @property
    def effects(self) -> Prior:
        """The prior of each of `Params.effects`: standard normal, or None if there are none."""
        return None if self.capture_sd is None else dist.Normal(floats(0), floats(1))

    def shapes(self, data: Data) -> Shapes:
        """The shape of each parameter, and of the effects, for these data."""
        return shapes_of(PARAMETERS, colony=len(data.held)) | {"effects": data.held.shape}

    def sample(self, key: PRNGKeyArray, data: Data) -> Params:
        """Draw parameters, and an effect for each census of `data`.

        Raises:
            ValueError: If a prior is flat, as that of `capture_sd` is by default.
        """
        return Params(**draw(key, self, self.shapes(data)))


def start_guesses(data: Data, start_quantile: Array | float) -> dict[str, Array | float]:
    """From a high chance of capture to a low one, as `start_quantile` goes from 0 to 1. A parameter may be left out."""
    size_mean = 1 + 2 * data.least.mean()
    return {"capture": -2.5 * start_quantile, "capture_sd": 0.5, "effects": 0, "recapture": 0, "size_mean": size_mean}
