"""The one path from a fit to a VaR: a new forecaster needs only its file and its row, and the ways in agree."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import gpu_garch as gg
from cases import garch_returns
from gpu_garch.cli import app
from gpu_garch.forecasting.models import FORECASTERS

RETURNS = garch_returns(330)
NAME = "variance-covariance"


@pytest.fixture
def added(monkeypatch):
    """The example in the architecture page."""
    page, module = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(), {"__name__": __name__}
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], module)
    monkeypatch.setitem(FORECASTERS, NAME, module["VarianceCovariance"])


def normal_var(returns, level, days=1):
    return stats.norm.ppf(level) * np.sqrt(days * np.mean(returns**2))


def test_an_added_forecaster_forecasts(added):
    table = gg.forecast(RETURNS, [NAME, "ewma"], levels=0.01, horizon=[1, 10]).query("model == @NAME")
    np.testing.assert_allclose(table["VaR"], [normal_var(RETURNS, 0.01, days) for days in (1, 10)])
    assert list(table["status"]) == ["ok", "ok"]


def test_an_added_forecaster_is_backtested_saved_and_shown(added, tmp_path):
    gg.backtest(RETURNS, [NAME, "garch+t"], windows=30, levels=0.05, out=tmp_path / "run.h5")
    run = gg.load(tmp_path / "run.h5")
    expected = [normal_var(RETURNS[day - 300 : day], 0.05) for day in range(300, 330)]
    np.testing.assert_allclose(run.forecasts.query("model == @NAME")["VaR"], expected)
    assert run.summary().set_index("model").loc[NAME, "breaches"] == (RETURNS[300:] < expected).sum()
    run.report(tmp_path / "run.html")
    assert NAME in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_an_added_forecaster_is_on_the_command_line(added):
    done = CliRunner().invoke(app, ["forecast", "example:sp500", NAME, "--level", "0.01"], catch_exceptions=False)
    assert f"{normal_var(gg.read_returns('example:sp500'), 0.01):.3f}" in done.stdout


@pytest.mark.parametrize("model", ["historical", "filtered-historical", "ewma", "garch+t"])
def test_a_forecast_is_a_backtest_with_one_origin(model):
    options = {"levels": [0.01, 0.05], "estimator": "ml" if "+" in model else "bayes"}
    ahead = gg.forecast(RETURNS[:-1], model, **options)
    tested = gg.backtest(RETURNS, model, windows=1, **options).forecasts
    np.testing.assert_allclose(tested[["VaR", "ES"]], ahead[["VaR", "ES"]], rtol=1e-6)
