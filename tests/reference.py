"""The models of docs/models.md, written plainly and slowly. It shares no code with the package."""

import math
import re

import numpy as np


def box(u, k):
    return math.expm1(k * u) / k if k else u


def unbox(y, k):
    return math.log1p(k * y) / k if k else y


def sign(v):
    return (v > 0) - (v < 0)


def transform(name, v, lam):
    if name == "tukey":
        return sign(v) * abs(v) ** lam
    if name == "boxcox":
        return (sign(v) * abs(v) ** lam - 1) / lam
    if name == "exp":
        return box(v, lam)
    if name in ("modulus", "yj"):
        return sign(v) * box(math.log1p(abs(v)), 2 - lam if name == "yj" and v < 0 else lam)
    return v


def variance_from(name, h, lam):
    if name == "tukey":
        return h ** (1 / lam)
    if name == "exp":
        return unbox(h, lam)
    return math.expm1(unbox(h, lam)) if name else h


def log_slope(name, v, lam):
    if name in ("tukey", "boxcox"):
        return (lam - 1) * math.log(abs(v)) + (math.log(lam) if name == "tukey" else 0)
    if name in ("modulus", "yj"):
        return (sign(v) if name == "yj" else 1) * (lam - 1) * math.log1p(abs(v))
    return lam * v if name else 0.0


def log_density(name, z, p):
    s, gamma = p.get("skew", 0.0), math.gamma
    if name == "normal":
        return -z * z / 2 - math.log(2 * math.pi) / 2
    if name in ("ged", "sged"):
        k = p["kappa"]
        a = gamma(2 / k) / math.sqrt(gamma(1 / k) * gamma(3 / k))
        big_s = math.sqrt(1 + 3 * s * s - 4 * a * a * s * s)
        q, u = math.sqrt(gamma(1 / k) / gamma(3 / k)) / big_s, z + 2 * s * a / big_s
        return math.log(k / (2 * q * gamma(1 / k))) - (abs(u) / ((1 + s * sign(u)) * q)) ** k
    nu = p["nu"]
    log_c = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2

    def log_g(u):
        return log_c - (nu + 1) / 2 * math.log1p(u * u / (nu - 2))

    if name == "t":
        return log_g(z)
    if name == "hst":
        a = 4 * s * math.exp(log_c) * (nu - 2) / (nu - 1)
        b = math.sqrt(1 + 3 * s * s - a * a)
        return math.log(b) + log_g((b * z + a) / (1 + s * sign(b * z + a)))
    mean, deviation = 0.0, 1.0
    if name == "fst":
        mean = 2 * math.exp(log_c) * (nu - 2) / (nu - 1) * (s - 1 / s)
        deviation = math.sqrt(s * s + 1 / (s * s) - 1 - mean * mean)
    u = mean + deviation * z
    return math.log(2 * deviation / (s + 1 / s)) + log_g(u * s if u < 0 else u / s)


def lags(p, name):
    return [value for key, value in p.items() if re.fullmatch(rf"{name}(_\d+)?", key)]


def errors_of(model):
    return next((part for part in model.split("+") if part in ("t", "hst", "fst", "fst-raw", "ged", "sged")), "normal")


def run(returns, model, p, x=None, w=None):
    """Each day's term of log L, the variances with the next day's last, and the shocks. None if invalid."""
    r, n = [float(value) for value in returns], len(returns)
    on = dict(part.split(":") for part in model.split("+") if ":" in part)
    x, w = (np.zeros((n, 0)) if own is None else np.reshape(np.asarray(own), (n, -1)) for own in (x, w))
    egarch, alphas, betas, ars = model.startswith("egarch"), lags(p, "alpha"), lags(p, "beta"), lags(p, "ar")
    pushes, pulls = (x @ np.array(lags(p, "exog"))).tolist(), (w @ np.array(lags(p, "coef"))).tolist()

    y = [transform(on.get("returns"), value, p.get("lambda_returns")) for value in [np.mean(r).item()] * len(ars) + r]
    e = [
        y[t + len(ars)] - p.get("mu", 0) - sum(a * y[t + len(ars) - i] for i, a in enumerate(ars, 1)) - pulls[t]
        for t in range(n)
    ]
    s2, floor = sum(v * v for v in e) / n, 1e-6 * math.sqrt(sum(v * v for v in r) / n)
    moves = sorted(abs(v) for v in r if abs(v) >= floor)
    tick = moves[math.ceil(len(moves) / 100) - 1] / 2

    def step(shocks, hs, variance, push):
        h = p["omega"] + push
        h += sum(b * transform(on.get("lag"), hs[-j], p.get("lambda_lag")) for j, b in enumerate(betas, 1))
        if egarch:
            return h + (p["alpha"] * abs(shocks[-1]) + p["gamma"] * shocks[-1]) / math.sqrt(variance)
        h += sum(a * shocks[-i] ** 2 for i, a in enumerate(alphas, 1))
        return h + p.get("gamma", 0) * (shocks[-1] < 0) * shocks[-1] ** 2

    s, errors = math.sqrt(s2), errors_of(model)
    shocks, hs = (
        [s] * 10,
        [math.log(s2) if egarch else transform(on.get("variance"), s2, p.get("lambda_variance"))] * 10,
    )
    hs.append((step(shocks, hs, s2, sum(pushes) / n) + step([*shocks, -s], hs, s2, sum(pushes) / n)) / 2)
    terms, variances = [], []
    for t in range(n + 1):
        v = math.exp(hs[-1]) if egarch else variance_from(on.get("variance"), hs[-1], p.get("lambda_variance"))
        if not 1e-8 * s2 <= v <= 1e8 * s2:
            return None
        variances.append(v)
        if t < n:
            value = tick if on.get("returns") in ("tukey", "boxcox") and abs(r[t]) < floor else r[t]
            slope = log_slope(on.get("returns"), value, p.get("lambda_returns"))
            terms.append(log_density(errors, e[t] / math.sqrt(v), p) - math.log(v) / 2 + slope)
            shocks.append(e[t])
            hs.append(step(shocks, hs, v, pushes[t]))
    return np.array(terms), np.array(variances), np.array(e)


def log_likelihood(returns, model, p, x=None, w=None):
    """For parameters inside the support."""
    try:
        result = run(returns, model, {name: float(value) for name, value in p.items()}, x, w)
    except (OverflowError, ValueError):
        return -math.inf
    return -math.inf if result is None else math.fsum(result[0])
