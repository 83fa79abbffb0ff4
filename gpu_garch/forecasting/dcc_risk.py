"""A portfolio's distribution under a DCC model, and each holding's contribution to its risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from garch_kernels.steps.dcc import portfolio as kernels
from garch_kernels.steps.dcc.likelihood import NU
from garch_kernels.steps.forecast.predictive import DrawFields, Kind
from gpu_garch.forecasting.dcc_fit import DccFit, asset_forecasts
from gpu_garch.forecasting.predictive import Predictive

OUTCOME_PLACES = DrawFields(
    kernels.OUTCOME_NU,
    0,
    kernels.OUTCOME_BEND,
    kernels.OUTCOME_VARIANCE,
    kernels.OUTCOME_MEAN,
    *[kernels.OUTCOME_VARIANCE] * 3,
)


def predictive(
    fits: Sequence[DccFit], which: np.ndarray, ages: np.ndarray, amounts: np.ndarray, is_money: bool
) -> Predictive:
    """The distribution of holding amounts[row, series] under the fit `which[row]`, `ages[row]` after its first day.

    Its outcome is P&L if the amounts are money, and otherwise the log return as a decimal.
    """
    first, rows = fits[0], len(amounts)
    backend, upload = first.backend, first.backend.upload
    forecasts = first.asset_forecasts if len(fits) == 1 else asset_forecasts(fits)
    days = np.cumsum([0, *(fit.margins.shape[2] - fit.days for fit in fits)])[which] + ages
    nu = np.array([np.median(fit.theta[NU]) if len(fit.theta) > NU else 0.0 for fit in fits])[which]
    out = backend.empty(rows, len(kernels.OUTCOME_FIELDS), 1)
    arguments = (
        kernels.AssetForecasts(*map(upload, forecasts)),
        upload(days),
        upload(amounts),
        not is_money,
        upload(nu),
    )
    backend.launch(kernels.portfolio_distribution, rows, *arguments, out, cost=0.5 * first.size**2 + 20, scratch=(1, 1))
    kind = Kind(first.model.errors, "exp", 1)
    return Predictive(backend, [kind], [1], out, OUTCOME_PLACES, np.arange(rows), np.ones((rows, 1)))


STEP = 1e-4
"""Each amount is moved by this share of itself, for the derivatives of risk."""


class Split(NamedTuple):
    """Risk split by holding. Each array is indexed [series, level], in the portfolio's units."""

    VaR: np.ndarray
    ES: np.ndarray


def _risks(fit: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> np.ndarray:
    """[VaR and ES, row, level]: the risk of holding each row of amounts."""
    zeros = np.zeros(len(amounts), int)
    measures = predictive([fit], zeros, zeros, amounts, is_money).measures(levels, side, np.zeros(len(amounts)))
    return fit.scale(is_money) * np.array([measures.VaR, measures.ES])


def euler_contributions(fit: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> Split:
    """Euler contributions (Tasche, 2008): each amount times the slope of risk in it, scaled to add up."""
    held = np.flatnonzero(amounts)
    moves = STEP * np.diag(amounts)[held]
    more, less = (_risks(fit, amounts + sign * moves, True, levels, side) for sign in (1, -1))
    parts = np.zeros((2, len(amounts), len(levels)))
    parts[:, held] = (more - less) / (more - less).sum(axis=1, keepdims=True)
    return Split(*parts * _risks(fit, amounts[None], is_money, levels, side))


def standalone_risk(fit: DccFit, amounts: np.ndarray, is_money: bool, levels: Sequence[float], side: str) -> Split:
    """The risk of each holding alone, as if the rest were cash."""
    held, parts = np.flatnonzero(amounts), np.zeros((2, len(amounts), len(levels)))
    parts[:, held] = _risks(fit, np.diag(amounts)[held], is_money, levels, side)
    return Split(*parts)
