"""Layouts with several series, and files whose own evidence beats a default."""

import bz2
import io
from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from files import assert_right, read, text
from misread import DAYS, HALVES, bars, closes, raw_price_and_return, repeated_row

BARS = {"A": bars(1), "BRK-B US": bars(2)}


def stream(table, **options):
    return io.StringIO(table if isinstance(table, str) else table.to_csv(**options))


def log_returns(prices):
    return 100 * np.log(prices).diff().dropna()


def bloomberg(fields=("PX_OPEN", "PX_HIGH", "PX_LOW", "PX_LAST")):
    header = [",A,,,,BRK-B US,,,", "," + ",".join(["Open Price", "High Price", "Low Price", "Last Price"] * 2)]
    return "\n".join([*header, "Dates," + ",".join(fields * 2), pd.concat(BARS, axis=1).to_csv(header=False)])


HEADERS = {
    "by ticker": pd.concat(BARS, axis=1, names=["Ticker", "Price"]).to_csv(),
    "by field": pd.concat(BARS, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "three rows": bloomberg(),
}


@pytest.mark.parametrize("layout", HEADERS)
def test_tickers_in_the_header_are_series_with_their_own_bars(layout):
    inputs = gg.read_inputs(stream(HEADERS[layout]), models="auto")
    assert list(inputs["returns"]) == list(BARS)
    for name, table in BARS.items():
        np.testing.assert_allclose(inputs["returns"][name], log_returns(table["Close"]), atol=1e-12)
        np.testing.assert_allclose(inputs["x"][name].squeeze(), gg.range_volatility(**table.rename(columns=str.lower)))
    for choice in ({"series": "A"}, {"column": "A"}):
        np.testing.assert_allclose(read(HEADERS[layout], **choice), inputs["returns"]["A"])


def test_holdings_choose_their_columns_from_one_file_by_ticker_or_by_heading(tmp_path):
    (tmp_path / "tickers.csv").write_text(HEADERS["by field"].replace("BRK-B US", "B"))
    pd.DataFrame({"A": closes(1), "B": closes(2), "unused": -closes(3)}).to_csv(tmp_path / "wide.csv")
    expected = gg.forecast({"A": log_returns(closes(1)), "B": log_returns(closes(2))}, "ewma", weights=HALVES)
    for name, weights in (("wide", HALVES), ("tickers", HALVES), ("tickers", {"Close A": 0.5, "Close B": 0.5})):
        np.testing.assert_allclose(
            gg.forecast(tmp_path / f"{name}.csv", "ewma", weights=weights)["VaR"], expected["VaR"]
        )


def side_by_side(header, prices, form="{:%Y-%m-%d}", gap=""):
    columns = [[f"{form.format(day)},{price}" for day, price in series.items()] for series in prices]
    rows = zip_longest(*columns, fillvalue=",")
    return "\n".join([header, *(f"{first},{gap}{second}" for first, second in rows)]) + "\n"


@pytest.mark.parametrize(
    "options",
    [
        {"header": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST", "gap": ","},
        {"header": "Date,A,Date,B"},
        {"header": "Date,A,Date.1,B", "form": "{:%Y%m%d}"},
        {"header": "A date,A,B date,B", "form": "{:%d/%m/%Y}"},
    ],
    ids=["Bloomberg", "plain", "numbers", "named"],
)
@pytest.mark.parametrize("first_days", [slice(None), slice(200, None)], ids=["second shorter", "first shorter"])
def test_each_series_takes_its_own_column_of_dates(options, first_days):
    prices = {"A": closes(1)[first_days], "B": closes(2).drop(DAYS[[7, 150]])}
    panel = gg.read_panel(stream(side_by_side(prices=prices.values(), **options)))
    for name, series in prices.items():
        pd.testing.assert_series_equal(panel[name].dropna(), log_returns(series), check_names=False, check_freq=False)


def test_a_second_date_that_may_be_either_is_asked_about():
    content = side_by_side("traded,A,settled,B", [closes(1), closes(2).shift(2, freq="B")])
    with pytest.raises(gg.InputError, match=r'"settled" is a second column of dates.*--date-column'):
        gg.read_panel(stream(content))
    after = pd.read_csv(stream(content))[["A", "traded", "B", "settled"]].set_axis(["A", "Date", "B", "Date"], axis=1)
    with pytest.raises(gg.InputError, match="second column of dates"):
        gg.read_panel(stream(after, index=False))
    assert gg.read_panel(stream(content), date_column="traded").notna().all(axis=None)


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d-%b-%y", "%y%m%d"])
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("first_year", ["1926", "1890"])
def test_rows_that_are_in_order_settle_the_century(form, step, first_year):
    months = pd.date_range(first_year, "2024-12-31", freq="ME", name="date")
    months = months[(months.month != 2) | (months.year != 1900)]  # whose last day is not that of 2000
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.05, len(months)).round(5), months, name="ret")
    actual = read(returns[::step].to_csv(date_format=form))
    assert list(actual.index) == list(months) and list(actual) == list(returns)


