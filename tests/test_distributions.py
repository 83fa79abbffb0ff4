"""Error distributions and transforms, against quadrature, finite differences and arch."""

import itertools

import numpy as np
import pytest
from arch.univariate import GeneralizedError, SkewStudent, StudentsT
from scipy import integrate, special, stats

import gpu_garch as gg
import reference
from cases import EVERY_PART, inputs, parameters
from garch_kernels.cpu import arrays
from garch_kernels.cpu.student import student_tail
from garch_kernels.formulas.errors import ERRORS
from garch_kernels.formulas.transforms import TRANSFORMS
from gpu_garch.model.distributions import ErrorLaws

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
]


def laws(name, tail, skew):
    return ErrorLaws(name, arrays.laws(name, [tail], [skew]))


def integral(law, function, upper=np.inf):
    ends = [-np.inf, *([law.law[0, 0]] if law.law[0, 0] < upper else []), upper]
    return sum(
        integrate.quad(lambda z: function(z) * np.exp(law.log_density(z)[0]), a, b)[0]
        for a, b in itertools.pairwise(ends)
    )


def test_every_distribution_is_listed_here():
    assert {name for name, _, _ in SHAPES} == set(ERRORS) == set(map(reference.errors_of, EVERY_PART))


@pytest.mark.parametrize(("name", "tail", "skew"), SHAPES)
def test_moments_tails_and_quantiles_match_quadrature(name, tail, skew):
    law = laws(name, tail, skew)
    moments = [integral(law, lambda z, k=k: z**k) for k in range(3)]
    assert moments[: 1 if name == "fst-raw" else 3] == pytest.approx(
        [1, 0, 1][: 1 if name == "fst-raw" else 3], abs=1e-6
    )
    assert law.downside_square()[0] == pytest.approx(integral(law, lambda z: z * z, 0), abs=1e-6)
    for level in (0.001, 0.05, 0.45, 0.9):
        point = law.quantile(level)
        assert integral(law, lambda _: 1, point[0]) == pytest.approx(level, rel=1e-6)
        assert law.cdf(point) == pytest.approx(level) and law.mirrored().cdf(-point) == pytest.approx(1 - level)
        shortfall = law.shortfall(point, law.cdf(point), np.exp(law.log_density(point)))
        assert shortfall[0] == pytest.approx(integral(law, lambda z, q=point[0]: q - z, point[0]), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "peer", "shape"),
    [("t", StudentsT, [5.0]), ("hst", SkewStudent, [6.0, -0.3]), ("ged", GeneralizedError, [1.3])],
)
def test_densities_match_arch(name, peer, shape):
    z = np.linspace(-6, 6, 41)
    expected = peer().loglikelihood(shape, z, np.ones(41), individual=True)
    np.testing.assert_allclose(laws(name, shape[0], shape[-1]).log_density(z), expected, rtol=1e-10)


@pytest.mark.parametrize("name", [name for name in TRANSFORMS if name])
@pytest.mark.parametrize("power", [0.3, 1.0, 1.7])
def test_inverse_and_jacobian_match_numerical_ones(name, power):
    values, (forward, inverse, log_slope, positive_inverse, _) = (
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
def test_simulated_returns_have_the_models_errors(model):
    """The reference recovers z from the returns, so this checks the recursion and the random draws together."""
    values, own = parameters(model), inputs(model, 20_000)
    returns = gg.simulate(model, values, 20_000, **own)
    _, variances, shocks = reference.run(returns, model, values, own.get("x"), own.get("regressors"))
    law = laws(reference.errors_of(model), values.get("nu", values.get("kappa", 0)), values.get("skew", 0))
    assert stats.kstest(law.cdf(shocks / np.sqrt(variances[:-1]))[200:], "uniform").pvalue > 1e-3


def test_simulation_is_seeded_and_names_the_day_that_it_explodes():
    first, again, other = (gg.simulate("garch+t", parameters("garch+t"), 20, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    with pytest.raises(gg.InputError, match=r"valid range on day \d+"):
        gg.simulate("garch+t", parameters("garch+t") | {"beta": 1.3}, 500, warmup=0, stationary=False)
    with pytest.raises(gg.InputError, match=r"alpha \+ beta < 1"):
        gg.simulate("garch+t", parameters("garch+t") | {"beta": 0.95}, 10)


def test_the_student_tail_matches_scipy():
    nu, t = 2 + np.geomspace(1e-6, 1e6, 150)[:, None], np.r_[0, np.geomspace(1e-4, 1e4, 400), np.inf]
    np.testing.assert_allclose(student_tail(t / np.sqrt(nu), nu), special.stdtr(nu, -t), rtol=1e-8, atol=1e-250)
