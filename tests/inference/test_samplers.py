"""Posteriors against quadrature and each other."""

import arviz
import numpy as np
import pytest
from scipy import stats

import gpu_garch as gg
from cases import EVERY_PART, garch_returns, parameters, simulated
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.arguments.sampling import read_sampling
from gpu_garch.inference.samplers import independence, proposal
from gpu_garch.model.priors import FAMILIES

RETURNS = garch_returns(300)
Z = 4.5
"""Monte Carlo standard errors. Over the few hundred comparisons here, chance alone passes it once in 500 runs."""


def quadrature(axes, fixed, log_prior, returns=RETURNS, stationary=True, model="garch+t", **exogenous):
    """Posterior means and standard deviations on a grid of midpoints."""
    grids = dict(zip(axes, np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in axes.values()), indexing="ij")))
    volume = np.prod(np.meshgrid(*map(np.diff, axes.values()), indexing="ij"), axis=0)
    heights = gg.log_likelihood(returns, model, grids | fixed, stationary=stationary, **exogenous) + log_prior(**grids)
    weights = np.exp(heights - heights.max()) * volume
    means = {name: np.average(grid, weights=weights) for name, grid in grids.items()}
    return means, {
        name: np.sqrt(np.average((grid - means[name]) ** 2, weights=weights)) for name, grid in grids.items()
    }


def assert_posterior(fit, means, deviations):
    for name, mean in means.items():
        draws, row = fit.draws[name], fit.summary().loc[name]
        assert abs(row["mean"] - mean) < Z * row["mcse"], name
        squares = (draws - mean) ** 2
        assert abs(squares.mean() - deviations[name] ** 2) < Z * arviz.mcse(squares), name


@pytest.fixture(scope="module")
def exact():
    unit = np.sqrt(1000) * np.mean(RETURNS**2)
    axes = {
        "omega": np.linspace(0, 1.2, 100) ** 2,
        "alpha": np.linspace(0, 0.3, 61),
        "nu": 2 + np.geomspace(0.02, 2000, 120),
    }
    return quadrature(
        axes, {"beta": 0.7}, lambda omega, alpha, nu: -((omega / unit) ** 2) / 2 - alpha**2 / 2000 - nu / 100
    )


@pytest.mark.parametrize(
    "options",
    [
        {"ess": 20_000},
        {"sampler": "arwm", "ess": 4000},
        {"sampler": "arwm-published", "chains": 32, "draws": 20_000, "arwm": {"step_max": 1e4}},
    ],
    ids=["mixture", "arwm", "arwm-published"],
)
def test_each_sampler_matches_quadrature(exact, options):
    fit = gg.fit(RETURNS, "garch+t", fixed={"beta": 0.7}, **options)
    assert_posterior(fit, *exact)
    assert (fit.draws["beta"] == 0.7).all()


def test_the_rescue_stage_matches_quadrature(exact, monkeypatch):
    monkeypatch.setattr(independence, "PARETO_LIMIT", -np.inf)
    assert_posterior(gg.fit(RETURNS, "garch+t", fixed={"beta": 0.7}, ess=10_000), *exact)


@pytest.mark.parametrize("pareto_limit", [0.7, -np.inf], ids=["first stage", "rescue stage"])
def test_a_posterior_piled_against_zero_matches_quadrature(pareto_limit, monkeypatch):
    monkeypatch.setattr(independence, "PARETO_LIMIT", pareto_limit)
    returns, fixed = np.sin(2.0 * np.arange(300)) * np.tile([2, 0.5], 150), {"omega": 1.0, "beta": 0.1, "nu": 7}
    means, deviations = quadrature(
        {"alpha": np.linspace(0, 0.4, 4001)}, fixed, lambda alpha: -(alpha**2) / 2000, returns
    )
    assert means["alpha"] < 1.2 * deviations["alpha"]
    assert_posterior(gg.fit(returns, "garch+t", fixed=fixed, ess=10_000), means, deviations)


@pytest.mark.parametrize("stationary", [True, False])
def test_a_long_ridge_is_sampled_to_its_end_without_sticking(sp500, stationary):
    """In these calm years the returns barely cluster, so beta can be anything if omega makes up for it."""
    returns, fixed = sp500[1147:2147].to_numpy(), {"nu": 12}
    axes = {"omega": np.linspace(0, 0.8, 161) ** 2, "alpha": np.linspace(0, 0.16, 65), "beta": np.linspace(0, 1, 301)}
    unit = np.sqrt(1000) * np.mean(returns**2)

    def log_prior(omega, alpha, beta):
        return -((omega / unit) ** 2) / 2 - (alpha**2 + beta**2) / 2000

    fits = [gg.fit(returns, "garch+t", fixed=fixed, ess=10_000, stationary=stationary, seed=seed) for seed in range(8)]
    assert_posterior(fits[0], *quadrature(axes, fixed, log_prior, returns, stationary))
    # A proposal that leaves the ridge on a tangent gives a median over 25.
    assert np.median([fit.summary().loc["beta", "iact"] for fit in fits]) < 10


