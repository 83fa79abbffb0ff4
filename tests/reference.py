"""The models of docs/models.md, written plainly and slowly. It shares no code with the package."""

import math
import re
from typing import NamedTuple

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
    if name == "jsu":
        shape, w = p["shape"], math.exp(p["shape"] ** -2)
        c = ((w - 1) * (w * math.cosh(2 * s / shape) + 1) / 2) ** -0.5
        u = z / c + math.sqrt(w) * math.sinh(s / shape)
        return log_density("normal", shape * math.asinh(u) - s, p) + math.log(shape / c / math.hypot(1, u))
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
    names = ("t", "hst", "fst", "fst-raw", "ged", "sged", "jsu")
    return next((part for part in model.split("+") if part in names), "normal")


def finite_memory(name, on, p, s2, mean_push):
    """Like the other recursions, it yields each day's variance, and is sent that day's shock and Σ exog·x."""
    alphas, betas, gamma, delta = lags(p, "alpha"), lags(p, "beta"), p.get("gamma", 0), p.get("delta", 1)

    def step(shocks, hs, variance, push):
        h, e, sigma = p["omega"] + push, shocks[-1], math.sqrt(variance)
        h += sum(b * transform(on.get("lag"), hs[-j], p.get("lambda_lag")) for j, b in enumerate(betas, 1))
        match name:
            case "egarch":
                return h + (p["alpha"] * abs(e) + gamma * e) / sigma
            case "tarch":
                return h + (p["alpha"] + gamma * (e < 0)) * abs(e)
            case "aparch":
                return h + p["alpha"] * (abs(e) - gamma * e) ** delta
            case "ngarch":
                return h + p["alpha"] * (e - gamma * sigma) ** 2
            case "igarch":
                return h + p["alpha"] * e * e + (1 - p["alpha"]) * variance
            case "gas":
                u = (p["nu"] + 1) * (e / sigma) ** 2 / (p["nu"] - 2 + (e / sigma) ** 2)
                return h + p["alpha"] * (u - 1) + gamma * sign(e) * u
            case "realized":
                return h
        return h + sum(a * shocks[-i] ** 2 for i, a in enumerate(alphas, 1)) + gamma * (e < 0) * e * e

    s, logged, powered = math.sqrt(s2), name in ("egarch", "gas", "realized"), name in ("tarch", "aparch")
    start = (
        math.log(s2) if logged else s**delta if powered else transform(on.get("variance"), s2, p.get("lambda_variance"))
    )
    shocks, hs = [s] * 10, [start] * 10
    hs.append((step(shocks, hs, s2, mean_push) + step([*shocks, -s], hs, s2, mean_push)) / 2)
    while True:
        if logged or powered:
            variance = math.exp(hs[-1]) if logged else hs[-1] ** (2 / delta)
        else:
            variance = variance_from(on.get("variance"), hs[-1], p.get("lambda_variance"))
        e, push = yield variance
        shocks.append(e)
        hs.append(step(shocks, hs, variance, push))


def component(p, s2):
    level = variance = p["omega"] + p["rho"] * s2
    while True:
        e, _ = yield variance
        next_level = p["omega"] + p["rho"] * level + p["phi"] * (e * e - variance)
        variance, level = next_level + p["alpha"] * (e * e - level) + p["beta"] * (variance - level), next_level


def figarch(p, s2):
    """The exact sum, over every earlier day."""
    d, phi, beta = p["d"], p["phi"], p["beta"]
    c, weights, surprises = d, np.array([d + phi - beta]), np.empty(0)
    while True:
        e, _ = yield p["omega"] / (1 - beta) + s2 + float(weights[:-1] @ surprises)
        k = len(weights) + 1
        c, last_c = c * (k - 1 - d) / k, c
        weights, surprises = np.append(weights, beta * weights[-1] + c - phi * last_c), np.append(e * e - s2, surprises)


def recursions(model, on, p, s2, mean_push):
    """One for each regime, and the chances of moving between them."""
    name = re.match("[a-z]+", model)[0]
    if "regimes" in model:
        low = {key: value for key, value in p.items() if not key.endswith("_high")}
        high = {key: p.get(key + "_high") for key in low}
        moves = [[p["stay"], 1 - p["stay"]], [1 - p["stay_high"], p["stay_high"]]]
        return [finite_memory(name, on, regime, s2, mean_push) for regime in (low, high)], moves
    special = {"component": component, "figarch": figarch}.get(name)
    return [special(p, s2) if special else finite_memory(name, on, p, s2, mean_push)], [[1.0]]


