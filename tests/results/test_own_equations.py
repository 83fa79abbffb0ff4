"""A user's equation in every job, against the built-in ones and against its own function run by Python."""

import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
import own_equations
from cases import cli, garch_returns, parameters
from garch_kernels.jit.cpu_compiler import _dispatcher
from garch_kernels.steps.likelihood.kernel import likelihood_kernel
from gpu_garch.model.names import parse
from gpu_garch.model.user_equations import DEFINED
from own_equations import ALPHA, BETA, OMEGA, QGARCH

RETURNS = pd.Series(garch_returns(900), pd.bdate_range("2019-01-01", periods=900))
X = np.random.default_rng(1).lognormal(0, 0.7, len(RETURNS))
TWINS = {"my_gjr+t": ("gjr+t", {}), "my_tukey+t+x": ("garch+t+x+variance:tukey", {"x": X})}
SAVED = Path(__file__).parents[1] / "saved" / "format-3" / "equation"
Z = 4.5
pytestmark = pytest.mark.usefixtures("definitions_are_restored")


def by_python(function, values, returns):
    """log L with t errors, and tomorrow's variance, from the user's function itself."""
    p, size = SimpleNamespace(**values), np.sqrt(np.mean(np.square(returns)))
    variances = [(function(p, size**2, size) + function(p, size**2, -size)) / 2]
    for shock in returns:
        variances.append(function(p, variances[-1], shock))
    scales = np.sqrt(np.array(variances[:-1]) * (p.nu - 2) / p.nu)
    return stats.t.logpdf(returns, p.nu, scale=scales).sum(), variances[-1]


def define_qgarch(weight=1.0, omega=OMEGA, limits=("alpha + beta < 1",)):
    @gg.equation(omega=omega, alpha=ALPHA, beta=BETA, psi=gg.Parameter(0.0, power=1), limits=limits)
    def qgarch(p, variance, shock):
        return p.omega + p.psi * shock + p.alpha * shock**2 + (p.beta if weight == 1 else weight * p.beta) * variance

    return qgarch


@pytest.mark.parametrize("model", TWINS)
def test_a_built_in_equation_written_by_a_user_has_its_likelihood_and_posterior(model):
    twin, inputs = TWINS[model]
    generator = np.random.default_rng(0)
    values = {name: value * generator.uniform(0.8, 1.2, 50) for name, value in parameters(twin).items()}
    ours, theirs = (gg.log_likelihood(RETURNS, name, values, **inputs) for name in (model, twin))
    assert np.isfinite(theirs).any() and np.isinf(theirs).any()
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)
    ours, theirs = (gg.fit(RETURNS, name, ess=4000, **inputs).summary() for name in (model, twin))
    assert ((ours["mean"] - theirs["mean"]).abs() < Z * np.hypot(ours["mcse"], theirs["mcse"])).all()
    assert np.allclose(ours["sd"] / theirs["sd"], 1, atol=0.15)


def test_a_users_gjr_backtests_and_ranks_as_the_built_in_one_does():
    for estimator, tolerance in (("bayes", 0.02), ("ml", 1e-4)):
        run = gg.backtest(RETURNS, ["my_gjr+t", "gjr+t"], windows=20, estimator=estimator)
        np.testing.assert_allclose(*run.forecasts["VaR"].to_numpy().reshape(2, -1), rtol=tolerance)
        assert set(run.forecasts["status"]) == {"ok"}
    table = gg.compare(RETURNS, ["my_gjr+t", "gjr+t"])
    assert np.ptp(table["loglik"]) < 1e-6 and np.ptp(table["log_evidence"]) < Z * np.hypot(*table["log_evidence_mcse"])


