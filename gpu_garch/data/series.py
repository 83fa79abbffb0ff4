"""The record of one checked series of returns, and the helpers that select and name its days."""

import hashlib
import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import OF_X, WRONG_UNITS, Doubt, mended, messages
from gpu_garch.data.events import Events
from gpu_garch.data.trading_days import day_numbers, days_after
from gpu_garch.errors import InputError, quoted

if TYPE_CHECKING:  # it brings numba, which reading a file does not need
    from garch_kernels.model.spec import ModelSpec

UNITS = ("percent", "decimal")
LEVELS = "levels"
"""The units of changes in a yield or a spread, which are not returns."""
MONEY = "money"
"""The units of a portfolio's P&L."""
WHOLE = {"percent": 100.0, "decimal": 1.0}
NO_EVENTS = Events()


@dataclass(frozen=True, eq=False)
class ReturnSeries:
    """One series of returns, with its x, regressors and events, checked and ready to fit."""

    name: str
    index: pd.Index
    """The dates or positions, oldest first."""
    returns: np.ndarray
    x: np.ndarray
    """[day, column], with no columns if there is no x. The regressors have the same form."""
    regressors: np.ndarray
    x_names: tuple[str, ...] = ()
    regressor_names: tuple[str, ...] = ()
    units: str | None = None
    source: str = ""
    """One line that says how it was read."""
    warnings: tuple[str, ...] = ()
    last_quote: float | None = None
    """The price or level on the last day, if it is known. A later file's first return is measured from it."""
    file: str = ""
    label: str = ""
    """Its ticker or its file's name, if its own name is only that of a column such as Close."""
    doubts: tuple[Doubt, ...] = ()
    """A portfolio's include those of its assets."""
    events: Events = NO_EVENTS

    assets: Sequence["ReturnSeries"] = ()
    """The series that a portfolio holds, in order of name and on its days. Any other series has none."""

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def notes(self) -> list[str]:
        """All that the user should be told of it: its warnings, and its doubts in words."""
        return [*self.warnings, *messages(self.doubts)]

    def warned(self, *warnings: str) -> Self:
        """The same series with these warnings added, unless it has them already."""
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *warnings))))

    def doubts_for(self, reads_x: bool, in_money: bool) -> list[Doubt]:
        """The doubts that can bear on a forecast, which may or may not read x, and be turned into money."""
        ignored = [*(() if reads_x else OF_X), *(() if in_money or self.units == MONEY else [WRONG_UNITS])]
        return [doubt for doubt in self.doubts if doubt.kind not in ignored]

    @cached_property
    def mended(self) -> Self:
        """The same series with ordinary days in place of the doubted ones, to measure what they do to a forecast."""
        returns = mended(self.returns, self.doubts_for(reads_x=False, in_money=False), self.index)
        return replace(self, returns=returns, x=mended(self.x, self.doubts, self.index), doubts=())

    def __len__(self) -> int:
        return len(self.returns)

    def to_pandas(self) -> pd.Series:
        return pd.Series(self.returns, self.index, name=self.name, copy=True)

    @property
    def labels(self) -> np.ndarray:
        """The index as numbers. Dates are microseconds since 1970."""
        return self.index.as_unit("us").asi8 if isinstance(self.index, pd.DatetimeIndex) else self.index.to_numpy()

    def contents(self) -> dict[str, np.ndarray]:
        """Every number that a result can depend on."""
        events = {"events": self.events.dates} if self.events.kinds else {}
        return {"dates": self.labels, "returns": self.returns, "x": self.x, "regressors": self.regressors} | events

    def fingerprint(self, *parts: str) -> str:
        """A short hash of some of the contents, or of all."""
        arrays = [values for part, values in self.contents().items() if part in parts or not parts]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]

    @cached_property
    def x_is_dummy(self) -> bool:
        """Whether its one x is no volatility, since it has only a few values or is nearly always 0."""
        return self.x.shape[1] == 1 and bool((self.x == 0).mean() > 0.8 or len(pd.unique(self.x[:, 0])) <= 5)

    def sized(self, spec: "ModelSpec") -> "ModelSpec":
        """Give a model a parameter for each column of x, each regressor and each kind of event, if it has those."""
        sized = spec._replace(
            exog=spec.exog and self.x.shape[1],
            reg=spec.reg and self.regressors.shape[1],
            events=spec.events and self.events.kinds,
        )
        return sized._replace(x_is_dummy=True) if sized.draws_x and self.x_is_dummy else sized

    def marks(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """[day, kind]: 1 on the days of its events, and otherwise 0. They may reach past the end of the data."""
        days, stop = day_numbers(self.index), len(self) if stop is None else stop
        if stop > len(self):
            days = np.r_[days, days_after(self.index, stop - len(self))]
        return self.events.marks(days)[start:stop]

    def event_days(self) -> dict[str, np.ndarray]:
        """Marks the days of each kind of event. A portfolio's include those of the assets that it then held."""
        return dict(zip(self.events.kinds, self.marks().T > 0)) if self.events.kinds else {}

    @property
    def with_held(self) -> list["ReturnSeries"]:
        """Itself, and any assets that it holds at the end, other than currencies."""
        return [self]

    @property
    def first_held(self) -> int:
        """The first day whose holdings are known."""
        return 0

    @property
    def held_at_first(self) -> set[str]:
        """The names of the assets that were held on that day."""
        return set()

    def replayed(self, day: int, days: slice) -> np.ndarray:
        """The returns on some days of what was held through `day`. Only a portfolio's depend on that day."""
        return self.returns[days]

    def unchanged_since(self, days: np.ndarray) -> np.ndarray:
        """For each of some days, the first day on which its holdings were held."""
        return np.zeros_like(days)

    def same_holdings(self, days: np.ndarray) -> list[slice]:
        """Cut some days, which are in order, into runs over which the holdings do not change."""
        return [slice(None)]

    def realized(self, days: np.ndarray, horizon: int) -> np.ndarray:
        """The total return over `horizon` days from each of some consecutive days on, of what was held on that day.

        It is 0 if the data end first.
        """
        if days[-1] + horizon > len(self):
            return np.zeros(len(days))
        runs = (days[run] for run in self.same_holdings(days))
        returns = (self.replayed(run[0], slice(run[0], run[-1] + horizon)) for run in runs)
        return np.concatenate([rolling_sums(values, horizon) for values in returns])

    def data(self, spec: "ModelSpec", start: int = 0, stop: int | None = None, held_on: int = -1) -> np.ndarray:
        """[day, column]: the return, x, the regressors and the marks of events, as far as a model reads them.

        Days after the series ends have only their marks, and are otherwise NaN. By default there is one, which stands
        for the next day. A portfolio's returns are those of the holdings on the day `held_on`.
        """
        days, measurement = slice(start, len(self) + 1 if stop is None else stop), spec.variance_equation.measurement
        x, data = self.x[days, : spec.exog], np.full((days.stop - start, spec.columns), np.nan)
        data[: len(x), 0] = self.replayed(held_on, days)
        data[: len(x), 1 : 1 + spec.exog] = measurement.to_data(x) if measurement else x
        data[: len(x), 1 + spec.exog : 1 + spec.exog + spec.reg] = self.regressors[days, : spec.reg]
        if spec.events:
            data[:, -len(spec.events) :] = self.marks(start, days.stop)
        return data


def files_of(series_list: Sequence[ReturnSeries]) -> list[str]:
    """The names of the files that some series, or their assets, were read from."""
    return [asset.file for series in series_list for asset in series.assets or [series] if asset.file]


def rolling_sums(values: np.ndarray, days: int) -> np.ndarray:
    """The sum of each run of this many consecutive values."""
    count = len(values) - days + 1
    return sum((values[ahead : ahead + count] for ahead in range(1, days)), values[:count])


def in_usual_unit(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Dates to the microsecond, held in the unit that this pandas gives its own. Every index of dates is made so.

    pandas 2 works in nanoseconds, and can merge two indexes of another unit into days that neither has.
    """
    dates = dates.as_unit("us")
    with suppress(pd.errors.OutOfBoundsDatetime):  # nanoseconds reach only from 1677 to 2262
        return dates.as_unit("ns") if pd.__version__.startswith("2.") else dates
    return dates


def days_text(first: Any, last: Any) -> str:
    """Names a run of days by its ends, or by its only day."""
    return " to ".join(dict.fromkeys(map(day_text, (first, last))))


def day_text(label: Any) -> str:
    """A label of the index, as it would be written in a message."""
    if isinstance(label, pd.Timestamp):
        return str(label) if label.hour or label.minute or label.second or label.microsecond else str(label.date())
    return f"position {label}" if isinstance(label, int | np.integer) else str(label)


Bound = str | int | None
DATA, TARGETS = ("start", "end"), ("first", "last")
"""The two pairs of options that bound a span of days: those of the data, and those of a backtest's targets."""


def read_stamp(option: str, given: Any, is_lower: bool) -> pd.Timestamp:
    """Read one bound as a timestamp. A year or a month given as text stands for all of it."""
    try:
        if isinstance(given, str) and given[:4].isdigit():
            period = pd.Period(given)
            return period.start_time if is_lower else period.end_time
        if isinstance(given, pd.Period):
            return given.start_time if is_lower else given.end_time
        if (hasattr(given, "year") or isinstance(given, np.datetime64)) and not pd.isna(given):
            return pd.Timestamp(given).tz_localize(None)
    except (ValueError, OverflowError):
        pass
    raise InputError(f'{option} is {quoted(given)}, and must be a date such as 2020-01-31, or a year as text: "2020".')


def read_bound(option: str, given: Any) -> Bound:
    """Read the option `first` or `last` into a form that can be saved."""
    if given is None or isinstance(given, str):
        return given
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        return int(given)
    return read_stamp(option, given, option == TARGETS[0]).as_unit("us").isoformat()


def between(index: pd.Index, lower: Any, upper: Any, name: str, options: tuple[str, str] = DATA) -> np.ndarray:
    """Mark the labels from `lower` to `upper`, inclusive. Only targets can be chosen by a label that is not a date."""
    kept, both = np.ones(len(index), bool), " and ".join(options)
    for option, bound in zip(options, (lower, upper)):
        if bound is None:
            continue
        if isinstance(index, pd.DatetimeIndex):
            labels, bound = index.tz_localize(None), read_stamp(option, bound, option == options[0])
        elif options == TARGETS and isinstance(bound, int):
            labels = index
        else:
            raise InputError(f"{both} (--{', --'.join(options)}) choose dates, and {name} has none.")
        kept &= labels >= bound if option == options[0] else labels <= bound
    if len(kept) and not kept.any():
        raise InputError(f"{name} runs from {day_text(index[0])} to {day_text(index[-1])}, with no row between {both}.")
    return kept


def changes_of(quotes: np.ndarray, units: str | None) -> np.ndarray:
    """The differences of levels, or the percent log returns of prices."""
    if units == LEVELS:
        with np.errstate(over="ignore"):
            return np.diff(quotes)
    logs = np.log(quotes)
    return 100 * (logs[1:] - logs[:-1])
