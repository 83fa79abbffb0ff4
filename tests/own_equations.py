"""Users' equations that several tests share. Importing this defines them, and so does `--equations` with this file."""

import math

import gpu_garch as gg

OMEGA, ALPHA, BETA = gg.Parameter(0.05, low=0, power=2), gg.Parameter(0.08, low=0), gg.Parameter(0.87, low=0, high=1)
QGARCH = {"omega": 0.06, "alpha": 0.1, "beta": 0.84, "psi": -0.1, "nu": 7.0}


@gg.equation(omega=OMEGA, alpha=ALPHA, beta=BETA, psi=gg.Parameter(0.0, power=1), limits=["alpha + beta < 1"])
def qgarch(p, variance, shock):
    return p.omega + p.psi * shock + p.alpha * shock**2 + p.beta * variance


@gg.equation(
    omega=OMEGA,
    alpha=ALPHA,
    gamma=gg.Parameter(0.0),
    beta=BETA,
    limits=["alpha + beta + gamma / 2 < 1", "alpha + gamma >= 0"],
)
def my_gjr(p, variance, shock):
    weight = p.alpha + p.gamma if shock < 0 else p.alpha
    return p.omega + weight * shock**2 + p.beta * variance


def tukey(value, power):
    return value**power


@gg.equation(
    omega=OMEGA,
    alpha=ALPHA,
    beta=BETA,
    exog=gg.Parameter(0.03, low=0),
    lambda_variance=gg.Parameter(1.0, low=0),
    limits="alpha + beta < 1",
)
def my_tukey(p, variance, shock, x):
    h = p.omega + p.alpha * shock**2 + p.beta * tukey(variance, p.lambda_variance) + p.exog * x
    return tukey(h, 1 / p.lambda_variance)


@gg.equation(omega=OMEGA, alpha=ALPHA, beta=BETA, speed=gg.Parameter(1.0, low=0))
def smooth(p, variance, shock):
    """A smooth transition, with several of the functions that have no instruction of their own."""
    z = shock / math.sqrt(variance)
    weight = 1 - math.tanh(p.speed * z) / 2 + math.erf(z) / 8 + math.atan(z) / 8 + math.cos(z) / 8
    return p.omega + p.alpha * weight * min(abs(z), 6) ** 1.7 * variance / math.gamma(2 + p.speed) + p.beta * variance
