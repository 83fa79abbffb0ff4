"""`compare` on many series, its estimates, and its log evidence against quadrature."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import gpu_garch as gg
from cases import garch_returns, inputs, parameters
from gpu_garch.inference.comparison import evidence
from gpu_garch.model.names import parse
from gpu_garch.model.parameters import Scales
from gpu_garch.model.prior_mass import log_prior_mass
from gpu_garch.model.priors import PriorSpec

RETURNS, MODELS = 0.5 * garch_returns(400), ["garch+normal", "garch+t"]
WIDE = math.sqrt(1000)
Z = 4.5


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def garch_loglik(returns, omega, alpha, beta, density=stats.norm.logpdf):
    """On a grid, without the package."""
    variance, total = omega + (alpha + beta) * np.mean(returns**2), 0.0
    for value in returns:
        total = total + density(value / np.sqrt(variance)) - np.log(variance) / 2
        variance = omega + alpha * value**2 + beta * variance
    return total


def normal(z):
    return -(z * z + math.log(math.tau)) / 2


@pytest.fixture(scope="module")
def garch_grid():
    """Points in omega, alpha and beta, each with log L plus the logarithm of its cell's volume."""
    root, share, gap = np.meshgrid(midpoints(0, 0.7, 70), midpoints(0, 1, 70), midpoints(0, 1, 70))
    omega, total = root**2, 1 - gap**2
    alpha, beta, volume = total * share**2, total * (1 - share**2), 0.7 / 70**3 * 8 * root * share * gap * total
    return omega, alpha, beta, garch_loglik(RETURNS, omega, alpha, beta, normal) + np.log(volume)


@pytest.mark.parametrize("sampler", ["mixture", "arwm-published"])
def test_the_log_evidence_under_the_default_prior_equals_quadrature(garch_grid, sampler):
    omega, alpha, beta, logs = garch_grid
    mass = integrate.dblquad(lambda a, b: math.exp(-(a * a + b * b) / 2000), 0, 1, 0, lambda b: 1 - b)[0]
    prior = stats.halfnorm.logpdf(omega, scale=WIDE * np.mean(RETURNS**2)) - (alpha**2 + beta**2) / 2000 - np.log(mass)
    table = gg.compare(RETURNS, "garch", sampler=sampler, draws=200)
    assert table["log_evidence"].item() == pytest.approx(special.logsumexp(logs + prior), abs=0.05)
    assert 0 < table["log_evidence_mcse"].item() < 0.015
    assert "those of omega, alpha and beta are vague" in table.warnings[-1]


def test_the_log_evidence_under_priors_that_the_support_cuts_equals_quadrature(garch_grid):
    *values, logs = garch_grid
    priors = {"omega": stats.t(3, 0, 0.02), "alpha": stats.gamma(2, scale=0.1), "beta": stats.beta(8, 2)}
    inside = integrate.quad(lambda beta: priors["beta"].pdf(beta) * priors["alpha"].cdf(1 - beta), 0, 1)[0] / 2
    logs = logs + sum(prior.logpdf(value) for prior, value in zip(priors.values(), values)) - np.log(inside)
    table = gg.compare(RETURNS, "garch", priors=priors)
    assert table["log_evidence"].item() == pytest.approx(special.logsumexp(logs), abs=0.05) and not table.warnings


def test_the_log_evidence_with_t_errors_equals_quadrature():
    omega, excess = np.meshgrid(midpoints(0, 0.06, 150), np.exp(midpoints(-2, 7.5, 100)))
    errors = stats.t(2 + excess, scale=np.sqrt(excess / (2 + excess)))
    logs = garch_loglik(RETURNS, omega, 0.1, 0.85, errors.logpdf) + np.log(excess * 0.06 / 150 * 9.5 / 100)
    logs += stats.halfnorm.logpdf(omega, scale=WIDE * np.mean(RETURNS**2)) + stats.expon.logpdf(excess, scale=100)
    table = gg.compare(RETURNS, "garch+t", fixed={"alpha": 0.1, "beta": 0.85})
    assert table["log_evidence"].item() == pytest.approx(special.logsumexp(logs), abs=0.05)


def test_the_log_evidence_has_the_jacobian_of_a_transform():
    model, omegas, logs = "garch+normal+returns:tukey", midpoints(0, 0.08, 200), []
    for power in midpoints(0.6, 1.2, 60):
        transformed, slopes = np.sign(RETURNS) * np.abs(RETURNS) ** power, power * np.abs(RETURNS) ** (power - 1)
        prior = stats.halfnorm.logpdf(omegas, scale=WIDE) + stats.halfnorm.logpdf(power, scale=WIDE)
        logs.append(garch_loglik(transformed, omegas, 0.1, 0.85, normal) + np.log(slopes).sum() + prior)
    table = gg.compare(RETURNS, model, fixed={"alpha": 0.1, "beta": 0.85})
    assert table["log_evidence"].item() == pytest.approx(special.logsumexp(logs) + np.log(0.0004 * 0.01), abs=0.05)


