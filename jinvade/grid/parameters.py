"""The parameters and their priors."""

from jaxtyping import Array, PRNGKeyArray

from jinvade.grid.data import Data
from jinvade.inference.parameters import Parameter, Shapes, shapes_of
from jinvade.inference.priors import Fields, Prior, draw, number_field, prior_field

_NORMAL, _GAMMA = "Normal(0, 5)", "Gamma(1.5, 0.01)"  # Table E5.1, whose gamma has a scale of 100
PARAMETERS = {
    "suitability": Parameter(
        "The change in log suitability for one sd of the covariate, or from 0 to 1",
        "real",
        _NORMAL,
        r"\beta",
        axis="suitability_covariate",
    ),
    "dispersal_shape": Parameter(
        "How fast dispersal falls with distance: larger is more local", "positive", _GAMMA, r"\alpha"
    ),
    "propagules": Parameter(
        "The yearly output of an invaded cell of average suitability", "non-negative", _GAMMA, r"\eta", "per year"
    ),
    "background": Parameter(
        "A cell's yearly hazard of introduction from outside", "positive", _GAMMA, r"\lambda", "per year"
    ),
    "start_boost": Parameter("What the first year adds to that", "non-negative", _GAMMA, r"\lambda_b", "per year"),
    "detection": Parameter(
        "The yearly hazard of a first record, at the lowest level of invasion",
        "positive",
        _GAMMA,
        r"\gamma",
        "per year",
    ),
    "detection_level": Parameter("The power with which that grows with the level", "non-negative", _GAMMA, r"\varphi"),
    "sampling": Parameter(
        "The change in the log hazard of a record for one sd of the covariate, or from 0 to 1. For effort, the log of "
        "one survey's hazard over that of a year's chance sightings",
        "real",
        _NORMAL,
        r"\rho",
        axis="sampling_covariate",
    ),
    "jumps": Parameter(
        "The yearly output by long jumps of an invaded cell of average suitability",
        "non-negative",
        "LogNormal(-3, 2)",
        unit="per year",
    ),
    "attraction": Parameter(
        "The change in the log pull on long jumps for one sd of the covariate, or from 0 to 1",
        "real",
        "Normal(0, 1)",
        axis="attraction_covariate",
    ),
}
DETECTION = ("detection", "detection_level", "sampling")
JUMPS = ("jumps", "attraction")
BLOCKS = {
    "rates": ("propagules", "background", "start_boost", "jumps"),
    "detection": DETECTION,
    "invasion": tuple(name for name in PARAMETERS if name not in DETECTION),
}
"""Those that are updated together. A new parameter is among the last, unless it is added to `DETECTION`."""


class Params(Fields):
    """One value of each parameter. Numbers and lists are converted to arrays.

    Attributes:
        dispersal_shape: The exponent of the power-law kernel. Larger is more local.
        propagules: The yearly output of an invaded cell whose weight as a source is 1.
        background: The yearly hazard of introduction from outside, for a full cell of suitability 1.
        start_boost: What the first year adds to that hazard.
        suitability: The effect on log suitability of each covariate of `World.suitability`.
        detection: The yearly hazard of a first record, at a level of invasion of 1 and sampling covariates of 0. With
            None, a record is the invasion itself.
        detection_level: The power with which that hazard grows with the level of invasion.
        sampling: The effect on its log of each covariate of `World.sampling`, and that of `World.surveys`.
        jumps: As `propagules`, for long jumps. It is used if the world has a `jump_distance`.
        attraction: The effect on a cell's log pull on those jumps of each covariate of `World.attraction`.
    """

    dispersal_shape: Array = number_field()
    propagules: Array = number_field()
    background: Array = number_field()
    start_boost: Array = number_field(0.0)
    suitability: Array = number_field(())
    detection: Array | None = number_field(None)
    detection_level: Array = number_field(0.0)
    sampling: Array = number_field(())
    jumps: Array = number_field(0.0)
    attraction: Array = number_field(())


class Priors(Fields):
    """A NumPyro distribution for each parameter, or a value that fixes it.

    The defaults, which the model's page lists, are the paper's (Table E5.1) where it has them.

    Attributes:
        suitability: One distribution serves all covariates, unless it has an entry for each.
        propagules: May be fixed at 0, for no spread between cells.
        background: Must be positive.
        start_boost: May be fixed at 0.
        detection: None gives the non-hierarchical model, which takes the records as the invasion years, and has no
            use for the next two.
        detection_level: Not used if the world's level is "none".
        sampling: As for `suitability`.
        jumps: Used if the world has a `jump_distance`.
        attraction: As for `suitability`.
    """

    suitability: Prior = prior_field(PARAMETERS["suitability"])
    dispersal_shape: Prior = prior_field(PARAMETERS["dispersal_shape"])
    propagules: Prior = prior_field(PARAMETERS["propagules"])
    background: Prior = prior_field(PARAMETERS["background"])
    start_boost: Prior = prior_field(PARAMETERS["start_boost"])
    detection: Prior = prior_field(PARAMETERS["detection"])
    detection_level: Prior = prior_field(PARAMETERS["detection_level"])
    sampling: Prior = prior_field(PARAMETERS["sampling"])
    jumps: Prior = prior_field(PARAMETERS["jumps"])
    attraction: Prior = prior_field(PARAMETERS["attraction"])

    def shapes(self, data: Data) -> Shapes:
        """The shape of each parameter that the model uses with these data, by name."""
        world = data.world
        unused = DETECTION if self.detection is None else ("detection_level",) * (world.level == "none")
        unused += JUMPS * (world.jump_distance is None)
        return {name: shape for name, shape in shapes_of(PARAMETERS, **world.lengths).items() if name not in unused}

    def sample(self, key: PRNGKeyArray, data: Data) -> Params:
        """Draw parameters from the priors. Fixed ones keep their values.

        Args:
            key: A random key.
            data: Its world gives the number of covariates.

        Raises:
            ValueError: A prior is flat, or its shape does not suit the covariates.
        """
        return Params(**draw(key, self, self.shapes(data)))
