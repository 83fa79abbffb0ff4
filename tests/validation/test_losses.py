"""Ranking a backtest by each loss, with several outside models among the rest."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import gpu_garch as gg
from cases import cli, garch_returns
from gpu_garch.forecasting.models import FORECASTERS, has_log_score

RETURNS = pd.Series(garch_returns(700), pd.bdate_range("2019-01-01", periods=700, name="date"), name="return")
OPTIONS = {"levels": 0.05, "windows": 300}
Y = RETURNS[-300:]


def normal_model(days, returns=RETURNS):
    sigma = np.sqrt((returns**2).rolling(days).mean().shift())[-300:]
    z = stats.norm.ppf(0.05)
    columns = {"VaR": z * sigma, "ES": -sigma * stats.norm.pdf(z) / 0.05, "volatility": sigma}
    return pd.DataFrame(columns | {"log_score": stats.norm.logpdf(returns[-300:], scale=sigma)})


QUICK, SLOW = normal_model(8), normal_model(90)


def daily_losses(table):
    value_at_risk, shortfall, variance = (
        table["VaR"].to_numpy(),
        table["ES"].to_numpy(),
        table["volatility"].to_numpy() ** 2,
    )
    hit, y = Y.to_numpy() < value_at_risk, Y.to_numpy()
    return {
        "quantile": np.where(hit, 0.95, 0.05) * np.abs(y - value_at_risk),
        "joint": hit * (y - value_at_risk) / (0.05 * shortfall) + value_at_risk / shortfall + np.log(-shortfall) - 1,
        "qlike": np.log(variance) + y**2 / variance,
        "squared_error": (y**2 - variance) ** 2,
        "log_score": -table["log_score"].to_numpy(),
    }


@pytest.fixture(scope="module")
def run():
    return gg.backtest(RETURNS, ["ewma", "historical"], against=[QUICK, SLOW], **OPTIONS)


@pytest.mark.parametrize("loss", ["quantile", "joint", "qlike", "squared_error", "log_score"])
def test_ranks_and_tests_follow_the_chosen_loss(run, loss):
    tables = {model: rows for model, rows in run.forecasts.groupby("model") if "own" not in model}
    losses = pd.DataFrame(
        {name: daily_losses(rows)[loss] for name, rows in (tables | {"own_1": QUICK, "own_2": SLOW}).items()}
    )
    summary = run.summary(loss=loss, benchmark="own_2").set_index("model").loc[losses.columns]
    np.testing.assert_array_equal(summary["rank"], losses.mean().rank())
    assert summary["rank"].isna().sum() == (loss == "log_score") and summary["mcs_p"][losses.mean().idxmin()] == 1
    regression = sm.OLS(losses["own_1"] - losses["own_2"], np.ones(300)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    assert summary["dm"]["own_1"] == pytest.approx(regression.tvalues.iloc[0])
    means, ranking = losses.mean().dropna().sort_values(), run.ranking(loss=loss).dropna(subset="mean_rank")
    relative = means / means.min() if loss in ("quantile", "squared_error") else means - means.min()
    assert list(ranking["model"]) == list(means.index)
    np.testing.assert_allclose(ranking["relative_loss"], relative, atol=1e-12)


def test_a_loss_that_is_unknown_or_lacking_is_refused(run):
    with pytest.raises(gg.InputError, match='Did you mean "qlike"'):
        run.summary(loss="qlik")
    with pytest.raises(gg.InputError, match="historical lacks a density"):
        run.summary(loss="log_score", benchmark="historical")
    with pytest.raises(gg.InputError, match="No model here has a density"):
        gg.backtest(RETURNS, "historical", **OPTIONS).ranking(loss="log_score")


def test_outside_models_keep_their_names_through_a_file_and_an_extension(tmp_path):
    named, path = QUICK.copy(), tmp_path / "run.h5"
    named.attrs["name"] = "quick <b>"
    models = [named, SLOW["VaR"].rename("caviar")]
    gg.backtest(RETURNS[:-5], "ewma", against=models, levels=0.05, windows=295, out=path)
    with pytest.raises(gg.InputError, match="which against does not give now"):
        gg.backtest(RETURNS, "ewma", against=named, levels=0.05, windows=295, out=path, extend=True)
    gg.backtest(RETURNS, "ewma", against=models, levels=0.05, windows=295, out=path, extend=True)
    loaded = gg.load(path)
    assert loaded.models == ["ewma", "own_quick <b>", "own_caviar"]
    assert loaded.summary().equals(gg.backtest(RETURNS, "ewma", against=models, **OPTIONS).summary())
    loaded.report(tmp_path / "run.html", loss="qlike", benchmark="own_quick <b>")
    assert "ranked by QLIKE" in (page := (tmp_path / "run.html").read_text()) and "<b>" not in page


def test_a_list_of_numbers_is_still_one_model_and_a_mapping_is_still_by_series():
    assert gg.backtest(RETURNS, "ewma", against=QUICK["VaR"].tolist(), **OPTIONS).models == ["ewma", "own"]
    panel, other = {"a": RETURNS, "b": 2 * RETURNS}, [normal_model(days, 2 * RETURNS) for days in (8, 90)]
    forms = [[{"a": QUICK, "b": other[0]}, {"a": SLOW, "b": other[1]}], {"a": [QUICK, SLOW], "b": other}]
    first, second = (gg.backtest(panel, "ewma", against=form, **OPTIONS).summary() for form in forms)
    assert first.equals(second) and list(first["model"]) == ["ewma", "own_1", "own_2"] * 2
    assert first["qlike"].iloc[5] == pytest.approx(daily_losses(SLOW)["qlike"].mean() + np.log(4))


def test_a_variance_and_a_density_are_scored_too(run):
    other_form = QUICK[["VaR"]].assign(variance=QUICK["volatility"] ** 2, density=np.exp(QUICK["log_score"]))
    scores = gg.backtest(RETURNS, "ewma", against=other_form, **OPTIONS).summary()[["qlike", "log_score"]]
    np.testing.assert_allclose(scores.iloc[1], run.summary()[["qlike", "log_score"]].iloc[2])


@pytest.mark.parametrize(
    ("change", "score", "words"),
    [
        ({"volatility": QUICK["volatility"] * np.sqrt(252)}, "qlike", "not annualised"),
        ({"volatility": QUICK["volatility"].where(Y < 2)}, "qlike", "missing or impossible"),
        ({"sigma": 1.0}, "qlike", "another column has the same role"),
        ({"log_score": -QUICK["log_score"]}, "log_score", "Check its sign"),
        ({"log_score": QUICK["log_score"] + np.log(100)}, "log_score", "the units"),
    ],
)
def test_a_column_that_cannot_be_right_is_not_scored(change, score, words):
    run = gg.backtest(RETURNS, "ewma", against=QUICK.assign(**change), **OPTIONS)
    assert np.isnan(run.summary()[score].iloc[1]) and words in " ".join(run.warnings)


def test_the_command_line_takes_a_loss_and_several_files(run, tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    for name, table in (("quick", QUICK), ("slow", SLOW)):
        table.rename(columns={"VaR": "q", "volatility": "s"}).to_csv(tmp_path / f"{name}.csv")
    flags = "--against quick.csv --against slow.csv --var q --volatility s --loss qlike --benchmark own_slow"
    words = f"backtest returns.csv ewma historical --level 0.05 --windows 300 --format json {flags}".split()
    printed, expected = (
        pd.DataFrame(json.loads(cli(*words, cwd=tmp_path).stdout)),
        run.summary(loss="qlike", benchmark="own_2"),
    )
    assert list(printed["model"][2:]) == ["own_quick", "own_slow"]
    np.testing.assert_allclose(printed[["rank", "dm", "qlike"]], expected[["rank", "dm", "qlike"]])


@pytest.mark.parametrize(("horizon", "refused"), [(1, []), (3, ["dcc", "ccc"])])
def test_each_forecaster_has_the_log_score_that_it_declares(horizon, refused):
    assets = pd.DataFrame({"a": RETURNS, "b": 0.6 * RETURNS + RETURNS[::-1].to_numpy()})
    kinds = {name: kind for name, kind in FORECASTERS.items() if name not in refused}
    models = [f"{name}:garch" if kind.uses_assets else name for name, kind in kinds.items()]
    options = {"levels": 0.05, "windows": 4, "horizon": horizon, "draws": 20}
    summary = gg.backtest(assets, ["garch", *models], weights={"a": 0.5, "b": 0.5}, **options).summary()
    assert list(summary["log_score"].notna()) == [has_log_score(name, horizon) for name in summary["model"]]
    assert summary[["joint_loss", "qlike", "squared_error"]].notna().all(axis=None)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("garch --horizon 3", "only ewma has a density"),
        ("historical", "No model here has a density"),
        ("garch historical --benchmark historical", "historical lacks a density"),
    ],
)
def test_a_loss_that_a_run_could_not_give_is_refused_before_its_data_are_read(flags, words):
    done = cli("backtest", "example:absent", "--loss", "log_score", *flags.split())
    assert done.returncode == 2 and words in done.stderr


def test_a_saved_run_is_reported_by_any_loss_and_another_result_by_none(tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    flags = "--horizon 3 --loss log_score --format json --out run.h5"
    words = f"backtest returns.csv ewma historical {flags}".split()
    assert [row["rank"] for row in json.loads(cli(*words, cwd=tmp_path).stdout)][::2] == [1, None]
    cli("report", "run.h5", "--loss", "qlike", "--benchmark", "historical", cwd=tmp_path)
    gg.load(tmp_path / "run.h5").report(tmp_path / "direct.html", loss="qlike", benchmark="historical")
    tables = [
        re.findall("<table.*?</table>", (tmp_path / name).read_text(), re.S) for name in ("run.html", "direct.html")
    ]
    assert tables[0] == tables[1] and "ranked by QLIKE" in (tmp_path / "run.html").read_text()
    gg.maximize(RETURNS, "garch").save(tmp_path / "fit.h5")
    assert "Leave out --loss" in cli("report", "fit.h5", "--loss", "qlike", cwd=tmp_path).stderr
