"""The cautions about priors."""

import numpy as np
import pytest
import xarray as xr

import jinvade
from jinvade.report.sensitivity import prior_warnings, reliances

DIMS = ("chain", "draw")
# A posterior's mean and sd, the log of its prior, and that prior's limits.
FIRM = (0, 0.05), lambda v: -(v**2) / 2, {}
MOVED = (1.5, 0.6), lambda v: -(v**2) / 2, {}
VAGUE = (0, 0.95), lambda v: 0 * v, {}
PRESSED = (0, 0.05), lambda v: 0 * v, {"low": -0.02}


def found(**parameters):
    """Each parameter sets the count of one year, and nothing sets `other`."""
    rng, groups = np.random.default_rng(0), {"posterior": {}, "log_prior": {}, "prior": {}}
    headline = {"other": rng.normal(size=(4, 1000))}
    for year, (name, (posterior, log_prior, limits)) in enumerate(parameters.items(), 2020):
        draws = rng.normal(*posterior, 9000)
        draws = draws[draws > limits.get("low", -9)][:4000].reshape(4, -1)
        groups["posterior"][name], groups["log_prior"][name] = (DIMS, draws), (DIMS, log_prior(draws))
        groups["prior"][name] = DIMS, rng.normal(size=(1, 4000)), {"text": "Normal(0, 1)", **limits}
        headline[f"mature {year}"] = np.exp(draws)
    tree = xr.DataTree.from_dict({name: xr.Dataset(own) for name, own in groups.items()})
    return reliances(jinvade.Result(None, None, tree, {}), headline)


@pytest.mark.parametrize(("kind", "reason"), [(FIRM, None), (MOVED, "moved"), (VAGUE, "vague"), (PRESSED, "pressed")])
def test_a_headline_that_rests_on_its_prior_is_found_with_the_reason(kind, reason):
    resting = {key: getattr(own, key) for own in found(rate=kind) for key in ("moved", "vague", "pressed")}
    assert {key: names for key, names in resting.items() if names} == ({reason: ["mature 2020"]} if reason else {})


def test_priors_that_call_for_the_same_caution_share_one():
    given = found(rate=MOVED, initial=FIRM, search=VAGUE, arrivals=MOVED, public=PRESSED)
    limit, shape = prior_warnings(given, {"search": "Chance that a search finds a nest, by class"})
    assert "do not rule out public below -0.02" in limit and limit.endswith("the number of mature nests in 2024.")
    assert "the number of mature nests at 3 dates up to 2023." in shape
    assert "say little about search (chance that a search finds a nest)." in shape
    assert "other priors for rate, search and arrivals with" in shape and prior_warnings([], {}) == []
