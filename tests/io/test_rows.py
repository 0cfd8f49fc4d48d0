"""Dates in tables, rows that are no records, and rows that cannot be read."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st

from jinvade import InputError
from jinvade.io.dates import parse_dates
from jinvade.io.messages import BadValue
from tests.tables import DATES, X, finds, grid, nests, said

quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)
days = st.dates(date(1975, 1, 1), date(2040, 12, 31))
LANGUAGES = ["de", "fr", "es", "it", "nl", "pt", "pl", "cs", "hr", "sv", "da", "fi", "ru", "el", "tr", "hu", "ja", "ko"]


@quick
@given(days, st.sampled_from(LANGUAGES))
def test_a_column_of_long_dates_reads_back_in_any_language(day, language):
    column = [day + timedelta(61 * k) for k in range(6)]
    first = parse_dates([format_date(each, "long", language) for each in column])[0]
    assert first.tolist() == column


@quick
@given(days, st.sampled_from(["{ms}", "{s}", "{ms}.0", "/Date({ms})/", "{d:%Y%m%d}1130", "{d:%G-W%V-%u}", "{roman}"]))
def test_dates_read_back_from_machines_and_labels(day, form):
    seconds = (day - date(1970, 1, 1)).days * 86_400 + 41_399
    roman = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"][day.month - 1]
    text = form.format(ms=1000 * seconds, s=seconds, d=day, roman=f"{day.day}.{roman}.{day.year}")
    assert parse_dates([text])[0][0] == np.datetime64(day)


def test_the_column_tells_seconds_from_1970_from_days_with_their_hours():
    def read(*texts):
        return parse_dates(texts, faults={})[0].astype(str).tolist()

    assert read("2027071799") == ["2034-03-27"]
    assert read("2027071711", "2027158199", "2027244599") == ["2034-03-27", "2034-03-28", "2034-03-29"]
    assert read("2027071711", "2027071809", "2027131009") == ["2027-07-17", "2027-07-18", "NaT"]


@quick
@given(st.lists(st.text("0123456789-/.,: TWZeiJulmaär年²٣", max_size=24) | st.text(), max_size=4))
def test_any_column_of_texts_is_dates_or_faults(texts):
    faults = {}
    try:
        first, last, _ = parse_dates(texts, None, faults)
    except BadValue as bad:
        assert bad.value in texts
    else:
        assert np.isnat(first).tolist() == [not text or text in faults for text in texts] and not (first > last).any()


def test_what_other_rows_or_the_study_settle():
    def years(texts, **keys):
        return [
            f"{a.year}-{b.year}" for a, b in zip(*(end.tolist() for end in parse_dates(texts, **keys)[:2]), strict=True)
        ]

    assert years(["2010/11"]) == ["2010-2010"] and years(["2010/11", "2012/13"]) == ["2010-2011", "2012-2013"]
    assert years(["1-Jul-54", "1-Jul-04"], years=(1950, 2010)) == ["1954-1954", "2004-2004"]
    assert years(["1-Jul-54"], years=(2040, 2060)) == ["2054-2054"]
    for texts, keys in ((["1-Jul-04"], {"years": (1890, 2010)}), (["1 listopada 2020"], {})):
        with pytest.raises(BadValue, match="not a date"):
            parse_dates(texts, **keys)


@pytest.mark.parametrize(
    "columns",
    [
        {"Fecha": DATES},
        {
            "year": [text[2:4] for text in DATES],
            "month": [text[5:7] for text in DATES],
            "day": [text[8:] for text in DATES],
        },
        {"Funddatum": DATES, "Eingabe": ["2022-01-01"] * 6},
        {"Detection Date": DATES, "Submission Date": ["2022-01-01"] * 6},
        {"when": DATES, "year": [text[:4] for text in DATES], "date treated": ["2022-01-01"] * 6},
        dict(zip(("Jahr", "Monat", "Tag"), zip(*(text.split("-") for text in DATES), strict=True), strict=True)),
    ],
)
def test_the_date_is_found_under_any_header(columns):
    assert nests(finds(date=None, **columns)).tidy.date.tolist() == DATES


def test_a_date_of_something_else_is_not_taken():
    for columns in ({"date destroyed": DATES}, {"first": DATES, "second": DATES}):
        with pytest.raises(InputError, match="no column was recognised as date"):
            nests(finds(date=None, **columns))
    assert len(grid(finds(date=["", *DATES[1:]], year=[2015] * 6)).tidy) == 5


def test_swapped_days_show_in_the_season_even_when_all_were_rewritten():
    rng = np.random.default_rng(0)

    def log(size, spread):
        return pd.Series(np.datetime64("2019-07-01") + rng.integers(0, spread, size)).astype(str)

    true = log(60, 120)
    swapped = true.where(true.str[8:] > "12", true.str[:5] + true.str[8:] + true.str[4:7])
    table = pd.DataFrame({"x": rng.uniform(6e5, 6.6e5, 60), "y": 5.6e6, "date": swapped})
    with pytest.raises(InputError, match="swap_days = true"):
        nests(table)
    assert nests(table, swap_days=True).tidy.date.tolist() == true.tolist()
    assert nests(table, swap_days=False).tidy.date.tolist() == swapped.tolist()
    for size, spread in [(8, 120), (20, 365), (60, 120), (60, 700)] * 5:
        assert len(nests(table[:size].assign(date=log(size, spread))).x) == size


@pytest.mark.parametrize(
    ("column", "text"),
    [
        ("x", "#REF!"),
        ("y", "see map"),
        ("date", "2019-02-30"),
        ("date", "1900-01-01"),
        ("date", "08/23/2019"),
        ("found_by", "?"),
        ("present", "maybe"),
    ],
)
def test_one_bad_row_is_left_out_and_many_are_refused(column, text):
    table = finds(date=[f"{d[8:]}/{d[5:7]}/{d[:4]}" for d in DATES], found_by=["public"] * 6, present=["yes"] * 6)
    table = table.astype(str)
    table.loc[1, column] = text
    read = nests(table)
    assert read.tidy.x.tolist() == [X[0], *X[2:]] and [*read.readings["nests"].left_out.values()] == [[1]]
    if text not in ("08/23/2019", "maybe"):
        table.loc[1:3, column] = text
        with pytest.raises(InputError, match=r"positions 1-3.*max_left_out = 0\.5"):
            nests(table)
        assert len(nests(table, max_left_out=0.5).x) == 3


def test_faults_add_up_and_up_to_half_may_lack_a_place():
    assert len(nests(finds(x=["", "", "", *X[3:]])).x) == 3
    with pytest.raises(InputError, match="4 of 6 would be left out"):
        nests(finds(x=["", "", "", *X[3:]], date=[*DATES[:5], ""]))
    with pytest.raises(InputError, match="1 of 6"):
        nests(finds(x=["", *X[1:]]), max_left_out=0)


def test_totals_footnotes_and_repeated_headers_are_no_records(tmp_path):
    a, b = finds(nests=[1] * 6)[:3], finds(nests=[1] * 6)[3:]
    text = a.to_csv(index=False) + "Summe 2019,,,3\n" + b[["y", "x", "date", "nests"]].to_csv(index=False).upper()
    (tmp_path / "t.csv").write_text(text + ",,Grand total,6\nSource: field books\n1,2,2019,3,4\n")
    read = nests(tmp_path / "t.csv")
    assert read.tidy.x.tolist() == X and "left out 2 rows of totals (rows 5, 10)" in said(read)
    assert sorted(np.concatenate([*read.readings["nests"].left_out.values()])) == [5, 6, 10, 11, 12]
