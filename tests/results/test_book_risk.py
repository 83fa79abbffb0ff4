"""`risk`: a book's exposures, contributions, trades, stresses, page and workbook."""

import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import gpu_garch as gg
from fund import DAYS, EXPOSURES, FUND, LAST, LISTED, PLAIN, PRICES, QUICK, RETURNS, write_fund
from gpu_garch.execution import books

OPTIONS = QUICK | {"base": "USD", "horizon": [1, 5], "paths": 2000}
FIRST, SECOND = DAYS[100], DAYS[110]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_fund(tmp_path_factory.mktemp("fund"))


@pytest.fixture(scope="module")
def book(files):
    return gg.risk(*files, **OPTIONS)


def figures(book):
    return book.summary()[["VaR", "ES"]].to_numpy()


def by_series(table, column):
    return table.groupby("series")[column].sum().to_dict()


def test_exposures_are_quantities_at_the_last_close_in_the_base_currency(book):
    assert by_series(book.holdings, "exposure") == approx(EXPOSURES) and (book.status, book.date) == ("ok", DAYS[-1])
    assert list(book.holdings)[:7] == ["series", "quantity", "price", "currency", "exposure", "Account", "Sector"]
    assert book.holdings.iloc[4][["quantity", "price", "currency"]].tolist() == [40_000, LAST["NIPPON"], "JPY"]


def test_a_replay_is_the_change_in_each_price_and_exchange_rate(book):
    ratios = PRICES.loc[SECOND] / PRICES.loc[FIRST]
    ratios["NIPPON"], ratios["JPY cash"] = ratios["NIPPON"] / ratios["USDJPY"], 1 / ratios["USDJPY"]
    table = book.replay(FIRST, str(SECOND.date())).set_index("series")
    assert table["pnl"].drop("NEW").to_dict() == approx((pd.Series(EXPOSURES) * (ratios - 1)).dropna().to_dict())
    assert table["note"]["NEW"] == "filled from INDEX" and np.isfinite(table["pnl"]["NEW"])
    whole = book.replay(DAYS[0], DAYS[-1]).set_index("series")["pnl"]
    assert whole["AAA"] == approx(EXPOSURES["AAA"] * (LAST["AAA"] / PRICES["AAA"].iloc[0] - 1))
    assert book.replay("2021-06-05", "2021-06-13").equals(book.replay("2021-06-04", "2021-06-11"))


def test_only_the_gain_of_a_foreign_future_is_in_its_currency():
    future = io.StringIO("Symbol,Quantity,Multiplier,Currency\nNIPPON,10,1000,JPY\n")
    ratios = PRICES.loc[SECOND] / PRICES.loc[FIRST]
    (pnl,) = gg.risk(PRICES, future, base="USD", **QUICK).replay(FIRST, SECOND)["pnl"]
    assert pnl == approx(10_000 * LAST["NIPPON"] / LAST["USDJPY"] * (ratios["NIPPON"] - 1) / ratios["USDJPY"])


@pytest.mark.parametrize("by", [None, "sector", "Account", "currency"])
@pytest.mark.parametrize(("horizon", "level"), [(1, 0.01), (1, 0.025), (5, 0.025)])
def test_contributions_add_up(book, by, horizon, level):
    table, total = book.contributions(by, level, horizon), book.summary().set_index(["horizon", "level"])
    assert list(table) == ["group" if by else "series", "exposure", "VaR", "ES", "share"]
    expected = [sum(EXPOSURES.values()), *total.loc[(horizon, level), ["VaR", "ES"]], 1]
    assert table.iloc[:, 1:].sum().tolist() == approx(expected, rel=1e-9)


def test_accounts_that_cancel_each_have_their_share():
    rows = pd.DataFrame(
        {"ticker": ["AAA", "AAA", "BBB"], "account": ["long", "short", "other"], "value": [5e5, -5e5, 1e6]}
    )
    shares = gg.risk(PRICES, rows, **QUICK).contributions("account").set_index("group")["share"]
    assert shares["other"] == approx(1) and shares["long"] == approx(-shares["short"]) and shares["long"] > 0.05


