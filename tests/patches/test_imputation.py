"""The paper's imputation against plain sums, and by particles."""

import jax
import numpy as np
import pytest

from jinvade.patches.data import one_group
from jinvade.patches.imputation import _of_mixture, impute
from jinvade.patches.likelihood import forward_filter, states
from tests.patches.plain import PARAMS, STATES, TINY, bernoulli, line, plain_surveys, plain_year

imputed = jax.jit(impute, static_argnames="exact")


def test_each_year_s_law_equals_a_plain_sum():
    ours, law = imputed(jax.random.key(0), *one_group((PARAMS, TINY), 0)), bernoulli(0.4)
    for t, seen in enumerate(plain_surveys()):
        law = law * seen / (law @ seen)
        assert ours.chance[t] == pytest.approx(law @ STATES, abs=1e-5)
        assert ours.counts[t] == pytest.approx(np.bincount(STATES.sum(1), law), abs=1e-5)
        assert (ours.likeliest[t] == STATES[law.argmax()]).all()
        assert ours.likeliest_chance[t] == pytest.approx(law.max(), abs=1e-5)
        law = law @ plain_year()


def test_the_search_finds_the_peak_of_a_mixture():
    rng, every, missed = np.random.default_rng(0), states(8), 0
    for _ in range(20):
        weights, chances = rng.dirichlet(np.ones(64)), np.tile(rng.beta(0.7, 0.7, (4, 8)), (16, 1))
        law = np.where(every[:, None], chances, 1 - chances).prod(2) @ weights
        found = jax.jit(_of_mixture)(jax.random.key(0), weights, chances)
        assert (found.likeliest == every[law.argmax()]).all()
        assert found.likeliest_chance == pytest.approx(law.max(), rel=1e-4)
        missed += (found.likeliest != (found.chance > 0.5)).any()
    assert missed > 10


@pytest.mark.long
def test_particles_find_the_likeliest_state_also_where_it_is_not_each_patch_s_likelier_one():
    group = one_group(line(9, 14, detection=0.2, extinction=0.3, first_year=0.7), 0)
    exact, law = imputed(jax.random.key(0), *group, exact=True), np.asarray(forward_filter(*group)[1]).reshape(14, -1)
    runs = jax.tree.map(lambda *v: np.array(v), *(imputed(jax.random.key(k), *group, exact=False) for k in range(12)))
    for name in ("chance", "counts", "likeliest_chance"):
        ours = getattr(runs, name)
        assert (abs(ours.mean(0) - getattr(exact, name)) < 5 * ours.std(0, ddof=1) / 12**0.5 + 1e-3).all(), name

    def chance_of(picked):
        return law[np.arange(14), np.asarray(picked) @ 2 ** np.arange(9)[::-1]]

    # States whose chances lie within Monte Carlo error of each other may change places.
    least = exact.likeliest_chance - 4 * runs.likeliest_chance.std(0, ddof=1) - 1e-5
    assert (np.median(chance_of(runs.likeliest), 0) > least).all()
    assert (chance_of(exact.chance > 0.5) < least).any()
