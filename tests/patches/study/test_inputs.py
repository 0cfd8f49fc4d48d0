"""The tables and the priors of a patch study, as users get them wrong."""

import pytest

import jinvade
from jinvade.commands.studies import open_study
from tests.studies import copy


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("patches.csv", "\nB,", "\nb,"), 'rows 12-.*: the patch "B" is not among'),
        (("study.toml", "[priors]", "[priors]\ndetection = 1"), "rows 12-13, 30-31: the history is impossible"),
        (("study.toml", "[priors]", "[priors]\nfirst_year = 0"), "impossible: nothing could have survived"),
        (("patches.csv", "\nB,", "\nA,"), "rows 2-3: one patch is listed twice"),
        (("patches.csv", "longitude,latitude", "latitude,longitude"), "swapped"),
    ],
)
def test_a_fault_gets_a_message_that_says_where(tmp_path, edit, message):
    with pytest.raises(jinvade.InputError, match=message):
        open_study(copy("patches", tmp_path, edit))
