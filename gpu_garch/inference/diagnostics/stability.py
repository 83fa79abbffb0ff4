"""Nyblom's (1989) test that parameters stay the same through a series, in Hansen's (1992) form."""

import numpy as np
import pandas as pd

from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.errors import InputError
from gpu_garch.inference.engine import Engine

STEP = 1e-4
"""The step of the finite differences that give the scores, in each parameter's typical spread."""

HIGHEST_FREQUENCY = 2000
"""Beyond it the characteristic function of the statistic is under 1e-9."""


def _scores(engine: Engine, theta: np.ndarray) -> np.ndarray:
    """[day, free parameter]: the slope of each day's log L."""
    steps = STEP * np.diag(engine.start[1][0])[engine.free]
    above, below = (np.clip(theta + sign * steps, *engine.support.bounds.T) for sign in (1, -1))
    upper, lower = (np.diff(engine.paths(0, points.T)[:, LOGLIK], axis=0) for points in (above, below))
    return (upper - lower) / (above - below).sum(axis=1)


def _statistic(scores: np.ndarray) -> float:
    """Nyblom's statistic, from scores whose columns have mean 0 and variance 1."""
    sums = scores.cumsum(axis=0)
    return float(np.trace(np.linalg.lstsq(scores.T @ scores, sums.T @ sums)[0]) / len(scores))


def bridge_tail(statistic: float, degrees: int) -> float:
    """The chance that the squares of so many Brownian bridges integrate to more than this.

    It inverts their characteristic function (z / sin z)^(degrees/2), where z² = 2it, by Davies's (1973) sum.
    """
    spacing = 2 * np.pi / (statistic + degrees + 10)
    places = np.arange(0.5, HIGHEST_FREQUENCY / spacing)
    t = places * spacing
    z = np.sqrt(2j * t)
    log_sinc = np.log(0.5j / z) - 1j * z + np.log1p(-np.exp(2j * z))  # this form stays on one branch
    waves = np.exp(-degrees / 2 * log_sinc - 1j * t * statistic).imag
    return float(np.clip(0.5 + (waves / places).sum() / np.pi, 0, 1))


def stability(engine: Engine, theta: np.ndarray) -> pd.DataFrame:
    """Test the engine's first window, at its best theta[parameter].

    The scores are centred, since a bound leaves them a mean.
    """
    if not len(engine.free):
        raise InputError("Every parameter is fixed, so there is none whose stability could be tested.")
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = _scores(engine, theta)
        scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    usable = np.isfinite(scores).all(axis=0)
    names = np.array(engine.spec.parameters)[engine.free]
    columns = {name: [place] for place, name in enumerate(names) if usable[place]}
    columns |= {"joint": list(np.flatnonzero(usable))} if usable.any() else {}
    table = pd.DataFrame(np.nan, pd.Index([*names, "joint"], name="parameter"), ["statistic", "p"])
    for name, places in columns.items():
        statistic = _statistic(scores[:, places])
        table.loc[name] = statistic, bridge_tail(statistic, len(places))
    return table
