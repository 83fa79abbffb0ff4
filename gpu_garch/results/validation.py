"""The result of `validate`: the tests of forecasts that were made elsewhere."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import h5py
import pandas as pd

from gpu_garch.data.doubts import Doubt, messages
from gpu_garch.data.frequency import period
from gpu_garch.data.series import ReturnSeries
from gpu_garch.data.user_forecasts import Forecasts, of_own_days
from gpu_garch.errors import InputError, listed
from gpu_garch.reporting.data_captions import data_text, files_text, span_text
from gpu_garch.reporting.doubts import Doubts, account, in_brief, merged
from gpu_garch.reporting.findings import findings, is_good, tally
from gpu_garch.reporting.labels import level_name, span_name, unit_name
from gpu_garch.reporting.pages import backtest_layout
from gpu_garch.reporting.pages.backtest_layout import BacktestView
from gpu_garch.reporting.pages.document import Document
from gpu_garch.reserved import OWN
from gpu_garch.results.result import Result
from gpu_garch.storage import hdf5
from gpu_garch.validation.summary import ModelForecasts, forecasts_table, statuses_of_own, summarise


class Tested(NamedTuple):
    """One column of VaR, with what goes with it."""

    column: str
    model: str
    level: float
    forecasts: Forecasts
    doubts: Sequence[Doubt]


class Validation(Result):
    """The tests of some forecasts. `forecasts` has a row for each column of VaR and each day, with losses negative."""

    def __init__(self, series: ReturnSeries, tested: Sequence[Tested], horizon: int, command: str) -> None:
        self._series, self._tested, self.horizon, self._command = series, tested, horizon, command
        self.level = tested[0].level
        """The first column's level."""
        self._accounts: list[Doubts] = []
        self._table = forecasts_table(list(map(self._forecasts_of, tested)))
        self.warnings: list[str] = [*series.warnings, *messages(self._doubts)]
        self.forecasts: pd.DataFrame = self._table.drop(columns=["volatility", "ess", "rhat", "log_score"])

    def _forecasts_of(self, tested: Tested) -> ModelForecasts:
        series = self._series
        labels = {"series": series.name, "model": tested.model, "target": series.index}
        bearing = of_own_days(tested.doubts, series.index)
        statuses = statuses_of_own(tested.forecasts.VaR, bearing.is_sure)[:, 0]
        texts, doubts = account(bearing, statuses)
        self._accounts.append(doubts)
        fields = tested.forecasts._asdict() | {"status": statuses}
        return ModelForecasts(labels, [tested.level], series.returns, fields, {"doubts": texts})

    @property
    def _doubts(self) -> Doubts:
        return merged(self._accounts)

    @property
    def _series_list(self) -> Sequence[ReturnSeries]:
        return [self._series]

    @cached_property
    def _summary(self) -> pd.DataFrame:
        summary = summarise(self._table, self._tested[0].model, self.horizon)
        return summary.assign(
            doubts=list(map(in_brief, self._accounts)), column=[tested.column for tested in self._tested]
        )

    def summary(self) -> pd.DataFrame:
        """A row for each `column` of VaR, as in a backtest. `untested` says which tests lack what they need."""
        return self._summary.copy()

    def plot(self, model: str | None = None, *, level: float | None = None) -> Any:
        """A matplotlib figure of the outcomes, VaR, ES and breaches. By default they are the first column's."""
        from gpu_garch.reporting.plots import risk_plots

        for tested in self._tested:
            if model in (None, tested.model) and level in (None, tested.level):
                days = self._table[(self._table["model"] == tested.model) & (self._table["level"] == tested.level)]
                subject = self._series.name + ("" if tested.model == OWN else f", {tested.model}")
                return risk_plots.breaches(days, f"{subject}: {level_name(tested.level)}", unit_name(None))
        raise InputError(
            f"No column has that model and level. The models are {listed(self._summary['model'].unique())}."
        )

    def _document(self, whole: bool) -> Document:
        series, summary, step = self._series, self._summary, period(self._series.index)
        view = BacktestView(
            self._table,
            summary,
            self.horizon,
            step.row,
            unit_name(None),
            self._tested[0].model,
            lambda _, model, level: self.plot(model, level=level),
        )
        subject = f"{series.name} in {Path(series.file).name}" if series.file else series.name
        subject += f", {span_text(series.index)}"
        return Document(
            title=f"{span_name(self.horizon, step.name)} VaR backtest of your own forecasts of {subject}",
            status=tally(summary, pd.Series(), step.row),
            good=is_good(summary),
            sections=backtest_layout.sections(view, "", whole),
            warnings=self.warnings,
            page=backtest_layout.page(view, "") if whole else [],
            settings=data_text([series])
            | {"level": ", ".join(f"{tested.level:g}" for tested in self._tested), "horizon": self.horizon},
            findings=findings(summary, step.row),
            data=files_text([series]),
            command=self._command,
            doubts=self._doubts,
            paper=partial(backtest_layout.paper, view),
        )

    def _write(self, stream: BinaryIO) -> None:
        about = {"level": self.level, "horizon": self.horizon, "command": self._command, "versions": hdf5.versions()}
        about["columns"] = [
            [tested.column, tested.model, tested.level, [doubt.as_json() for doubt in tested.doubts]]
            for tested in self._tested
        ]
        with hdf5.writing(stream, "validation", about, [self._series]) as file:
            for number, tested in enumerate(self._tested):
                hdf5.write_table(file, _table_name(number), pd.DataFrame(tested.forecasts._asdict()))

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        (series,), about, tested = hdf5.read_series_list(file), hdf5.read_about(file), []
        for number, (column, model, level, doubts) in enumerate(
            about.get("columns", [("VaR", OWN, about["level"], [])])
        ):
            table = hdf5.read_table(file, _table_name(number))
            forecasts = Forecasts(*(table[name].to_numpy() for name in Forecasts._fields))
            tested.append(Tested(column, model, level, forecasts, list(map(Doubt.from_json, doubts))))
        return cls(series, tested, about["horizon"], about.get("command", ""))


def _table_name(number: int) -> str:
    return f"forecasts_{number}" if number else "forecasts"
