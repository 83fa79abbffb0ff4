"""Error distributions and transforms, against quadrature, finite differences and arch."""

import itertools
from functools import cache

import numpy as np
import pytest
from arch.univariate import GeneralizedError, SkewStudent, StudentsT
from numba import njit
from scipy import integrate, special, stats

import gpu_garch as gg
import reference
from cases import EVERY_PART, parameters, simulated
from garch_kernels import host as arrays
from garch_kernels.distributions.distribution import Distribution, signed
from garch_kernels.distributions.errors import ERRORS
from garch_kernels.equations.transforms import TRANSFORMS
from gpu_garch.model.distributions import ErrorDistributions

SHAPES = [
    ("normal", 0, 0),
    ("t", 5, 0),
    ("hst", 6, -0.4),
    ("hst", 4.5, 0.5),
    ("fst", 7, 0.7),
    ("fst-raw", 7, 1.3),
    ("ged", 0.8, 0),
    ("sged", 1.4, -0.3),
    ("sged", 3, 0.4),
    ("jsu", 1.5, -0.5),
    ("jsu", 4, 1.0),
]


def distributions(name, tail, skew):
    return ErrorDistributions(name, arrays.distributions(name, [tail], [skew]))


@cache
def compiled_below(family):
    below, drift = family.below, family.drift
    return njit(error_model="numpy")(lambda z, distribution: below(z, distribution, drift(distribution)))


def below(distribution, z, sign=1.0):
    """The probability, density and shortfall at z, of sign times the error."""
    return compiled_below(ERRORS[distribution.errors].family)(
        float(z), compiled_signed(Distribution(*distribution.dist[:, 0]), sign)
    )


compiled_signed = njit(lambda distribution, sign: signed(distribution, sign))


def integral(distribution, function, upper=np.inf):
    ends = [-np.inf, *([distribution.dist[0, 0]] if distribution.dist[0, 0] < upper else []), upper]
    return sum(
        integrate.quad(lambda z: function(z) * below(distribution, z).density, *span)[0]
        for span in itertools.pairwise(ends)
    )


def test_every_distribution_is_listed_here():
    assert {name for name, _, _ in SHAPES} == set(ERRORS) == set(map(reference.errors_of, EVERY_PART))


@pytest.mark.parametrize(("name", "tail", "skew"), SHAPES)
def test_moments_tails_and_quantiles_match_quadrature(name, tail, skew):
    distribution = distributions(name, tail, skew)
    moments = [integral(distribution, lambda z, k=k: z**k) for k in range(3)]
    assert moments[: 1 if name == "fst-raw" else 3] == pytest.approx(
        [1, 0, 1][: 1 if name == "fst-raw" else 3], abs=1e-6
    )
    assert distribution.downside_square()[0] == pytest.approx(integral(distribution, lambda z: z * z, 0), abs=1e-6)
    for power in (1, 1.4):
        negative, positive = np.ravel(distribution.partial(power))
        assert negative == pytest.approx(integral(distribution, lambda z, k=power: abs(z) ** k, 0), rel=1e-5)
        assert negative + positive == pytest.approx(integral(distribution, lambda z, k=power: abs(z) ** k), rel=1e-5)
    for level in (0.001, 0.05, 0.45, 0.9):
        (point,) = distribution.quantile(level)
        assert integral(distribution, lambda _: 1, point) == pytest.approx(level, rel=1e-6)
        assert below(distribution, point).probability == pytest.approx(level)
        assert below(distribution, -point, -1.0).probability == pytest.approx(1 - level)
        assert below(distribution, point).shortfall == pytest.approx(
            integral(distribution, lambda z, q=point: q - z, point), rel=1e-6
        )


@pytest.mark.parametrize(
    ("name", "peer", "shape"),
    [("t", StudentsT, [5.0]), ("hst", SkewStudent, [6.0, -0.3]), ("ged", GeneralizedError, [1.3])],
)
def test_densities_match_arch(name, peer, shape):
    z, distribution = np.linspace(-6, 6, 41), distributions(name, shape[0], shape[-1])
    expected = peer().loglikelihood(shape, z, np.ones(41), individual=True)
    np.testing.assert_allclose(np.log([below(distribution, value).density for value in z]), expected, rtol=1e-10)