def test_a_chain_with_no_warm_up_skips_invalid_first_proposals(monkeypatch):
    weigh = proposal.weigh

    def spoiled(engine, window_ids, source, pool, reports):
        reports[:, LOGLIK, ::3] = -np.inf
        return weigh(engine, window_ids, source, pool, reports)

    monkeypatch.setattr(proposal, "weigh", spoiled)
    fit = gg.fit(RETURNS, "garch+t", warmup=0, chains=32)
    assert fit.status == "ok" and np.isfinite(fit._loglik).all()


PRIORS = [
    stats.norm(0.1, 0.02),
    stats.halfnorm(scale=0.05),
    stats.truncnorm(-1, 2, 0.1, 0.02),
    stats.uniform(0.02, 0.05),
    stats.beta(2, 40),
    stats.gamma(3, scale=0.02),
    stats.expon(0.01, 0.03),
    stats.truncexpon(2, scale=0.05),
    stats.invgamma(a=4, scale=0.2),
    stats.lognorm(0.4, scale=0.05),
    stats.fisk(3, scale=0.05),
    stats.t(3, 0.05, 0.01),
    stats.cauchy(0.05, 0.01),
    stats.halfcauchy(scale=0.02),
    stats.laplace(0.05, 0.02),
]


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.dist.name)
def test_users_priors_match_quadrature(prior):
    assert {prior.dist.name for prior in PRIORS} == set(FAMILIES)
    fixed = {"omega": 0.1, "beta": 0.8, "nu": 7}
    fit = gg.fit(RETURNS, "garch+t", fixed=fixed, priors={"alpha": prior}, ess=5000)
    assert_posterior(fit, *quadrature({"alpha": np.linspace(0, 0.2, 4001)}, fixed, lambda alpha: prior.logpdf(alpha)))


def test_the_weak_preset_is_the_documented_prior():
    returns = RETURNS / 100
    documented = {
        "omega": stats.norm(0, 0.15 * np.mean(returns**2)),
        "alpha": stats.norm(0.08, 0.08),
        "beta": stats.norm(0.87, 0.08),
    }
    first, second = (
        gg.fit(returns, "garch+t", priors=priors, ess=5000).summary()
        for priors in ("weak", documented | {"nu": stats.gamma(3, 2, 2.5)})
    )
    assert (abs(first["mean"] - second["mean"]) < Z * np.hypot(first["mcse"], second["mcse"])).all()


def test_the_studys_preset_is_not_rescaled():
    fixed, returns = {"alpha": 0.1, "beta": 0.5, "nu": 7}, RETURNS * 10
    preset, explicit = (
        gg.fit(returns, "garch+t", fixed=fixed, priors=priors).summary().loc["omega"]
        for priors in ("study-2023", {"omega": stats.norm(0, 10**0.5)})
    )
    assert abs(preset["mean"] - explicit["mean"]) < Z * np.hypot(preset["mcse"], explicit["mcse"])
    assert preset["mean"] < gg.fit(returns, "garch+t", fixed=fixed).summary().loc["omega", "hpd_low"]


@pytest.mark.parametrize("model", ["garch+t", "gjr+t"])
def test_mixture_and_arwm_agree_on_real_data(sp500, model):
    fits = [gg.fit(sp500[-1000:], model, sampler=sampler) for sampler in ("mixture", "arwm")]
    assert [fit.status for fit in fits] == ["ok", "ok"]
    first, second = (fit.summary() for fit in fits)
    assert (abs(first["mean"] - second["mean"]) < Z * np.hypot(first["mcse"], second["mcse"])).all()
    np.testing.assert_allclose(first["sd"], second["sd"], rtol=Z / np.sqrt(1000))


@pytest.mark.parametrize("model", EVERY_PART)
@pytest.mark.slow
def test_fitting_recovers_the_simulated_parameters(model):
    truth, (returns, exogenous) = parameters(model), simulated(model, 4000)
    fit = gg.fit(returns, model, **exogenous)
    assert fit.status == "ok"
    summary = fit.summary()
    assert (abs(summary["mean"] - list(truth.values())) < 4 * summary["sd"]).all()
    assert gg.maximize(returns, model, starts=2, **exogenous).loglik >= max(
        fit._loglik.max(), gg.log_likelihood(returns, model, truth, **exogenous)
    )