def test_doubling_the_book_doubles_its_risk(book):
    rows = pd.read_csv(io.StringIO(FUND.replace('"(15,000)"', "-15000")), thousands=",")
    doubled = gg.risk(PRICES, rows.assign(Quantity=2 * rows["Quantity"]), **OPTIONS)
    np.testing.assert_allclose(figures(doubled), 2 * figures(book), rtol=1e-12)


def test_the_order_of_rows_and_series_that_are_not_held_change_nothing(book):
    header, *rows = FUND.splitlines()
    weekends = pd.Series(np.random.default_rng(0).uniform(90, 110, 700), pd.date_range("2020-12-01", periods=700))
    prices = PRICES.iloc[:, ::-1].join(weekends.rename("COIN"), how="outer").assign(FLAT=1.0, BROKEN=-1.0)
    other = gg.risk(prices, io.StringIO("\n".join([header, *rows[::-1]])), **OPTIONS)
    assert figures(other).tolist() == figures(book).tolist() and other.contributions().equals(book.contributions())


def test_an_exchange_rate_may_be_quoted_either_way_up(book):
    prices = PRICES.drop(columns="USDJPY").assign(**{"JPY/USD": 1 / PRICES["USDJPY"]})
    np.testing.assert_allclose(figures(gg.risk(prices, io.StringIO(FUND), **OPTIONS)), figures(book), rtol=1e-4)


@pytest.mark.parametrize("model", ["fhs:auto", "fhs:garch+t"])
def test_a_perfect_hedge_has_no_risk(model):
    hedged = gg.risk(PRICES.assign(TWIN=PRICES["AAA"]), {"AAA": 1e6, "TWIN": -1e6}, model, paths=1000)
    assert np.abs(figures(hedged)).max() < 1e-6 and hedged.status == "ok"
    assert not hedged.contributions()[["VaR", "ES", "share"]].to_numpy().any() and "a loss of 0" in str(hedged)


def test_prices_after_the_end_are_not_seen(files):
    early = gg.risk(PRICES[:-30], files[1], **OPTIONS)
    for prices in (files[0], PRICES):
        ended = gg.risk(prices, files[1], end=DAYS[-31], **OPTIONS)
        assert figures(ended).tolist() == figures(early).tolist() and ended.holdings.equals(early.holdings)


def test_trades_give_the_traded_books_risk_and_fit_only_new_series(monkeypatch):
    plain, fitted, fit_assets = gg.risk(PRICES, PLAIN, **OPTIONS), [], books.fit_assets
    expected = gg.risk(PRICES, PLAIN | {"AAA": 5e5, "INDEX": -2e5}, **OPTIONS)

    def counting(backend, model, parts, request):
        fitted.extend(part.series.name for part in parts)
        return fit_assets(backend, model, parts, request)

    for module in ("execution.books", "forecasting.forecasters.fhs"):
        monkeypatch.setattr(f"gpu_garch.{module}.fit_assets", counting)
    after = plain.with_trades({"AAA": -5e5, "INDEX": -2e5})
    np.testing.assert_allclose(figures(after), figures(expected), rtol=1e-12)
    assert after.contributions().equals(expected.contributions()) and fitted == ["INDEX"]
    assert not figures(plain.with_trades({name: -amount for name, amount in PLAIN.items()})).any()
    assert by_series(plain.holdings, "exposure") == PLAIN


def test_a_trade_keeps_its_holdings_currency_and_sector(book):
    after = book.with_trades({"NIPPON": -EXPOSURES["NIPPON"], "JPY": -EXPOSURES["JPY cash"], "AAA": 1e5})
    assert after.shock({"JPY": 0.1}).set_index("series")["pnl"]["NIPPON"] == approx(0, abs=1e-6)
    assert after.contributions("currency").set_index("group").loc["JPY", "ES"] == approx(0, abs=1e-6)
    sectors = after.contributions("Sector").set_index("group")["exposure"]
    assert sectors["Banks"] == approx(EXPOSURES["AAA"] + EXPOSURES["BBB"] + 1e5)


