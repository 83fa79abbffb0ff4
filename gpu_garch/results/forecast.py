"""Forecasts beyond the data."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from gpu_garch.data.frequency import periods_a_year, shared_period
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import listed, quoted
from gpu_garch.execution.forecasts import Outlook, Subject
from gpu_garch.forecasting.positions import money_lost, sign_of
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.model.parameters import NEAR_2
from gpu_garch.reporting.captions import files_text
from gpu_garch.reporting.labels import unit_name
from gpu_garch.reporting.pages.document import Document, Plot
from gpu_garch.reporting.tables import forecasts
from gpu_garch.reserved import BASELINES
from gpu_garch.results.forecast_table import Entry, forecast_table
from gpu_garch.results.result import Shown
from gpu_garch.statuses import EXPLODED, OK

MOST_FANS, FEWEST_PAST = 6, 5


class Basis(NamedTuple):
    """What some forecasts were made from."""

    subjects: Sequence[Subject]
    request: ForecastRequest
    position: float | None
    backend: str
    warnings: Sequence[str]
    settings: Callable[[], dict[str, Any]]
    """For the page."""
    auto: str
    """What `auto` stood for, in words."""
    command: str
    skipped: Mapping[str, str] = {}
    """Why each of the other series could not be forecast."""


def doubts(outlooks: Mapping[tuple[str, str], Outlook], request: ForecastRequest) -> list[str]:
    """About the figures themselves."""
    found: list[str] = []
    for (series, model), outlook in outlooks.items():
        found += outlook.warnings
        if outlook.near_2:
            found.append(f'For {quoted(series)}, {model} {NEAR_2}. Use method="predictive".')
        if outlook.status == EXPLODED:
            first = np.isnan(outlook.figures.VaR).any(axis=1).argmax()
            found.append(
                f"By step {request.horizons[first]} the variance has exploded on"
                f" {outlook.figures.exploded[first, 0]:.2%} of the paths of {model} for {quoted(series)}, too many for"
                " a VaR at some level."
            )
    return found


def _late(series_list: Sequence[ReturnSeries]) -> list[str]:
    dated = {
        series.name: series.index[-1].tz_localize(None)
        for series in series_list
        if isinstance(series.index, pd.DatetimeIndex)
    }
    latest = max(dated.values(), default=None)
    behind = [name for name, last in dated.items() if last != latest]
    return [f"The data of {listed(behind, 10)} end before {day_text(latest)}, so see each row's origin."] * bool(behind)


class Forecast(Shown, pd.DataFrame):
    """A DataFrame that prints in words, and has `report`. Tables made from it are plain DataFrames."""

    _metadata: ClassVar[list[str]] = ["_rows", "_basis", "_doubts"]

    @classmethod
    def _of(
        cls,
        outlooks: Mapping[tuple[str, str], Outlook],
        models: Sequence[str],
        basis: Basis,
        hidden: Sequence[str] = (),
        more: Mapping[str, Any] | None = None,
    ) -> Self:
        """`hidden` are the columns that only its words and its page show, and `more` are further ones."""
        entries = []
        for series, _, rate in basis.subjects:
            origin, per_year = series.index[-1], periods_a_year(series.index)
            for model in models:
                own = outlooks[series.name, model]
                entries.append(Entry(series.name, model, origin, own.status, own.figures, rate, per_year))
        for name, reason in basis.skipped.items():
            blank = Outlook.without_figures(reason, basis.request).figures
            entries += [Entry(name, model, None, f"not run: {reason}", blank, 0.0, np.nan) for model in models]
        rows = forecast_table(entries, basis.request, basis.position).assign(**more or {})
        forecast = cls(rows.drop(columns=list(hidden)))
        forecast._rows, forecast._basis, forecast._doubts = rows, basis, doubts(outlooks, basis.request)
        return forecast

    def __copy__(self) -> Self:
        return self._as_copy(deep=False)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self._as_copy(deep=True)

    def _as_copy(self, deep: bool) -> Self:
        forecast = type(self)(self.copy(deep=deep))
        forecast._rows, forecast._basis, forecast._doubts = self._rows, self._basis, self._doubts
        return forecast

    @property
    def skipped(self) -> dict[str, str]:
        """Why each series that could not be forecast was not. Its rows are there, with no figures."""
        return dict(self._basis.skipped)

    @property
    def auto(self) -> str:
        """The model and prior that `auto` stood for, in words. It is empty if `auto` was not among the models."""
        return self._basis.auto

    @property
    def warnings(self) -> list[str]:
        basis = self._basis
        skipped = [f"{quoted(name)} was not run: {reason}" for name, reason in basis.skipped.items()]
        late = _late([subject.series for subject in basis.subjects])
        return list(dict.fromkeys((*skipped, *basis.warnings, *late, *self._doubts)))

    @property
    def _is_as_made(self) -> bool:
        return set(self) <= set(self._rows) and self._rows[list(self)].equals(pd.DataFrame(self))

    def __repr__(self) -> str:
        return Shown.__repr__(self) if self._is_as_made else pd.DataFrame.__repr__(self)

    def _repr_html_(self) -> str:
        return Shown._repr_html_(self) if self._is_as_made else pd.DataFrame._repr_html_(self)

    def _fans(self, rows: pd.DataFrame, step: str) -> list[Plot]:
        """Of a long list, those with the largest VaR."""
        from gpu_garch.reporting.plots import risk_plots

        subjects, position = {subject.series.name: subject for subject in self._basis.subjects}, self._basis.position
        groups = list(rows.dropna(subset="VaR").groupby(["series", "model"], sort=False))
        shown = groups if len(groups) <= MOST_FANS else sorted(groups, key=lambda own: own[1]["VaR"].min())[:MOST_FANS]
        note = "Each band reaches down to a VaR. " + f"These are the {MOST_FANS} largest." * (len(shown) < len(groups))
        plots: list[Plot] = []
        for (name, model), own in shown:
            series, _, rate = subjects[name]
            past = sign_of(self._basis.request.side) * series.returns[-max(FEWEST_PAST, own["horizon"].max()) :]
            money = partial(money_lost, position=position, rate=rate) if position else None
            draw = partial(risk_plots.fan, own, past, step, unit_name(series.units), money)
            plots.append(Plot(f"Fan chart of {series.title}: {model}", draw, "" if plots else note))
        return plots

    def _document(self, whole: bool) -> Document:
        basis, series_list = self._basis, [subject.series for subject in self._basis.subjects]
        rows = self._rows[~self._rows["series"].isin(list(basis.skipped))]
        step = shared_period(series.index for series in series_list).name
        statuses = rows.drop_duplicates(["series", "model"])["status"].value_counts().to_dict()
        statuses |= {"not run": len(basis.skipped)} if basis.skipped else {}
        counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        status = f"Status: {next(iter(statuses))}" if sum(statuses.values()) == 1 else f"Forecasts: {counts}"
        per_year = {periods_a_year(series.index) for series in series_list}
        units = {series.units for series in series_list}
        legend = forecasts.legend(rows, units, basis.position, per_year, step)
        if rows["model"].isin(BASELINES).any() and rows["horizon"].max() > 1:
            legend += " Baselines grow with the square root of time."
        return Document(
            title=forecasts.title(rows, basis.position, series_list[0].title),
            status=f"{status}, on the {basis.backend} backend. {legend} {basis.auto}".strip(),
            good=list(statuses) == [OK],
            sections=forecasts.sections(rows, basis.position, step),
            warnings=self.warnings,
            page=self._fans(rows, step) if whole else [],
            settings=basis.settings() if whole else {},
            findings=forecasts.findings(rows, basis.position, units, step) + [f"{status}."] * (list(statuses) != [OK]),
            data=files_text(series_list),
            command=basis.command,
            table=self._rows,
        )
