"""Holdings as brokers and fund managers export them. Every statement is made up."""

import io

import pandas as pd
import pytest
from pytest import approx

import gpu_garch as gg
from gpu_garch.arguments.series import read_book
from gpu_garch.data.frames import Column
from gpu_garch.portfolio.columns import as_table
from gpu_garch.portfolio.matching import Book
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.holdings.read import read_listing

DAY = pd.DatetimeIndex(["2024-03-08"])
CLOSES = {"AAA": 250.0, "BBB": 40.0, "LON": 500.0, "IDX": 5000.0, "USDJPY": 150.0, "GBPUSD": 1.25, "EURUSD": 1.1}
LONG, SHORT = {"AAA": 50_000, "BBB": 12_000}, {"AAA": 50_000, "BBB": -12_000}


def held(text, base=None, option="holdings", **layout):
    closes = {
        name: Column(
            name, DAY.insert(0, DAY[0] - pd.Timedelta(days=400)), pd.Series([0.9 * close, close]).to_numpy(), {}
        )
        for name, close in CLOSES.items()
    }
    listing = read_listing(io.StringIO(text), option, Format(**layout))
    return Book.of(listing, base).matched(list(CLOSES), {}, closes).fixed_at(DAY)


def exposures(holdings):
    return {name: total for name, total in as_table(holdings).groupby("series")["exposure"].sum().items() if total}


