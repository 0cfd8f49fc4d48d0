"""The words of a patch forecast."""

from dataclasses import replace

import pytest

import jinvade
from tests.resumed import resumed as resumed


@pytest.mark.xdist_group("patches")
def test_plans_for_a_population_that_is_gone_are_judged_by_whether_they_refill_it(resumed):
    result = resumed("patches")[1]
    posterior = result.posterior.copy(deep=True)
    posterior["histories"]["occupied"] = posterior["histories"].occupied & False
    plan = {"name": "pond", "source": {"size": 5, "distance": [5000, 100]}}
    words = str(jinvade.forecast(replace(result, posterior=posterior), plan, years=20))
    assert "already gone in 2020 is over 99%" in words and "a source of 5 at 100 m" in words
