"""Files of weights and positions."""

import pandas as pd
import pytest

import gpu_garch as gg
from gpu_garch.arguments.series import read_book

SERIES = ["A", "B", "C"]


def by_series(holdings):
    days = pd.RangeIndex(1) if holdings.dates is None else holdings.dates
    return dict(zip(holdings.names, holdings.at_closes(days, holdings.names).T.tolist()))


@pytest.fixture
def read(tmp_path):
    def of(text, option="weights", names=SERIES):
        (path := tmp_path / "book.csv").write_text(text)
        return read_book(**{"weights": None, "positions": None, option: path}).matched(names, {}, {})

    return of


@pytest.mark.parametrize(
    "text",
    [
        "A,0.5\nB,0.25\n",
        "Our book\nsymbol,held\nA,0.5\nB,0.25\nSource: the desk\n",
        "weight,company,ticker,price\n0.5,Alpha,A,101.5\n0.25,Beta,B,12.5\n",
        "A,B\n0.5,0.25\n",
    ],
)
def test_each_layout_gives_the_same_weights(read, text):
    holdings = read(text)
    assert by_series(holdings) == {"A": [0.5], "B": [0.25]} and holdings.dates is None


@pytest.mark.parametrize("names", [("7203.T", "9984.T"), ("000001", "600519")])
def test_a_ticker_may_be_digits(read, names):
    assert read("ticker,weight\n{},0.5\n{},0.25\n".format(*names), names=names).names == list(names)


@pytest.mark.parametrize(
    "text",
    [
        "date,A,B\n2020-01-13,0.5,0.25\n2020-02-14,0,0.75\n",
        "date,ticker,weight\n2020-01-13,A,0.5\n2020-01-13,B,0.25\n2020-02-14,B,0.75\n",
        "weight,held,checked,date\n0.75,B,yes,2020-02-14\n0.5,A,no,2020-01-13\n0.25,B,yes,2020-01-13\n",
        "date,ticker,weight\n43843,A,0.5\n43843,B,0.25\n43875,B,0.75\n",
    ],
)
def test_each_dated_layout_gives_the_same_weights(read, text):
    holdings = read(text)
    assert list(holdings.dates.strftime("%F")) == ["2020-01-13", "2020-02-14"]
    assert by_series(holdings) == {"A": [0.5, 0], "B": [0.25, 0.75]}


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "#REF!", "about 0.5"])
@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("header", ["", "ticker,weight\n"])
@pytest.mark.parametrize("date", ["", "2020-01-13,"])
def test_no_holding_is_lost_with_its_amount(read, cell, row, header, date):
    rows = [f"{date}{name},{cell if place == row else 0.25}\n" for place, name in enumerate(SERIES)]
    with pytest.raises(gg.InputError, match=f"line {1 + row + bool(header)}"):
        read("date," * bool(date and header) + header + "".join(rows))


@pytest.mark.parametrize("last", ["2020-03-16,,\n", "2020-03-16,0.5,\n"])
def test_a_blank_in_a_table_by_date_is_refused(read, last):
    with pytest.raises(gg.InputError, match=r"line 4.*has no amount"):
        read("date,A,B\n2020-01-13,0.5,0.25\n2020-02-14,0,0.75\n" + last)


def test_an_amount_is_never_a_code_for_a_missing_value(read):
    amounts = [100, 120, 110, 9999, 90]
    text = "date,A\n" + "".join(f"2020-01-{13 + day},{amount}\n" for day, amount in enumerate(amounts))
    assert by_series(read(text, "positions"))["A"] == amounts