@pytest.mark.parametrize(("shape", "skew"), [(0.8, 0.3), (1.9, -0.4), (30, 2)])
def test_johnsons_errors_match_scipy(shape, skew):
    raw, distribution, z = stats.johnsonsu(-skew, shape), distributions("jsu", shape, skew), np.linspace(-6, 6, 41)
    peer = stats.johnsonsu(-skew, shape, -raw.mean() / raw.std(), 1 / raw.std())
    actual = [below(distribution, value) for value in z]
    np.testing.assert_allclose([tail.density for tail in actual], peer.pdf(z), rtol=1e-9)
    np.testing.assert_allclose([tail.probability for tail in actual], peer.cdf(z), rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in TRANSFORMS if name])
@pytest.mark.parametrize("power", [0.3, 1.0, 1.7])
def test_inverse_and_jacobian_match_numerical_ones(name, power):
    values, (forward, inverse, log_slope, positive_inverse, *_) = (
        np.array([-4, -0.7, -0.01, 0.02, 1, 3]),
        TRANSFORMS[name],
    )
    y = arrays.elementwise(forward, values, power)
    np.testing.assert_allclose(
        y, [reference.transform(name, value, power) for value in values.tolist()], rtol=1e-12, atol=1e-15
    )
    np.testing.assert_allclose(arrays.elementwise(inverse, y, power), values, rtol=1e-9)
    np.testing.assert_allclose(arrays.elementwise(positive_inverse, y[y > 0], power), values[y > 0], rtol=1e-9)
    slope = (
        arrays.elementwise(forward, values + 1e-6, power) - arrays.elementwise(forward, values - 1e-6, power)
    ) / 2e-6
    np.testing.assert_allclose(np.exp(arrays.elementwise(log_slope, values, power)), slope, rtol=1e-6)


@pytest.mark.parametrize("model", EVERY_PART)
@pytest.mark.slow
def test_simulated_returns_have_the_models_errors(model):
    """The reference recovers z from the returns, so this checks the recursion and the random draws together."""
    values, (returns, exogenous) = parameters(model), simulated(model, 20_000)
    actual = reference.run(returns, model, values, *map(exogenous.get, ("x", "regressors", "events")))
    tail = next((values[name] for name in ("nu", "kappa", "shape") if name in values), 0)
    distribution = distributions(reference.errors_of(model), tail, values.get("skew", 0))
    uniforms = [
        sum(chance * below(distribution, shock / variance**0.5).probability for chance, variance in regimes)
        for shock, regimes in zip(actual.shocks, actual.regimes)
    ]
    assert stats.kstest(uniforms[200:], "uniform").pvalue > 1e-3


def test_simulation_is_seeded_and_names_the_day_that_it_explodes():
    first, again, other = (gg.simulate("garch+t", parameters("garch+t"), 20, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    with pytest.raises(gg.InputError, match=r"valid range on day \d+"):
        gg.simulate("garch+t", parameters("garch+t") | {"beta": 1.3}, 500, warmup=0, stationary=False)
    with pytest.raises(gg.InputError, match=r"alpha \+ beta < 1"):
        gg.simulate("garch+t", parameters("garch+t") | {"beta": 0.95}, 10)


def test_the_student_tail_matches_scipy():
    t = np.r_[0, np.geomspace(1e-4, 1e4, 400), np.inf]
    for nu in 2 + np.geomspace(1e-6, 1e6, 150):
        distribution = distributions("t", nu, 0)
        actual = [below(distribution, z).probability for z in -t * np.sqrt((nu - 2) / nu)]
        np.testing.assert_allclose(actual, special.stdtr(nu, -t), rtol=1e-8, atol=1e-250)


@pytest.mark.parametrize("kappa", [0.25, 0.7, 1, 2, 5.5, 50, 900])
def test_the_power_tail_matches_scipy(kappa):
    distribution, peer = distributions("ged", kappa, 0), stats.gennorm(kappa, scale=1 / stats.gennorm(kappa).std())
    z = np.r_[peer.ppf(np.geomspace(1e-200, 0.3, 200)), -np.inf]
    actual = [below(distribution, value).probability for value in z]
    np.testing.assert_allclose(actual, peer.cdf(z), rtol=1e-9, atol=1e-250)
