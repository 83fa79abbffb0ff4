"""Python's objects, in and out: indexes, other libraries' tables, and copies of results."""

import contextlib
import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from dateutil import tz

import gpu_garch as gg
from cases import garch_returns

VALUES = garch_returns(200)
DAYS = pd.bdate_range("2020-01-01", periods=200, name="date")
RETURNS = pd.Series(VALUES, DAYS, name="r")
BERLIN, NUMBERS = DAYS.tz_localize("Europe/Berlin"), pd.Index(range(5, 205))
HOURS = pd.date_range("2020-10-20", periods=200, freq="h", tz="Europe/Berlin")
INDEXES = {
    "seconds": (DAYS.as_unit("s"), DAYS),
    "nanoseconds": (DAYS.as_unit("ns"), DAYS),
    "zone": (BERLIN, BERLIN),
    "unnamed zone": (BERLIN.tz_convert(tz.tzlocal()), BERLIN),
    "Arrow times": (DAYS.astype("timestamp[ns][pyarrow]"), DAYS),
    "Arrow zone": (BERLIN.astype(pd.ArrowDtype(pa.timestamp("us", "Europe/Berlin"))), BERLIN),
    "Arrow dates": (pd.Index(DAYS.date, dtype="date32[pyarrow]"), DAYS),
    "Arrow text": (DAYS.astype(str).astype(pd.ArrowDtype(pa.string())), DAYS),
    "Arrow numbers": (NUMBERS.astype("int64[pyarrow]"), NUMBERS),
    "dates": (pd.Index(DAYS.date), DAYS),
    "two offsets": (BERLIN.astype(str), DAYS),
    "two offsets in whole hours": (BERLIN.astype(str).str.removesuffix(":00"), DAYS),
    "an offset on the first row only": (DAYS.astype(str).where(DAYS[0] < DAYS, "2020-01-01 00:00+01:00"), DAYS),
    "one offset": (DAYS.strftime("%Y-%m-%dT00:00-05:00"), DAYS.tz_localize("EST")),
    "a repeated hour": (HOURS.astype(str), HOURS),
    "periods": (DAYS.to_period("D"), DAYS),
    "categories": (pd.CategoricalIndex(DAYS, categories=DAYS[::-1], ordered=True), DAYS),
    "intervals": (pd.IntervalIndex.from_arrays(DAYS - pd.Timedelta("1h"), DAYS), DAYS),
    "one level": (pd.MultiIndex.from_arrays([DAYS]), DAYS),
    "durations": (pd.to_timedelta(NUMBERS, "s"), NUMBERS),
    "nullable": (NUMBERS.astype("Int64"), NUMBERS),
    "objects": (NUMBERS.astype(object), NUMBERS),
    "floats": (NUMBERS / 4, NUMBERS / 4),
}
with contextlib.suppress(AttributeError):  # pandas 2 cannot use the zones of dateutil 4
    INDEXES["dateutil's zone"] = (DAYS.tz_localize(tz.gettz("Europe/Berlin")), BERLIN)


@pytest.fixture(scope="module")
def expected():
    return gg.fit(RETURNS, "garch"), gg.backtest(RETURNS, "ewma", windows=3).forecasts


@pytest.mark.parametrize("kind", INDEXES)
def test_every_kind_of_index_is_fitted_saved_and_loaded(kind, expected, tmp_path):
    index, labels = INDEXES[kind]
    backwards = pd.Series(VALUES, index).iloc[::-1]
    gg.fit(backwards, "garch").save(tmp_path / "fit.h5")
    gg.backtest(backwards, "ewma", windows=3, out=tmp_path / "run.h5")
    fit, run = gg.load(tmp_path / "fit.h5"), gg.load(tmp_path / "run.h5")
    assert list(fit.returns.index) == list(labels) and list(run.forecasts["target"][::2]) == list(labels[-3:])
    assert fit.summary().equals(expected[0].summary()) and run.forecasts["VaR"].equals(expected[1]["VaR"])


TABLES = {
    "xarray": xr.DataArray,
    "xarray with a second coordinate": lambda series: xr.DataArray(series.to_numpy(), {"t": ("n", series.index)}, "n"),
    "xarray, a series a row": lambda series: xr.DataArray(series.to_frame().T),
    "xarray's Dataset": lambda series: series.to_frame().to_xarray(),
    "polars": lambda series: pl.DataFrame({"r": series.to_numpy(), "date": list(series.index.date)}),
    "polars with text": lambda series: pl.DataFrame({"date": list(series.index.astype(str)), "r": series.to_numpy()}),
    "Arrow": lambda series: pa.table({"date": series.index, "r": series.to_numpy()}),
    "a Series like cuDF's": lambda series: SimpleNamespace(iloc=None, to_pandas=series.copy),
    "pandas with a column": lambda series: series.reset_index(),
}