STATEMENTS = {
    "quantities": ("Symbol,Quantity\nAAA,200\nBBB,300\n", LONG),
    "a side": ("Symbol,Long/Short,Market Value\nAAA,Long,50000\nBBB,Short,12000\n", SHORT),
    "a side as a letter": ("Ticker,Side,Qty\nAAA,L,200\nBBB,S,300\n", SHORT),
    "brackets": ('Symbol,Value\nAAA,"$50,000.00"\nBBB,"($12,000.00)"\n', SHORT),
    "a column for each side": ("Symbol,Long Quantity,Short Quantity\nAAA,200,0\nBBB,0,300\n", SHORT),
    "lots": (
        "Symbol,Purchase Date,Shares,Cost Basis\nAAA,2020-01-06,150,9\nAAA,2021-05-03,50,9\nBBB,2022-02-01,300,9\n",
        LONG,
    ),
    "a position that is a count": ("Symbol,Position,Position Value\nAAA,200,50000\nBBB,-300,-12000\n", SHORT),
    "titles, cash and a total": (
        '"Positions as of 03/08/2024"\n\nSymbol,Description,Quantity,Price,Market Value,% Of Account\n'
        'AAA,ALPHA INC,200,$250.00,"$50,000.00",78.13%\nBBB,BETA CO,300,$40.00,"$12,000.00",18.75%\n'
        'Cash & Cash Investments,--,--,--,"$2,000.00",3.12%\nAccount Total,--,--,--,"$64,000.00",100%\n',
        LONG,
    ),
    "a fund's file": (
        'A Fund\nHoldings as of,"Mar 08, 2024"\n\nTicker,Name,Asset Class,Market Value,Weight (%),Shares,Currency\n'
        'AAA,ALPHA,Equity,"50,000",78.1,200,USD\nBBB,BETA,Equity,"12,000",18.8,300,USD\n'
        'USD,USD CASH,Cash,"2,000",3.1,"2,000",USD\n\n"A notice\nof\nvery\nmany\nlines,\nat the end."\n',
        LONG,
    ),
    "a future": (
        "Symbol,Quantity,Multiplier,Market Value\nAAA,200,1,50000\nIDX,-2,50,0\n",
        {"AAA": 50_000, "IDX": -500_000},
    ),
    "a notional": (
        "Symbol,Market Value,Notional Value\nAAA,50000,50000\nIDX,0,-500000\n",
        {"AAA": 50_000, "IDX": -500_000},
    ),
    "by date, with cash": ("date,AAA,BBB,cash\n2024-03-01,1,2,3\n2024-03-08,50000,12000,900\n", LONG),
    "percent signs": ("ticker,weight\nAAA,2%\nBBB,1.5%\n", {"AAA": 2, "BBB": 1.5}),
    "percent in the heading": ("Ticker,Weight (%)\nAAA,7.1\nBBB,6.3\n", {"AAA": 7.1, "BBB": 6.3}),
    "fractions by date": ("date,AAA,BBB\n2024-03-01,0.5,0.5\n2024-03-08,0.9,0.1\n", {"AAA": 90, "BBB": 10}),
    "tabs": ("Held on 3/8/2024\nSymbol\tName\tQuantity\nAAA\tA 1 2\t200\nBBB\tB 3 4\t300\n", LONG),
    "semicolons": ("Symbol;Market Value\nAAA;50.000,00\nBBB;-12.000,00\n", SHORT),
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_each_statement_gives_its_exposures(name):
    text, expected = STATEMENTS[name]
    assert exposures(holdings := held(text)) == approx(expected) and not holdings.doubts


@pytest.mark.parametrize(
    ("text", "base", "expected"),
    [
        ("Symbol,Value,Currency\nAAA,15000000,JPY\nBBB,5,USD\n", "USD", {"AAA": 100_000, "BBB": 5}),
        ("Symbol,Value (USD),Currency\nAAA,100000,JPY\nBBB,5,USD\n", "USD", {"AAA": 100_000, "BBB": 5}),
        ("Symbol,Quantity,Currency\nLON,1000,GBp\nAAA,1,USD\n", "USD", {"LON": 6250, "AAA": 250}),
        ("Symbol,Quantity,Currency\nAAA,600,JPY\nBBB,11,USD\n", "EUR", {"AAA": 1000 / 1.1, "BBB": 400}),
        ("Symbol,Quantity,Currency\nAAA,1,USD\nCash,1000,GBP\n", "USD", {"AAA": 250, "GBP cash": 1250}),
    ],
)
def test_foreign_amounts_are_converted_and_the_currency_is_an_asset(text, base, expected):
    assert exposures(holdings := held(text, base)) == approx(expected)
    assert any(name.endswith(f" in {base}") for name in holdings.names)


def test_it_says_what_it_understood():
    understood = held(STATEMENTS["a side"][0]).understood
    assert understood.startswith("The book has 2 holdings: long 50,000, short -12,000, net 38,000.")
    assert all(f'"{heading}"' in understood for heading in ("Symbol", "Long/Short", "Market Value"))


@pytest.mark.parametrize(
    ("cause", "text"),
    [
        ("is worth 50,000 .* and 25,000 by the file", "Symbol,Quantity,Market Value\nAAA,200,25000\nBBB,300,12000\n"),
        ("add up to 62,000", "Symbol,Market Value\nAAA,50000\nBBB,12000\nTotal,90000\n"),
        ("may be a count of shares", "Symbol,Position,Price\nAAA,200,250.5\nBBB,300,40.25\n"),
        ("Update those", "Date,Symbol,Quantity\n2024-04-15,AAA,200\n2024-04-15,BBB,300\n"),
    ],
)
def test_amounts_that_may_be_misread_are_doubted(cause, text):
    ((message, is_material),) = held(text).doubts.items()
    assert pd.Series([message]).str.contains(cause).all() and is_material


@pytest.mark.parametrize(
    ("cause", "text"),
    [
        ('"BBB" is an option', "Symbol,Type,Quantity\nAAA,Stock,200\nBBB,Call,3\n"),
        ('"BBB" is an option', "Symbol,Quantity,Strike\nAAA,200,\nBBB,3,45\n"),
        ('"AAA 240621C00250000" is an option', "Symbol,Quantity\nAAA,200\nAAA 240621C00250000,3\n"),
        ('"IDX" is a future', "Symbol,Asset Class,Quantity,Market Value\nAAA,Equity,200,50000\nIDX,Future,2,0\n"),
        ('"IDX" has a multiplier that', "Symbol,Quantity,Multiplier\nAAA,200,1\nIDX,2,#REF!\nBBB,3,1\n"),
        ("is marked long, and has a negative", "Symbol,Side,Quantity\nAAA,Long,-200\nBBB,Short,3\n"),
        ('not "long" or "short"', "Symbol,Side,Quantity\nAAA,Long,200\nBBB,Flat?,3\n"),
        ('"GONE"', "Symbol,Quantity\nAAA,200\nGONE,3\n"),
        ("could each be the", "Symbol,Quantity,Shares\nAAA,200,100\nBBB,3,4\n"),
        ("in two currencies", "Symbol,Quantity,Currency\nAAA,200,USD\nAAA,3,JPY\n"),
        ('"BBB" has no currency', "Symbol,Quantity,Currency\nAAA,200,JPY\nBBB,3,\n"),
        ("no exchange rate", "Symbol,Quantity,Currency\nAAA,200,USD\nBBB,3,CHF\n"),
        ("list of trades", "Trade Date,Symbol,Side,Quantity\n2024-03-01,AAA,Buy,200\n2024-03-04,AAA,Sell,50\n"),
        ('The proxy of "AAA" is "GONE"', "Symbol,Quantity,Proxy\nAAA,200,GONE\n"),
    ],
)
def test_a_column_that_changes_the_meaning_is_refused_if_it_cannot_be_used(cause, text):
    with pytest.raises(gg.InputError, match=cause):
        held(text, "USD")


def test_the_marks_of_dates_and_decimals_reach_the_file():
    text = "date;ticker;value\n01/02/2024;AAA;1,500\n01/03/2024;AAA;2,500\n"
    with pytest.raises(gg.InputError, match=r"--date-order|--decimal"):
        held(text)
    holdings = held(text, date_order="dmy", decimal=",")
    assert exposures(holdings) == {"AAA": 2.5} and "as of 2024-03-01" in holdings.origin
    assert exposures(held(text, date_order="mdy", decimal=".")) == {"AAA": 2500}


def test_returns_give_no_price_for_a_quantity():
    with pytest.raises(gg.InputError, match="Give files of prices"):
        read_book(None, io.StringIO(STATEMENTS["quantities"][0])).matched(list(CLOSES), {}, {})


@pytest.mark.parametrize("heading", ["position", "amount", "weight", "held"])
def test_plain_numbers_that_are_passed_as_positions_are_money(heading):
    assert exposures(held(f"ticker,{heading}\nAAA,50000\nBBB,-12000\n", option="positions")) == SHORT
