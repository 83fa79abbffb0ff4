"""The result of `validate`: the tests of forecasts that were made elsewhere."""

from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Self

import h5py
import pandas as pd

from gpu_garch.data.frequency import period
from gpu_garch.data.series import ReturnSeries
from gpu_garch.reporting.data_captions import data_text, files_text, span_text
from gpu_garch.reporting.findings import findings, is_good, tally
from gpu_garch.reporting.labels import level_name, span_name, unit_name
from gpu_garch.reporting.pages import backtest_layout
from gpu_garch.reporting.pages.backtest_layout import BacktestView
from gpu_garch.reporting.pages.document import Document
from gpu_garch.reserved import OWN
from gpu_garch.results.result import Result
from gpu_garch.storage import hdf5
from gpu_garch.validation.summary import summarise, tested_table


class Validation(Result):
    """The tests of one series of forecasts. `forecasts` has a row for each day, with losses negative."""

    def __init__(self, series: ReturnSeries, given: pd.DataFrame, level: float, horizon: int, command: str) -> None:
        """`given` has the VaR, ES and PIT of each day of the series."""
        self._series, self._given, self.level, self.horizon = series, given, level, horizon
        self._command = command
        self.warnings: list[str] = list(series.warnings)
        labels = {"series": series.name, "model": OWN, "target": series.index}
        self._table = tested_table(labels, [level], series.returns, {name: given[name].to_numpy() for name in given})
        self.forecasts: pd.DataFrame = self._table.drop(columns=["volatility", "ess", "rhat", "log_score"])

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self._table, OWN, self.horizon)

    def summary(self) -> pd.DataFrame:
        """One row, with the columns of a backtest's summary. `untested` says which tests lack what they need."""
        return self._summary.copy()

    def plot(self) -> Any:
        """A matplotlib figure of the outcomes, VaR, ES and breaches."""
        from gpu_garch.reporting.plots import risk_plots

        return risk_plots.breaches(self._table, f"{self._series.name}: {level_name(self.level)}", unit_name(None))

    def _document(self, whole: bool) -> Document:
        series, summary, step = self._series, self._summary, period(self._series.index)
        view = BacktestView(self._table, summary, self.horizon, step.row, unit_name(None), OWN, lambda *_: self.plot())
        subject = f"{series.name} in {Path(series.file).name}" if series.file else series.name
        subject += f", {span_text(series.index)}"
        return Document(
            title=f"{span_name(self.horizon, step.name)} VaR backtest of your own forecasts of {subject}",
            status=tally(summary, pd.Series(), step.row),
            good=is_good(summary),
            sections=backtest_layout.sections(view, "", whole),
            warnings=self.warnings,
            page=backtest_layout.page(view, "") if whole else [],
            settings=data_text([series]) | {"level": self.level, "horizon": self.horizon},
            findings=findings(summary, step.row),
            data=files_text([series]),
            command=self._command,
        )

    def _write(self, stream: BinaryIO) -> None:
        about = {"level": self.level, "horizon": self.horizon, "command": self._command, "versions": hdf5.versions()}
        with hdf5.writing(stream, "validation", about, [self._series]) as file:
            hdf5.write_table(file, "forecasts", self._given)

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        (series,), about = hdf5.read_series_list(file), hdf5.read_about(file)
        given = hdf5.read_table(file, "forecasts")
        return cls(series, given, about["level"], about["horizon"], about.get("command", ""))