HALF, WHOLE = WIDE * math.sqrt(math.tau) / 2, WIDE * math.sqrt(math.tau)
FUNNEL = integrate.quad(lambda gamma: math.exp(-(gamma**2) / 2000) / (2 * (1 + gamma**2)), -np.inf, np.inf)[0]


@pytest.mark.parametrize(
    ("model", "mass"),
    [
        ("gjr", HALF * 2 / 3),
        ("garch(2,2)", HALF / 24),
        ("garch+ma(2)", HALF / 2 * WHOLE * 4),
        ("ngarch", HALF * FUNNEL),
    ],
)
def test_a_flat_priors_mass_is_the_volume_of_its_support(model, mass):
    """The kernels' normal density is 1 at its centre, and within 0.2% of that over a region of this size."""
    nothing = np.empty((2, 0))
    actual, error = log_prior_mass(parse(model), PriorSpec(), Scales(np.array([1, 0.1]), nothing, nothing, nothing))
    units = [1, 0.01 * (0.1 if "ma" in model else 1)]
    assert (error < 0.01).all() and (np.abs(actual - np.log(mass * np.array(units))) < Z * error + 0.002).all()


def test_the_error_of_the_log_evidence_is_its_spread_over_seeds():
    tables = pd.concat(gg.compare(RETURNS, "garch+t", seed=seed, draws=50) for seed in range(25))
    ratio = tables["log_evidence"].std() / np.sqrt((tables["log_evidence_mcse"] ** 2).mean() - 0.005**2)
    assert stats.chi2.ppf(1e-4, 24) < 24 * ratio**2 < stats.chi2.isf(1e-4, 24)


def test_a_printed_comparison_shows_its_warnings_as_text():
    table = gg.compare({"one": RETURNS, "<b>": np.r_[RETURNS[:100], np.zeros(30), RETURNS[100:]]}, "garch", draws=20)
    assert "<b>" in " ".join(table.warnings) and all(f"Warning: {text}" in repr(table) for text in table.warnings)
    assert table._repr_html_().count("<p>Warning: ") == len(table.warnings) and "<b>" not in table._repr_html_()
    assert repr(gg.Comparison(pd.DataFrame(table))) == repr(pd.DataFrame(table))


def test_an_evidence_that_cannot_be_trusted_is_left_out(monkeypatch):
    monkeypatch.setattr(evidence, "PARETO_LIMIT", -np.inf)
    table = gg.compare(RETURNS, "garch")
    assert table[["log_evidence", "log_evidence_mcse"]].isna().all(axis=None) and "no log evidence" in table.warnings[0]


@pytest.mark.parametrize(("gap", "error", "is_missed"), [(0.0, 0.01, False), (-2.0, 0.127, False), (2.0, 0.01, True)])
def test_another_mode_widens_the_error_or_shows_that_the_main_one_was_missed(monkeypatch, gap, error, is_missed):
    """The gap is added to what a fit of GARCH, which has one mode, finds."""
    monkeypatch.setattr(evidence, "SECOND_LOOKS", 1)
    first = evidence.Evidence(gg.fit(RETURNS, "garch", draws=20)._problem.engine())
    list(first.posteriors(evidence.PILOT))
    widened, missed = first._with_other_modes(first._log_mean - gap, np.array([0.01]))
    assert widened[0] == pytest.approx(error, abs=0.01) and missed[0] == is_missed


@pytest.fixture(scope="module")
def panel():
    table = gg.simulate("garch+t", parameters("garch+t") | {"nu": 4.0}, 500, series=12, seed=3)
    table.iloc[:150, 1], table.iloc[10:, 2], table["flat"] = np.nan, np.nan, 0.0
    table["series_4"] /= 100
    return table


@pytest.fixture(scope="module")
def table(panel):
    return gg.compare(panel, MODELS, rank_by="log_evidence")


def test_each_series_of_a_panel_gets_what_it_would_alone(panel, table):
    assert table.index.names == ["series", "model"] and list(table.index.unique("series")) == list(panel)
    for name in ("series_1", "series_2", "series_4"):
        alone = gg.compare(panel[name].dropna(), MODELS, rank_by="log_evidence")
        assert alone["log_evidence"].is_monotonic_decreasing
        pd.testing.assert_frame_equal(table.loc[name], pd.DataFrame(alone), check_dtype=False, rtol=1e-9)
    assert table.loc["series_3", "status"].str.contains("too few returns").all()
    assert table.loc["flat", "status"].str.contains("is constant").all()


