"""Gives a series that was listed late a history: a multiple of another series' returns, plus its own noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_garch.data.series import ReturnSeries

LEARNT_FROM = 250
"""A fill is learnt from up to this many of the series' first days, which are the nearest to the days that it fills."""
FEWEST_DAYS = 20
"""With fewer days of its own, a slope would be mostly chance. It is taken to be 1, and the forecast is doubted."""
USUAL_WINDOW = 1000
"""The series that it follows must go back this much further, if any does."""


class Fill(NamedTuple):
    donor: int
    """The place, among a portfolio's assets, of the series that it follows."""
    own: slice
    """The days that it was learnt from."""
    slope: float
    correlation: float


def best_fill(returns: np.ndarray, place: int, candidates: np.ndarray, own: slice) -> Fill:
    """Regress one of returns[asset, day] on whichever of the marked candidates it is most correlated with."""
    days, series = returns[:, own], returns[place, own]
    products, squares = np.einsum("ad,d->a", days, series), np.einsum("ad,ad->a", days, days)
    correlations = products / np.sqrt(np.maximum(squares * squares[place], 1e-300))
    donor = int(np.where(candidates, np.abs(correlations), -1).argmax())
    is_learnt = len(series) >= FEWEST_DAYS and squares[donor] > 0
    return Fill(donor, own, float(products[donor] / squares[donor]) if is_learnt else 1.0, float(correlations[donor]))


def filled(series: ReturnSeries, donor: ReturnSeries, fill: Fill) -> ReturnSeries:
    """Fill the days before the series' own.

    What the donor leaves unexplained on its own days is repeated backwards, in order. So series that were listed
    together keep the noise that they share. A filled day's x is as far from the donor's as that of the day whose noise
    it has.
    """
    start, count = fill.own.start, fill.own.stop - fill.own.start
    returns, x, common = series.returns.copy(), series.x.copy(), fill.slope * donor.returns
    sources, noise = (np.arange(start) - start) % count, (series.returns - common)[fill.own]
    noise -= noise.mean() if count > 1 else 0
    returns[:start] = common[:start] + noise[sources]
    sizes = np.hypot(fill.slope * donor.x[:, 0] if donor.x.shape[1] == 1 else common, max(noise.std(), 1e-9))
    x[:start] = x[start + sources] * (sizes[:start] / sizes[start + sources])[:, None]
    return replace(series, returns=returns, x=x)
