"""The origins of forecasts, and the filtering that runs a fit's draws on to them with no refit."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.steps.sampling.draws import with_reports
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.windows import summarise_data


class Origins(NamedTuple):
    """The days from which forecasts are made. Origins that use the same fit are adjacent, and one day apart."""

    window: np.ndarray
    """The window whose fit it uses, counted through the batch."""
    age: np.ndarray
    """The number of days since that window ended."""
    length: np.ndarray
    """The number of days in the window that ends at this origin."""
    outcome: np.ndarray
    """The outcome that followed, over the longest horizon. It is 0 where the data end at the origin."""
    loss_rate: np.ndarray
    """The origin's `loss_rate`, or 0 where no loss in money is wanted."""

    @classmethod
    def at_ends(cls, engine: Engine) -> Self:
        """One origin at the end of each of an engine's windows, with no outcome."""
        windows, zeros = engine.windows, np.zeros(len(engine.windows), int)
        return cls(np.arange(len(windows)), zeros, windows.stop - windows.start, 0.0 * zeros, 0.0 * zeros)

    def select(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in self))

    def stop(self, engine: Engine) -> np.ndarray:
        """The row of the engine's data that holds the first day ahead."""
        return engine.windows.stop[self.window] + self.age

    def largest_moves(self, engine: Engine) -> np.ndarray:
        """The size of the largest return in the window that ends at each origin."""
        if not self.age.any():
            return engine.summary.largest[self.window]
        windows = replace(engine.windows, start=self.stop(engine) - self.length, stop=self.stop(engine))
        return summarise_data(engine.backend, windows, engine.data).largest


class FilteredDraws(NamedTuple):
    draws: Array
    """[origin, parameter and then report field, draw] on the backend."""
    lost: np.ndarray
    """[origin]: the number of draws whose variance was invalid by then. Other draws have taken their places."""

    @property
    def valid(self) -> np.ndarray:
        return self.lost < self.draws.shape[2]


def filter_draws(engine: Engine, origins: Origins, theta: Array, source: np.ndarray) -> FilteredDraws:
    """Run the draws theta[source, field, draw], whose first fields are the parameters, through the data to each origin.

    A draw makes one pass along all its origins. It starts as it did in its fit, so sees no day after an origin.
    """
    backend, rows, count = engine.backend, len(origins.window), theta.shape[2]
    stop = origins.stop(engine)
    firsts = np.flatnonzero(np.diff(origins.window, prepend=-1))
    lasts = np.r_[firsts[1:], rows] - 1
    passes = {"source": source[firsts], "row": firsts, "dense": stop[firsts], "stop": stop[lasts]}
    reports = engine.prepared(origins.window[firsts], rows, **passes)(theta)
    draws, lost = backend.empty(rows, engine.size + engine.fields, count), backend.empty(rows, dtype=int)
    arguments = (theta, backend.upload(source), reports, draws, lost)
    backend.launch(with_reports, rows, *arguments, cost=1.0 * draws.shape[1] * count, scratch=(1, count))
    return FilteredDraws(draws, backend.download(lost))