def test_a_shock_moves_the_others_by_their_regression_on_it(book):
    simple = PRICES.pct_change(fill_method=None)[1:]
    for shocked, names in ((book, ["AAA", "CCC", "INDEX"]), (gg.risk(PRICES, PLAIN, **QUICK), list(PLAIN))):
        table = shocked.shock({"INDEX": -0.2}).set_index("series").loc[names]
        slopes = [np.polyfit(simple["INDEX"], simple[name], 1)[0] for name in names]
        np.testing.assert_allclose(table["pnl"], -0.2 * table["exposure"] * slopes)
    assert book.shock({"INDEX": -0.95}).set_index("series")["pnl"]["NEW"] == approx(-EXPOSURES["NEW"])
    yen = book.shock({"USDJPY": -0.2, "NIPPON": 0.0}).set_index("series")["pnl"]
    assert yen[["JPY cash", "NIPPON"]].tolist() == approx([0.25 * EXPOSURES["JPY cash"], 0.25 * EXPOSURES["NIPPON"]])


def test_a_short_history_is_filled_keeps_its_own_noise_and_says_so(book):
    (doubt,) = book.doubts.itertuples()
    assert (doubt.kind, doubt.series, doubt.material) == (
        "filled history",
        "NEW",
        False,
    ) and "its proxy" in doubt.message
    assert f"{len(RETURNS)} days" in " ".join(str(book).split())
    own = RETURNS[LISTED:]
    slope = (own["NEW"] * own["INDEX"]).sum() / (own["INDEX"] ** 2).sum()
    hedged = gg.risk(PRICES, {"NEW": 1e6, "INDEX": -slope * 1e6, "CCC": 1.0}, **QUICK)
    assert 'returns of "INDEX" (the holding most correlated with it)' in hedged.doubts["message"][0]
    noise = 1e4 * (own["NEW"] - slope * own["INDEX"]).std()
    assert 0.6 < hedged.summary()["volatility"][0] / noise < 1.6


def test_too_few_days_are_not_ok():
    assert gg.risk(PRICES[: LISTED + 8], PLAIN | {"NEW": 1e6}, **QUICK).status == "doubtful data"
    alone = gg.risk(PRICES, {"NEW": 1e6}, **QUICK)
    assert alone.status == "doubtful data" and "80 days of scenarios" in alone.doubts["message"].iloc[-1]


def test_weights_give_percent_or_money():
    money = figures(gg.risk(PRICES, PLAIN, **QUICK))
    table = pd.DataFrame({"ticker": list(PLAIN), "Weight (%)": np.array(list(PLAIN.values())) / 1e4})
    weights = {name: amount / 1e6 for name, amount in PLAIN.items()}
    np.testing.assert_allclose(figures(percent := gg.risk(PRICES, table, **QUICK)), money / 1e4)
    np.testing.assert_allclose(figures(gg.risk(PRICES, weights, as_weights=True, **QUICK)), money / 1e4)
    np.testing.assert_allclose(figures(gg.risk(PRICES, weights, value=2e6, **QUICK)), 2 * money)
    assert percent.contributions()["exposure"].sum() == approx(80) and f"a loss of {-money[0, 0] / 1e4:.2f}%" in str(
        percent
    )
    assert by_series(percent.with_trades({"AAA": -0.5}).holdings, "exposure")["AAA"] == approx(50)
    with pytest.raises(gg.InputError, match="give the book's value"):
        percent.with_trades({"AAA": -5e5})


def test_a_limit_is_on_the_first_level_and_horizon(book):
    summary = gg.risk(PRICES, PLAIN, **OPTIONS | {"horizon": [5, 1]}, levels=[0.05, 0.01]).summary()
    assert summary[["horizon", "level"]].iloc[0].tolist() == [5, 0.05] and not book.over_limit
    for factor in (0.99, 1.01):
        limited = gg.risk(
            PRICES, PLAIN, **OPTIONS | {"horizon": [5, 1]}, levels=[0.05, 0.01], limit=-factor * summary["VaR"][0]
        )
        assert limited.over_limit == (factor < 1) == ("OVER" in str(limited))


