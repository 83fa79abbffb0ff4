"""Files of every kind that people download give the same returns, or a message that says what is wrong."""

import gzip
import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xlwt
from arch.data import sp500, wti
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_garch as gg
from files import DAYS, EXPECTED, PRICES, assert_right, read, text, typed, zipped


def in_language(locale, pattern):
    return text("Date;Close", lambda d, p: f"{format_date(d, pattern, locale)};{p}")


def old_workbook():
    book = xlwt.Workbook()
    book.add_sheet("Contents").write(0, 0, "Spot prices")
    sheet = book.add_sheet("Data 1")
    for line, row in enumerate([("Back to Contents",), ("Sourcekey", "RWTC"), ("Date", "Spot (Dollars per Barrel)")]):
        for place, cell in enumerate(row):
            sheet.write(line, place, cell)
    for line, (day, price) in enumerate(zip(DAYS, PRICES), 3):
        sheet.write(line, 0, day, xlwt.easyxf(num_format_str="mmm dd, yyyy"))
        sheet.write(line, 1, price)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


FRAME = pd.DataFrame({"Volume": 5, "Close": PRICES}, DAYS.rename("Date"))
ROWS = [(f"{day:%Y-%m-%d}", price) for day, price in zip(DAYS, PRICES.tolist())]
SECONDS = [int(day.timestamp()) for day in DAYS]
TREES = {
    "keyed by date": {
        "Meta": {"1. Symbol": "X"},
        "Daily": {d: {"1. open": "1.5", "4. close": f"{p:.3f}"} for d, p in ROWS},
    },
    "of values by date": {"rates": dict(ROWS[::-1]), "disclaimer": "None"},
    "of records": {"count": 70, "rows": [{"date": d, "price": {"close": p}, "tags": ["a", "b"]} for d, p in ROWS]},
    "of records after a header": [{"page": 1}, [{"date": d, "value": p} for d, p in ROWS]],
    "of rows with their names": {
        "set": {"column_names": ["Date", "Open", "Close"], "data": [[d, 1, p] for d, p in ROWS]}
    },
    "of pairs": [[1000 * s, p] for s, (_, p) in zip(SECONDS, ROWS)],
    "of columns at several depths": {
        "result": [{"meta": {"ranges": ["1d", "5d"]}, "timestamp": SECONDS, "quote": [{"close": PRICES.tolist()}]}]
    },
}
KINDS = {
    "plain": text(),
    "adjusted close first": text("Date,Close,Adj Close,Volume", "{d:%Y-%m-%d},{s},{p},0"),
    "newest first, US dates, dollars": text("Date, Close/Last, Open", "{d:%m/%d/%Y}, ${p}, ${q}", newest_first=True),
    "two-digit years": text(row="{d:%m/%d/%y},{p}"),
    "two-digit years, day first": text(row="{d:%d.%m.%y},{p}"),
    "thousands in quotes": "\ufeff" + text('"Date","Price","Change %"', '"{d:%b %d, %Y}","{p:,}","0.1%"'),
    "decimal commas": text("Datum;Schlusskurs;", "{d:%d/%m/%Y};{p:,} €;", swap=True, end="\r\n").encode("cp1252"),
    "spaces for thousands": text(
        "Date;Clôture", lambda d, p: f"{d:%d/%m/%Y};{p:,}".replace(",", "\u202f").replace(".", ",")
    ),
    "apostrophes": text("Date|Close", lambda d, p: f"{d:%d-%b-%Y}|{p:,}".replace(",", "'")),
    "tabs and brackets": text("<DATE>\t<OPEN>\t<CLOSE>", "{d:%Y.%m.%d}\t{s}\t{p}"),
    "aligned with spaces": text("Date      Close", "{d:%Y-%m-%d}   {p:>9}"),
    "no header": text(""),
    "titles and a footer": text("Daily prices\nSource:,a vendor\n\nDate,Close")
    + "\nAverage,1000\nAll rights reserved\n",
    "three header rows": text("Price,Close,High\nTicker,SPY,SPY\nDate,,", "{d:%Y-%m-%d},{p},{s}"),
    "a separator line": text("sep=;\nDate;Close", "{d:%Y-%m-%d};{p}"),
    "time zones": text(row=lambda d, p: f"{d:%Y-%m-%d} 00:00:00{'+09:00' if d.month > 6 else '+10:00'},{p}"),
    "twelve-hour clock": text(row="{d:%m/%d/%Y} 4:00:00 PM,{p}"),
    "weekdays": text(row='"{d:%A, %B %d, %Y}",{p}'),
    "epoch seconds": text("timestamp,close", "{s},{p}"),
    "epoch milliseconds": text("", "{s}000,{p}"),
    "dates in three columns": text("Day,Month,Year,Close", "{d.day},{d.month},{d.year},{p}", newest_first=True),
    "compact dates": text(row="{d:%Y%m%d},{p}"),
    "Excel serials": text(row=lambda d, p: f"{(d - pd.Timestamp('1899-12-30')).days},{p}"),
    "Spanish months": in_language("es", "d 'de' MMMM 'de' y"),
    "French months": in_language("fr", "d MMM y"),
    "German months": in_language("de", "EEE, d. MMMM y"),
    "Russian months": in_language("ru", "d MMMM y 'г.'"),
    "Japanese": text("日付,始値,終値", "{d.year}年{d.month}月{d.day}日,{s},{p}").encode("cp932"),
    "Polish code page": text("Data,Otwarcie,Zamknięcie", "{d:%Y-%m-%d},{s},{p}").encode("cp1250"),
    "Russian code page": text("Дата;Открытие;Закрытие", "{d:%d.%m.%Y};{s};{p}").encode("cp1251"),
    "UTF-16": text().encode("utf-16"),
    "UTF-16 with no mark": text().encode("utf-16-be"),
    "old Mac line ends": text(end="\r"),
    "a repeated row": text() + f"{DAYS[3]:%Y-%m-%d},{PRICES[3]}\n",
    "a row counter": text(",date,XYZ", lambda d, p: f"{DAYS.get_loc(d)},{d:%Y-%m-%d},{p}"),
    "missing prices": text()
    + "".join(f"1999-11-{day},{mark}\n" for day, mark in zip((13, 14, 20, 21, 27), ("null", ".", "N/A", "#N/A", ""))),
    "gzip": gzip.compress(text().encode(), mtime=0),
    "zip": zipped(text(), "prices.csv", "__MACOSX/._prices.csv"),
    "xlsx": typed("to_excel", startrow=3, startcol=1),
    "Parquet": typed("to_parquet"),
    "xls": old_workbook(),
    **{
        f"Stata {version}": typed("to_stata", version=version, convert_dates={"Date": "td"}, time_stamp=DAYS[0])
        for version in (114, 118)
    },
    **{f"JSON {shape}": json.dumps(tree) for shape, tree in TREES.items()},
    **{
        f"JSON by {way}": FRAME.to_json(orient=way, date_format="iso") for way in ("columns", "index", "split", "table")
    },
    "JSON lines": FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "names in square brackets": text("[Date],[Close]"),
    "spaces for one tab": text("Date\tClose\tOpen", "{d:%Y%m%d}\t{p}\t{q}").replace("19991110\t", "19991110    "),
    "a title and a header on each page": text("Prices\nDate,Close").replace(
        "1999-12-01", "\nPrices\nDate,Close\n1999-12-01"
    ),
    "facts above the title": text("Count,70\nLow,900\nHigh,1100\n\nPrices\nDate,Close"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_file_gives_the_same_returns(kind):
    with warnings.catch_warnings(action="error"):
        assert_right(read(KINDS[kind]))


def test_the_examples_match_archs_own_reading():
    np.testing.assert_allclose(
        gg.read_returns("example:sp500"), 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    )
    pd.testing.assert_series_equal(
        gg.read_table("example:wti").iloc[:, 0],
        wti.load().iloc[:, 0].dropna(),
        check_names=False,
        check_index_type=False,
    )


@pytest.mark.parametrize("mark", ".,")
def test_undated_returns_are_kept_as_they_are(mark):
    returns = read("r\n" + "\n".join(f"{value:.6f}".replace(".", mark) for value in EXPECTED))
    np.testing.assert_allclose(returns, EXPECTED, atol=1e-6)


def test_percent_signs_and_simple_returns():
    content = text("Date,Return", lambda d, p: f"{d:%Y-%m-%d},{'(2.5%)' if d.day % 2 else '+4%'}")
    assert set(read(content)) == {-2.5, 4}
    assert sorted(set(read(content, simple=True))) == pytest.approx(100 * np.log([0.975, 1.04]))
    with pytest.raises(gg.InputError, match="needs their units"):
        read(content.replace("%", ""), simple=True)


def test_start_and_end_choose_the_returns():
    returns = read(text(), start="1999-12", end="1999-12-31")
    np.testing.assert_allclose(returns, EXPECTED[(DAYS[1:].month == 12)])


def test_options_settle_what_the_file_cannot():
    monthly = "Date,Close\n" + "".join(f"01/{month:02}/2020,{100 + month}\n" for month in range(1, 13))
    with pytest.raises(gg.InputError, match=r"line 3.*date_order"):
        read(monthly)
    assert read(monthly, date_order="dmy").index[-1] == pd.Timestamp("2020-12-01")
    content = "Date;Close\n2020-01-13;999\n2020-01-14;1.001\n"
    with pytest.raises(gg.InputError, match=r"line 3.*--decimal"):
        read(content)
    assert read(content, decimal=",").iloc[0] == pytest.approx(100 * np.log(1001 / 999))


def changed(line, new):
    lines = text().splitlines()
    lines[line - 1] = new
    return "\n".join(lines) + "\n"


REFUSED = {
    r'line 5: "Close" is 0.*positive price': changed(5, "1999-11-04,0"),
    r'line 5: "XYZ" is -3': changed(5, "1999-11-04,-3").replace("Close", "XYZ"),
    r'line 5: "Close" is "1O1.5", which is not a number': changed(5, "1999-11-04,1O1.5"),
    "lines 2 and 5: 1999-11-01 appears twice": changed(5, "1999-11-01,7.5"),
    r"line 5.*1999-11-31.*not a date": changed(5, "1999-11-31,1000.5"),
    r"line 5.*is not a date": changed(5, "soon,1000.5"),
    r"line 71.*is not a date": changed(71, ",1000.5"),
    'line 2: "Close" is "about 5"': text(row="{d:%Y%m%d},{p}").replace(str(PRICES[0]), "about 5", 1),
    "line 5 has 3 cells": changed(5, "1999-11-04,1,010.5"),
    "one decimal mark": changed(5, '1999-11-04,"1010,5"'),
    "cut short": text("Date,Close,Volume", "{d:%Y-%m-%d},{p},5") + "2000-03-01,10",
    "never closed": changed(5, '1999-11-04,"1010.5'),
    'Choose one with column.*"A", "B"': text("Date,A,B", "{d:%Y-%m-%d},{p},{q}"),
    '"Close A", "Close B"': text("Price,Close,Close\nTicker,A,B\nDate,,", "{d:%Y-%m-%d},{p},{q}"),
    "prices or returns": text("Date,Return"),
    "not a known way": text(row="week {s},{p}"),
    "Use the form 2020-01-31": text("When,Close", "{d:%G-W%V-%u},{p}", newest_first=True),
    "unclear which column": ";0",
    "is empty": "",
    "web page": "<!DOCTYPE html><html>Too many requests",
    "no column of numbers": "Date,Close\n",
    "cannot be unpacked": gzip.compress(text().encode())[:-30],
    "holds 2 files": zipped(text(), "a.csv", "b.csv"),
    "cannot be read as parquet": typed("to_parquet")[:-30],
    "cannot be read as xls": old_workbook()[:2000],
    "encrypted": b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"),
    "cannot be read as Stata": typed("to_stata", version=118)[:900],
    "is a Feather file": typed("to_feather"),
    "is a Python pickle": typed("to_pickle"),
    "is an OpenDocument file": zipped("application/vnd.oasis", "mimetype", "content.xml"),
    "JSON with no table.*25 requests a day": '{"Note": "The limit is 25 requests a day."}',
    "JSON that is damaged": json.dumps(TREES["of records"])[:-40],
    "nested too deeply": "[" * 100_000,
    '"2020-01-02" appears twice': '{"2020-01-01": 5, "2020-01-02": 6, "2020-01-02": 7}',
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_the_cause(message):
    with pytest.raises(gg.InputError, match=message):
        read(REFUSED[message])


def test_high_and_low_are_found_in_other_languages():
    content = io.StringIO(text("Fecha,Máximo,Mínimo", "{d:%Y-%m-%d},{q},{p}"))
    assert list(gg.read_table(content, columns=["low", "high"])) == ["Mínimo", "Máximo"]


def test_column_names_match_regardless_of_case_and_spaces():
    content = text("Date,Adj Close,Última Cotação", "{d:%Y-%m-%d},{s},{p}")
    np.testing.assert_allclose(read(content, column="ultimacotacao"), EXPECTED)
    with pytest.raises(gg.InputError, match='Did you mean "Adj Close"'):
        read(content, column="Adj Clos")


@pytest.mark.parametrize(
    "pack", [lambda data: data, gzip.compress, lambda data: zipped(data, "a.csv")], ids=["plain", "gzip", "zip"]
)
def test_the_size_limit_holds_after_unpacking(monkeypatch, pack):
    monkeypatch.setattr("gpu_garch.model.limits.MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(gg.InputError, match="over 1 MiB"):
        read(pack(b"1\n" * (1 << 20)))


@pytest.mark.parametrize("kind", ["xlsx", "xls", "Parquet", "Stata 118", "JSON of records"])
def test_the_limit_on_rows_holds_in_every_format(monkeypatch, kind):
    monkeypatch.setattr("gpu_garch.model.limits.MAX_DAYS", 50)
    with pytest.raises(gg.InputError, match="over 50 rows"):
        read(KINDS[kind])


def test_a_small_file_cannot_stand_for_too_many_cells(monkeypatch):
    monkeypatch.setattr("gpu_garch.model.limits.MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(gg.InputError, match="over 1 MiB"):
        read(json.dumps([{f"name {number}": 1} for number in range(1000)]))


@pytest.mark.parametrize(
    ("content", "titles"),
    [
        (
            text("Value Weighted\n,Close", "{d:%Y%m%d},{p}") + text("\nEqual Weighted\n,Close", "{d:%Y%m%d},{s}"),
            ("Value Weighted", "Equal Weighted"),
        ),
        (
            json.dumps({"prices": TREES["of pairs"], "volumes": [[1000 * second, second] for second in SECONDS]}),
            ("prices", "volumes"),
        ),
    ],
    ids=["text", "JSON"],
)
def test_of_several_tables_the_first_is_read_and_the_others_are_named(content, titles):
    with pytest.warns(UserWarning, match=f'"{titles[0]}" was read. To read "{titles[1]}".*--sheet 2'):
        assert_right(read(content))
    for sheet in (titles[1], "2"):
        assert list(gg.read_table(io.StringIO(content), sheet=sheet).iloc[:, 0]) == SECONDS
    with pytest.raises(gg.InputError, match=titles[1]):
        read(content, sheet="3")


def test_splits_and_stale_runs_are_warned_of():
    with pytest.warns(UserWarning, match="falls by a factor of .* on 2000-01-03, like an unadjusted split"):
        read(text(row=lambda d, p: f"{d:%Y-%m-%d},{p / (4 if d.year == 2000 else 1)}"))
    with pytest.warns(UserWarning, match="unchanged for 22 days"):
        read(text(row=lambda d, p: f"{d:%Y-%m-%d},{1000 if d.month == 12 else p}"))


def test_wide_long_and_several_files_give_the_same_panel(tmp_path):
    wide = pd.DataFrame(
        {"a": PRICES, "b": np.where(np.arange(70) == 9, np.nan, PRICES[::-1]), "bad": -PRICES}, DAYS.rename("date")
    )
    wide.to_csv(tmp_path / "wide.csv")
    wide.melt(ignore_index=False, var_name="Ticker", value_name="Close").dropna().to_csv(tmp_path / "long.csv")
    for name in wide:
        wide[name].rename("Close").to_csv(tmp_path / f"{name}.csv")
    expected = pd.DataFrame({name: 100 * np.log(wide[name].dropna()).diff()[1:] for name in "ab"})
    for sources, options in (
        (tmp_path / "wide.csv", {}),
        (tmp_path / "long.csv", {"ticker": "ticker"}),
        ([tmp_path / f"{name}.csv" for name in wide], {}),
    ):
        with pytest.warns(UserWarning, match='"bad" was left out'):
            panel = gg.read_panel(sources, **options)
        pd.testing.assert_frame_equal(panel, expected, check_freq=False)
        run = gg.backtest(panel, "ewma", windows=5)
        assert run.series == ["a", "b"] and list(run.skipped) == ["bad"]


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(list(KINDS.values())))
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 9, 5000]))] = draw(
            st.one_of(st.binary(max_size=6), st.text('0123456789,.;:-/"\n e²', max_size=9).map(str.encode))
        )
    return bytes(data)


@settings(max_examples=700)
@given(st.one_of(damaged_files(), st.binary(), st.text('0129,.;-/:\n" aeJn%').map(str.encode)))
def test_any_bytes_give_returns_or_an_input_error(data):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            returns = read(data)
        except gg.InputError:
            return
    assert np.isfinite(returns).all() and returns.index.is_monotonic_increasing and returns.index.is_unique


def test_many_series_are_counted_except_those_read_in_a_new_way(tmp_path, caplog):
    table = pd.DataFrame({f"s{number}": PRICES for number in range(15)}, pd.Index(DAYS, name="Date"))
    table.iloc[:5, 13] = np.nan
    table.to_csv(tmp_path / "wide.csv")
    with caplog.at_level("INFO"):
        gg.read_inputs(tmp_path / "wide.csv", all_columns=True)
    assert [name for name in table if f'"{name}"' in caplog.text] == [*table.columns[:10], "s13"]
    assert "Read 4 more series in the same way." in caplog.text
