"""The quick route for clean files gives what the cell-by-cell route gives, and typed formats keep their types."""

import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_garch as gg
from gpu_garch.readers.columns.cells import Format
from gpu_garch.readers.formats.grid import Grid
from gpu_garch.readers.table import Table

DAYS = pd.bdate_range("2019-12-02", periods=80, name="Date")
RETURNS = pd.DataFrame(np.random.default_rng(0).standard_normal((80, 3)), DAYS, ["AAA", "BBB", "CCC"])
PRICES = (100 * np.exp(RETURNS.cumsum() / 100)).round(4)
LATE = PRICES.mask(np.arange(80)[:, None] < [0, 40, 5])
LONG = PRICES.stack().rename_axis(["Date", "Ticker"]).rename("Close").reset_index()
CLEAN = {
    "prices": PRICES.to_csv(),
    "returns in full": RETURNS.to_csv(),
    "exponents": RETURNS.to_csv(float_format="%.6E"),
    "late listings": LATE.to_csv(),
    "words for blanks": LATE.to_csv(na_rep="#N/A"),
    "newest first, from Windows": PRICES[::-1].to_csv(lineterminator="\r\n", date_format="%m/%d/%Y"),
    "German": PRICES.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "tabs, and times": PRICES.to_csv(sep="\t", date_format="%Y-%m-%d 16:00:00"),
    "quoted": PRICES.to_csv(quoting=1),
    "dates as numbers": PRICES.to_csv(date_format="%Y%m%d"),
    "no dates": RETURNS.to_csv(index=False),
    "a count of rows": RETURNS.reset_index(drop=True).to_csv(),
    "no header": PRICES.to_csv(header=False),
    "a title": f"Closing prices\n\n{PRICES.to_csv()}\n\n",
    "tickers that are numbers": PRICES.set_axis(["7203", "6758", "9984"], axis=1).to_csv(),
    "two rows of headings": pd.concat({"Close": PRICES, "Volume": PRICES.round()}, axis=1).to_csv(),
    "long": LONG.to_csv(index=False),
    "three decimals throughout": PRICES.to_csv(float_format="%.3f"),
}


def outcome(content, **options):
    """All that a user can see of a reading."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = gg.read_inputs(io.BytesIO(content), all_columns=True, **options)["returns"]
        except gg.InputError as error:
            return str(error)
    return repr(table.index), table.to_csv(), table.attrs, [str(w.message) for w in caught]


def cell_by_cell(content, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Grid, "with_body", lambda *_: None)
        return outcome(content, **options)


def is_quick(content):
    return isinstance(Table(io.BytesIO(content), Format(takes_all=True)).layout.lines, range)


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_file_takes_the_quick_route_to_the_same_result(name):
    content = CLEAN[name].encode()
    assert is_quick(content) and not isinstance(outcome(content), str)
    for options in ({}, {"decimal": "."}, {"decimal": ","}, {"kind": "levels"}):
        assert outcome(content, **options) == cell_by_cell(content, **options)


ODD_CELLS = [
    "",
    " ",
    "NA",
    ".",
    "B",
    "abc",
    "inf",
    "-nan",
    "1e999",
    "1,5",
    "1.234",
    '"1,234.5"',
    '"',
    "1 2",
    "+.5",
    "5.",
]
ODD_CELLS += [
    "2%",
    "(3)",
    "0",
    "-99",
    "0x10",
    "1_0",
    "#DIV/0!",
    "Date",
    "2020-13-45",
    "2020-01-02",
    "\n",
    ",",
    ";",
    "é",
]


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(CLEAN)), st.data())
def test_odd_cells_anywhere_give_the_same_result_or_the_same_error_by_both_routes(name, data):
    separator = next(mark for mark in "\t;," if mark in CLEAN[name])
    rows = [line.split(separator) for line in CLEAN[name].split("\n")]
    for _ in range(data.draw(st.integers(1, 2))):
        row = rows[data.draw(st.sampled_from([0, 1, 20, 35, 60, -3, -2]))]
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(ODD_CELLS))
    content = "\n".join(map(separator.join, rows)).encode()
    assert outcome(content) == cell_by_cell(content)


def parquet(table):
    pq.write_table(pa.Table.from_pandas(table) if isinstance(table, pd.DataFrame) else table, stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "table",
    [LATE, RETURNS.astype("float32"), (PRICES * 100).astype(int), PRICES.tz_localize("Asia/Tokyo"), LONG],
    ids=["late listings", "single precision", "whole numbers", "a time zone", "long"],
)
def test_parquet_takes_the_quick_route_to_the_same_result(table):
    assert is_quick(content := parquet(table)) and not isinstance(outcome(content), str)
    assert outcome(content) == cell_by_cell(content)


@pytest.mark.parametrize("rows", [10, 80])
@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_decimal_column_is_its_numbers_though_as_text_they_could_be_thousands(rows, options):
    texts = [f"{price:.3f}" for price in PRICES["AAA"][:rows]]
    table = pa.table({"Date": DAYS[:rows].date, "Close": pa.array(map(Decimal, texts), pa.decimal128(12, 3))})
    assert gg.read_table(io.BytesIO(parquet(table)), **options)["Close"].tolist() == list(map(float, texts))


@pytest.mark.parametrize("rows", [25, 80])
def test_parquets_names_are_never_taken_for_data(rows):
    table = RETURNS[:rows].set_axis(["7203", "6758", "9984"], axis=1).reset_index(drop=True)
    pd.testing.assert_frame_equal(gg.read_table(io.BytesIO(parquet(table))), table)