@pytest.mark.parametrize("kind", TABLES)
def test_the_dates_of_other_libraries_order_the_rows_and_match_x(kind, expected):
    table, x = TABLES[kind], RETURNS.abs()
    run = gg.backtest(table(RETURNS[::-1]), "ewma", windows=3)
    assert run.forecasts[["target", "VaR"]].equals(expected[1][["target", "VaR"]])
    params = {"omega": 0.1, "alpha": 0.1, "beta": 0.7, "exog": 0.2}
    actual = gg.log_likelihood(table(RETURNS[:0:-1]), "garch+x", params, x=table(x.sample(frac=1, random_state=0)))
    assert actual == gg.log_likelihood(RETURNS[1:], "garch+x", params, x=x)


def test_a_leading_nan_is_dropped_and_a_later_one_refused():
    changes = (1 + RETURNS / 100).cumprod().pct_change()
    assert gg.maximize(changes, "garch").returns.equals(gg.maximize(changes[1:], "garch").returns)
    assert len(gg.maximize(changes.to_numpy(), "garch+x", x=np.abs(VALUES)).returns) == 199
    with pytest.raises(gg.InputError, match=r"missing .* at 2020-01-08"):
        gg.maximize(changes.where(DAYS != "2020-01-08"), "garch")


def test_parameters_may_be_a_series():
    best = gg.maximize(RETURNS, "garch")
    assert gg.log_likelihood(RETURNS, "garch", best.params) == pytest.approx(best.loglik)
    assert gg.maximize(RETURNS, "garch", fixed=best.params[1:]).params["beta"] == best.params["beta"]
    assert gg.simulate("garch", best.params, 5).equals(gg.simulate("garch", dict(best.params), 5))


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
def test_every_result_can_be_copied(clone, expected, tmp_path):
    for estimate in (expected[0], gg.maximize(RETURNS, "garch")):
        assert clone(estimate).forecast(horizon=2, paths=1000).equals(estimate.forecast(horizon=2, paths=1000))
    runs = [gg.backtest(RETURNS, "garch", windows=2, out=out) for out in (None, tmp_path / "run.h5")]
    assert all(clone(run).parameters().equals(run.parameters()) for run in runs)
    for result in (*runs, gg.compare(RETURNS, "garch"), gg.converge(RETURNS, "garch", chains=8, sweeps=32)):
        clone(result).save(tmp_path / "copy.h5", force=True)
        assert repr(gg.load(tmp_path / "copy.h5")) == repr(result)


def test_changing_a_table_changes_neither_its_result_nor_the_callers_data():
    """pandas 2 shares memory where pandas 3 copies."""

    def tables(result):
        names = ["returns", "volatility", "residuals", "summary", "parameters", "ranking", "matrix", "params"]
        found = [getattr(result, name) for name in names if hasattr(result, name)]
        return [table() if callable(table) else table for table in found]

    pair = pd.DataFrame({"a": VALUES, "b": VALUES + garch_returns(200, 1)}, DAYS)
    given = pair.copy()
    results = [job(given["a"], "garch") for job in (gg.fit, gg.maximize)]
    results += [gg.backtest(given["a"], "garch", windows=3), gg.correlate(given, "garch", units="percent")]
    assert given.equals(pair) and given.attrs == given["a"].attrs == {}
    before = [copy.deepcopy(tables(result)) for result in results]
    forecast = results[-1].forecast({"a": 1, "b": 1})
    given.iloc[:] = 0.0
    for result, expected in zip(results, before):
        for table in tables(result):
            if table is not getattr(result, "params", None):
                table.iloc[:] = table.iloc[::-1].to_numpy()
        assert all(table.equals(old) for table, old in zip(tables(result), expected))
    results[-1].params.iloc[:] = 0.0
    assert results[-1].forecast({"a": 1, "b": 1}).equals(forecast) and results[-1].history("a", "b").std() > 0


@pytest.mark.parametrize("step", ["D", "h"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_series_on_regular_calendars_are_matched_by_date(step, tmp_path):
    """pandas 2 gives wrong unions and intersections of two indexes that have a `freq`, unless it is in nanoseconds."""
    days = pd.date_range("2020-01-01", periods=200, freq=step)
    early, late = pd.Series(VALUES, days)[:190], pd.Series(garch_returns(200, 1), days)[5:]
    run = gg.backtest({"a": early, "b": late}, "ewma", weights={"a": 1, "b": 0}, units="percent", windows=9)
    assert list(run.forecasts["target"].unique()) == list(days[181:190])
    np.testing.assert_allclose(run.forecasts["realized"][::2], VALUES[181:190])

    filled = gg.maximize(late, "garch+x", x=early.abs(), missing_x="fill")
    assert filled.loglik == gg.maximize(late, "garch+x", x=early.abs().reindex(days).ffill()).loglik
    assert list(gg.maximize(early, "garch").filter(pd.Series(VALUES, days)[180:]).returns.index) == list(days)

    for name, returns in (("early", early), ("late", late)):
        np.exp(returns.cumsum() / 100).to_csv(tmp_path / f"{name}.csv", header=["Close"], index_label="Date")
    panel = gg.read_panel([tmp_path / "early.csv", tmp_path / "late.csv"])
    assert list(panel.index) == list(days[1:])
    np.testing.assert_allclose(panel["late"].dropna(), late[1:])