@pytest.mark.parametrize("scale", [1, 0.01])
def test_fitting_simulated_qgarch_recovers_its_parameters_in_any_units(scale):
    truth = pd.Series(QGARCH) * [scale**2, 1, 1, scale, 1]
    returns = gg.simulate("qgarch+t", truth, 8000, warmup=0)
    summary, best = gg.fit(returns, "qgarch+t").summary(), gg.maximize(returns, "qgarch+t")
    assert ((summary["mean"] - truth).abs() < Z * summary["sd"]).all() and summary["hpd_high"]["psi"] < 0
    assert ((best.params - truth).abs() < Z * best.standard_errors["hessian"]).all()
    assert best.loglik == pytest.approx(by_python(own_equations.qgarch, best.params, returns)[0], abs=1e-6)
    assert 0.3 < returns[:20].std() / scale < 3, "it starts from its own level"


def test_a_likelihood_ratio_test_needs_the_same_equation_on_both_sides():
    narrow, wide = (gg.maximize(RETURNS, "qgarch+t", fixed=fixed) for fixed in ({"psi": 0}, None))
    garch = gg.maximize(RETURNS, "garch+t")
    assert gg.lr_test(narrow, wide)["statistic"] == pytest.approx(2 * (wide.loglik - garch.loglik), abs=1e-6)
    with pytest.raises(gg.InputError, match="cannot be known"):
        gg.lr_test(garch, wide)


def test_every_sampler_takes_it_with_priors_and_fixed_values():
    options = {"priors": ["weak", {"psi": stats.norm(-0.05, 0.01)}], "fixed": {"alpha": 0.1}}
    fits = [
        gg.fit(RETURNS[:400], "qgarch+t", sampler=sampler, **options, **more)
        for sampler, more in (("mixture", {}), ("arwm", {"ess": 200}), ("arwm-published", {"draws": 3000}))
    ]
    first = fits[0].summary()
    assert (fits[0].draws["alpha"] == 0.1).all() and first["mean"]["psi"] == pytest.approx(-0.05, abs=0.01)
    for other in (fit.summary() for fit in fits[1:]):
        assert ((other["mean"] - first["mean"]).abs() < Z * np.hypot(other["mcse"], first["mcse"])).drop("alpha").all()
    assert 'keeps the default prior of "omega", "beta"' in fits[0].warnings[0]
    assert set(gg.converge(RETURNS[:100], "qgarch+t", chains=8, sweeps=32).draws) == set(QGARCH)


def test_forecasts_and_the_news_impact_follow_the_function(tmp_path):
    fit = gg.fit(RETURNS, "qgarch+t", fixed=QGARCH)
    tomorrow, table = by_python(own_equations.qgarch, QGARCH, RETURNS)[1], fit.forecast(horizon=5, levels=0.01)
    assert table["VaR"].iloc[0] == pytest.approx(stats.t.ppf(0.01, 7) * np.sqrt(tomorrow * 5 / 7))
    expected = 1 + (tomorrow - 1) * 0.94 ** np.arange(5)  # psi adds nothing on average
    assert table["volatility"].iloc[-1] == pytest.approx(np.sqrt(expected.sum()), rel=0.02)
    shocks, curve = fit.plot_news_impact().axes[0].lines[0].get_data()
    last = by_python(own_equations.qgarch, QGARCH, RETURNS[:-1])[1]
    np.testing.assert_allclose(curve**2, own_equations.qgarch(SimpleNamespace(**QGARCH), last, shocks), rtol=1e-6)
    with pytest.raises(gg.InputError, match="half-life and long-run variance are not known"):
        fit.persistence()
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "News impact" in page and "def qgarch(p, variance, shock):\n    return" in page and "half-life" not in page


@pytest.mark.slow
def test_it_takes_a_mean_other_errors_a_transform_and_events():
    events, other_parts = RETURNS.index[1::21], "+sged+ar(1)+ma(1)+inmean+events+returns:yj"
    values = parameters(f"gjr{other_parts}")
    ours, theirs = (gg.log_likelihood(RETURNS, name + other_parts, values, events=events) for name in ("my_gjr", "gjr"))
    assert np.isfinite(ours) and ours == pytest.approx(theirs, abs=1e-6)


