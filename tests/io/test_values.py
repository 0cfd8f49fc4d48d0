"""Numbers, dates, calendars and priors."""

from datetime import date

import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jinvade.errors import InputError
from jinvade.io.calendar import Calendar
from jinvade.io.dates import parse_dates
from jinvade.io.messages import BadValue, row_list
from jinvade.io.numbers import parse_numbers
from jinvade.io.priors import COUNT_FAMILIES, FAMILIES, parse_prior, support_of

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)
CENTURY = (1969, 2068)
days = st.dates(date(1969, 1, 1), date(2068, 12, 31))


@quick
@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]), st.booleans())
def test_numbers_survive_every_spelling(cents, marks, grouped):
    text = format(cents / 100, ",.2f" if grouped else ".2f").translate(str.maketrans(",.", marks))
    assert parse_numbers([text])[0] == cents / 100


def test_other_values_or_a_key_settle_the_decimal_mark():
    assert parse_numbers(["512,345", "6,924,026"]).tolist() == [512345, 6924026]
    assert parse_numbers(["4,567", "50,45"]).tolist() == [4.567, 50.45]
    assert parse_numbers(["512.345"], ",").tolist() == [512345]
    assert np.isnan(parse_numbers(["", "1,5"])[0])
    assert parse_numbers(["-122.198", "far"], None, {})[0] == -122.198
    with pytest.raises(BadValue, match="decimal ="):
        parse_numbers(["512,345"])


@pytest.mark.parametrize("text", ["inf", "1_000", "1e999", "12 m", "1.2.3", "#DIV/0!", "--1"])
def test_not_numbers(text):
    with pytest.raises(BadValue, match="not a number"):
        parse_numbers([text])


SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d %B %Y", "%A, %B %d, %Y", "%Y-%m-%dT23:59:59-11:00"]


@quick
@given(days, st.sampled_from([*SPELLINGS, "%Y-%m-%d 00:30:00.5+1300", "%d %b %Y 1:05 PM", "serial"]))
def test_the_day_as_written_counts(day, spelling):
    text = f"{(day - date(1899, 12, 30)).days}.75" if spelling == "serial" else day.strftime(spelling)
    first, last, _ = parse_dates([text], years=CENTURY)
    assert first[0] == last[0] == np.datetime64(day)


@quick
@given(days, st.sampled_from([("dmy", "%d/%m/%Y"), ("mdy", "%m/%d/%Y"), ("dmy", "%d.%m.%y")]))
def test_a_row_or_a_key_settles_the_order(day, analysis):
    order, spelling = analysis
    text = day.strftime(spelling)
    assert parse_dates([text], order, years=CENTURY)[0][0] == np.datetime64(day)
    assert parse_dates([text, date(2010, 4, 25).strftime(spelling)], years=CENTURY)[0][0] == np.datetime64(day)


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2020.0", "2020-01-01", "2020-12-31"),
        ("2,020", "2020-01-01", "2020-12-31"),
        ("2.020E+03", "2020-01-01", "2020-12-31"),
        ("2020-02", "2020-02-01", "2020-02-29"),
        ("2020/02", "2020-02-01", "2020-02-29"),
        ("02/2020", "2020-02-01", "2020-02-29"),
        ("Jul-95", "1995-07-01", "1995-07-31"),
        ("2020-02-03/09", "2020-02-03", "2020-02-09"),
        ("2020-02-03T10:00Z/2020-03-01T09:00Z", "2020-02-03", "2020-03-01"),
    ],
)
def test_spans(text, first, last):
    assert [str(end[0]) for end in parse_dates([text])[:2]] == [first, last]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["03/04/2010"], "date_order"),
        (["25/04/2010", "04/25/2010"], "one order"),
        *(([text], "not a date") for text in ["2021-02-30", "12-Jul", "2020.5", "spring 2020", "10:30", "7"]),
    ],
)
def test_unclear_dates(texts, message):
    with pytest.raises(BadValue, match=message):
        parse_dates(texts)


