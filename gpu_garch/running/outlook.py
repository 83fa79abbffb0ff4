"""One estimate's forecast: checks what it is told of the future, and chooses exact or simulated."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from garch_kernels.steps.jobs import LOGLIK
from gpu_garch.data.inputs import LEVELS, UNITS, as_frame
from gpu_garch.data.periods import period
from gpu_garch.data.sample import Sample
from gpu_garch.data.suspicions import doubted_units
from gpu_garch.errors import InputError, finite_number, listed, one_of, whole_number
from gpu_garch.forecasting.horizon import Position, from_paths, one_day, simulate_returns
from gpu_garch.forecasting.predictive import Predictive
from gpu_garch.forecasting.schedule import METHODS, SIDES, read_levels
from gpu_garch.inference.sampling import thinned
from gpu_garch.model.limits import check_memory
from gpu_garch.model.parameters import MOST_NEAR_2, NEAR_2, share_near_2
from gpu_garch.running.checks import read_seed, with_inputs
from gpu_garch.running.problem import Problem

LONGEST_HORIZON = 250
MIXED_DRAWS, SIMULATED_DRAWS = 8192, 2000
COLUMNS = ["horizon", "level", "volatility", "VaR", "ES", "VaR_low", "VaR_high", "exploded"]


def read_horizons(horizon: Any) -> list[int]:
    if np.ndim(horizon) == 0 or not len(horizon):
        return list(range(1, whole_number("horizon", horizon, 1, LONGEST_HORIZON) + 1))
    return sorted({whole_number("horizon", days, 1, LONGEST_HORIZON) for days in horizon})


def read_position(size: Any, side: str, units: str | None, sample: Sample) -> Position | None:
    one_of("side", side, SIDES)
    known = sample.units
    if known == LEVELS and (size is not None or units is not None):
        raise InputError(
            "These are changes in levels, so VaR and ES are in the data's own units. Leave out position (--position)"
            " and units (--units), and multiply by what one unit is worth."
        )
    if units is not None and one_of("units", units, UNITS) != (known or units):
        raise InputError(f"units is {units}, and these returns are known to be {known}. Leave it out.")
    if size is None:
        return None
    if finite_number("position", size) <= 0:
        raise InputError(
            f'position is {size}, and must be positive. For a short position, give its size and side="short" (--side'
            " short)."
        )
    if not (units or known):
        raise InputError(
            'A loss in money needs the units of the returns, which are not known. Set units (--units) to "percent" or'
            ' "decimal".'
        )
    for doubt in doubted_units(sample.series(), units or known):
        warnings.warn(doubt, stacklevel=3)
    return Position(float(size), side, 100.0 if (units or known) == "percent" else 1.0)


def _future(given: Any, option: str, names: tuple[str, ...], days: int, problem: Problem) -> np.ndarray:
    """[day, column] for the days after the data."""
    flag = f"{option} (--{option.replace('_', '-').removesuffix('s')})"
    ahead = period(problem.sample.index).counted(days)
    if not names or not days:
        if given is not None:
            raise InputError(f"{flag} was given, and this forecast of {problem.model} does not use it. Leave it out.")
        return np.zeros((days, len(names)))
    if given is None:
        raise InputError(f"This forecast of {problem.model} needs {listed(names)} for the next {ahead}. Pass {flag}.")
    frame = as_frame([[given] * len(names)] * days if np.isscalar(given) else given, option).sort_index()
    if isinstance(frame.index, pd.DatetimeIndex) and isinstance(problem.sample.index, pd.DatetimeIndex):
        frame = frame[frame.index.tz_localize(None) > problem.sample.index[-1].tz_localize(None)]
    frame = frame[list(names)] if set(names) <= set(frame.columns) else frame
    values = frame.to_numpy()[:days]
    if values.shape != (days, len(names)) or not np.isfinite(values).all():
        raise InputError(
            f"{flag} needs finite values of {listed(names)} for each of the next {ahead}, and has {len(frame)} rows"
            f" of {frame.shape[1]}."
        )
    return values


def future_tape(problem: Problem, days: int, x: Any, regressors: Any) -> np.ndarray:
    """The data, then a row for each day ahead. A day's x moves the next day, so the last day's is never needed."""
    sample, structure = problem.sample, problem.structure
    given_days = 0 if structure.record.measurement else days - 1  # such an equation simulates its own
    x = _future(x, "future_x", sample.x_names[: structure.exog], given_days, problem)
    x = np.pad(x, [(0, days - given_days), (0, 0)], constant_values=1)
    regressors = _future(regressors, "future_regressors", sample.regressor_names[: structure.reg], days, problem)
    future = Sample("future", pd.RangeIndex(1, days + 1), np.zeros(days), x, regressors, sample.x_names)
    with_inputs([structure], future)
    return np.r_[sample.tape(structure, 0, len(sample)), future.tape(structure, 0, days)]


def forecast(
    problem: Problem,
    draws: np.ndarray,
    tape: np.ndarray,
    levels: Any,
    horizons: list[int],
    method: str,
    side: str,
    position: Position | None,
    paths: int,
    seed: int,
) -> pd.DataFrame:
    """From draws[parameter, chain, draw]. A point estimate is one draw."""
    structure, engine, levels = problem.structure, problem.engine(tape), read_levels(levels)
    paths, seed = whole_number("paths", paths, 1000, 100_000_000), read_seed(seed)

    def with_reports(theta: np.ndarray) -> np.ndarray:
        reports = engine.reports(np.array([0]), theta[None])[0]
        if not np.isfinite(reports[LOGLIK]).all():
            raise InputError(
                "The posterior mean gives an invalid variance, so there is no plug-in forecast. Use"
                ' method="predictive".'
            )
        return np.r_[theta, reports]

    def predictive(fields: np.ndarray) -> Predictive:
        return Predictive.of(problem.backend, structure, problem.backend.upload(fields))

    theta = thinned(draws, min(MIXED_DRAWS, draws[0].size))
    posterior = chosen = with_reports(theta)
    if one_of("method", method, METHODS) == "plugin":
        if draws[0].size > 1 and share_near_2(structure, draws) > MOST_NEAR_2:
            warnings.warn(f'{problem.model} {NEAR_2}. Use method="predictive".', stacklevel=3)
        theta = draws.mean(axis=(1, 2))[:, None]
        chosen = with_reports(theta)
    each_draw = predictive(posterior.T[..., None]) if draws[0].size > 1 else None
    rows = one_day(predictive(chosen[None]), each_draw, levels, side, position) if horizons[0] == 1 else []
    if horizons[-1] > 1:
        check_memory(8.0 * paths * (horizons[-1] + 4), f"{paths:,} paths of {horizons[-1]} steps", "Lower paths.")
        lanes = min(SIMULATED_DRAWS, paths)
        arguments = (tape, engine.survey.facts, len(problem.sample), thinned(theta, lanes), -(-paths // lanes), seed)
        (outcomes,) = simulate_returns(problem.backend, structure, *arguments)
        total = np.zeros(outcomes.shape[1])
        for day, returns in enumerate(outcomes, 1):
            total += returns if side == "long" else -returns
            rows += from_paths(total, day, levels, position) if day > 1 and day in horizons else []
    table = pd.DataFrame(rows, columns=COLUMNS + ["VaR_money", "ES_money"] * bool(position))
    if table["VaR"].isna().any():
        day, share = table.loc[table["VaR"].isna(), ["horizon", "exploded"]].iloc[0]
        warnings.warn(
            f"By step {day:.0f} the variance has exploded on {share:.2%} of paths, too many for a VaR at some level.",
            stacklevel=3,
        )
    return table
