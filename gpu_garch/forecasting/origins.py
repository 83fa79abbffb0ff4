"""Runs a fit's draws on through later days, with no refit."""

from typing import NamedTuple

import numpy as np

from garch_kernels.jit.decorators import Array
from garch_kernels.steps.sampling.draws import with_reports
from gpu_garch.inference.engine import Engine


class Origins(NamedTuple):
    """Days to forecast from. Those that use the same fit are adjacent, and a day apart."""

    window: np.ndarray
    """The engine's window that was fitted."""
    age: np.ndarray
    """The days since that window ended."""

    @classmethod
    def at_ends(cls, windows: np.ndarray) -> "Origins":
        return cls(windows, np.zeros(len(windows), int))

    def stop(self, engine: Engine) -> np.ndarray:
        """The tape's row of the first day ahead."""
        return engine.windows.stop[self.window] + self.age


class Carried(NamedTuple):
    draws: Array
    """[origin, parameter and then report field, draw] on the backend."""
    lost: np.ndarray
    """[origin]: how many draws had an invalid variance by then. Other draws have taken their places."""

    @property
    def valid(self) -> np.ndarray:
        return self.lost < self.draws.shape[2]


def carried(engine: Engine, origins: Origins, theta: Array, source: np.ndarray | None = None) -> Carried:
    """From theta[source, field, draw], whose first fields are the parameters. The source is by default the window.

    A draw makes one pass along all its origins. It starts as it did in its fit, so sees no day after an origin.
    """
    backend, rows, count = engine.backend, len(origins.window), theta.shape[2]
    source, stop = origins.window if source is None else source, origins.stop(engine)
    firsts = np.flatnonzero(np.diff(origins.window, prepend=-1))
    lasts = np.r_[firsts[1:], rows] - 1
    passes = {"source": source[firsts], "row": firsts, "dense": stop[firsts], "stop": stop[lasts]}
    reports = engine.prepared(origins.window[firsts], rows, **passes)(theta)
    draws, lost = backend.empty(rows, engine.size + engine.fields, count), backend.empty(rows, dtype=int)
    arguments = (theta, backend.upload(source), reports, draws, lost)
    backend.launch(with_reports, rows, *arguments, cost=1.0 * draws.shape[1] * count, scratch=(1, count))
    return Carried(draws, backend.download(lost))