def test_a_changed_constant_is_compiled_afresh_and_old_results_keep_their_equation():
    fit, old_spec = gg.fit(RETURNS, "qgarch+t", fixed=QGARCH), parse("qgarch+t")
    before, function = fit.forecast(), define_qgarch(weight=0.9)
    assert gg.log_likelihood(RETURNS, "qgarch+t", QGARCH) == pytest.approx(by_python(function, QGARCH, RETURNS)[0])
    assert fit.forecast().equals(before) and pickle.loads(pickle.dumps(fit)).forecast().equals(before)

    def name_in_cache(spec):
        return _dispatcher(likelihood_kernel(spec, 64, 8)).py_func.__name__

    assert name_in_cache(parse("qgarch+t")) != name_in_cache(old_spec)
    define_qgarch(omega=gg.Parameter(0.07, low=0, power=2))
    assert name_in_cache(parse("qgarch+t")) == name_in_cache(old_spec), "a start is no part of the code"


def test_bounds_and_limits_with_units_scale_with_each_window():
    """The maximum has omega near 0.05 of the mean square, so both of these bind."""
    returns = RETURNS * np.linspace(0.01, 0.012, len(RETURNS))
    square = np.mean(returns**2)
    define_qgarch(omega=gg.Parameter(0.2, low=0.15, power=2), limits=["alpha + beta < 1", "psi + omega <= 0.21"])
    best, fit = gg.maximize(returns, "qgarch+t"), gg.fit(returns, "qgarch+t")
    assert best.params["omega"] == pytest.approx(0.15 * square) and best.on_bound == ["omega >= 0.15"]
    assert best.status == fit.status == "ok" and 0.15 <= fit.draws["omega"].min() / square < 0.151
    assert 0.2 < (fit.draws["psi"] / np.sqrt(square) + fit.draws["omega"] / square).max() <= 0.21
    assert gg.log_likelihood(returns, "qgarch+t", dict(best.params) | {"omega": 0.14 * square}) == -np.inf
    floors = 0.15 * (returns**2).rolling(500).mean()[-41:-1].to_numpy()
    lowest = gg.backtest(returns, "qgarch+t", windows=40, window_size=500, keep_draws=1024).draws()["omega"].min(axis=1)
    assert np.ptp(floors) > 0.03 * floors[0] and (floors <= lowest).all() and (lowest < 1.02 * floors).all()
    maxima = gg.backtest(returns, "qgarch+t", windows=40, window_size=500, estimator="ml").parameters()
    np.testing.assert_allclose(maxima.query("parameter == 'omega'")["estimate"], floors)


def test_a_saved_result_opens_without_its_equation_and_runs_only_with_the_same_one(tmp_path):
    fit, run = gg.fit(RETURNS, "qgarch+t"), tmp_path / "run.h5"
    fit.save(tmp_path / "fit.h5")
    gg.compare(RETURNS, "qgarch+t").save(tmp_path / "table.h5")
    gg.converge(RETURNS[:100], "qgarch+t", chains=8, sweeps=32).save(tmp_path / "study.h5")
    gg.backtest(RETURNS[:-5], "qgarch+t", windows=5, out=run)
    del DEFINED["qgarch"]
    for path in sorted(tmp_path.iterdir()):
        gg.load(path).report(path.with_suffix(".html"))
        page = path.with_suffix(".html").read_text()
        assert "p.psi * shock" in page and "# beta: start 0.87, low 0.0, high 1.0, power 0" in page
    loaded = gg.load(tmp_path / "fit.h5")
    assert loaded.summary().equals(fit.summary()) and set(gg.load(run).draws()) == set(QGARCH)
    with pytest.raises(gg.InputError, match="qgarch, which has not been defined here"):
        loaded.forecast()
    for change, words in (({"weight": 0.9}, "another formula"), ({"limits": ()}, "other parameters or limits")):
        define_qgarch(**change)
        with pytest.raises(gg.InputError, match=words):
            loaded.filter(RETURNS)
        with pytest.raises(gg.InputError, match="the equation qgarch has changed"):
            gg.backtest(RETURNS, "qgarch+t", windows=5, out=run, extend=True)
    define_qgarch()  # in other words, and with the same formula
    assert loaded.forecast().equals(fit.forecast())
    extended = gg.backtest(RETURNS, "qgarch+t", windows=5, out=run, extend=True)
    assert extended.forecasts.equals(gg.backtest(RETURNS, "qgarch+t", windows=10).forecasts)