def test_a_holding_with_no_prices_is_refused_or_left_out_with_its_share():
    with pytest.raises(gg.InputError, match='"GONE"'):
        gg.risk(PRICES, PLAIN | {"GONE": 5e5}, **QUICK)
    rest = gg.risk(PRICES, PLAIN | {"GONE": 5e5}, unpriced="skip", **QUICK)
    assert figures(rest).tolist() == figures(gg.risk(PRICES, PLAIN, **QUICK)).tolist()
    assert '"GONE", which is 20.0% of the book' in " ".join(str(rest).split())


def test_a_folder_of_bars_is_valued_at_its_unadjusted_closes(tmp_path):
    for name in PLAIN:
        close = PRICES[name] * np.where(DAYS[200] > DAYS, 2, 1) * 1.1
        pd.DataFrame({"Close": close, "Adj Close": PRICES[name], "Volume": 5}).to_csv(tmp_path / f"{name}.csv")
    PRICES[["NIPPON", "USDJPY"]].to_csv(tmp_path / "others.csv")
    (tmp_path / "notes.md").write_text("not data")
    (held := tmp_path / "held.csv").write_text("Symbol,Shares,Currency\nAAA,100,USD\nNIPPON,100,JPY\n")
    book = gg.risk(tmp_path, held, base="USD", **QUICK)
    assert book.holdings["exposure"].tolist() == approx([110 * LAST["AAA"], 100 * LAST["NIPPON"] / LAST["USDJPY"]])
    assert book.status == "ok" and not book.warnings
    early = gg.risk(tmp_path / "AAA.csv", io.StringIO("Symbol,Shares\nAAA,100\n"), end=DAYS[199], **QUICK)
    assert early.holdings["exposure"][0] == approx(220 * PRICES["AAA"].iloc[199])


def test_long_prices_may_be_a_table_or_several_files(tmp_path):
    long = PRICES[list(PLAIN)].reset_index().melt("date", var_name="ticker", value_name="close")
    long[long["ticker"] != "CCC"].to_csv(tmp_path / "banks.csv", index=False)
    PRICES[["CCC", "INDEX"]].to_csv(tmp_path / "others.csv")
    for prices in (long, tmp_path):
        np.testing.assert_allclose(*(figures(gg.risk(given, PLAIN, **QUICK)) for given in (prices, PRICES)))


def test_doubts_reach_the_status_the_replay_and_the_page(tmp_path):
    split = PRICES.assign(AAA=PRICES["AAA"] / np.where(DAYS[-3] <= DAYS, 2, 1))
    book = gg.risk(split, PLAIN, **QUICK)
    assert book.status == "doubtful data" and "split in AAA" in book.summary()["doubts"][0]
    assert "split" in book.replay(DAYS[-5], DAYS[-1]).set_index("series")["note"]["AAA"]
    book.report(tmp_path / "page.html")
    assert "Check before using these figures" in (tmp_path / "page.html").read_text()
    late = gg.risk(PRICES.assign(BBB=PRICES["BBB"][:-1]), PLAIN, **QUICK)
    assert late.status == "stale prices"


SHOWN = {"by": "sector", "trades": {"AAA": -1e6}, "replays": [(FIRST, SECOND)], "shocks": [{"INDEX": -0.2}]}