@pytest.mark.parametrize("sampler", ["arwm", "arwm-published"])
@pytest.mark.parametrize("model", EVERY_PART)
def test_arwm_matches_quadrature_on_every_part(model, sampler):
    """omega and the model's last parameter are free, each with a uniform prior around its true value."""
    truth, (returns, exogenous) = parameters(model), simulated(model, 300)
    free = "omega", [name for name in truth if name != "omega"][-1]
    ends = {name: sorted([0.7 * truth[name], 1.2 * truth[name]]) for name in free}
    fixed = {name: value for name, value in truth.items() if name not in free}
    axes = {name: np.linspace(*ends[name], 201) for name in free}
    exact = quadrature(axes, fixed, lambda **_: 0, returns, model=model, **exogenous)
    options = {"chains": 8, "draws": 2000, "warmup": 500, "fixed": fixed}
    options["priors"] = {name: stats.uniform(low, high - low) for name, (low, high) in ends.items()}
    if sampler == "arwm-published":
        options["arwm"] = {"start": {name: truth[name] for name in free}}
    assert_posterior(gg.fit(returns, model, sampler=sampler, **options, **exogenous), *exact)


def test_more_draws_are_taken_until_the_cap_and_then_it_says_so(sp500, monkeypatch):
    assert gg.fit(RETURNS, "garch+t", draws=40).status == "not converged"
    assert gg.fit(RETURNS, "garch+t", draws=40).draws["alpha"].shape == (4, 40)
    for sampler in ("base", "importance"):
        monkeypatch.setattr(f"gpu_garch.inference.samplers.{sampler}.RHAT_LIMIT", 0.9)
    monkeypatch.setattr("gpu_garch.arguments.sampling.DOUBLINGS", 2)
    capped = gg.fit(RETURNS, "garch+t")
    assert capped.status == "not converged" and capped.draws["alpha"].shape[1] == 4 * read_sampling([]).draws
    table = gg.backtest(RETURNS, "garch+t", windows=3, levels=0.05).forecasts
    assert list(table["status"]) == ["not converged"] * 3 and table["VaR"].notna().all()


@pytest.mark.parametrize("zeros", [slice(None, None, 3), slice(400, 430)], ids=["a third", "a halt"])
def test_stale_prices_give_a_finite_fit_that_says_so(zeros):
    returns = garch_returns(1000)
    returns[zeros] = 0
    fit = gg.fit(returns, "garch+t")
    assert fit.status == gg.maximize(returns, "garch+t").status == "stale prices"
    assert np.isfinite(fit.summary()["mean"]).all() and np.isfinite(fit.forecast()["VaR"]).all()


def test_a_model_with_no_valid_parameters_says_so():
    fit = gg.fit(RETURNS, "garch+t", fixed={"omega": 1e12})
    assert fit.status == "no valid parameters" and "no valid parameters" in repr(fit)
    with pytest.raises(gg.InputError, match="no fit"):
        fit.forecast()


def test_a_convergence_study_finds_the_burn_in(monkeypatch):
    monkeypatch.setattr("gpu_garch.inference.samplers.burn_in.MAX_KEPT", 50_000)
    returns = garch_returns(1500)
    early, late = (gg.converge(returns, "garch+t", chains=512, sweeps=sweeps) for sweeps in (16, 1600))
    assert (early.status, early.burn_in) == ("not converged", None)
    assert late.status == "ok" and 16 < late.burn_in <= 800 and late.draws["beta"].size <= 50_000
    said = [" ".join(repr(study).split()) for study in (early, late)]
    assert "The chains have not mixed, since some parameter's nested R-hat is still above 1.01" in said[0]
    assert f"A burn-in of {late.burn_in} sweeps is enough: after it, every parameter's nested R-hat is" in said[1]
    last, fitted = late.summary().tail(4).set_index("parameter"), gg.fit(returns, "garch+t", ess=10_000).summary()
    assert (abs(last["mean"] - fitted["mean"]) < Z * np.hypot(last["sd"] / np.sqrt(last["ess"]), fitted["mcse"]))[
        :3
    ].all()
    np.testing.assert_allclose(last["acceptance"], 0.44, atol=0.03)


def test_published_steps_stay_within_their_bounds():
    rule = {"step": 1e-3, "step_min": 1e-3, "step_max": 2e-3}
    sizes = gg.converge(RETURNS, "garch+t", chains=8, sweeps=200, sampler="arwm-published", arwm=rule).summary()[
        "step_size"
    ]
    assert (sizes.min() ** 2, sizes.max() ** 2) == pytest.approx((1e-3, 2e-3))