def test_nothing_in_a_file_is_run(tmp_path):
    path, trap = tmp_path / "fit.h5", f"open({str(tmp_path / 'ran')!r}, 'w')"
    gg.maximize(RETURNS, "qgarch+t").save(path)
    with h5py.File(path, "a") as file:
        about = json.loads(file.attrs["about"])
        saved = about["assumptions"]["equations"]["qgarch"]
        assert "program" not in saved
        saved |= {"source": f"{trap}\n<script>", "program": [[trap, [], 0]]}
        file.attrs["about"] = json.dumps(about)
    gg.load(path).report(tmp_path / "fit.html")
    assert not (tmp_path / "ran").exists() and "<script>" not in (tmp_path / "fit.html").read_text()


def test_an_equation_that_an_earlier_release_saved_is_still_the_same_one():
    """The file is never remade. It holds the fingerprint, which must not change with how functions are traced."""
    for name in ("qgarch", "my_gjr", "my_tukey", "smooth"):
        saved = gg.load(SAVED / "comparison.h5")._problem.prior_spec.equations[name]
        assert saved.fingerprint == DEFINED[name].fingerprint
    table, expected = gg.load(SAVED / "comparison.h5"), pd.read_csv(SAVED / "comparison.csv")
    np.testing.assert_allclose(table.estimates()[expected.columns], expected)


def test_a_saved_book_shows_its_figures_without_its_equation(tmp_path):
    prices = 100 * np.exp(pd.DataFrame({"a": RETURNS, "b": RETURNS.to_numpy()[::-1]}).cumsum() / 100)
    book = gg.risk(prices, {"a": 1e6, "b": 5e5}, model="fhs:qgarch+t", horizon=1, estimator="ml")
    book.save(tmp_path / "book.h5")
    del DEFINED["qgarch"]
    loaded = gg.load(tmp_path / "book.h5")
    assert loaded.summary().equals(book.summary()) and "Only the saved figures are shown" in repr(loaded)
    define_qgarch()
    assert loaded.contributions().equals(book.contributions())


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("my_tukey", {}, r"takes x as its fourth argument. Add \+x"),
        ("qgarch+x", {"x": X}, "Give its function a fourth argument"),
        ("my_tukey+x", {"x": pd.DataFrame({"a": X, "b": X}, RETURNS.index)}, "takes one x"),
        ("qgarch+variance:tukey", {}, "variance: is not defined for qgarch"),
        ("qgarch+regimes", {}, "regimes needs"),
        ("qgarch(2,1)", {}, "has one lag of each kind"),
        ("qgarh+t", {}, 'Did you mean "qgarch"'),
    ],
)
def test_parts_that_it_cannot_take_are_refused(model, options, words):
    with pytest.raises(gg.InputError, match=words):
        gg.fit(RETURNS, model, **options)


def test_the_command_line_takes_a_file_of_equations(tmp_path):
    RETURNS.rename("return").rename_axis("date").to_csv(data := tmp_path / "returns.csv")
    flags, saved = ["--equations", own_equations.__file__], tmp_path / "fit.h5"
    assert cli("fit", data, "qgarch+t", "--estimator", "ml", "--out", saved, *flags).returncode == 0
    printed = json.loads(cli("forecast", saved, "--format", "json", *flags).stdout)
    assert printed[0]["VaR"] == pytest.approx(gg.maximize(RETURNS, "qgarch+t").forecast()["VaR"].iloc[0])
    (tmp_path / "bad.py").write_text("import gpu_garch as gg\n\ngg.equatoin\n")
    done = cli("fit", data, "--equations", tmp_path / "bad.py")
    assert done.returncode == 2 and "See line 3: gg.equatoin" in done.stderr and "Traceback" not in done.stderr
