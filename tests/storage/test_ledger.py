"""The ledger: it only grows, survives a kill, and `validate` reads it."""

import io
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gpu_garch as gg
from fund import DAYS, FUND, PLAIN, PRICES, QUICK
from gpu_garch.storage.ledger import TABLES, Ledger

SAVED = Path(__file__).parents[1] / "saved" / "ledger-1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ledger.db"


def night(path, day, held=PLAIN, prices=PRICES, **options):
    return gg.risk(prices[: DAYS[day]], held, ledger=path, **QUICK | options)


def rows(path):
    with closing(sqlite3.connect(path)) as connection:
        return {table: connection.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall() for table in TABLES}


def made(held, day, prices=PRICES):
    return sum(amount * (prices[name].iloc[day] / prices[name].iloc[day - 1] - 1) for name, amount in held.items())


def tested(path):
    return gg.validate(path, level=0.01).forecasts


tested.__test__ = False


def test_each_night_gains_what_its_own_holdings_made_and_past_rows_never_change(path):
    books = [PLAIN, PLAIN | {"INDEX": -3e5}, {"BBB": 1e5}, {"CCC": 1e5}]
    forecasts, before = [], None
    for day, held in enumerate(books, -4):
        revised = (
            PRICES.assign(AAA=PRICES["AAA"].where(DAYS[-2] <= DAYS, 0.97 * PRICES["AAA"])) if day == -1 else PRICES
        )
        forecasts.append(night(path, day, held, revised).summary()["VaR"][0])
        now = rows(path)
        assert before is None or all(now[table][: len(old)] == old for table, old in before.items())
        before = now
    table = tested(path)
    assert table["target"].tolist() == list(DAYS[-3:]) and table["VaR"].tolist() == forecasts[:3]
    assert table["realized"].tolist() == approx([made(held, day) for day, held in zip((-3, -2, -1), books)])
    assert gg.load(path).summary()["level"].tolist() == [0.01, 0.025] and table["pit"].between(0, 1).all()
    with closing(sqlite3.connect(path)) as connection, pytest.raises(sqlite3.IntegrityError, match="only grows"):
        connection.execute("DELETE FROM outcomes")


def test_the_outcome_of_a_foreign_book_has_its_currency(path):
    first = night(path, -2, io.StringIO(FUND), base="USD")
    last = night(path, -1, io.StringIO(FUND), base="USD")
    assert tested(path)["realized"][0] == approx(last.holdings["exposure"].sum() - first.holdings["exposure"].sum())
    with pytest.raises(gg.InputError, match="is in USD, and this book is in JPY"):
        night(path, -1, io.StringIO(FUND), base="JPY")


def test_running_a_night_twice_adds_nothing(path):
    night(path, -3), night(path, -2)
    before = path.read_bytes()
    night(path, -2, dict(reversed(PLAIN.items()))), night(path, -3)
    assert path.read_bytes() == before


def test_the_last_version_before_the_outcome_is_the_one_tested(path):
    night(path, -3)
    second = night(path, -3, {"AAA": 1e5})
    night(path, -2), night(path, -3, {"BBB": 9e9}), night(path, -1)
    assert [row[1:3] for row in rows(path)["nights"] if row[2] > 1] == [
        (str(DAYS[-3].date()), version) for version in (2, 3)
    ]
    assert tested(path)[["VaR", "realized"]].iloc[0].tolist() == approx(
        [second.summary()["VaR"][0], made({"AAA": 1e5}, -2)]
    )


def test_a_skipped_night_has_no_forecast_and_an_outcome_is_of_one_day(path):
    night(path, -5), night(path, -2), night(path, -1)
    table = tested(path)
    assert table["target"].tolist() == [DAYS[-4], DAYS[-1]] and table["realized"][0] == approx(made(PLAIN, -4))


@pytest.mark.parametrize("lacking", [PRICES.drop(columns="CCC"), PRICES.assign(CCC=PRICES["CCC"][:-2])])
def test_an_outcome_waits_for_its_prices(path, lacking):
    night(path, -3)
    assert any("no outcome yet" in text and "CCC" in text for text in night(path, -2, {"AAA": 1.0}, lacking).warnings)
    with pytest.raises(gg.InputError, match="no outcome yet"):
        gg.validate(path)
    night(path, -1)
    assert tested(path)["realized"].tolist() == approx([made(PLAIN, -2), made({"AAA": 1.0}, -1)])


def test_a_doubted_outcome_is_not_ok_until_its_price_is_corrected(path):
    night(path, -3), night(path, -2, prices=PRICES.assign(AAA=PRICES["AAA"] / np.where(DAYS[-2] <= DAYS, 2, 1)))
    assert tested(path)["status"].tolist() == ["doubtful data"] and gg.validate(path).doubts["material"].any()
    night(path, -2)
    assert tested(path)[["status", "realized"]].iloc[0].tolist() == ["ok", approx(made(PLAIN, -2))]
    assert len(rows(path)["outcomes"]) == 2


def test_a_failure_or_a_kill_leaves_it_whole(path, monkeypatch):
    night(path, -3)
    before = rows(path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ledger, "add_outcome", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        night(path, -2)
    code = f"""
import os, pathlib, pandas
from gpu_garch.storage.ledger import opened
with opened(pathlib.Path({str(path)!r}), writing=True) as ledger:
    ledger._insert("forecasts", pandas.DataFrame({{"night_id": 1, "horizon": range(2, 200_000), "level": 0.01}}))
    os._exit(9)"""
    size = path.stat().st_size
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9 and path.stat().st_size > size
    night(path, -3)
    assert rows(path) == before


def sql(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as connection:
            connection.execute(statement)

    return change


@pytest.mark.parametrize(
    ("cause", "spoil"),
    [
        ("newer ledger format 99", sql("PRAGMA user_version = 99")),
        ("another program", sql("PRAGMA application_id = 7")),
        ("is not a ledger", lambda path: path.write_text("date,pnl\n")),
        ("damaged", lambda path: path.write_bytes(path.read_bytes()[:9000])),
    ],
)
def test_a_file_that_cannot_be_used_is_left_as_it_is(path, cause, spoil):
    spoil(Path(shutil.copy(SAVED / "ledger.db", path)))
    before = path.read_bytes()
    for use in (lambda: night(path, -1), lambda: gg.validate(path)):
        with pytest.raises(gg.InputError, match=cause):
            use()
    assert path.read_bytes() == before


def test_nothing_replaces_a_ledger_and_it_needs_the_next_day(path):
    with pytest.raises(gg.InputError, match="Add 1 to horizon"):
        night(path, -1, horizon=5)
    with pytest.raises(gg.InputError, match="never replaced"):
        night(path, -1).save(path, force=True)


def test_a_ledger_of_format_1_opens_and_goes_on(path):
    """The file is never remade. Beside it is the table that it gave when it was written."""
    shutil.copy(SAVED / "ledger.db", path)
    expected = pd.read_csv(SAVED / "ledger.csv")
    np.testing.assert_allclose(gg.validate(path).forecasts[list(expected)], expected, rtol=1e-12)
    gg.load(path).report(path.with_suffix(".html"))
    night(path, -1, io.StringIO(FUND), base="USD")
    assert len(gg.validate(path).forecasts) == len(expected) + 2
