"""Splits a book's VaR and ES among its assets, by what each makes in the scenarios that decide them."""

import math
from dataclasses import replace

import numpy as np

from garch_kernels.steps.forecast.risk_measures import TRIMMED_SHARE
from gpu_garch.forecasting.forecasters.fhs import NO_RISK
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.scenarios import Scenarios
from gpu_garch.forecasting.simulation import measure_paths

NEAR, FEWEST_NEAR = 0.5, 2
"""The scenarios near a quantile reach this share of the tail to either side of it, and at least this many."""


def unit_contributions(scenarios: Scenarios, request: ForecastRequest, level: float, horizon: int) -> np.ndarray:
    """[asset, 2]: what an exposure of 1 adds to the VaR and to the ES. The book's own exposures add up to both."""
    backend, amounts, none = scenarios.backend, scenarios.amounts[0], np.zeros(1)
    if horizon == 1:
        outcomes, drawn = scenarios.outcomes[0], scenarios.each_day[0]
        measures = scenarios.next_day().measures([level], "long", none)
        totals, tail = np.r_[measures.VaR[0], measures.ES[0]], slice(int((outcomes <= measures.VaR[0]).sum()))
    else:
        request = replace(request, horizons=[horizon], detailed=False)
        figures = measure_paths(backend, paths := scenarios.paths(request)[0], [level], none, none)
        outcomes, totals = backend.download(paths)[0, 0, 0], np.r_[figures.VaR[0, 0], figures.ES[0, 0]]
        drawn = np.concatenate([backend.download(days)[0] for _, days in scenarios.drawn(request)], axis=1)
        tail = slice(int(level * TRIMMED_SHARE * len(outcomes)), math.ceil(level * len(outcomes)))
    if np.abs(totals).max() <= NO_RISK * np.abs(amounts).sum():
        return np.zeros((len(amounts), 2))
    order = np.argsort(outcomes, kind="stable")[: np.isfinite(outcomes).sum()]
    place, reach = round(level * (len(outcomes) - 1)), max(int(NEAR * level * len(outcomes)), FEWEST_NEAR)
    weights = np.zeros((len(outcomes), 2))
    weights[order[max(place - reach, 0) : place + reach + 1], 0] = weights[order[tail], 1] = 1
    is_used = weights.any(axis=1)
    sums = scenarios.unit_gains(drawn[:, is_used], weights[is_used])
    return np.asarray(sums * np.divide(totals, amounts @ sums, out=np.zeros(2), where=totals != 0))
