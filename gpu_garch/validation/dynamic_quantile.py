"""The dynamic quantile test of Engle and Manganelli (2004): whether the VaR and the last four hits predict a breach."""

import numpy as np
from scipy import sparse

from gpu_garch.validation.record import Breaches, Design

LAGS = 4
NEGLIGIBLE = 1e-10


class DynamicQuantile:
    """The regressions of some runs' hits on a constant and their lags, to which any VaR can then be added cheaply.

    Where periods overlap, the lags begin with the nearest breach that was known when a forecast was made.
    """

    def __init__(self, breaches: Breaches, design: Design) -> None:
        known, self.level = design.known, design.level
        self.lags = [*range(design.horizon, design.horizon + LAGS), 0]
        span = design.horizon + LAGS
        self.days = np.flatnonzero(np.convolve(known, np.ones(span, int))[: len(known)] == span)
        ends = np.r_[0, breaches.total().cumsum()]
        self.hits = sparse.csr_array((np.ones(len(breaches.day)), breaches.day, ends), (breaches.runs, len(known)))

        # The columns are a constant, the lagged hits, and the day's own.
        constant, moments = self._products(np.ones(len(self.days))), np.empty((breaches.runs, LAGS + 2, LAGS + 2))
        moments[:, 0], moments[:, :, 0], moments[:, 1:, 1:] = constant, constant, self._coincidences(breaches)
        values, vectors = np.linalg.eigh(moments[:, :-1, :-1])
        kept = values > NEGLIGIBLE * values[:, -1:]
        self.basis, self.rank = vectors / np.sqrt(np.where(kept, values, np.inf))[:, None], kept.sum(axis=1)
        self.explained = self._projected(moments[:, :-1, -1] - self.level * constant[:, :-1])

    def _coincidences(self, breaches: Breaches) -> np.ndarray:
        """[run, lag, lag]: on how many of the tested days both lags were breaches."""
        days, count = self.hits.shape[1], len(self.lags)
        is_hit, is_tested = np.zeros(self.hits.shape, bool), np.zeros(days + max(self.lags), bool)
        is_hit[breaches.run, breaches.day], is_tested[self.days] = True, True
        counts = np.empty((breaches.runs, count, count))
        for row, lag in enumerate(self.lags):
            day = breaches.day + lag
            for column, other in enumerate(self.lags):
                counts[:, row, column] = breaches.total(is_tested[day] & is_hit[breaches.run, (day - other) % days])
        return counts

    def _products(self, values: np.ndarray) -> np.ndarray:
        """[run, column]: each column's product with a regressor that all runs share."""
        shifted = np.zeros((self.hits.shape[1], len(self.lags)))
        for place, lag in enumerate(self.lags):
            shifted[self.days - lag, place] = values
        return np.c_[np.full(self.hits.shape[0], values.sum()), self.hits @ shifted]

    def _projected(self, products: np.ndarray) -> np.ndarray:
        return np.einsum("sij,si->sj", self.basis, products)

    def __call__(self, value_at_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns each run's χ², and its degrees of freedom."""
        forecast = value_at_risk[self.days] - value_at_risk[self.days].mean()
        varies = forecast.std() > 1e-12 * np.abs(value_at_risk[self.days]).max()
        forecast = forecast / np.linalg.norm(forecast) if varies else 0 * forecast
        products = self._products(forecast)
        shared = self._projected(products[:, :-1])
        residual_square = forecast @ forecast - (shared**2).sum(axis=1)
        residual_product = products[:, -1] - (shared * self.explained).sum(axis=1)
        adds = residual_square > NEGLIGIBLE
        explained = (self.explained**2).sum(axis=1) + residual_product**2 / np.where(adds, residual_square, np.inf)
        return explained / (self.level * (1 - self.level)), self.rank + adds