def test_the_estimates_are_those_of_fit(panel, table):
    estimates = table.estimates().set_index(["series", "model", "parameter"]).sort_index()
    assert list(estimates) == ["mean", "sd", "hpd_low", "hpd_high"] and len(estimates) == 11 * (3 + 4)
    expected = gg.fit(panel["series_2"].dropna(), "garch+t").summary()[list(estimates)].sort_index()
    np.testing.assert_allclose(estimates.loc["series_2", "garch+t"], expected, rtol=1e-9)


def test_a_difference_in_waic_has_the_standard_error_of_its_daily_terms(panel, table):
    terms = []
    for model in MODELS:
        logs = gg.fit(panel["series_1"], model).pointwise_loglik().reshape(-1, len(panel))
        logs = logs[np.arange(512) * len(logs) // 512]
        terms.append(-2 * (special.logsumexp(logs, axis=0) - np.log(512) - logs.var(axis=0, ddof=1)))
    rows, gaps = table.loc["series_1"].loc[MODELS, ["waic_difference", "waic_difference_se"]], terms[0] - terms[1]
    np.testing.assert_allclose(rows, [[gaps.sum(), stats.sem(gaps) * len(gaps)], [0, 0]])


def test_a_panels_comparison_comes_back_whole_and_has_a_page(table, tmp_path):
    table.save(tmp_path / "table.h5")
    loaded = gg.load(tmp_path / "table.h5")
    assert loaded.equals(table) and loaded.estimates().equals(table.estimates()) and loaded.warnings == table.warnings
    loaded.report(tmp_path / "table.html")
    wins = (table.groupby("series").head(1).dropna(subset="aic").index.get_level_values("model") == "garch+t").sum()
    page = (tmp_path / "table.html").read_text()
    assert f"garch+t, in {wins} of 13 series. 22 of 26 fits are ok" in page and "Estimates across series" in page


def test_running_out_of_memory_halves_the_batch_and_changes_nothing(panel, table, monkeypatch):
    from gpu_garch.execution import comparisons

    def assess(engine, sampling, usual=comparisons.assess):
        if len(engine.windows) > 2:
            raise MemoryError
        return usual(engine, sampling)

    monkeypatch.setattr(comparisons, "assess", assess)
    assert gg.compare(panel, "garch+t")["waic"].equals(table["waic"].xs("garch+t", level="model", drop_level=False))


def test_it_takes_files_and_one_column_is_one_series():
    table = gg.compare(["example:sp500", "example:wti"], "garch+t", draws=20)
    assert list(table.index) == [("sp500", "garch+t"), ("wti", "garch+t")]
    for one in ("example:sp500", gg.read_returns("example:sp500").to_frame()):
        alone = gg.compare(one, "garch+t", draws=20)
        assert alone.index.name == "model" and alone["loglik"].item() == pytest.approx(table["loglik"].iloc[0])


def test_a_preset_combines_with_priors_of_ones_own():
    own = {"beta": stats.beta(20, 2)}
    weak = {"omega": stats.norm(0, 0.15 * np.mean(RETURNS**2)), "alpha": stats.norm(0.08, 0.08)}
    both, written_out = (gg.compare(RETURNS, "garch", priors=priors) for priors in (["weak", own], weak | own))
    assert abs(both["log_evidence"] - written_out["log_evidence"]).item() < 0.05 and not both.warnings
    assert gg.fit(RETURNS, "auto", priors=["weak", own], draws=20).prior.endswith("and otherwise weak")
    for wrong in ([], ["weak", "markets"], [own, "weak"], ["weak", own, own]):
        with pytest.raises(gg.InputError, match=r"one preset and then|twice"):
            gg.fit(RETURNS, "garch", priors=wrong)


@pytest.mark.parametrize("model", ["garch+t", "realized+normal"])
def test_simulated_series_are_independent_and_the_first_is_the_single_one(model):
    many, one = (gg.simulate(model, parameters(model), 2000, series=count, seed=5) for count in (30, None))
    returns = many["return"] if inputs(model, 1) else many
    assert returns.shape == (2000, 30) and list(returns)[:2] == ["series_1", "series_2"]
    assert (many.xs("series_1", axis=1, level=1) if inputs(model, 1) else many["series_1"]).equals(one)
    assert np.abs(np.triu(np.sign(returns).corr(), 1)).max() < Z / np.sqrt(2000)
