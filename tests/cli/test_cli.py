"""The command line, as a user runs it."""

import io
import json
import logging
import shlex
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
from cases import cli, garch_returns, python
from fund import LAST, QUICK, write_fund
from gpu_garch.cli import main, output

DAYS = pd.bdate_range("2020-01-01", periods=400, name="Date")
CLOSE = 100 * np.exp(np.cumsum(garch_returns(400)) / 100)
SPREAD = np.random.default_rng(0).uniform(0.002, 0.02, 400)
TABLE = pd.DataFrame(
    {"Close": CLOSE, "High": CLOSE * (1 + SPREAD), "Low": CLOSE * (1 - SPREAD), "rv": 80 * SPREAD}, DAYS
)
RETURNS = 100 * np.log(TABLE["Close"]).diff().dropna()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in a folder with prices.csv, and gives its status and two streams."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    TABLE.to_csv("prices.csv")

    def call(line):
        monkeypatch.setattr(sys, "argv", ["gpu-garch", *shlex.split(line)])
        monkeypatch.setattr(logging.getLogger("gpu_garch"), "handlers", [])
        output._said.clear()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def table(run, line):
    status, out, err = run(f"{line} --format csv")
    assert status == 0, err
    return pd.read_csv(io.StringIO(out))


def test_the_main_job(tmp_path):
    done = cli("backtest", "example:sp500", "garch+t", "--out", tmp_path / "run.h5")
    assert done.returncode == 0 and "252 ok" in done.stdout and "99% VaR" in done.stdout
    assert '"Adj Close" as prices, giving 5,030 percent log returns, 1999-01-05 to 2018-12-31' in done.stderr
    assert "252/252 windows" in done.stderr and len(gg.load(tmp_path / "run.h5").forecasts) == 504


def test_standard_input_can_give_both_returns_and_x():
    done = cli("fit", "-", "garch+x", "--x", "rv", "--estimator", "ml", "--format", "json", input=TABLE.to_csv())
    expected = gg.maximize(RETURNS, "garch+x", x=TABLE["rv"]).params
    assert [row["estimate"] for row in json.loads(done.stdout)] == pytest.approx(list(expected), rel=1e-4, abs=1e-7)


def test_help_loads_no_numerical_library():
    assert python("import sys, gpu_garch.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))") == "set()\n"


def test_flags_reach_the_api(run):
    actual = table(run, "fit prices.csv garch+t --fix nu=8 --prior 'beta=beta(20, b=2)' --seed 4 --ess 1500")
    expected = gg.fit(
        RETURNS, "garch+t", fixed={"nu": 8}, priors={"beta": stats.beta(20, 2)}, seed=4, ess=1500
    ).summary()
    np.testing.assert_allclose(actual["mean"], expected["mean"], rtol=1e-6)
    actual = table(
        run,
        "backtest prices.csv garch+t --windows 4 --window-size 300 --expanding --level 0.1 --side short --method plugin"
        " --forecasts",
    )
    expected = gg.backtest(
        RETURNS, "garch+t", windows=4, window_size=300, expanding=True, levels=0.1, side="short", method="plugin"
    )
    np.testing.assert_allclose(actual["VaR"], expected.forecasts["VaR"], rtol=1e-6)


