"""A column of money has one format, in the terminal and on the page, whatever the sizes in it."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
from gpu_garch.reporting.tables.export import print_table
from gpu_garch.reporting.text import in_full, shared_format

WHOLE_AMOUNT = r"-?\d{1,3}(,\d{3})*"
PANEL = gg.read_panel(["example:sp500", "example:nasdaq"])[-600:]
# This book's figures lie on both sides of 10,000, and its daily outcomes on both sides of 1000.
BOOK = {"positions": {"sp500": 300_000, "nasdaq": -100_000}, "units": "percent"}


def columns_on_page(result, tmp_path, pattern):
    """The cells of each column whose heading matches, without the multiple that follows a breach."""
    result.report(page := tmp_path / "page.html")
    for table in re.findall(r"(?s)<table>.*?</table>", page.read_text()):
        headings, *rows = (
            [" ".join(re.sub("<.*?>", " ", cell).split()) for cell in re.findall(r"(?s)<t[hd]\b.*?</t[hd]>", row)]
            for row in re.findall(r"(?s)<tr.*?</tr>", table)
        )
        for heading, cells in zip(headings, zip(*rows)):
            if re.fullmatch(pattern, heading):
                yield [amount for cell in cells if cell for amount in cell.partition(" (")[0].split(" to ")]


@pytest.mark.parametrize(
    ("amounts", "texts"),
    [
        ([-9216.3, -32678.4, 12.49, -0.2], ["-9,216", "-32,678", "12", "0"]),
        ([999.994, -3.0, np.nan], ["999.99", "-3.00", "n/a"]),
        ([-5.4704, 0.00012], ["-5.470", "0.000"]),
        ([-0.054704, 0.3], ["-0.0547", "0.3000"]),
        ([2e15, 3.0], ["2.000e+15", "3.000e+00"]),
        ([0.0, np.inf], ["0.000", "inf"]),
    ],
)
def test_amounts_share_the_format_of_the_largest(amounts, texts):
    assert list(map(shared_format(amounts), amounts)) == texts


def test_a_users_own_numbers_keep_their_digits():
    assert list(in_full(pd.Series([212.300003, 45.88, 7000.0]))) == ["212.30", "45.88", "7,000.00"]
    assert list(in_full(pd.Series([12_000.0, -25.0]))) == ["12,000", "-25"]


@pytest.mark.parametrize(
    ("job", "headings", "count"),
    [
        (
            lambda: gg.forecast(PANEL, ["garch+t", "ewma"], horizon=[1, 10], levels=0.01, **BOOK),
            "cumulative volatility|last day alone|annualised|VaR|ES|95% interval of VaR",
            6,
        ),
        (lambda: gg.backtest(PANEL, "ewma", levels=0.01, **BOOK), "outcome|ewma VaR|mean (VaR|ES) at 99%", 4),
        (lambda: gg.correlate(PANEL, "garch+t", **BOOK), "position|VaR|ES|VaR alone|VaR, undiversified", 7),
    ],
    ids=["forecast", "backtest", "correlate"],
)
def test_every_amount_on_a_books_page_is_in_whole_units(job, headings, count, tmp_path):
    columns = list(columns_on_page(job(), tmp_path, headings))
    assert len(columns) == count
    assert [cell for cells in columns for cell in cells if not re.fullmatch(WHOLE_AMOUNT, cell)] == []


def test_a_books_daily_forecasts_are_printed_in_whole_units(capsys):
    forecasts = gg.backtest(PANEL, "ewma", levels=0.01, **BOOK).forecasts
    print_table(forecasts[["series", "target", "level", "realized", "VaR"]], "table")
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), sep=r"\s+", skiprows=[1], dtype=str)
    assert set(printed["level"]) == {"0.01"}
    for name in ("realized", "VaR"):
        assert printed[name].str.fullmatch(WHOLE_AMOUNT).all()
        np.testing.assert_allclose(printed[name].str.replace(",", "").astype(float), forecasts[name], atol=0.5)