@pytest.mark.parametrize("first", ["2012-06-01", "2016-01-05"])
def test_excels_days_are_not_taken_for_month_day_and_year(first):
    days = pd.bdate_range(first, periods=320)
    serials = (days - pd.Timestamp("1899-12-30")).days.rename("Date")
    assert list(read(closes(1).set_axis(serials).to_csv()).index) == list(days[1:])


@pytest.mark.parametrize("written", [lambda r: r, lambda r: 100 * r, np.log1p], ids=["decimal", "percent", "log"])
def test_a_return_beside_a_raw_price_with_a_split_is_the_better_column(written):
    table = raw_price_and_return().assign(RET=lambda table: written(table["RET"]))
    with pytest.warns(UserWarning, match='"RET" was read in its place'):
        actual = read(table.to_csv())
    np.testing.assert_allclose(actual, log_returns(closes(1)), atol=1e-4)
    with pytest.warns(UserWarning, match="unadjusted split"):
        assert read(table.to_csv(), column="PRC").min() < -60
    assert (actual.name, read(table[:280].to_csv()).name) == ("RET", "PRC")


@pytest.mark.parametrize(
    "names",
    [
        ["<OpenAdj>", "<HighAdj>", "<LowAdj>", "<CloseAdj>"],
        ["<Open>", "<High>", "<Low>", "<CloseAdj>"],
        ["1a. open (USD)", "2a. high (USD)", "3a. low (USD)", "4a. close (USD)"],
        ["Open [US dollars]", "High [US dollars]", "Low [US dollars]", "Close [US dollars]"],
        ["openPrice", "highPrice", "lowPrice", "closePrice"],
    ],
)
def test_a_close_and_its_bar_are_known_under_decorated_names(names):
    inputs = gg.read_inputs(stream(bars(1).set_axis(names, axis=1).assign(count=7.5)), models="auto")
    assert inputs["returns"].name == names[-1]
    np.testing.assert_allclose(inputs["x"].squeeze(), gg.range_volatility(**bars(1).rename(columns=str.lower)))


@pytest.mark.parametrize(("naming", "code"), [("Name", "Code"), ("Ticker", "PERMNO")])
def test_a_company_that_changes_its_name_under_one_code_is_one_series(naming, code):
    renamed = pd.DataFrame({naming: np.where(DAYS[99] > DAYS, "FB", "META"), code: 13407, "Close": closes(1)})
    np.testing.assert_allclose(read(renamed.to_csv()), log_returns(closes(1)))
    both = pd.concat([renamed, pd.DataFrame({naming: "IBM", code: 12490, "Close": closes(2)})])
    assert gg.read_inputs(stream(both), all_columns=True)["returns"].count().to_dict() == {"13407": 319, "12490": 319}


def test_a_repeated_row_spoils_nothing_unless_its_close_is_another():
    clean = gg.read_inputs(stream(bars(1)), models="auto")
    for table in (repeated_row(), pd.concat([bars(1), bars(1)[-1:] + 1e-7])):
        inputs = gg.read_inputs(stream(table), models="auto")
        assert inputs["x"].equals(clean["x"]) and inputs["returns"].equals(clean["returns"])
    with pytest.raises(gg.InputError, match="appears twice"):
        gg.read_returns(stream(pd.concat([bars(1), bars(1)[-1:] + 0.01])))


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_is_known_at_every_level(level):
    assert_right(read(bz2.compress(text().encode(), level)))
