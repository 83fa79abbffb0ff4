"""The equations that the benchmarks define as a user would. It is also a file for --equations."""

import math

import gpu_garch as gg

GARCH = {
    "omega": gg.Parameter(0.05, low=0, power=2),
    "alpha": gg.Parameter(0.08, low=0),
    "beta": gg.Parameter(0.87, low=0, high=1),
}


@gg.equation(**GARCH, gamma=gg.Parameter(0.0), limits=["alpha + beta + gamma / 2 < 1", "alpha + gamma >= 0"])
def user_gjr(p, variance, shock):
    return p.omega + (p.alpha + p.gamma if shock < 0 else p.alpha) * shock**2 + p.beta * variance


@gg.equation(**GARCH, psi=gg.Parameter(0.0, power=1), limits=["alpha + beta < 1"])
def user_qgarch(p, variance, shock):
    return p.omega + p.psi * shock + p.alpha * shock**2 + p.beta * variance


@gg.equation(**GARCH, power=gg.Parameter(1.0, low=0), limits=["alpha + beta < 1"])
def user_tukey(p, variance, shock):
    return (p.omega + p.alpha * shock**2 + p.beta * variance**p.power) ** (1 / p.power)


@gg.equation(**GARCH, speed=gg.Parameter(1.0, low=0), limits=["alpha + beta < 1"])
def user_smooth(p, variance, shock):
    return p.omega + p.alpha * (1 - math.tanh(p.speed * shock / math.sqrt(variance))) * shock**2 + p.beta * variance