@quick
@given(st.text() | st.text("0123456789-/.,: TZJule'"))
def test_any_text_is_read_or_refused(text):
    for parser in (parse_dates, parse_numbers):
        try:
            parser([text])
        except BadValue as bad:
            assert bad.value == text
    with pytest.raises(InputError):
        parse_prior(text)


@quick
@given(
    st.sampled_from(FAMILIES + COUNT_FAMILIES),
    st.lists(
        st.sampled_from(
            ["0", "1", "-2", "0.5", "1e30", "1e-30", "[1, 2]", "[]", "low=1", "x=2", "1j", "'a'", "(", "*"]
        ),
        max_size=4,
    ),
    st.booleans(),
)
def test_any_arguments_give_a_prior_or_a_message(family, arguments, counts):
    try:
        assert isinstance(parse_prior(f"{family}({', '.join(arguments)})", length=2, counts=counts), dist.Distribution)
    except InputError as error:
        assert family in str(error)


@quick
@given(days, st.integers(0, 4000), st.sampled_from(["month", "week", "year"]))
def test_each_step_holds_its_own_days(start, length, unit):
    end = np.datetime64(start) + length
    calendar = Calendar.between(str(start), str(end), unit)
    assert calendar.step_of(calendar.dates).tolist() == list(range(calendar.steps))
    assert calendar.step_of(calendar.dates - 1).tolist() == list(range(-1, calendar.steps - 1))
    assert calendar.step_of(end) == calendar.steps - 1


def test_calendars():
    months = Calendar.between("1996-11", "1998-02")
    assert (months.labels[0], months.year_ends.tolist(), months.months[2], months.years[2]) == (
        "1996-11",
        [1, 13],
        1,
        1997,
    )
    weeks = Calendar.between("2020-12-14", "2021-01", "week")
    assert [weeks.labels[k] for k in weeks.year_ends] == ["2020-12-28"]
    years = Calendar.between("2001", "2003", "year")
    assert (years.labels, years.year_ends.tolist()) == (["2001", "2002", "2003"], [0, 1, 2])
    with pytest.raises(InputError, match="4,000"):
        Calendar.between("1900", "2020", "week")


def test_row_lists():
    assert row_list([2, 3, 4, 9]) == "rows 2-4, 9"
    assert row_list([2, 4, 6, 7], most=2) == "rows 2, 4 and 2 more"


@settings(quick, max_examples=20)
@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_priors_take_numpyro_argument_order(a, b):
    for text in (f"Gamma({a}, {b})", f"Gamma(rate={b},\u00a0concentration={a})"):
        prior = parse_prior(text)
        assert isinstance(prior, dist.Gamma)
        np.testing.assert_allclose([prior.concentration, prior.rate], [a, b], rtol=1e-6)


def test_prior_forms():
    assert support_of(parse_prior("TruncatedNormal(0.8, 0.1, low=0, high=1)")) == (0, 1)
    assert parse_prior("Dirichlet([1,1])").event_shape == (2,)
    assert parse_prior("Dirichlet(2)", length=3).concentration.tolist() == [2, 2, 2]
    assert parse_prior("LogNormal([-1, 2], 1)").batch_shape == (2,)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_says_how_it_is_written(family):
    with pytest.raises(InputError, match=rf"Write it as {family}\([a-z]"):
        parse_prior(f"{family}(1, 2, 3, 4, 5)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gama(1, 1)", 'Did you mean "Gamma"'),
        ("Poisson(3)", "continuous"),
        ("Gamma(-1, 1)", "not positive"),
        ("Gamma(1, 1/2)", "plain number"),
        ("Gamma(1, 1e999)", "plain number"),
        ("Gamma(len('a'), 1)", "plain number"),
        ("Gamma(1, 1, validate_args=0)", "wrong arguments"),
        ("Uniform(2, 1)", "lower limit"),
        ("TruncatedNormal(0, 0, low=0)", "not positive"),
        ("Beta([1, 2], [1, 2, 3])", "different lengths"),
        ("os.getcwd()", "not a prior"),
        ("(" * 5000, "not a prior"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_priors(text, message):
    with pytest.raises(InputError, match=message):
        parse_prior(text)
