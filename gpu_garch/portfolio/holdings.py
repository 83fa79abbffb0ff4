"""What a portfolio holds: weights or positions, from a mapping, a table by date, or a file of either."""

from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import wall_clock
from gpu_garch.data.frames import as_frame, as_pandas
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import InputError, finite_number, listed, quoted, suggestion
from gpu_garch.readers.holdings import NOT_HELD, read_listing

MAX_GROSS, USUAL_GROSS = 20, 4
"""The limits on the gross exposure of weights: one that is refused, and one that gets a warning."""


class Holdings(NamedTuple):
    table: pd.DataFrame
    """A column for each series, in order of name. A dated row is what is held from that day's close."""
    is_money: bool
    is_dated: bool
    unread: Mapping[str, str] = {}
    """The names in a file that stood beside no amount, each with its line."""

    @property
    def option(self) -> str:
        return "positions" if self.is_money else "weights"

    @property
    def names(self) -> list[str]:
        """The names of the series that are ever held."""
        return list(self.table.columns[self.table.any()])

    @property
    def warnings(self) -> list[str]:
        gross = self.table.abs().sum(axis=1).max()
        text = f"The sizes of the weights add up to {gross:g} times the portfolio. They are fractions, not percent."
        return [text] if gross > USUAL_GROSS and not self.is_money else []

    def sales_among(self, series_list: Sequence[ReturnSeries]) -> dict[str, Any]:
        """The day at whose close each series that is no longer held was sold."""
        self._check_dates(series_list[0].index)
        dates, is_held = wall_clock(self.table.index), self.table[self.names] != 0
        return {name: dates[np.flatnonzero(held)[-1] + 1] for name, held in is_held.items() if not held.iloc[-1]}

    def held_after(self, series_list: Sequence[ReturnSeries]) -> list[str]:
        """The names of the series that are held as the last of these ends."""
        if not self.is_dated or not series_list:
            return self.names
        ends = [wall_clock(series.index[-1:]) for series in series_list]
        last = max(ends, key=lambda end: (isinstance(end, pd.DatetimeIndex), end[0]))
        (amounts,) = np.nan_to_num(self.at_closes(last, self.names))
        return [name for name, amount in zip(self.names, amounts) if amount] or self.names

    def check_names(self, known: Collection[str]) -> None:
        for name, where in self.unread.items():
            if name in known:
                raise InputError(f"{where}: {quoted(name)} has no amount that can be read. {NOT_HELD}")
        for name in pd.Index(self.names).difference(list(known)):
            raise InputError(
                f"{self.option} names {quoted(name)}, which is no series here.{suggestion(name, known)} The series are"
                f" {listed(known, 12)}."
            )

    def _check_dates(self, index: pd.Index) -> None:
        if self.is_dated and isinstance(index, pd.DatetimeIndex) != isinstance(self.table.index, pd.DatetimeIndex):
            raise InputError(
                f"Only one of the returns and the {self.option} has dates. Give both the same kind of index."
            )

    def at_closes(self, index: pd.Index, names: list[str]) -> np.ndarray:
        """[day, series]: what is held as each day ends. It is NaN before the first dated row."""
        table = self.table.reindex(columns=names, fill_value=0.0)
        if not self.is_dated:
            return np.tile(table.to_numpy(), (len(index), 1))
        self._check_dates(index)
        if isinstance(index, pd.DatetimeIndex) and (index.tz is None) != (table.index.tz is None):
            table, index = table.tz_localize(None), index.tz_localize(None)
        return table.reindex(index, method="ffill").to_numpy()


def _table(given: Any, option: str) -> tuple[pd.DataFrame, bool]:
    if isinstance(given, pd.Series | Mapping):
        amounts = {str(name): finite_number(f"In {option}, {quoted(name)}", amount) for name, amount in given.items()}
        if len(amounts) < len(given):
            raise InputError(f"{option} names a series twice. Keep one.")
        return pd.DataFrame([amounts]), False
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f'{option} must map series to amounts, as {{"AAPL": 0.6}} does, or be a table of them by date.'
        )
    table = as_frame(given, option).sort_index()
    for row, column in np.argwhere(~np.isfinite(table.to_numpy())):
        raise InputError(
            f"{option} has no amount for {quoted(table.columns[column])} at {day_text(table.index[row])}. {NOT_HELD}"
        )
    return table, True


def read_holdings(weights: Any, positions: Any) -> Holdings | None:
    if weights is None and positions is None:
        return None
    if weights is not None and positions is not None:
        raise InputError(
            "weights and positions both say what is held. Give fractions of its value, or money, not both."
        )
    option, given = ("weights", weights) if positions is None else ("positions", positions)
    amounts, unread = read_listing(given, option) if isinstance(given, str | PathLike) else (as_pandas(given), {})
    table, is_dated = _table(amounts, option)
    holdings = Holdings(table.sort_index(axis=1), positions is not None, is_dated, unread)
    if not holdings.names:
        raise InputError(f"{option} holds nothing. Give some series an amount that is not 0.")
    if not holdings.is_money and (gross := table.abs().sum(axis=1).max()) >= MAX_GROSS:
        raise InputError(
            f"The sizes of the weights add up to {gross:g}, so they look like percent or money. Give fractions, such as"
            " 0.6 for 60%, or give money as positions (--positions)."
        )
    return holdings
