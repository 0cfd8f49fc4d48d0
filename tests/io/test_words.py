"""Numbers and chances as words."""

import numpy as np
import pytest

from jinvade.io import words


@pytest.mark.parametrize(
    ("share", "answer"),
    [
        (0, "No"),
        (0.13, "Probably not"),
        (0.3, "It is not clear"),
        (0.79, "It is not clear"),
        (0.9, "Probably"),
        (1, "Yes"),
    ],
)
def test_a_question_gets_a_plain_answer(share, answer):
    assert words.yes_or_no(share) == answer


def test_a_plain_yes_can_be_made_to_need_more():
    assert (words.yes_or_no(0.97), words.yes_or_no(0.97, sure=0.99)) == ("Yes", "Probably")


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ((0, 1, 15, "nests"), "1 nest (0 to 15)"),
        ((3, 3, 3, "nests"), "3 nests"),
        ((12_702, 33_291, 96_581), "33,000 (13,000 to 97,000)"),
        ((7, 1_234, 950_123), "1,200 (7 to 950,000)"),
        ((3_574, 3_581, 3_603), "3,581 (3,574 to 3,603)"),
        ((6_950_112, 6_951_234, 6_955_678), "6,951,200 (6,950,100 to 6,955,700)"),
        ((0.341, 0.47, 0.58, "%"), "47% (34% to 58%)"),
        ((0, 5, np.inf), "5 (0 to inf)"),
    ],
)
def test_an_estimate_has_no_more_digits_than_its_interval_allows(given, text):
    assert words.with_interval(*given) == text


def test_the_bounds_of_a_chance_make_a_phrase():
    phrases = {
        (0, 0.004): "under 1%",
        (0, 0.11): "at most 11%",
        (0, 1): "unknown",
        (0.4, 0.402): "40%",
        (0.4, 0.5): "between 40% and 50%",
        (0.4, 1.2): "at least 40%",
        (0.995, 1): "over 99%",
    }
    assert {bounds: words.chance_between(*bounds) for bounds in phrases} == phrases
