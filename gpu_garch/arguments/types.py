"""The types of the public arguments. They name no library, so they hold whether or not its stubs are installed."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from os import PathLike
from typing import IO, Any, Literal, Protocol, SupportsFloat, SupportsIndex


class Shaped(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...


class ArrayLike(Protocol):
    def __array__(self) -> Any: ...


class FrozenDistribution(Protocol):
    """A frozen SciPy distribution, such as `scipy.stats.beta(20, 2)`."""

    def support(self) -> Any: ...


class Client(Protocol):
    """A `distributed.Client`."""

    def nthreads(self) -> Any: ...


Numbers = Shaped | ArrayLike | Sequence[float] | Sequence[Sequence[float]]
"""A pandas, NumPy, xarray, polars or Arrow object, or a list."""
BySeries = Numbers | Mapping[Any, Numbers]
File = str | PathLike[str]
Source = File | IO[str] | IO[bytes]
Sources = Source | Sequence[Source]
Data = Numbers | File
ManyData = BySeries | File | Sequence[File]

Models = str | Iterable[str]
Names = str | Sequence[str]
Levels = float | Iterable[float]
Horizons = SupportsIndex | Sequence[int] | Shaped
Day = str | date | int | ArrayLike
Values = Mapping[str, SupportsFloat] | Shaped
"""A number for each parameter, as a mapping or a Series."""
Preset = Literal["default", "weak", "markets", "study-2023"]
Priors = Preset | Mapping[str, FrozenDistribution] | Sequence[Preset | Mapping[str, FrozenDistribution]]
Loss = Literal["quantile", "joint", "qlike", "squared_error", "log_score"]
Amounts = Mapping[Any, float] | Shaped | File
EventDates = Source | Day | Iterable[Any] | Mapping[Any, Any] | Shaped

Side = Literal["long", "short"]
Method = Literal["predictive", "plugin"]
Estimator = Literal["bayes", "ml"]
Sampler = Literal["mixture", "arwm", "arwm-published"]
BacktestSampler = Literal["auto", "importance", "mixture", "arwm", "arwm-published"]
Units = Literal["percent", "decimal"]
Missing = Literal["error", "drop", "fill"]
Kind = Literal["prices", "returns", "levels"]
DateOrder = Literal["ymd", "dmy", "mdy"]
DecimalMark = Literal[".", ","]
Unpriced = Literal["error", "skip"]