def test_the_page_and_the_workbook_have_the_same_tables_and_keep_text_as_text(tmp_path):
    sector = "=1+1<script>"
    book = gg.risk(PRICES, io.StringIO(FUND.replace("Banks", sector)), **OPTIONS).showing(**SHOWN)
    book.report(tmp_path / "risk.html"), book.report(tmp_path / "risk.xlsx")
    page, sheets = (tmp_path / "risk.html").read_text(), pd.read_excel(tmp_path / "risk.xlsx", None)
    assert "<script>" not in page and "=1+1&lt;script&gt;" in page
    assert not any(
        cell.data_type == "f"
        for sheet in openpyxl.load_workbook(tmp_path / "risk.xlsx")
        for row in sheet
        for cell in row
    )
    np.testing.assert_allclose(sheets["Summary"][["VaR", "ES"]], figures(book))
    np.testing.assert_allclose(sheets["Summary"]["VaR_after"], figures(book.with_trades(SHOWN["trades"]))[:, 0])
    np.testing.assert_allclose(sheets["By Sector"]["VaR"], book.contributions("sector", 0.01)["VaR"])
    assert sheets["Stresses"]["pnl"][:2].tolist() == approx(
        [book.replay(FIRST, SECOND)["pnl"].sum(), book.shock({"INDEX": -0.2})["pnl"].sum()]
    )
    for title, column in {
        "Summary": "VaR",
        "Contributions": "ES",
        "By Sector": "VaR",
        "Stresses": "pnl",
        "Holdings": "exposure",
        "Exposures": "net",
    }.items():
        assert set(sheets[title]["date"]) == {DAYS[-1]} and set(sheets[title]["status"]) == {"ok"}
        assert all(f">{round(value):,}<" in page for value in sheets[title][column]), title
    assert set(sheets["Contributions"]["level"]) == {0.01} and sheets["Doubts"]["kind"].tolist() == ["filled history"]


def test_the_worst_day_is_the_worst_of_every_replay(tmp_path):
    gg.risk(PRICES, PLAIN, **QUICK).report(tmp_path / "risk.xlsx")
    stresses = pd.read_excel(tmp_path / "risk.xlsx", "Stresses")
    expected = [(PRICES[list(PLAIN)].pct_change(days) @ pd.Series(PLAIN)).min() for days in (1, 5, 20)]
    assert stresses["pnl"].tolist() == approx(expected)


def test_it_is_saved_whole_and_copied(book, tmp_path, monkeypatch):
    (shown := book.showing(**SHOWN)).save(tmp_path / "book.h5")
    monkeypatch.setattr("gpu_garch.forecasting.forecasters.garch.Garch.fit", None)
    for other in (gg.load(tmp_path / "book.h5", kind=gg.BookRisk), pickle.loads(pickle.dumps(shown))):
        assert str(other) == str(shown) and other.doubts.equals(book.doubts)
        pd.testing.assert_frame_equal(other.holdings, book.holdings)
        assert other.contributions("Account", 0.05, 2).equals(book.contributions("Account", 0.05, 2))


def test_no_input_is_written_over(book, files):
    for path in files:
        for write in (book.report, book.save):
            with pytest.raises(gg.InputError, match="is an input"):
                write(path, force=True)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("no column", lambda book: book.contributions("Country")),
        ("starts too early", lambda book: book.replay("2008-09-12", SECOND)),
        ("after the prices do", lambda book: book.replay(FIRST, "2030-01-01")),
        ("There is no close", lambda book: book.replay(SECOND, FIRST)),
        ("must be a date", lambda book: book.replay("soon", SECOND)),
        ("Give a fraction", lambda book: book.shock({"INDEX": -20})),
        ('Did you mean "INDEX"', lambda book: book.shock({"INDX": -0.2})),
        ("twice", lambda book: book.shock({"JPY": 0.1, "USDJPY": 0.1})),
        ("not among the series", lambda book: book.with_trades({"GONE": 1})),
        ("The trade in", lambda book: book.with_trades({"AAA": np.nan})),
        ("pairs of days", lambda book: book.showing(replays=["2021-06-01"])),
        ("takes prices", lambda _: gg.risk(RETURNS, PLAIN)),
        ('such as "fhs:garch\\+t"', lambda _: gg.risk(PRICES, PLAIN, "garch+t")),
        ("limit", lambda _: gg.risk(PRICES, PLAIN, limit=-5)),
        ("window_size", lambda _: gg.risk(PRICES, PLAIN, window_size=5)),
        ("Say which currency", lambda _: gg.risk(PRICES, io.StringIO(FUND))),
        ("no exchange rate", lambda _: gg.risk(PRICES.drop(columns="USDJPY"), io.StringIO(FUND), base="USD")),
        (
            "looks like the reverse",
            lambda _: gg.risk(PRICES.rename(columns={"USDJPY": "JPYUSD"}), io.StringIO(FUND), base="USD"),
        ),
    ],
)
def test_bad_input_names_its_cause(book, cause, call):
    with pytest.raises(gg.InputError, match=cause):
        call(book)
