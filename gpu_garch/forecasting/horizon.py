"""Forecasts from one fit, for one day exactly and for more by simulating paths, and in money."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.steps.measures import CLIPPED, TRIMMED_SHARE
from garch_kernels.steps.simulation import simulation_kernel
from garch_kernels.structure import Structure
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.inference.diagnostics import hpd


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
    with_x: bool = False,
) -> np.ndarray:
    """[column, day, path] for the tape's rows after the first `days`, with `paths` from each of theta[parameter, draw].

    The columns are the return, and `with_x` those of x as the tape has them.
    """
    ahead, lanes = len(tape) - days, theta.shape[1]
    out = backend.empty(1 + structure.exog * with_x, ahead, lanes, paths)
    arguments = (backend.upload(tape), backend.upload(facts), days, backend.upload(theta), seed, out)
    backend.launch(simulation_kernel(structure), lanes, *arguments, cost=30.0 * days + 100.0 * ahead * paths)
    return backend.download(out).reshape(-1, ahead, lanes * paths)


def _mean_loss(forecast: Predictive, level: float, position: Position) -> float:
    """The mean loss in money beyond VaR, from the quantiles at nodes that are even in the probability's logarithm."""
    # A short position can lose without limit, and under t errors its mean loss is infinite.
    left_out = 1e-9 if forecast.has_moments and position.side == "long" else TRIMMED_SHARE
    nodes, weights = np.polynomial.legendre.leggauss(24)
    probabilities = level * left_out ** ((nodes + 1) / 2)
    losses = position.loss(forecast.measures(list(probabilities), position.side).VaR[0])
    return float(np.average(losses, weights=weights * probabilities))


def one_day(
    forecast: Predictive, each_draw: Predictive | None, levels: Sequence[float], side: str, position: Position | None
) -> list[dict[str, float]]:
    """A row for each level. The interval is the 95% HPD of the VaRs in `each_draw`, which has a window for each."""
    measures, rows = forecast.measures(levels, side), []
    lows, highs = hpd(each_draw.measures(levels, side).VaR.T, 0.95) if each_draw else np.full((2, len(levels)), np.nan)
    for level, quantile, mean_below, low, high in zip(levels, measures.VaR[0], measures.ES[0], lows, highs):
        row = {"horizon": 1, "level": level, "volatility": measures.volatility[0], "VaR": quantile, "ES": mean_below}
        row |= {"VaR_low": low, "VaR_high": high, "exploded": 0.0}
        if position:
            row |= {"VaR_money": position.loss(quantile), "ES_money": _mean_loss(forecast, level, position)}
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
