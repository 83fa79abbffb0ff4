"""An estimate on new data, and models with nothing to estimate."""

import arch
import numpy as np
import pandas as pd
import pytest

import gpu_garch as gg
import reference
from cases import garch_returns, inputs, parameters

DAYS = pd.bdate_range("2015-01-01", periods=700)
RETURNS = pd.Series(garch_returns(700), DAYS, name="a")
FIXED = parameters("garch+t")


@pytest.fixture(scope="module", params=[gg.fit, gg.maximize], ids=["fit", "maximum"])
def estimate(request):
    return request.param(RETURNS[:500], "garch+t", units="percent")


def test_its_own_data_give_its_own_forecast(estimate):
    options = {"horizon": 3, "position": 100, "paths": 2000}
    assert estimate.filter(RETURNS[:500]).forecast(**options).equals(estimate.forecast(**options))


def test_filtered_variances_equal_archs_fix():
    best = gg.maximize(RETURNS[:500], "garch+t")
    theirs = arch.arch_model(RETURNS, mean="Zero", dist="t").fix(best.params.to_numpy())
    later = best.filter(RETURNS)
    # The two start from different variances.
    np.testing.assert_allclose(later.volatility()["volatility"][250:], theirs.conditional_volatility[250:], rtol=1e-9)
    assert later.forecast()["volatility"][0] ** 2 == pytest.approx(theirs.forecast().variance.iloc[-1, 0], rel=1e-9)
    assert later.params.equals(best.params)
    assert later.loglik == pytest.approx(sum(reference.run(RETURNS, "garch+t", best.params.to_dict()).terms))


@pytest.mark.parametrize("new", [slice(500, 501), slice(500, 505), slice(497, 505), slice(500, 700), slice(490, 495)])
def test_days_that_follow_on_are_appended(estimate, new):
    later = estimate.filter(RETURNS[new])
    assert later.returns.equals(RETURNS[: new.stop]) and type(later) is type(estimate) and not later.warnings
    assert later.forecast().equals(estimate.filter(RETURNS[: new.stop]).forecast())


def test_other_long_data_stand_alone(estimate):
    other = pd.Series(garch_returns(700, seed=1), DAYS)
    for data in (other, other[550:], RETURNS[100:300], other.to_numpy()):
        assert list(estimate.filter(data).returns) == list(data)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (RETURNS[520:525], "start only at 2016-12-29"),
        (-RETURNS[498:505], "differ at 2016-11-29"),
        (RETURNS[500:505].to_numpy(), "only one of the two has dates"),
        (RETURNS[500:505] / 100, "other units"),
        (RETURNS[500:502] + 2000, "other units"),
    ],
)
def test_data_that_cannot_be_used_are_refused(estimate, new, message):
    with pytest.raises(gg.InputError, match=message):
        estimate.filter(new)


def test_a_holiday_is_allowed_and_named(estimate):
    assert "no return between 2016-11-30 and 2016-12-02" in estimate.filter(RETURNS[501:505]).warnings[0]


def test_undated_days_follow_on_by_their_labels():
    values = RETURNS.reset_index(drop=True)
    best = gg.maximize(values[:500], "garch+t")
    assert best.filter(values[500:503]).returns.equals(values[:503])
    with pytest.raises(gg.InputError, match="no dates to join them by"):
        best.filter(values[500:503].to_numpy())


def test_a_file_of_new_prices_loses_no_day(tmp_path):
    prices = (100 * np.exp(RETURNS.cumsum() / 100)).rename("close").rename_axis("date")
    for name, part in {"old": prices[:500], "new": prices[500:505], "later": prices[505:507]}.items():
        part.to_csv(tmp_path / f"{name}.csv")
    old, new, later = (gg.read_returns(tmp_path / f"{name}.csv") for name in ("old", "new", "later"))
    gg.maximize(old, "garch+t").filter(new).save(tmp_path / "fit.h5")
    chained = gg.load(tmp_path / "fit.h5").filter(later)
    np.testing.assert_allclose(chained.returns, RETURNS[1:507], atol=1e-9)
    assert "499 days" in repr(chained) and "506 days" in " ".join(repr(chained).split())
    assert "2016-12-01 has no return" in gg.maximize(RETURNS[:500], "garch+t").filter(new).warnings[0]


def test_x_goes_with_the_new_days():
    x = pd.Series(inputs("garch+x", 700)["x"], DAYS)
    best = gg.maximize(RETURNS[:500], "garch+t+x", x=x)
    variance = reference.run(RETURNS[:505], "garch+t+x", best.params.to_dict(), x[:505])[1][-1]
    assert best.filter(RETURNS[500:505], x).forecast()["volatility"][0] ** 2 == pytest.approx(variance)
    with pytest.raises(gg.InputError, match="as for the fit"):
        best.filter(RETURNS[500:505])
    with pytest.raises(gg.InputError, match="not the maximum"):
        gg.lr_test(gg.maximize(RETURNS, "garch+t"), best.filter(RETURNS, x))


def test_draws_that_become_invalid_give_way_to_the_others():
    model, x = "egarch+hst+x+lag:yj", pd.Series(inputs("garch+x", 700)["x"], DAYS)
    fit = gg.fit(RETURNS[:300], model, x=x, draws=50)
    wild = x.mask(DAYS[302] == DAYS, 150.0)
    valid = np.isfinite(gg.log_likelihood(RETURNS[:305], model, fit.draws, x=wild))
    later = fit.filter(RETURNS[300:305], wild)
    assert 0 < valid.sum() < 200 and f"{(~valid).sum()} of 200 draws" in " ".join(later.warnings)
    assert set(later.draws["exog"].ravel()) == set(fit.draws["exog"][valid])


@pytest.mark.parametrize("estimator", [gg.fit, gg.maximize])
def test_a_model_with_every_parameter_fixed_is_filtered(estimator, tmp_path):
    result = estimator(RETURNS, "garch+t", fixed=FIXED)
    variances = reference.run(RETURNS, "garch+t", FIXED)[1]
    assert result.status == "ok" and list(result.summary().iloc[:, 0]) == list(FIXED.values())
    np.testing.assert_allclose(result.volatility()["volatility"] ** 2, variances[:-1])
    result.save(tmp_path / "fit.h5")
    gg.load(tmp_path / "fit.h5").report(tmp_path / "fit.html")
    assert "n/a" not in repr(result)


@pytest.mark.parametrize("options", [{}, {"estimator": "ml"}, {"refit_every": 2, "method": "plugin"}])
def test_fixed_models_run_in_backtests_forecasts_and_comparisons(options):
    terms, variances = reference.run(RETURNS, "garch+t", FIXED)[:2]
    run = gg.backtest(RETURNS, "garch+t", fixed=FIXED, windows=5, levels=0.05, **options)
    np.testing.assert_allclose(run.forecasts["volatility"] ** 2, variances[-6:-1])
    assert gg.forecast(RETURNS, "garch+t", fixed=FIXED)["volatility"][0] ** 2 == pytest.approx(variances[-1])
    table = gg.compare(RETURNS, "garch+t", fixed=FIXED)
    assert list(table.iloc[0][["aic", "dic", "waic"]]) == pytest.approx([-2 * sum(terms)] * 3)
