"""The table and the priors of a count study, as users give them and get them wrong."""

import pandas as pd
import pytest

import jinvade
from jinvade.commands.studies import open_study
from tests.studies import copy, data_of


def test_the_design_of_a_count_study_follows_its_columns():
    table = pd.DataFrame({"colony": 1, "census": ["3 May 2020", "1 May 2020"], "unmarked": [2, 5]})
    for columns, design, least in (
        ({}, "counts", 5),
        ({"removed": [2, 5]}, "removal", 7),
        ({"recaptured": [1, None]}, "marks", 7),
    ):
        data = data_of({"model": "counts", "data": {"censuses": table.assign(**columns)}, "priors": {"capture_sd": 0}})
        assert (data.design, data.least.item(), data.unmarked.tolist()) == (design, least, [[5, 2]])
    with pytest.raises(jinvade.InputError, match="cannot be left flat"):
        open_study({"model": "counts", "data": {"censuses": table}})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("censuses.csv", "Oak,2,14,9", "Oak,2,14,31"), "row 8: more were recaptured"),
        (("censuses.csv", "Oak,2,14", "Oak,2,-14"), "row 8: .* not a whole number from 0 up"),
        (("censuses.csv", "Oak,2,14", "Oak,2,1.5"), "row 8: .* not a whole number"),
        (("censuses.csv", "Oak,2", "Oak,1"), "rows 7-8: .* same census twice"),
        (("censuses.csv", "Birch,1,0,0,0", "Birch,1,0,0,1"), "row 10: more were removed"),
        (("study.toml", "[priors]", '[priors]\nsize = "DiscreteUniform(0, 50)"'), "rows 7-9: .* more than"),
        (("study.toml", "[priors]", '[priors]\nsize = "Gamma(1, 1)"'), "discrete distribution"),
    ],
)
def test_a_fault_gets_a_message_that_says_where(tmp_path, edit, message):
    with pytest.raises(jinvade.InputError, match=message):
        open_study(copy("counts", tmp_path, edit))
