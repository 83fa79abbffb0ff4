"""The tests of forecasts that were made elsewhere."""

from functools import cached_property
from typing import Any, BinaryIO, Self

import h5py
import pandas as pd

from gpu_garch.data.given import OWN
from gpu_garch.data.periods import period
from gpu_garch.data.sample import Sample
from gpu_garch.reporting import backtests
from gpu_garch.reporting.captions import data_text, span_text
from gpu_garch.reporting.document import Document, Plot
from gpu_garch.results.result import Result
from gpu_garch.storage import hdf5
from gpu_garch.validation.summary import summarise
from gpu_garch.validation.table import tested_table


class Validation(Result):
    """`forecasts` has a row for each day, with losses negative."""

    def __init__(self, sample: Sample, given: pd.DataFrame, level: float, horizon: int) -> None:
        """`given` has VaR, ES and pit for each of the sample's days."""
        self._sample, self._given, self.level, self.horizon = sample, given, level, horizon
        self.warnings: list[str] = list(sample.warnings)
        labels = {"series": sample.name, "model": OWN, "target": sample.index}
        self._table = tested_table(labels, [level], sample.returns, {name: given[name].to_numpy() for name in given})
        self.forecasts: pd.DataFrame = self._table.drop(columns=["volatility", "ess", "rhat", "log_score"])

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self._table, OWN, self.horizon)

    def summary(self) -> pd.DataFrame:
        """One row, with the columns of a backtest's summary. `untested` says which tests lack what they need."""
        return self._summary.copy()

    def plot(self) -> Any:
        """A matplotlib figure of the outcomes, VaR, ES and breaches."""
        from gpu_garch.reporting import plots

        return plots.breaches(self._table, f"{self._sample.name}: {backtests.level_name(self.level)}", "outcome")

    def _document(self, whole: bool) -> Document:
        sample, summary, step = self._sample, self._summary, period(self._sample.index)
        span, row = backtests.span_name(self.horizon, step.name), step.row
        return Document(
            f"{span} VaR backtest of your own forecasts of {sample.name}, {span_text(sample.index)}",
            backtests.verdict(summary, pd.Series(), row),
            summary["verdict"].iloc[0] == "pass",
            [*backtests.verdict_sections(summary, row, self.horizon), *backtests.size_sections(summary, "")],
            self.warnings,
            [Plot("Outcomes and forecasts", self.plot)],
            backtests.detail_sections(summary, row) if whole else [],
            data_text([sample]) | {"level": self.level, "horizon": self.horizon},
        )

    def _write(self, stream: BinaryIO) -> None:
        about = {"level": self.level, "horizon": self.horizon, "versions": hdf5.versions()}
        with hdf5.writing(stream, "validation", about, [self._sample]) as file:
            hdf5.write_table(file, "forecasts", self._given)

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        (sample,), about = hdf5.read_samples(file), hdf5.read_about(file)
        return cls(sample, hdf5.read_table(file, "forecasts"), about["level"], about["horizon"])
