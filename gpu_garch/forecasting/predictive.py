"""The posterior predictive distribution of the next day's return in each of many windows, and its risk measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.distributions.errors import TAIL_KINDS
from garch_kernels.host import elementwise
from garch_kernels.jit.decorators import Array
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.forecast.path_risk import loss_share
from garch_kernels.steps.forecast.predictive import DrawFields, Kind
from garch_kernels.steps.forecast.risk_measures import (
    DAILY,
    TRIMMED_SHARE,
    draw_quantiles_kernel,
    draw_quantiles_scratch,
    measures_kernel,
    measures_scratch,
)
from garch_kernels.steps.likelihood.jobs import HIGH_CHANCE, HIGH_VARIANCE, LOW_VARIANCE, MEAN, VARIANCE
from gpu_garch.forecasting.request import sign_of
from gpu_garch.inference.diagnostics.convergence import hpd

TAIL_COST = 30.0
"""Rough CPU nanoseconds to evaluate one draw's distribution once."""


class Measures(NamedTuple):
    """The risk measures of a distribution. Each array has a row for each window."""

    volatility: np.ndarray
    pit: np.ndarray
    log_score: np.ndarray
    VaR: np.ndarray
    """[window, level], as is ES."""
    ES: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> Self:
        """Unpack the table that the kernels write."""
        volatility, pit, log_score = table[:, :DAILY].T
        return cls(volatility, pit, log_score, table[:, DAILY::2], table[:, DAILY + 1 :: 2])


def empty_measures(backend: Backend, windows: int, levels: Sequence[float]) -> Array:
    return backend.empty(windows, DAILY + 2 * len(levels))


def _places(spec: ModelSpec) -> DrawFields:
    tail, skew, power = spec.place(*TAIL_KINDS), spec.place("skew"), spec.place("lambda_returns")
    regimes = (LOW_VARIANCE, HIGH_VARIANCE, HIGH_CHANCE) if spec.regimes else (VARIANCE,) * 3
    return DrawFields(tail, skew, power, *(len(spec.kinds) + field for field in (VARIANCE, MEAN, *regimes)))


def kind_of(spec: ModelSpec) -> Kind:
    return Kind(spec.errors, spec.returns, len(spec.variance_equation.regimes))


@dataclass(frozen=True)
class Predictive:
    """The mixture of every draw's own forecast distribution, in each of some windows."""

    backend: Backend
    kinds: list[Kind]
    """The kind of each member of the mixture. One model is one member, whose draws have equal weights."""
    counts: list[int]
    """The number of each member's draws."""
    draws: Array
    """[window, field, draw] on the backend, one member after another."""
    places: DrawFields
    window_ids: np.ndarray
    """The windows to forecast."""
    weights: np.ndarray
    """[row, member]"""

    @classmethod
    def of(cls, backend: Backend, spec: ModelSpec, draws: Array, window_ids: np.ndarray | None = None) -> Self:
        """The predictive of one model, from draws[window, parameter and then report field, draw] on the backend."""
        window_ids = np.arange(len(draws)) if window_ids is None else window_ids
        kind, weights = kind_of(spec), np.ones((len(window_ids), 1))
        return cls(backend, [kind], [draws.shape[2]], draws, _places(spec), window_ids, weights)

    @classmethod
    def blend(cls, backend: Backend, members: Sequence[tuple[ModelSpec, np.ndarray]], weights: np.ndarray) -> Self:
        """The weighted mixture of several models, from each one's draws on the host."""
        kinds = [kind_of(spec) for spec, _ in members]
        fields = np.concatenate([draws[:, list(_places(spec))] for spec, draws in members], axis=2)
        counts, places = [draws.shape[2] for _, draws in members], DrawFields(*range(len(DrawFields._fields)))
        return cls(backend, kinds, counts, backend.upload(fields), places, np.arange(len(fields)), weights)

    @property
    def has_moments(self) -> bool:
        return not any(kind.transform for kind in self.kinds)

    def measures(self, levels: Sequence[float], side: str, realized: np.ndarray | None = None) -> Measures:
        """The measures of the return. On the short side they are of minus the return, and so is `realized`."""
        backend, upload, rows, count = self.backend, self.backend.upload, len(self.window_ids), sum(self.counts)
        distinct = tuple(sorted(set(self.kinds)))
        members = np.c_[[distinct.index(kind) for kind in self.kinds], np.cumsum([0, *self.counts[:-1]]), self.counts]
        mixture = (self.draws, upload(self.window_ids), self.places, upload(members), upload(self.weights))
        outcomes = upload(np.zeros(rows) if realized is None else realized)
        inputs = (sign_of(side), upload(np.array(levels, float)), outcomes)
        out, evaluations = empty_measures(backend, rows, levels), (2 + len(levels)) * (2 if self.has_moments else 25)
        cost, scratch = TAIL_COST * evaluations * (count + 10), measures_scratch(count)
        backend.launch(measures_kernel(distinct), rows, *mixture, *inputs, out, cost=cost, scratch=scratch)
        return Measures.of(backend.download(out))

    def mean_loss(self, levels: Sequence[float], side: str, rates: np.ndarray) -> np.ndarray:
        """[row, level]: the mean `loss_share` beyond VaR, from quantiles evenly spaced in log probability."""
        # A short position can lose without limit, and under t errors its mean loss is infinite.
        left_out = 1e-9 if self.has_moments and side == "long" else TRIMMED_SHARE
        nodes, weights = np.polynomial.legendre.leggauss(24)
        shares = left_out ** ((nodes + 1) / 2)
        quantiles = self.measures(np.outer(levels, shares).ravel().tolist(), side).VaR
        losses = elementwise(loss_share, quantiles, rates[:, None]).reshape(len(rates), len(levels), -1)
        return np.average(losses, axis=2, weights=weights * shares)

    def interval(self, levels: Sequence[float], side: str, near: Measures, probability: float) -> np.ndarray:
        """[end, row, level]: the HPD interval of the draws' own VaRs.

        The search for each starts from the measures `near`.
        """
        backend, upload, rows = self.backend, self.backend.upload, len(self.window_ids)
        (kind,), (count,) = self.kinds, self.counts
        inputs = (sign_of(side), upload(np.array(levels, float)), upload(near.VaR / near.volatility[:, None]))
        out, cost = backend.empty(rows, len(levels), count), 4 * TAIL_COST * len(levels) * count
        arguments = (self.draws, upload(self.window_ids), self.places, *inputs, out)
        backend.launch(draw_quantiles_kernel(kind), rows, *arguments, cost=cost, scratch=draw_quantiles_scratch(count))
        return hpd(backend, out.reshape(-1, count), probability).reshape(2, rows, -1)
