"""The date is known by its values, wherever it stands and whatever it is called."""

import io

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from files import DAYS, EXPECTED, PRICES, assert_right, read

MONTHS = pd.date_range("2001-01-01", periods=70, freq="MS")
HOURS = pd.date_range("2021-03-15 05:00", periods=70, freq="h")


def written(**columns):
    """The last row first, so that a date that is missed gives wrong returns."""
    return pd.DataFrame(columns)[::-1].to_csv(index=False)


FORMS = {
    "yyyymmdd": (DAYS, DAYS.strftime("%Y%m%d")),
    "ddmmyyyy": (DAYS, DAYS.strftime("%d%m%Y")),
    "mmddyyyy": (DAYS, DAYS.strftime("%m%d%Y")),
    "yymmdd": (DAYS, DAYS.strftime("%y%m%d")),
    "yymmdd without its zeros": (DAYS, DAYS.strftime("%y%m%d").astype(int)),
    "ddmmyy": (DAYS, DAYS.strftime("%d%m%y")),
    "yyyymm, which could be yymmdd": (MONTHS, MONTHS.strftime("%Y%m")),
    "yyyymmddhhmm": (HOURS, HOURS.strftime("%Y%m%d%H%M")),
    "yyyymmddhhmmss": (HOURS, HOURS.strftime("%Y%m%d%H%M%S")),
    "yyyymmdd hhmmss": (HOURS, HOURS.strftime("%Y%m%d %H%M%S")),
    "Excel": (DAYS, (DAYS - pd.Timestamp("1899-12-30")).days),
    **{f"epoch {unit}": (DAYS, DAYS.as_unit(unit).asi8) for unit in ("s", "ms", "us", "ns")},
}


@pytest.mark.filterwarnings("ignore:.*several rows a day")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("first", [True, False])
def test_numbers_are_dates_in_any_column_and_under_any_name(form, first):
    days, values = FORMS[form]
    columns = {"k": values, "Close": PRICES} if first else {"Symbol": "X", "Close": PRICES, "k": values}
    assert_right(read(written(**columns)), days)


@pytest.mark.parametrize("date", ["%Y%m%d", "%Y-%m-%d"])
@pytest.mark.parametrize("time", ["%H%M%S", "%H%M", "%H:%M"])
@pytest.mark.parametrize("name", ["<TIME>", "k"])
def test_the_time_may_have_a_column_of_its_own(date, time, name):
    content = written(day=HOURS.strftime(date), per=60, **{name: HOURS.strftime(time)}, Close=PRICES)
    with pytest.warns(UserWarning, match="several rows a day"):
        assert_right(read(content), HOURS)


def test_years_and_months_may_have_columns_of_their_own():
    assert_right(read(written(Year=MONTHS.year, Month=MONTHS.month, Close=PRICES)), MONTHS)
    assert_right(read(written(Year=MONTHS.year, Month=MONTHS.strftime("%b"), Close=PRICES)), MONTHS)
    assert_right(read(written(Year=range(1950, 2020), Close=PRICES)), pd.date_range("1950", periods=70, freq="YS"))


def test_a_date_that_does_not_change_is_not_the_rows_own():
    for dates in (DAYS, DAYS.strftime("%Y%m%d")):
        assert_right(read(written(downloaded="2024-05-06", k=dates, Close=PRICES)))


RANDOM = np.random.default_rng(0)
NOT_DATES = {
    "a volume of eight digits": RANDOM.integers(19_990_000, 20_210_000, 70),
    "a volume of ten digits": RANDOM.integers(10**5, 2 * 10**5, 70) * 10**4,
    "a volume of five digits": RANDOM.integers(36_500, 36_600, 70),
    "a counter of eight digits": np.arange(20_210_170, 20_210_100, -1),
    "an identifier that could be a date": np.full(70, 20_210_301),
}


@pytest.mark.parametrize("what", NOT_DATES)
def test_other_numbers_are_not_dates(what):
    returns = read(pd.DataFrame({"k": NOT_DATES[what], "Close": PRICES}).to_csv(index=False))
    np.testing.assert_allclose(returns, EXPECTED)
    assert not isinstance(returns.index, pd.DatetimeIndex)


def test_it_asks_where_a_doubt_would_change_the_order():
    content = written(Close=PRICES, k=range(40_000, 40_070))
    with pytest.raises(gg.InputError, match=r'"k" may be the date.*--date-column'):
        read(content)
    assert_right(read(content, date_column="k"), pd.date_range("2009-07-06", periods=70))
    np.testing.assert_allclose(read(content, date_column="none"), -EXPECTED[::-1])


def test_one_damaged_date_does_not_hide_the_column():
    content = written(Close=PRICES, k=DAYS.strftime("%Y%m%d")).replace("19991130", "19991131")
    with pytest.raises(gg.InputError, match='"k" is "19991131", which is not a date'):
        read(content)


@pytest.mark.parametrize("step", ["h", "25min"])
def test_the_hour_that_comes_twice_keeps_its_order(step):
    moments = pd.date_range("2021-11-06 12:00", periods=70, freq=step, tz="America/New_York")
    table = gg.read_table(io.StringIO(written(Datetime=moments, Close=PRICES)))
    assert list(table["Close"]) == list(PRICES)
    assert list(table.index) == list(pd.date_range("2021-11-06 12:00", periods=70, freq=step))
