"""Which days a backtest forecasts, and from which windows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_garch.errors import InputError, finite_number, quoted
from gpu_garch.inference.sampling import Sampling
from gpu_garch.model.priors import Assumptions

METHODS, SIDES, ESTIMATORS = ("predictive", "plugin"), ("long", "short"), ("bayes", "ml")


@dataclass(frozen=True)
class Settings:
    """Everything but the data and the models that decides a backtest's numbers."""

    windows: int | str
    window_size: int | None
    expanding: bool
    levels: tuple[float, ...]
    method: str
    side: str
    estimator: str
    keep_draws: int
    average: bool
    seed: int
    sampling: Sampling
    assumptions: Assumptions


@dataclass(frozen=True)
class Schedule:
    """One series' windows. Window k forecasts day `first_target + k`."""

    first_target: int
    count: int
    size: int
    """Of every window, or of the first where they expand."""
    expanding: bool
    group_size: int

    @property
    def groups(self) -> range:
        return range(-(-self.count // self.group_size))

    @property
    def targets(self) -> slice:
        return slice(self.first_target, self.first_target + self.count)

    def numbers(self, group: int) -> np.ndarray:
        return np.arange(group * self.group_size, min((group + 1) * self.group_size, self.count))

    def days(self, group: int) -> tuple[np.ndarray, np.ndarray]:
        """Each window's first day, and its target."""
        numbers = self.numbers(group)
        return self.first_target - self.size + numbers * (not self.expanding), self.first_target + numbers


def schedule(days: int, fewest: int, settings: Settings) -> Schedule:
    """The last `windows` of `days` returns are the targets. A window needs `fewest` days."""
    size = settings.window_size
    count = days - (size or 0) if isinstance(settings.windows, str) else settings.windows
    if count < 1 or days - count < (size or fewest):
        wanted = f"{count:,} windows" if count > 0 else "windows"
        raise InputError(
            f"There are {days:,} returns, too few for {wanted} of {f'{size:,}' if size else f'at least {fewest}'}."
            " Lower windows (--windows) or window_size (--window-size), or use a longer series."
        )
    size = size or days - count
    # A posterior drifts in proportion to the share of its days that change. ARWM's windows share no work, and are
    # slow, so small groups let it save often.
    shares = settings.sampling.sampler == "mixture" or settings.estimator == "ml"
    group_size = int(np.clip(2 ** np.floor(np.log2(size / 10)), 8, 64)) if shares else 2
    return Schedule(days - count, count, size, settings.expanding, group_size)


def read_levels(levels: Any) -> tuple[float, ...]:
    given = np.atleast_1d(np.array(levels, dtype=object)).tolist()
    values = tuple(dict.fromkeys(finite_number("A level", level) for level in given))
    if not values:
        raise InputError("No level was given. A level is a tail probability, such as 0.01 for a 99% VaR.")
    for level in values:
        if not 0 < level < 0.5:
            meant = 1 - level if 0.5 < level < 1 else min(level, 100 - level) / 100 if 1 <= level < 100 else 0.01
            raise InputError(
                f"The level {quoted(f'{level:g}')} is not a tail probability between 0 and 0.5. "
                f"For a {100 * (1 - meant):g}% VaR, use {meant:g}."
            )
    return values