class Run(NamedTuple):
    terms: np.ndarray
    """Each day's, of log L."""
    variances: np.ndarray
    """With the next day's last."""
    shocks: np.ndarray
    of_returns: np.ndarray
    """The terms, without any part that models x."""
    regimes: list
    """For each day and the next, each regime's chance and variance."""


def run(returns, model, p, x=None, w=None, events=None):
    """None if a variance is invalid. `events` has a column of marks for each kind, and may have the next day's."""
    r, n = [float(value) for value in returns], len(returns)
    on = dict(part.split(":") for part in model.split("+") if ":" in part)
    x, w = (np.zeros((n, 0)) if columns is None else np.reshape(np.asarray(columns), (n, -1)) for columns in (x, w))
    x, ars, mas = np.log(x**2) if "realized" in model else x, lags(p, "ar"), lags(p, "ma")
    ks = np.array([value for name, value in p.items() if name.startswith("event")])
    boosts = [1.0] * n if events is None else np.exp(np.reshape(events, (len(events), -1)) @ ks).tolist()
    mean_push, pulls = (x @ np.array(lags(p, "exog"))).mean().item(), (w @ np.array(lags(p, "coef"))).tolist()
    boosts, column = [*boosts, 1.0], np.array(boosts[:n])[:, None]
    x = x - 2 * np.log(column) if "realized" in model else x / column
    pushes = (x @ np.array(lags(p, "exog"))).tolist()
    y = [transform(on.get("returns"), value, p.get("lambda_returns")) for value in [np.mean(r).item()] * len(ars) + r]

    def residual(t, earlier):
        mean = p.get("mu", 0) + sum(a * y[t + len(ars) - i] for i, a in enumerate(ars, 1)) + pulls[t]
        return y[t + len(ars)] - mean - sum(m * earlier[-j] for j, m in enumerate(mas[:t], 1))

    plain = []
    for t in range(n):
        plain.append(residual(t, plain))
    s2, floor = sum(v * v for v in plain) / n, 1e-6 * math.sqrt(sum(v * v for v in r) / n)
    sizes = sorted(abs(v) for v in r if abs(v) >= floor)
    tick, errors = sizes[math.ceil(len(sizes) / 100) - 1] / 2, errors_of(model)

    each, moves = recursions(model, on, p, s2, mean_push)
    states = [next(recursion) for recursion in each]
    chances = [1.0] if len(each) == 1 else [moves[1 - k][k] / (moves[0][1] + moves[1][0]) for k in (0, 1)]
    terms, measured, variances, e, regimes = [], [], [], [], []
    for t in range(n + 1):
        v = sum(chance * variance for chance, variance in zip(chances, states))
        if not (1e-8 * s2 <= min(states) and v <= 1e8 * s2):
            return None
        variances.append(v * boosts[t] ** 2)
        whole = [variance * boosts[t] ** 2 for variance in states]
        regimes.append(list(zip(chances, whole)))
        if t == n:
            return Run(np.add(terms, measured), np.array(variances), np.array(e), np.array(terms), regimes)
        e.append(residual(t, e) - p.get("premium", 0) * math.sqrt(variances[t]))
        logs = [log_density(errors, e[t] / math.sqrt(variance), p) - math.log(variance) / 2 for variance in whole]
        joint = [chance * math.exp(value - max(logs)) for chance, value in zip(chances, logs)]
        value = tick if on.get("returns") in ("tukey", "boxcox") and abs(r[t]) < floor else r[t]
        terms.append(max(logs) + math.log(sum(joint)) + log_slope(on.get("returns"), value, p.get("lambda_returns")))
        measured.append(measurement(p, x[t, 0], v, e[t] / math.sqrt(variances[t])) if "realized" in model else 0.0)
        chances = [sum(weight * move for weight, move in zip(joint, into)) / sum(joint) for into in zip(*moves)]
        states = [recursion.send((e[t] / boosts[t], pushes[t])) for recursion in each]


def measurement(p, m, variance, z):
    u = m - p["xi"] - p["phi"] * math.log(variance) - p["tau"] * z - p["tau_2"] * (z * z - 1)
    return log_density("normal", u / p["sigma_u"], p) - math.log(p["sigma_u"])


def log_likelihood(returns, model, p, x=None, w=None, events=None):
    """For parameters inside the support."""
    try:
        result = run(returns, model, {name: float(value) for name, value in p.items()}, x, w, events)
    except (OverflowError, ValueError):
        return -math.inf
    return -math.inf if result is None else math.fsum(result.terms)
