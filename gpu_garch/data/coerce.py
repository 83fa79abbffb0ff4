"""Turns what a caller passes as returns, x and regressors into a `ReturnSeries`, or says what is wrong with it."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.column_kinds import looks_like_levels, looks_like_prices
from gpu_garch.data.doubts import LEFT_OUT, within
from gpu_garch.data.frames import Column, as_column, as_frame, has_labels, labelled, plain_index, refuse_non_finite
from gpu_garch.data.provenance import ORIGIN, doubts_of, origin_of, quote_at, warnings_of, without_attrs
from gpu_garch.data.quality import is_constant, unit_doubts, with_doubts
from gpu_garch.data.series import LEVELS, UNITS, ReturnSeries
from gpu_garch.errors import InputError, one_of, quoted
from gpu_garch.model.limits import MAX_DAYS

MISSING = ("error", "drop", "fill")


def as_series(
    returns: Any,
    x: Any = None,
    regressors: Any = None,
    units: str | None = None,
    missing_x: str = "error",
    name: str | None = None,
    whole: bool = True,
) -> ReturnSeries:
    """Check and align a caller's returns, x and regressors.

    With a `name`, the series is one of a panel, in which a blank is a day without trading. If it is not `whole` it may
    be only a few days, too few to tell whether they are returns.
    """
    one_of("missing_x", missing_x, MISSING)
    column = as_column(returns)
    index, has_inputs = column.index, x is not None or regressors is not None
    given = (labelled(x, "x", index), labelled(regressors, "regressors", index)) if has_inputs else None
    column = column if index.is_monotonic_increasing else column.select(index.argsort())
    is_known = ~np.isnan(column.values)
    if name is None:
        column = column.select(np.maximum.accumulate(is_known))  # pct_change and diff leave NaN at the start
    else:
        column = column.select(is_known)._replace(name=name)
    if not np.isfinite(column.values).all():
        refuse_non_finite(column.to_pandas().to_frame(), "Remove those rows, for example with dropna().")
    gaps: list[str] = []
    if given is None:
        inputs: dict[str, Any] = dict.fromkeys(("x", "regressors"), np.empty((len(column.values), 0)))
    else:
        exogenous, gaps = matched(*given, column.index, missing_x)
        inputs = exogenous.fields
        column = column.select(column.index.isin(exogenous.x.index)) if gaps else column
    if whole or not len(column.values):
        check_values(column.values, column.name)

    origin = origin_of(column)
    origin = origin.get("series", {}).get(column.name, origin)  # a column taken from a panel
    column = column._replace(attrs={ORIGIN: origin})
    # pandas keeps attrs through arithmetic, so the reader's units hold only while the size is what it saw.
    is_unscaled = "size" in origin and 0.1 < root_mean_square(column.values) / origin["size"] < 10
    known = origin.get("units") if is_unscaled or origin.get("units") == LEVELS else None
    if units is not None and known == LEVELS:
        raise InputError(f"units is {quoted(units)}, and these are changes in levels, not returns. Leave it out.")
    warnings = [*origin.get("warnings", ()), *warnings_of(x, regressors), *gaps]
    doubts = [doubt._replace(series=column.name) for doubt in doubts_of(column, x, regressors)]
    if units is not None or (known and origin.get("kind") == "returns"):
        doubts += unit_doubts(column, known if units is None else one_of("units", units, UNITS))
    kept = within(doubts, column.index)
    warnings += [doubt.message for doubt in doubts if doubt.kind == LEFT_OUT and doubt not in kept]
    _, last_quote = quote_at(origin, column, "last") or (None, None)
    checked = ReturnSeries(
        column.name,
        column.index,
        column.values.copy(),
        units=units or known,
        source=origin.get("source", "") if is_unscaled else "",
        warnings=tuple(dict.fromkeys(warnings)),
        last_quote=last_quote,
        file=origin.get("file", ""),
        label=origin.get("labels", {}).get(column.name, ""),
        doubts=kept,
        **inputs,
    )
    return with_doubts(checked)


class Matched(NamedTuple):
    """x and the regressors, on the same days."""

    x: pd.DataFrame
    regressors: pd.DataFrame

    @property
    def fields(self) -> dict[str, Any]:
        """The same, as arguments for a `ReturnSeries`."""
        names = {"x_names": tuple(self.x.columns), "regressor_names": tuple(self.regressors.columns)}
        return {"x": self.x.to_numpy(float), "regressors": self.regressors.to_numpy(float), **names}


def matched(x: pd.DataFrame, regressors: pd.DataFrame, days: pd.Index, missing_x: str) -> tuple[Matched, list[str]]:
    """Align x and the regressors with the days, handling gaps as `missing_x` says.

    Also returns a warning of any gap.
    """
    parts, warnings = [x, regressors], list[str]()
    if all(part.index.equals(days) and np.isfinite(part.to_numpy(float)).all() for part in parts):
        return Matched(*parts), warnings
    gaps = np.any([part.reindex(days).isna().any(axis=1) for part in parts], axis=0)
    if gaps.any() and missing_x == "drop":
        days = days[~gaps]
        warnings.append(f"{gaps.sum():,} returns with no x or regressor were dropped.")
    elif gaps.any() and missing_x == "fill":
        parts = [part.reindex(part.index.union(days)).sort_index().ffill() for part in parts]
        warnings.append(f"{gaps.sum():,} returns with no x or regressor took the last earlier value.")
    aligned = Matched(*(part.reindex(days) for part in parts))
    drop = 'Pass missing_x="drop" (--missing-x drop) to leave such returns out'
    fill = ', or "fill" to carry the last value forward.'
    if missing_x == "fill":
        fill = ": there is no earlier value to fill it with."
    for part in aligned:
        refuse_non_finite(part, drop + fill)
    return aligned, warnings


def root_mean_square(values: np.ndarray) -> float:
    with np.errstate(over="ignore", under="ignore"):
        norm = math.sqrt(np.square(values).sum())
    if not 1e-150 < norm < 1e150:  # the squares may have left the range of floats. hypot never does, and is slow
        norm = float(np.hypot.reduce(values, initial=0))
    return norm / math.sqrt(max(len(values), 1))


def check_values(values: np.ndarray, name: str) -> None:
    """Raise an error if the values cannot be returns: too few, constant, of an absurd size, or prices or levels."""
    if len(values) < 2:
        raise InputError(f"{quoted(name)} has too few returns: {len(values)}. Use a longer series.")
    if is_constant(lowest := values.min(), values.max()):
        raise InputError(
            f"{quoted(name)} is constant ({values[0]:g} throughout), so it has no volatility. Check the column."
        )
    if not 1e-10 < root_mean_square(values) < 1e10:
        raise InputError(
            f"{quoted(name)} has a typical size of {root_mean_square(values):.3g}. Rescale it to percent returns."
        )
    if looks_like_prices(values):
        raise InputError(
            f"{quoted(name)} looks like prices, not returns: it is nearly always positive, and each value is near the"
            " last. Pass 100 * numpy.log(prices).diff().dropna(), or read the file with read_returns."
        )
    if looks_like_levels(values):
        raise InputError(
            f"{quoted(name)} looks like levels, not returns: each value is near the last. Pass its changes, as diff()"
            ' gives them, or read the file with kind="levels" (--kind levels).'
        )
    if len(values) >= 20 and lowest > 0 and abs(values.mean() - 1) < 0.05 and values.std() < 0.2:
        raise InputError(f"{quoted(name)} looks like price ratios, which are near 1. Pass 100 * numpy.log(ratios).")


def exogenous_only(days: int, x: Any, regressors: Any) -> ReturnSeries:
    """A series with only x and regressors, for days whose returns are yet to be simulated and are 0 here."""
    indexed = [part for part in (x, regressors) if has_labels(part)]
    index = as_frame(indexed[0], "x").index.sort_values() if indexed else pd.RangeIndex(days)
    if len(index) != days:
        raise InputError(f"x and the regressors need a row for each of the {days:,} days, and have {len(index):,}.")
    exogenous = Matched(
        labelled(x, "x", index).reindex(index), labelled(regressors, "regressors", index).reindex(index)
    )
    for part in exogenous:
        refuse_non_finite(part, "Give a value for every day.")
    return ReturnSeries("return", index, np.zeros(days), **exogenous.fields)


def _columns(panel: pd.DataFrame) -> list[Column | pd.Series]:
    """A table's columns. A table of floats is converted at once, and its columns then share one index.

    Any other is left to be converted, or refused, a column at a time.
    """
    if 0 < len(panel) <= MAX_DAYS and set(panel.dtypes) == {np.dtype(float)}:
        with suppress(InputError):
            index, values = plain_index(panel.index, "returns"), np.ascontiguousarray(panel.to_numpy().T)
            return [Column(str(name), index, row, {}) for name, row in zip(panel.columns.tolist(), values)]
    return [column for _, column in without_attrs(panel).items()]


def panel_members(returns: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """Returns the series of a DataFrame or a mapping by name, and the reason for each that the reader left out."""
    origin, members, is_table = origin_of(returns), {}, isinstance(returns, pd.DataFrame)
    for label, values in zip(returns.columns.tolist(), _columns(returns)) if is_table else returns.items():
        if str(label) in members:
            raise InputError(f"Two series are named {quoted(label)}. Rename one.")
        if is_table:
            values.attrs[ORIGIN] = origin.get("series", {}).get(str(label), origin)
        members[str(label)] = values
    if not members:
        raise InputError("returns holds no series.")
    return members, dict(origin.get("skipped", {}))
