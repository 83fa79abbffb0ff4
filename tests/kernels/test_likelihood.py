"""The kernels against the slow reference."""

import math
import os

import numpy as np
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

import gpu_garch as gg
import reference
from cases import EVERY_PART, LINEAR_MODELS, garch_returns, inputs, loglik_tolerance, parameters, python
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.numerics import elementary
from garch_kernels.numerics.random import philox
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.shared_pass import group_evaluator
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import parse
from gpu_garch.model.priors import PriorSpec
from gpu_garch.model.support import no_effect_values, support

RETURNS = garch_returns(5000)
EVERY_PAIR = [model for k, model in enumerate(LINEAR_MODELS) if ((k // 5).bit_count() + k % 5) % 2 == 0]
"""Half of the linear models, in which each transform still meets every pair of the other parts."""
OTHER_PAIRS = [pytest.param(model, marks=pytest.mark.slow) for model in EVERY_PAIR if model not in EVERY_PART]
OTHER_PATHS = ["figarch+t+ma(1)", "ngarch+hst+x+inmean", "garch+normal+const+regimes"]
"""Equations that compile otherwise with a mean, x or other errors."""


def assert_matches(returns, model, values, finite=True):
    given_inputs = inputs(model, len(returns))
    expected = reference.log_likelihood(returns, model, values, *map(given_inputs.get, ("x", "regressors", "events")))
    assert math.isfinite(expected) or not finite
    actual = gg.log_likelihood(returns, model, values, **given_inputs)
    assert actual == pytest.approx(expected, abs=loglik_tolerance(model), rel=1e-13)


@pytest.mark.parametrize("model", [*EVERY_PART, *OTHER_PATHS, *OTHER_PAIRS])
def test_every_model_matches_the_reference(model):
    values = parameters(model)
    assert_matches(RETURNS, model, values)
    for days in (2, 7, 9, 35, 4999):
        assert_matches(RETURNS[:days], model, values)
    crash = RETURNS.copy()
    crash[2500] = -100 * RETURNS.std()
    assert_matches(crash, model, values, finite="exp" not in model and "egarch" not in model)
    is_variance = parse(model).variance_equation.scale.power == 2
    for factor in (0.01, 100):
        scaled = {
            name: value * factor**2 if name.startswith(("omega", "exog")) and is_variance else value
            for name, value in values.items()
        }
        scaled |= {
            name: value / factor**2 for name, value in values.items() if name == "lambda_variance" and "exp" in model
        }
        assert_matches(RETURNS * factor, model, scaled, finite=model in LINEAR_MODELS)


@pytest.mark.parametrize("model", [model for model in EVERY_PART if ":" in model])
def test_powers_at_and_near_their_special_values(model):
    values, region = parameters(model), support(parse(model))
    for name in [name for name in values if name.startswith("lambda")]:
        for power in (0.0, 1e-300, 1e-12, -1e-9, 1e-5, 1 - 1e-12, 1.0, 2.0, 2 + 1e-10):
            changed = values | {name: power}
            # There the reference loses its digits.
            near_log = power < 1e-4 and ("variance:tukey" in model or "boxcox" in model)
            if region.contains(np.array(list(changed.values()))) and not near_log:
                assert_matches(RETURNS[:600], model, changed, finite=False)


@pytest.mark.parametrize("nu", [2 + 1e-9, 2.01, 30, 1e4])
def test_extreme_degrees_of_freedom(nu):
    assert_matches(RETURNS, "garch+t", parameters("garch+t") | {"nu": nu})


def test_student_errors_tend_to_normal_ones():
    values = parameters("garch+normal")
    assert gg.log_likelihood(RETURNS, "garch+t", values | {"nu": 1e9}) == pytest.approx(
        gg.log_likelihood(RETURNS, "garch", values), abs=1e-4
    )


def test_zero_returns_count_as_half_a_tick():
    returns = np.where(np.arange(1000) % 17, RETURNS[:1000], 0.0)
    for model in ("garch+fst-raw+returns:tukey+lag:tukey", "gjr(2,2)+normal+ar(2)+returns:boxcox"):
        assert_matches(returns, model, parameters(model))


def test_garch_matches_arch():
    values = parameters("garch+t")
    model = arch_model(RETURNS, mean="Zero", dist="t")
    variance = np.empty(len(RETURNS))
    bounds = np.tile([0, np.inf], (len(RETURNS), 1))
    model.volatility.compute_variance(
        np.array(list(values.values())[:3]), RETURNS, variance, np.mean(RETURNS**2), bounds
    )
    expected = model.distribution.loglikelihood([values["nu"]], RETURNS, variance)
    assert gg.log_likelihood(RETURNS, "garch+t", values) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("lanes", [1, 3, 63, 64, 65, 131])
def test_invalid_lanes_leave_their_neighbours_alone(lanes):
    model, returns = "garch+normal+x+variance:exp", RETURNS[:300]
    x, values = inputs(model, 300)["x"], parameters(model)
    omegas, powers = np.linspace(0.03, 0.09, lanes), np.full(lanes, -0.04)
    omegas[1::7], omegas[2::7], omegas[3::7], powers[5::7] = -1, np.nan, 1e12, -30
    actual = gg.log_likelihood(returns, model, values | {"omega": omegas, "lambda_variance": powers}, x=x)
    for lane in range(lanes):
        lane_values = values | {"omega": omegas[lane]}
        expected = reference.log_likelihood(returns, model, lane_values, x) if lane % 7 in (0, 4, 6) else -np.inf
        assert actual[lane] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "change",
    [{"alpha": -0.01}, {"beta": 0.9}, {"gamma": -0.09}, {"nu": 2}, {"omega": 0}, {"exog": -1}, {"lambda_variance": 0}],
)
def test_outside_the_support_is_minus_infinity(change):
    model = "gjr+t+x+variance:tukey"
    assert gg.log_likelihood(RETURNS, model, parameters(model) | change, **inputs(model, 5000)) == -np.inf


def test_the_stationarity_bound_can_be_lifted():
    values = parameters("garch+t") | {"beta": 0.925}
    assert gg.log_likelihood(RETURNS, "garch+t", values) == -np.inf
    assert gg.log_likelihood(RETURNS, "garch+t", values, stationary=False) == pytest.approx(
        reference.log_likelihood(RETURNS, "garch+t", values)
    )


@settings(max_examples=250)
@given(st.sampled_from(EVERY_PART + EVERY_PAIR[:10]), st.integers(2, 300), st.data())
def test_random_models_and_parameters_match_the_reference(model, days, data):
    values = {name: value * data.draw(st.floats(0.1, 1.6)) for name, value in parameters(model).items()}
    if support(parse(model)).contains(np.array(list(values.values()))):
        assert_matches(RETURNS[days : 2 * days], model, values, finite=False)
    else:
        assert gg.log_likelihood(RETURNS[:days], model, values, **inputs(model, days)) == -np.inf


@pytest.mark.parametrize("model", [model for model in EVERY_PART if ":" in model])
def test_a_transform_with_no_effect_gives_the_plain_likelihood(model):
    plain = "+".join(part for part in model.split("+") if ":" not in part)
    values = parameters(model) | {
        name: value for name, value in no_effect_values(parse(model)).items() if "lambda" in name
    }
    narrow = {name: value for name, value in values.items() if "lambda" not in name}
    if "boxcox" in model:
        narrow["mu"] += 1 - narrow["ar"] - narrow["ar_2"]
    exogenous = inputs(model, 500)
    expected = reference.log_likelihood(RETURNS[:500], plain, narrow, exogenous.get("x"), exogenous.get("regressors"))
    assert gg.log_likelihood(RETURNS[:500], model, values, **exogenous) == pytest.approx(expected, abs=1e-8)


def test_a_zero_second_lag_gives_garch():
    values = parameters("garch")
    assert gg.log_likelihood(RETURNS, "garch(2,1)", values | {"alpha_2": 0}) == pytest.approx(
        gg.log_likelihood(RETURNS, "garch", values), abs=1e-9
    )


@pytest.mark.parametrize("gamma", [-0.3, 0.6])
def test_aparch_at_delta_2_is_gjr(gamma):
    values = parameters("aparch") | {"gamma": gamma, "delta": 2}
    same = parameters("gjr") | {"alpha": values["alpha"] * (1 - gamma) ** 2, "gamma": 4 * values["alpha"] * gamma}
    assert gg.log_likelihood(RETURNS, "aparch", values) == pytest.approx(
        gg.log_likelihood(RETURNS, "gjr", same), abs=1e-6
    )


def test_ngarch_with_no_shift_is_garch():
    values = parameters("garch")
    assert gg.log_likelihood(RETURNS, "ngarch", values | {"gamma": 0}) == pytest.approx(
        gg.log_likelihood(RETURNS, "garch", values), abs=1e-6
    )


def test_two_equal_regimes_are_one():
    values = parameters("gjr+t")
    high = {f"{name}_high": values[name] for name in ("omega", "alpha", "gamma", "beta")}
    assert gg.log_likelihood(RETURNS, "gjr+t+regimes", parameters("gjr+t+regimes") | high) == pytest.approx(
        gg.log_likelihood(RETURNS, "gjr+t", values), abs=1e-6
    )


@pytest.mark.parametrize("d", [0.01, 0.1, 0.3, 0.6, 0.9, 0.99])
def test_figarch_matches_the_exact_sum_at_any_memory(sp500, d):
    assert_matches(sp500, "figarch", {"omega": 0.03, "phi": (1 - d) / 4, "d": d, "beta": 0.9 * d})


@pytest.mark.parametrize(
    ("model", "change"),
    [
        ("tarch+jsu+x+ma(2)+inmean", {"ma": -0.9}),
        ("tarch+jsu+x+ma(2)+inmean", {"beta": 0.915}),
        ("aparch", {"gamma": 1.0}),
        ("aparch", {"alpha": 0.25}),
        ("ngarch", {"gamma": -1.3}),
        ("component", {"beta": 0.91}),
        ("component", {"beta": 0.03}),
        ("figarch", {"phi": 0.31}),
        ("figarch", {"beta": 0.56}),
        ("realized", {"phi": 1.4}),
        ("realized", {"phi": -5.4}),
        ("gjr+t+regimes", {"omega_high": 0.05}),
        ("gjr+t+regimes", {"beta_high": 0.9}),
    ],
    ids=str,
)
def test_just_beyond_each_limit_is_minus_infinity(model, change):
    values, exogenous = parameters(model) | change, inputs(model, 20)
    assert math.isfinite(reference.log_likelihood(RETURNS[:20], model, values, exogenous.get("x")))
    assert gg.log_likelihood(RETURNS[:20], model, values, **exogenous) == -np.inf


def test_several_columns_of_x_and_regressors():
    x, w = np.random.default_rng(3).lognormal(size=(2, 400, 2))
    values = parameters("garch+x+reg") | {"exog_2": 0.02, "coef_2": -0.1}
    expected = reference.log_likelihood(RETURNS[:400], "garch", values, x, w)
    assert gg.log_likelihood(RETURNS[:400], "garch+x+reg", values, x=x, regressors=w) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("model", EVERY_PART)
def test_following_a_leader_equals_the_full_pass(model, expanding):
    """With lanes that meet early, late and never, lanes that are invalid, and a crash that only some windows hold."""
    returns = RETURNS[:1600].copy()
    returns[20] = returns[1540] = -18
    window_ids, values = np.arange(12), parameters(model)
    windows = Windows(
        parse(model),
        np.c_[returns, *inputs(model, 1600).values()],
        window_ids * 7 * (not expanding),
        1500 + window_ids * 7,
        window_ids,
    )
    theta = np.array(list(values.values()))[None, :, None] * np.random.default_rng(0).uniform(
        0.85, 1.1, (1, len(values), 200)
    )
    theta[0, 0, 70] = 1e30
    theta[0, 1, :30] /= 4
    if slowest := list(values).index(parse(model).variance_equation.slowest):
        theta[0, slowest, 130:] = np.linspace(0.9, 0.9999, 70)
    chances = [name.startswith("stay") for name in values]
    theta[0, chances] = np.minimum(theta[0, chances], 0.999)
    engine = Engine(CpuBackend(), windows, PriorSpec())
    actual, expected = (
        group_evaluator(engine, window_ids, 0 * window_ids, window_ids[:1])(theta),
        engine.evaluator(window_ids, 0 * window_ids)(theta),
    )
    valid = np.isfinite(expected[:, 0])
    assert valid.any()
    np.testing.assert_allclose(actual[:, 0], expected[:, 0], rtol=1e-12, atol=1e-6)
    np.testing.assert_allclose(actual[:, 1][valid], expected[:, 1][valid], rtol=1e-8)


@pytest.mark.slow
def test_models_compiled_apart_keep_their_own_code_in_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    models = ["garch+t+variance:tukey", "garch+t+variance:modulus"]
    returns = RETURNS[:50].tolist()

    def run(names):
        calls = [f"print(gg.log_likelihood({returns}, {name!r}, {parameters(name)}))" for name in names]
        code = "import sys, logging, gpu_garch as gg; logging.basicConfig(stream=sys.stdout, level='INFO')"
        return python("\n".join([code, *calls]), env=environment).splitlines()

    for model in models:
        assert "Compiling" in run([model])[0]
    expected = [reference.log_likelihood(returns, model, parameters(model)) for model in models]
    assert list(map(float, run(models))) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("log", np.r_[np.geomspace(1e-300, 1e300, 2001), 1 + np.linspace(-0.4, 0.5, 1000)]),
        ("log1p", np.r_[np.geomspace(1e-200, 1e200, 2001), np.linspace(-0.99, 1, 1000)]),
        ("exp", np.linspace(-700, 700, 3001)),
        ("expm1", np.r_[np.linspace(-700, 700, 2001), np.geomspace(1e-200, 1, 500), -np.geomspace(1e-200, 1, 500)]),
    ],
)
def test_polynomials_match_libm(name, values):
    function = getattr(elementary, name)
    compiled = njit(fastmath={"contract"})(lambda value: function(value))
    np.testing.assert_allclose([compiled(value) for value in values], getattr(np, name)(values), rtol=1e-13)
    assert math.isnan(compiled(math.nan))
    assert not math.isfinite(compiled(-2.0 if "log" in name else 800.0))


def test_philox_gives_the_published_answers():
    compiled = njit(lambda key, a, b, c, d: philox(key, a, b, c, d))
    assert compiled(0, 0, 0, 0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert compiled(0x299F31D0A4093822, 0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344) == (
        0xD16CFE09,
        0x94FDCCEB,
        0x5001E420,
        0x24126EA1,
    )
