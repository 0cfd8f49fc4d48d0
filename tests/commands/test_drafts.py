"""The first study that `init` writes."""

import io
import re
import sys
import tomllib

import jax
import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade.cli import main
from jinvade.io.priors import parse_prior
from tests.studies import copy
from tests.tables import converted, finds

KEY = jax.random.key(0)
MAIN = {"counts": "censuses.csv", "patches": "surveys.csv", "grid": "records.csv", "nests": "nests.csv"}


@pytest.mark.parametrize(
    ("model", "answers"),
    [
        ("nests", ['"2019-01"', "8", "6"]),
        ("grid", ["2010", "3000"]),
        ("patches", ['"patches.csv"', '"Uniform(50, 500)"']),
        ("counts", ['"LogNormal(3, 1)"']),
    ],
)
def test_a_draft_is_refused_until_it_is_filled_in(tmp_path, model, answers):
    copy(model, tmp_path).unlink()
    draft = jinvade.init(tmp_path / MAIN[model], model=model)
    with pytest.raises(jinvade.InputError, match="only you can know"):
        jinvade.fit(draft)
    with pytest.raises(jinvade.InputError, match="exists already"):
        jinvade.init(tmp_path / MAIN[model], model=model)
    draft.write_text(re.sub('= "FILL IN"', lambda _: f"= {answers.pop(0)}", draft.read_text()))
    assert not answers and re.search(r"(\d+) of \1 used", jinvade.check(draft))


def test_a_grid_draft_has_priors_on_the_scale_of_its_lattice(tmp_path):
    copy("grid", tmp_path).unlink()
    draft = tomllib.loads(jinvade.init(tmp_path / "records.csv", model="grid").read_text())
    west, south, east, north = np.divide(draft["region"]["bounds"], draft["region"]["cell"])
    medians = {
        name: np.median(parse_prior(text, where=name).sample(KEY, (4000,))) for name, text in draft["priors"].items()
    }
    assert medians["background"] * (east - west) * (north - south) == pytest.approx(0.1, rel=0.2)
    assert max(medians.values()) < 2 and len(medians) == 8


def test_a_draft_chooses_a_projection_ignores_a_stray_point_and_asks_for_the_species(tmp_path):
    table = pd.DataFrame(
        {
            "Longitude": [*np.linspace(4.5, 4.7, 9), -4.6],
            "Latitude": 50.4,
            "Seen": "03/04/2021",
            "species": [*"aaaaaaaaab"],
        }
    )
    table.to_csv(tmp_path / "finds.csv", index=False)
    with pytest.raises(jinvade.InputError, match="--column"):
        jinvade.init(tmp_path / "finds.csv")
    draft = tomllib.loads(
        jinvade.init(tmp_path / "finds.csv", columns={"date": "Seen", "date_order": "dmy"}).read_text()
    )
    west, _, east, _ = draft["region"]["bounds"]
    assert draft["crs"] == "EPSG:32631" and 14_000 < east - west < 25_000 and draft["time"]["end"] == "2021-04"
    assert draft["data"]["nests"]["keep"] == {"species": "FILL IN"}


def drafted(folder, table, model="nests", **columns):
    table.to_csv(folder / "t.csv", index=False)
    return jinvade.init(folder / "t.csv", model=model, columns=columns).read_text("utf-8")


def test_a_draft_names_what_is_plain_and_asks_the_rest(tmp_path):
    table = finds(RESULT="found|absent|found|found|found|found", especie=[*["Vespa velutina", "Vespa crabro"] * 3])
    entry = tomllib.loads(drafted(tmp_path, table))["data"]["nests"]
    assert entry == {"file": "t.csv", "present": "RESULT", "keep": {"especie": "FILL IN"}}
    (tmp_path / "study.toml").unlink()
    text = drafted(tmp_path, finds(EAB=[1, 0, 1, 1, 0, 1]), "grid")
    assert tomllib.loads(text)["data"]["records"]["present"] == "FILL IN" and 'ignore = ["EAB"]' in text


def test_a_draft_does_not_answer_its_own_question(tmp_path):
    table = pd.DataFrame({"colony": "A", "census": [1, 2], "count": [9, 7], "recaptured": [0, 3]})
    assert tomllib.loads(drafted(tmp_path, table, "counts"))["data"]["censuses"] == {
        "file": "t.csv",
        "caught": "FILL IN",
    }


LON, LAT = converted("EPSG:4326")


@pytest.mark.parametrize(
    ("x", "y", "keys", "warning"),
    [
        (LON, LAT, {}, None),
        (LAT, LON, {}, "at sea.*on land if x and y .* were swapped"),
        ([*LON[:5], LAT[5]], [*LAT[:5], LON[5]], {}, r"far from all others.*row 7.*were swapped"),
        ([*LON[:5], 4.5], [*LAT[:5], 503.2], {}, r"far from all others.*row 7"),
        ([-157, -122, -100, -90, -80, -70], [21, 47, 35, 30, 40, 44], {}, r"the region is [\d,]{5,6} km across"),
        (finds().y, finds().x, {"crs": "EPSG:32631"}, "were swapped"),
        (-LON - 1.2, LAT - 4, {}, "longitude .x. had the opposite sign"),
        ([153.0, 153.1, 152.9] * 2, [27.4, 27.5, 27.6] * 2, {}, "latitude .y. had the opposite sign"),
    ],
)
def test_a_draft_warns_of_what_looks_wrong(tmp_path, x, y, keys, warning):
    warnings = re.findall("# Warning.*", drafted(tmp_path, finds(x=None, y=None, lon=x, lat=y), **keys))
    assert len(warnings) == bool(warning) and (not warning or re.search(warning, warnings[0]))


def test_the_command_prints_warnings_on_a_console_that_lacks_their_letters(tmp_path, monkeypatch):
    finds(x=None, y=None, lon=LAT, lat=LON).to_csv(tmp_path / "Łódź.csv", index=False)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    monkeypatch.setattr(sys, "argv", ["jinvade", "init", str(tmp_path / "Łódź.csv")])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert "Warning: \\u0141ód\\u017a.csv: the places are at sea" in console.buffer.getvalue().decode("cp1252")
