"""The studies in tests/awkward, whose files are each awkward in one way."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import jinvade

CASES = Path(__file__).parents[1] / "awkward"
SETTLED = {
    "blank-status": ('"nests.csv"', '{ file = "nests.csv", absent = [""] }'),
    "day-and-month-swapped-to-the-12th": ('"Reported"', '"Reported", swap_days = true'),
}
"""The key that a refusal offers, after which the table must be the expected one."""
REFUSED = {"formulas-with-no-saved-values", "minus-9999-in-cells-table", *SETTLED}


def assert_said(words, text):
    assert [word for word in words if word.casefold() not in text.casefold()] == []


@pytest.mark.parametrize("name", sorted(path.parent.name for path in CASES.glob("*/expected.toml")))
def test_an_awkward_file_is_read_rightly_or_refused(name, tmp_path):
    study = shutil.copytree(CASES / name, tmp_path / name) / "study.toml"
    expected = tomllib.loads((CASES / name / "expected.toml").read_text("utf-8"))
    if expected.get("refused") or name in REFUSED:
        with pytest.raises(jinvade.InputError) as refusal:
            jinvade.check(study)
        assert_said(expected["says" if expected.get("refused") else "or_refused"], str(refusal.value))
        if name not in SETTLED:
            return
        study.write_text(study.read_text().replace(*SETTLED[name]))
    assert_said(expected.get("says", []), jinvade.check(study, tidy=tmp_path / "tidy.csv"))
    tidy = pd.read_csv(tmp_path / "tidy.csv", dtype={"date": str, "patch": str})
    assert len(tidy) == expected.get("rows", len(tidy))
    for column, wanted in expected.get("columns", {}).items():
        if column == "date":
            assert [text[: len(start)] for text, start in zip(tidy.date, wanted, strict=True)] == wanted
        else:
            assert tidy[column].tolist() == pytest.approx(wanted, abs=expected.get("within", 1))