def test_x_from_another_file_a_range_or_intraday_prices(run):
    TABLE[["rv"]][::-1].to_csv("x.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    times = DAYS.repeat(2) + pd.to_timedelta(np.tile([10, 11], 400), "h")
    pd.Series(np.c_[np.ones(400), np.exp(TABLE["rv"] / 100)].ravel(), times, name="Last").to_csv("ticks.csv")
    command = "fit prices.csv garch+x --estimator ml --fix exog=0.2"
    expected = table(run, f"{command} --x rv")["estimate"]
    for flags in ("--x-file x.csv", "--x-intraday ticks.csv"):
        np.testing.assert_allclose(table(run, f"{command} {flags}")["estimate"], expected, rtol=1e-5, atol=1e-9)
    ranged = gg.maximize(RETURNS, "garch+x", fixed={"exog": 0.2}, x=gg.range_volatility(TABLE["High"], TABLE["Low"]))
    np.testing.assert_allclose(table(run, f"{command} --x-range")["estimate"], ranged.params, rtol=1e-5, atol=1e-9)


def test_panels_from_wide_long_and_several_files(run):
    parts = {"a": TABLE, "b": TABLE[:350].assign(Close=CLOSE[50:], rv=SPREAD[50:])}
    pd.concat(parts, names=["ticker"]).to_csv("long.csv")
    for column in ("Close", "rv"):
        pd.DataFrame({name: part[column] for name, part in parts.items()}).to_csv(f"{column}.csv")
    for name, part in parts.items():
        part.to_csv(f"{name}.csv")
    rest = "garch+x --estimator ml --fix exog=0.2 --windows 3 --forecasts"
    expected = table(run, f"backtest a.csv b.csv {rest} --x rv")
    assert list(expected["series"].unique()) == ["a", "b"]
    for data, flags in (
        ("long.csv", "--ticker ticker --x rv"),
        ("Close.csv", "--all-columns --x-file rv.csv"),
        ("Close.csv", "--column a --column b --x-file rv.csv"),
    ):
        assert table(run, f"backtest {data} {rest} {flags}").equals(expected)


def test_a_saved_fit_forecasts_from_five_new_days(run):
    TABLE[-5:].to_csv("new.csv")
    assert run(f"forecast prices.csv garch+t+x --x rv --end {DAYS[-6].date()} --out fit.h5")[0] == 0
    actual = table(run, "forecast fit.h5 new.csv --x rv")
    expected = gg.fit(RETURNS[:-5], "garch+t+x", x=TABLE["rv"]).filter(RETURNS, TABLE["rv"]).forecast()
    assert set(actual["origin"]) == {str(DAYS[-1].date())}
    np.testing.assert_allclose(actual["VaR"], expected["VaR"], rtol=1e-6)


def test_a_list_is_forecast_though_one_series_is_bad(run):
    TABLE[:3].to_csv("short.csv")
    status, out, err = run("forecast prices.csv short.csv historical --start 2020 --end 2020 --format csv")
    actual = pd.read_csv(io.StringIO(out))
    assert status == 3 and '"short" was not run' in err and list(actual["series"]) == ["prices"] * 2 + ["short"] * 2
    np.testing.assert_allclose(actual["VaR"][:2], np.quantile(RETURNS[:"2020"], [0.01, 0.05]))


def test_a_banks_own_var_is_tested_and_ranked(run):
    pd.DataFrame({"P&L": RETURNS, "VaR 99": 2.0, "risk": 2.5}).to_csv("bank.csv")
    status, out, err = run("validate bank.csv --realized P&L --var 'VaR 99' --es risk --level 0.01 --report bank.html")
    assert status == 0 and f"{(RETURNS < -2).sum()}/399" in out and "positive loss" in err
    line = "backtest prices.csv ewma --first 2021 --against bank.csv --proxy rv"
    for flags, limit in (("", -2), ("--var risk --level 0.05 --benchmark own", -2.5)):
        row = table(run, f"{line} {flags}").iloc[-1]
        assert (row["model"], row["mean_VaR"], row["breaches"]) == ("own", limit, (RETURNS["2021":] < limit).sum())


def test_the_other_commands(run, tmp_path):
    assert run("fit prices.csv garch+t --out fit.h5 --report fit.html")[0] == 0
    assert table(run, "forecast fit.h5 --horizon 2 --position 100").equals(
        table(run, "forecast prices.csv garch+t --horizon 2 --position 100")
    )
    assert set(table(run, "compare prices.csv garch{,+t}")["model"]) == {"garch+normal", "garch+t"}
    assert table(run, "describe prices.csv")["sd"][0] == pytest.approx(RETURNS.std())
    assert "arch_lm" in set(table(run, "fit prices.csv garch+t --checks")["test"])
    assert "LM test" in run("fit prices.csv garch+returns:tukey --estimator ml --lm-test")[2]
    simulated = table(run, "simulate garch --param omega=0.1 --param alpha=0.1 --param beta=0.8 -n 7 --seed 2")[
        "return"
    ]
    np.testing.assert_allclose(simulated, gg.simulate("garch", {"omega": 0.1, "alpha": 0.1, "beta": 0.8}, 7, seed=2))
    assert "vector width" in run("doctor")[1]
    assert run("report fit.h5")[0] == 2 and run("report fit.h5 --force")[0] == 0 and (tmp_path / "fit.html").exists()


@pytest.mark.parametrize(
    "line",
    [
        "backtest prices.csv garch+t --windows 2 --draws 10",
        "fit prices.csv garch+t --draws 10",
        "converge prices.csv garch+t --chains 8 --sweeps 16",
    ],
)
def test_a_result_that_is_not_ok_is_written_with_status_3(run, tmp_path, line):
    status, out, _ = run(f"{line} --out result.h5")
    assert status == 3 and "not converged" in out and (tmp_path / "result.h5").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit prices.csv garhc", 'Did you mean "garch"'),
        ("fit nothing.csv garch", "No such file"),
        ("fit example:sp50 garch", 'Did you mean "sp500"'),
        ("backtest prices.csv garch --level 0.95", "use 0.05"),
        ("backtest prices.csv garch --windows many", "whole number"),
        ("backtest prices.csv atuo", "auto"),
        ("backtest prices.csv garch+x", "--x"),
        ("backtest prices.csv garch --x rv", "no model uses it"),
        ("fit prices.csv garch --fix beta", "nu=8"),
        ("fit prices.csv garch --prior 'beta=beta(open(1),2)'", "must look like"),
        ("fit prices.csv garch --estimator ml --chains 3", "no sampler"),
        ("fit prices.csv garch --out missing/fit.h5", "cannot be written"),
        ("fit prices.csv garch --end 2020-01-20", "too few days"),
        ("fit prices.csv garch --end 20/01/2020", "such as 2020-01-31"),
        ("fit prices.csv garch --format xml", "must be one of"),
        ("forecast prices.csv garch ewma --out fit.h5", "one series and one model"),
        ("forecast fit.h5 --chains 3", "Leave out --chains"),
        ("backtest prices.csv ewma --var rv", "--against"),
        ("backtest prices.csv ewma --start 2021 --end 2021", "--first"),
        ("validate prices.csv --realized rv --level 0.01", "--var"),
        ("report prices.csv", "not a gpu-garch file"),
    ],
)
def test_bad_input_exits_with_2_and_prints_no_result(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err


def test_names_stay_text(run):
    TABLE[["Close"]].set_axis(["=HYPERLINK(1)[red]\x1b[2J"], axis=1).to_csv("odd.csv")
    _, out, err = run("backtest odd.csv ewma --out run.h5")
    assert "\x1b" not in out + err and r"=HYPERLINK(1)[red]\x1b[2J" in out
    assert table(run, "backtest odd.csv ewma")["series"][0].startswith("'=")
    assert gg.load("run.h5").series == ["=HYPERLINK(1)[red]\x1b[2J"]


@pytest.mark.parametrize(
    ("name", "read"), [("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet), ("a.XLSX", pd.read_excel)]
)
@pytest.mark.parametrize(
    "line",
    [
        "backtest prices.csv ewma --forecasts",
        "backtest prices.csv ewma",
        "forecast prices.csv garch",
        "fit prices.csv garch+t",
        "compare prices.csv garch",
    ],
)
def test_out_writes_the_table_that_its_name_says(run, line, name, read):
    printed = table(run, f"{line} --out {name}")
    written = read(name)
    numbers = printed.select_dtypes("number").dropna(axis=1, how="all").columns
    assert list(written) == list(printed) and run(f"{line} --out {name}")[0] == 2
    np.testing.assert_allclose(written[numbers].astype(float), printed[numbers], rtol=1e-12)


def test_a_workbook_keeps_names_as_text(run):
    TABLE[["Close"]].set_axis(["=1+1\x07"], axis=1).to_csv("odd.csv")
    assert run("backtest odd.csv ewma --out a.xlsx")[0] == 0
    cell = openpyxl.load_workbook("a.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == (r"=1+1\x07", "s")


def test_a_run_file_with_a_tables_name_still_loads_and_extends(run):
    with pytest.warns(UserWarning, match="is an HDF5 file"):
        gg.backtest(gg.read_returns("prices.csv")[:-2], "ewma", out="old.csv")
    assert run("backtest prices.csv ewma --out old.csv --extend")[0] == 0
    assert gg.load("old.csv").forecasts["target"].nunique() == 254
    assert "names a table" in run("backtest prices.csv ewma --out new.csv --extend")[2]


def test_csv_is_utf_8_on_any_console(tmp_path, monkeypatch):
    TABLE[["Close"]].set_axis(["日経é"], axis=1).to_csv(tmp_path / "a.csv")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert "日経é" in cli("describe", tmp_path / "a.csv", "--format", "csv", errors="replace").stdout


def test_a_material_doubt_exits_with_3_and_reaches_every_output(run, tmp_path):
    TABLE.mul(np.where(DAYS[-3] > DAYS, 100, 1), axis=0).to_csv("pence.csv")
    doubt = f"change of units in Close, {DAYS[-3].date()}"
    for command in ("forecast pence.csv ewma", "backtest pence.csv ewma --windows 9", "fit pence.csv garch+t"):
        code, out, _ = run(f"{command} --format json --out out.xlsx --report page.html --force")
        assert code == 3 and {row["doubts"] for row in json.loads(out)} == {doubt}
        assert list(openpyxl.load_workbook("out.xlsx")["Doubts"].values)[1][0] == "change of units"
        assert (
            f'<div class="verdict">\n<p>Check before using these figures: {doubt}.'
            in (tmp_path / "page.html").read_text()
        )


def test_a_doubt_that_is_not_material_exits_with_0_under_a_banner_that_is_not_green(run, tmp_path):
    TABLE.mul(np.where(DAYS[30] > DAYS, 2, 1), axis=0).to_csv("old.csv")
    code, out, _ = run("forecast old.csv ewma --format csv --report page.html")
    assert code == 0 and "(not material)" in out and 'class="verdict doubted"' in (tmp_path / "page.html").read_text()


def test_every_repeated_var_and_level_is_tested(run):
    pd.DataFrame({"pnl": RETURNS, "wide": -2.0, "narrow": -1.0}).to_csv("desk.csv")
    flags = "--var narrow --level 0.05 --var wide --level 0.01 --format json"
    expected = [[0.05, (RETURNS < -1).sum()], [0.01, (RETURNS < -2).sum()]]
    code, out, _ = run(f"validate desk.csv --realized pnl {flags}")
    assert code == 0 and [[row["level"], row["breaches"]] for row in json.loads(out)] == expected
    rows = json.loads(run(f"backtest prices.csv ewma --against desk.csv {flags}")[1])
    assert [row["mean_VaR"] for row in rows if row["model"] == "own"] == [-1, -2]
    rows = json.loads(run("forecast prices.csv ewma --horizon 1 --horizon 10 --level 0.01 --format json")[1])
    assert [row["horizon"] for row in rows] == [1, 10]


@pytest.mark.parametrize("flags", ["--seed 1 --seed=2", "--start 2020 --start 2021", "--x-bars --no-x-bars"])
def test_no_repeated_option_is_dropped(run, flags):
    code, _, error = run(f"forecast prices.csv ewma {flags}")
    assert code == 2 and "more than once" in error


@pytest.mark.parametrize(
    "line",
    [
        "forecast prices.csv ewma --out ./prices.csv",
        "backtest example:sp500 ewma --against prices.csv --out prices.csv",
        "forecast example:sp500 ewma --weights prices.csv --report prices.csv",
        "validate prices.csv --realized Close --var rv --level 0.01 --out prices.csv",
    ],
)
def test_force_never_overwrites_an_input(run, line, tmp_path):
    code, _, error = run(f"{line} --force")
    assert code == 2 and "is an input" in error and (tmp_path / "prices.csv").read_text() == TABLE.to_csv()


RISK = "risk fund/prices.csv --positions fund/fund.csv --base USD --model fhs:garch+t --estimator ml --horizon 1"


@pytest.fixture
def fund(tmp_path):
    (tmp_path / "fund").mkdir()
    return write_fund(tmp_path / "fund")


def test_risk_shows_its_groups_trades_and_stresses(run, fund):
    book = gg.risk(*fund, base="USD", **QUICK)
    more = "--by sector --trade AAA=-1000000 --replay 2021-06-01:2021-06-15 --shock INDEX=-20%,JPY=0.1"
    status, out, err = run(f"{RISK} {more} --out risk.h5 --report risk.xlsx".replace("fund/prices.csv", "fund"))
    totals = [
        book.contributions("Sector", 0.01)["VaR"][0],
        book.with_trades({"AAA": -1e6}).summary()["VaR"][0],
        book.replay("2021-06-01", "2021-06-15")["pnl"].sum(),
        book.shock({"INDEX": -0.2, "JPY": 0.1})["pnl"].sum(),
    ]
    assert status == 0 and all(f"{total:,.0f}" in out for total in totals) and "its proxy" in err
    assert run("report risk.h5")[0] == 0 and "Shock: INDEX -20%, JPY +10%" in Path("risk.html").read_text()


def test_a_book_over_its_limit_exits_with_4_even_if_it_is_not_ok(run, fund):
    loss = -table(run, RISK)["VaR"][0]
    assert [run(f"{RISK} --limit {factor * loss}")[0] for factor in (0.99, 1.01)] == [4, 0]
    assert run(f"{RISK} --limit {1.01 * loss} --trade AAA=5000000")[0] == 4
    assert [run(f"{RISK} --window-size 80 --limit {limit}")[0] for limit in (1, 1e9)] == [4, 3]


def test_validate_reads_a_ledger(run, fund):
    for end in ("2022-08-10", "2022-08-11", "2022-08-12"):
        assert run(f"{RISK} --ledger book.db --end {end}")[0] == 0
    assert table(run, "validate book.db")["forecasts"].tolist() == [2, 2]
    for line, cause in {
        "validate book.db --var VaR": "Leave out --var",
        "validate book.db --level 0.05": "no VaR at the level 0.05",
        "validate prices.csv": "needs --realized",
        f"{RISK} --out book.db --force": "never replaced",
        f"{RISK} --ledger new.db --report new.db": "the same file",
        f"{RISK} --replay 2021": "must look like",
        f"{RISK} --trade AAA": "must look like",
        f"{RISK} --trade AAA=5%": "plain number",
        "risk prices.csv": "--positions or --weights",
        "forecast prices.csv --base USD": "are for holdings",
    }.items():
        status, _, err = run(line)
        assert status == 2 and cause in err, line


@pytest.mark.parametrize(
    "command",
    [
        "risk fund --horizon 1",
        "forecast fund ewma",
        "backtest fund ewma --windows 5",
        "correlate fund/prices.csv garch+t",
    ],
)
def test_every_command_reads_holdings_with_the_marks_that_it_is_given(run, fund, command):
    Path("held.csv").write_text(
        "date;ticker;shares\n01/02/2022;AAA;1,500\n01/03/2022;AAA;2,500\n01/03/2022;BBB;1,000\n"
    )
    assert run(f"{command} --positions held.csv")[0] == 2
    status, out, err = run(f"{command} --positions held.csv --date-order dmy --decimal , --estimator ml")
    assert status == 0 and f"long {2.5 * LAST['AAA'] + LAST['BBB']:.4g}," in " ".join(out.split()), err
