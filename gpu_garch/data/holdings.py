"""What a portfolio holds: weights or positions, from a mapping, a table by date, or a file of either."""

from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.columns import Columns, Format
from gpu_garch.data.frames import as_frame
from gpu_garch.data.indexes import as_pandas
from gpu_garch.data.sample import day_text
from gpu_garch.data.table import Table
from gpu_garch.data.timeline import find_timeline
from gpu_garch.errors import InputError, finite_number, listed, quoted, suggestion

MOST_GROSS, USUAL_GROSS = 20, 4
"""Of the sum of the weights' sizes."""


class Holdings(NamedTuple):
    table: pd.DataFrame
    """A column for each series, in order of name. A dated row is what is held from that day's close."""
    is_money: bool
    is_dated: bool

    @property
    def option(self) -> str:
        return "positions" if self.is_money else "weights"

    @property
    def names(self) -> list[str]:
        """Of the series that are ever held."""
        return list(self.table.columns[self.table.any()])

    @property
    def warnings(self) -> list[str]:
        gross = self.table.abs().sum(axis=1).max()
        text = f"The sizes of the weights add up to {gross:g} times the portfolio. They are fractions, not percent."
        return [text] * bool(gross > USUAL_GROSS and not self.is_money)

    def check_names(self, known: Collection[str]) -> None:
        for name in self.table.columns.difference(list(known)):
            raise InputError(
                f"{self.option} names {quoted(name)}, which is no series here.{suggestion(name, known)} The series are"
                f" {listed(known, 12)}."
            )

    def at_closes(self, index: pd.Index, names: list[str]) -> np.ndarray:
        """[day, series]: what is held as each day ends. It is NaN before the first dated row."""
        table = self.table.reindex(columns=names, fill_value=0.0)
        if not self.is_dated:
            return np.tile(table.to_numpy(), (len(index), 1))
        if isinstance(index, pd.DatetimeIndex) != isinstance(table.index, pd.DatetimeIndex):
            raise InputError(
                f"Only one of the returns and the {self.option} has dates. Give both the same kind of index."
            )
        if isinstance(index, pd.DatetimeIndex) and (index.tz is None) != (table.index.tz is None):
            table, index = table.tz_localize(None), index.tz_localize(None)
        return table.reindex(index, method="ffill").to_numpy()


def _from_file(path: Any, option: str) -> pd.DataFrame | dict[str, float]:
    """A column of names beside one of amounts; or a column for each series, or a row, for each date."""
    columns = Columns(path, Format())
    texts = [place for place in columns.places if place not in columns.numeric]
    if len(columns.places) == 2 and len(texts) == 1 and not find_timeline(columns):
        names = columns.cells(texts[0])
        if len(set(names)) < len(names):
            raise InputError(f"{columns.name} names {quoted(max(names, key=names.count))} twice. Keep one row for it.")
        return dict(zip(names, columns.numbers(columns.numeric[0])))
    ticker = columns.names[texts[-1]] if len(columns.places) == 3 and len(texts) == 2 else None
    table = Table(path, Format(ticker=ticker))
    if ticker:
        amounts = {name: table.frame(table.numeric, rows).iloc[:, 0] for name, rows in table.owners.items()}
        return pd.concat(amounts, axis=1, sort=True).fillna(0.0)
    frame = table.frame(table.numeric, table.only_series())
    if table.dates is None and len(frame) > 1:
        raise InputError(
            f"{table.name} has several rows of {option}, and no dates. Give each row the day it is held from."
        )
    return frame if table.dates is not None else frame.iloc[0].to_dict()


def _table(given: Any, option: str) -> tuple[pd.DataFrame, bool]:
    given = _from_file(given, option) if isinstance(given, str | PathLike) else as_pandas(given)
    if isinstance(given, pd.Series | Mapping):
        amounts = {str(name): finite_number(f"In {option}, {quoted(name)}", own) for name, own in given.items()}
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
            f"{option} has no amount for {quoted(table.columns[column])} at {day_text(table.index[row])}. Write 0 for"
            " a series that is not held."
        )
    return table, True


def read_holdings(weights: Any, positions: Any) -> Holdings | None:
    if weights is None and positions is None:
        return None
    if weights is not None and positions is not None:
        raise InputError(
            "weights and positions both say what is held. Give fractions of its value, or money, not both."
        )
    option = "weights" if positions is None else "positions"
    table, is_dated = _table(weights if positions is None else positions, option)
    holdings = Holdings(table.sort_index(axis=1), positions is not None, is_dated)
    if not holdings.names:
        raise InputError(f"{option} holds nothing. Give some series an amount that is not 0.")
    if not holdings.is_money and (gross := table.abs().sum(axis=1).max()) >= MOST_GROSS:
        raise InputError(
            f"The sizes of the weights add up to {gross:g}, so they look like percent or money. Give fractions, such as"
            " 0.6 for 60%, or give money as positions (--positions)."
        )
    return holdings
