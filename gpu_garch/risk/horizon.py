"""Forecasts from one fit, for one day exactly and for more by simulating paths, and in money."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.steps.simulation import simulation_kernel
from garch_kernels.structure import Structure
from gpu_garch.inference.diagnostics import hpd
from gpu_garch.risk.measures import CLIPPED, TRIMMED_SHARE, solve, value_at_risk
from gpu_garch.risk.predictive import Predictive


class Position(NamedTuple):
    size: float
    side: str
    unit: float
    """What a log return of 1 is in the data: 100 for percent."""

    def loss(self, outcome: np.ndarray) -> np.ndarray:
        """In money, where the outcome is the log return, or minus that for a short position."""
        sign = 1 if self.side == "long" else -1
        with np.errstate(over="ignore"):
            return -sign * self.size * np.expm1(sign * outcome / self.unit)


def simulate_returns(
    backend: Backend,
    structure: Structure,
    tape: np.ndarray,
    facts: np.ndarray,
    days: int,
    theta: np.ndarray,
    paths: int,
    seed: int,
) -> np.ndarray:
    """[day, path] for the tape's rows after the first `days`, with `paths` from each of theta[parameter, draw]."""
    ahead, lanes = len(tape) - days, theta.shape[1]
    out = backend.xp.empty((ahead, lanes, paths))
    arguments = (backend.upload(tape), backend.upload(facts), days, backend.upload(theta), seed, out)
    backend.launch(simulation_kernel(structure), lanes, *arguments, cost=30.0 * days + 100.0 * ahead * paths)
    return backend.download(out).reshape(ahead, -1)


def _tail_mean(quantile: Callable[[float], np.ndarray], level: float, share: float) -> float:
    """The mean of a quantile function from level·share to level, with nodes even in the logarithm."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    probabilities = level * share ** ((nodes + 1) / 2)
    return float(np.average([quantile(p)[0] for p in probabilities], weights=weights * probabilities))


def one_day(
    forecast: Predictive, posterior: Predictive | None, levels: Sequence[float], position: Position | None
) -> list[dict[str, float]]:
    """A row for each level. The interval is the 95% HPD of each posterior draw's own VaR."""
    rows, volatility = [], float(forecast.volatility()[0])
    for level in levels:
        quantile, mean_below = value_at_risk(forecast, level)
        low, high = (np.nan, np.nan) if posterior is None else map(float, hpd(posterior.draw_quantiles(level)[0], 0.95))
        row = {"horizon": 1, "level": level, "volatility": volatility, "VaR": quantile[0], "ES": mean_below[0]}
        row |= {"VaR_low": low, "VaR_high": high, "exploded": 0.0}
        if position:
            # A short position can lose without limit, and under t errors its mean loss is infinite.
            share = 1e-9 if forecast.has_moments and position.side == "long" else TRIMMED_SHARE
            row["VaR_money"] = position.loss(quantile)[0]
            row["ES_money"] = _tail_mean(lambda p: position.loss(solve(forecast, p)[0]), level, share)
        rows.append(row)
    return rows


def from_paths(
    outcomes: np.ndarray, horizon: int, levels: Sequence[float], position: Position | None
) -> list[dict[str, float]]:
    """A row for each level, from each path's cumulative return, which is NaN where its variance exploded."""
    valid = np.sort(outcomes[np.isfinite(outcomes)])
    exploded = 1 - len(valid) / len(outcomes)
    ordered = np.pad(valid, (len(outcomes) - len(valid), 0), mode="edge") if len(valid) else valid
    rows = []
    for level in levels:
        row = {"horizon": horizon, "level": level, "exploded": exploded}
        if exploded <= level / 10:
            quantile = np.quantile(ordered, level)
            tail = ordered[int(level * TRIMMED_SHARE * len(ordered)) : int(np.ceil(level * len(ordered)))]
            volatility = np.clip(ordered, *np.quantile(ordered, [CLIPPED, 1 - CLIPPED])).std()
            row |= {"volatility": volatility, "VaR": float(quantile), "ES": tail.mean()}
            row |= (
                {"VaR_money": float(position.loss(quantile)), "ES_money": position.loss(tail).mean()}
                if position
                else {}
            )
        rows.append(row)
    return rows
