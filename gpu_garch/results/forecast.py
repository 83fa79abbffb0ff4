"""The result of `forecast`: a table with a row for each series, model, horizon and level, which prints in words."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from garch_kernels.host import elementwise
from garch_kernels.steps.forecast.path_risk import loss_share
from garch_kernels.steps.sampling.draws import MEDIAN
from gpu_garch.data.doubts import messages
from gpu_garch.data.frequency import periods_a_year, shared_period
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import listed, quoted
from gpu_garch.forecasting.events import FEWEST_EVENTS, calendar_warnings
from gpu_garch.forecasting.pipeline import Forecaster, SeriesWindows
from gpu_garch.forecasting.request import ForecastRequest, money_lost, sign_of
from gpu_garch.forecasting.risk import Risk
from gpu_garch.model.parameters import MAX_NEAR_2, NEAR_2
from gpu_garch.reporting.data_captions import book_text, files_text
from gpu_garch.reporting.doubts import Account, Doubts, account, merged, with_implausible
from gpu_garch.reporting.events import event_findings, events_by_horizon
from gpu_garch.reporting.labels import unit_name
from gpu_garch.reporting.pages.document import Document, Plot
from gpu_garch.reporting.tables import forecasts
from gpu_garch.results.result import Displayable
from gpu_garch.statuses import EXPLODED, FEW_EVENTS, IMPLAUSIBLE, OK

LABELS = ["series", "model", "origin", "side", "status"]


class Entry(NamedTuple):
    """One model's forecast of one series."""

    series: str
    model: str
    risk: Risk
    origin: object = None
    periods_a_year: float = np.nan
    rate: float = 0.0
    doubts: str = ""

    @classmethod
    def of(cls, model: Forecaster, window: SeriesWindows, risk: Risk, doubts: str) -> "Entry":
        name, index = window.series.name, window.series.index
        return cls(name, model.name, risk, index[-1], periods_a_year(index), window.loss_rate, doubts)


def account_of(model: Forecaster, window: SeriesWindows, risk: Risk) -> Account:
    series = window.series
    known = (
        account(window.bearing(model.reads_x), risk.status) if series.doubts else Account(np.array([""], object), {})
    )
    if risk.status[0] != IMPLAUSIBLE:
        return known
    return with_implausible(known, risk.status, series.name, model.name, series.index[-1:])


FIGURES = ("volatility", "VaR", "ES", "VaR_low", "VaR_high", "exploded")


def forecast_table(entries: Sequence[Entry], request: ForecastRequest, position: float | None) -> pd.DataFrame:
    by_entry = dict(zip(Entry._fields, map(list, zip(*entries))))
    risks, rows = by_entry.pop("risk"), np.arange(len(entries)).repeat(len(request.horizons) * len(request.levels))
    about = pd.DataFrame(by_entry | {"status": [risk.status[0] for risk in risks]}).take(rows).reset_index(drop=True)
    figures = {
        name: np.concatenate([getattr(risk, name) for risk in risks]).ravel()
        for name in (*FIGURES, "mean_loss", "volatility_day")
    }
    horizons = np.tile(np.repeat(request.horizons, len(request.levels)), len(entries))
    columns = {
        "side": request.side,
        "horizon": horizons,
        "level": np.resize(request.levels, len(about)),
        **{name: figures[name] for name in FIGURES},
    }
    if position:
        shares = {"VaR": elementwise(loss_share, figures["VaR"], about["rate"]), "ES": figures["mean_loss"]}
        columns |= {f"{name}_money": position * share for name, share in shares.items()}
        columns |= {f"{name}_percent": 100 * share for name, share in shares.items()}
    annual = figures["volatility"] * np.sqrt(about["periods_a_year"] / horizons)
    columns |= {"volatility_day": figures["volatility_day"], "volatility_annual": annual}
    first, last = ({name: about[name] for name in names} for names in (LABELS[:3], ("status", "doubts")))
    return pd.DataFrame(first | columns | last)


MAX_FANS, MIN_PAST = 6, 5


class ForecastContext(NamedTuple):
    """How some forecasts were made, for their text and their page."""

    request: ForecastRequest
    position: float | None
    backend: str
    warnings: Sequence[str]
    settings: Callable[[], dict[str, Any]]
    """Gives the settings that the page lists."""
    auto: str
    """What `auto` stood for, in words."""
    command: str
    skipped: Mapping[str, str] = {}
    """Maps the name of each skipped series to the reason that it was skipped."""


def risk_warnings(model: Forecaster, window: SeriesWindows, risk: Risk, request: ForecastRequest) -> list[str]:
    """What the user should know about one model's figures for one series."""
    notes, series = model.fit_warnings(window.series, risk.band[0, :, MEDIAN]), quoted(window.series.name)
    if request.method == "plugin" and request.sampling and risk.nu_near_2[0] > MAX_NEAR_2:
        notes.append(f'For {series}, {model.name} {NEAR_2}. Use method="predictive".')
    if risk.status[0] == FEW_EVENTS:
        notes.append(
            f"For {series}, {model.name} has an event ahead of a kind that it saw under {FEWEST_EVENTS} times, which"
            " is too few to estimate how much that day moves."
        )
    if risk.status[0] == EXPLODED:
        first = np.isnan(risk.VaR[0]).any(axis=1).argmax()
        notes.append(
            f"By step {request.horizons[first]} the variance has exploded on {risk.exploded[0, first, 0]:.2%} of the"
            f" paths of {model.name} for {series}. That is too many to give a VaR at every level."
        )
    return notes


def _late(series_list: Sequence[ReturnSeries]) -> list[str]:
    dated = {
        series.name: series.index[-1].tz_localize(None)
        for series in series_list
        if isinstance(series.index, pd.DatetimeIndex)
    }
    latest = max(dated.values(), default=None)
    behind = [name for name, last in dated.items() if last != latest]
    note = f"The data of {listed(behind, 10)} end before {day_text(latest)}, so see each row's origin."
    return [note] if behind else []


class _Made(NamedTuple):
    """What a `Forecast` knows beside its table."""

    rows: pd.DataFrame
    """The table as it was made, with its hidden columns."""
    context: ForecastContext
    windows: dict[str, SeriesWindows]
    risk_warnings: list[str]
    horizon_notes: list[str]
    doubts: Doubts


class Forecast(Displayable, pd.DataFrame):
    """A DataFrame that prints in words, and has `report`. Tables made from it are plain DataFrames."""

    _metadata: ClassVar[list[str]] = ["_made"]

    @classmethod
    def _of(
        cls,
        results: Sequence[tuple[Forecaster, SeriesWindows, Risk]],
        context: ForecastContext,
        hidden: Sequence[str] = (),
        more: Mapping[str, Any] | None = None,
    ) -> Self:
        """From a record for each series and model. Only the text and the page show `hidden` columns."""
        request, models = context.request, {model.name: model for model, _, _ in results}
        windows = {window.series.name: window for _, window, _ in results}
        series_list = [window.series for window in windows.values()]
        accounts = [account_of(*result) for result in results]
        entries = [Entry.of(*result, known.texts[0]) for result, known in zip(results, accounts)]
        for name, reason in context.skipped.items():
            entries += [Entry(name, model, Risk.blank(1, request, f"not run: {reason}")) for model in models]
        rows = forecast_table(entries, request, context.position).assign(**more or {})
        if any(member.events.kinds for series in series_list for member in series.with_held):
            texts = {series.name: events_by_horizon(series, request.horizons) for series in series_list}
            rows["events"] = [texts.get(name, {}).get(days, "") for name, days in zip(rows["series"], rows["horizon"])]
        forecast = cls(rows.drop(columns=list(hidden)))
        forecast._made = _Made(
            rows,
            context,
            windows,
            risk_warnings=[note for result in results for note in risk_warnings(*result, request)],
            horizon_notes=list(dict.fromkeys(model.horizon_note for model in models.values() if model.horizon_note)),
            doubts=merged(known.doubts for known in accounts),
        )
        return forecast

    def __copy__(self) -> Self:
        return self._as_copy(deep=False)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self._as_copy(deep=True)

    def _as_copy(self, deep: bool) -> Self:
        forecast = type(self)(self.copy(deep=deep))
        forecast._made = self._made
        return forecast

    @property
    def _doubts(self) -> Doubts:
        return self._made.doubts

    @property
    def _series_list(self) -> Sequence[ReturnSeries]:
        return [window.series for window in self._made.windows.values()]

    @property
    def skipped(self) -> dict[str, str]:
        """Maps the name of each skipped series to the reason. Its rows are in the table, with no figures."""
        return dict(self._made.context.skipped)

    @property
    def auto(self) -> str:
        """The model and prior that `auto` stood for, in words. It is empty if `auto` was not among the models."""
        return self._made.context.auto

    @property
    def warnings(self) -> list[str]:
        context = self._made.context
        skipped = [f"{quoted(name)} was not run: {reason}" for name, reason in context.skipped.items()]
        late, doubts = _late(self._series_list), messages(self._doubts)
        calendar = calendar_warnings(self._series_list, context.request.horizons[-1])
        return list(dict.fromkeys((*skipped, *context.warnings, *doubts, *late, *calendar, *self._made.risk_warnings)))

    @property
    def _is_as_made(self) -> bool:
        return set(self) <= set(self._made.rows) and self._made.rows[list(self)].equals(pd.DataFrame(self))

    def __repr__(self) -> str:
        return Displayable.__repr__(self) if self._is_as_made else pd.DataFrame.__repr__(self)

    def _repr_html_(self) -> str:
        return Displayable._repr_html_(self) if self._is_as_made else pd.DataFrame._repr_html_(self)

    def _fans(self, rows: pd.DataFrame, step: str) -> list[Plot]:
        """A fan chart of each forecast. If there are many, only those with the largest VaR are drawn."""
        from gpu_garch.reporting.plots import risk_plots

        windows, (request, position, *_) = self._made.windows, self._made.context
        groups = list(rows.dropna(subset="VaR").groupby(["series", "model"], sort=False))
        note = "The lower edge of each band is the VaR at one level."
        if len(groups) > MAX_FANS:
            groups = sorted(groups, key=lambda group: group[1]["VaR"].min())[:MAX_FANS]
            note += f" These are the {MAX_FANS} largest."
        plots: list[Plot] = []
        for (name, model), horizons in groups:
            series, rate = windows[name].series, windows[name].loss_rate
            past = sign_of(request.side) * series.returns[-max(MIN_PAST, horizons["horizon"].max()) :]
            money = partial(money_lost, position=position, rate=rate) if position else None
            draw = partial(risk_plots.fan, horizons, past, step, unit_name(series.units), money)
            plots.append(Plot(f"Fan chart of {series.title}: {model}", draw, "" if plots else note))
        return plots

    def _document(self, whole: bool) -> Document:
        context, series_list = self._made.context, self._series_list
        rows = self._made.rows[~self._made.rows["series"].isin(list(context.skipped))]
        step = shared_period(series.index for series in series_list).name
        statuses = rows.drop_duplicates(["series", "model"])["status"].value_counts().to_dict()
        statuses |= {"not run": len(context.skipped)} if context.skipped else {}
        counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        status = f"Status: {next(iter(statuses))}" if sum(statuses.values()) == 1 else f"Forecasts: {counts}"
        per_year = {periods_a_year(series.index) for series in series_list}
        units = {series.units for series in series_list}
        legend = forecasts.legend(rows, units, context.position, per_year, step)
        if rows["horizon"].max() > 1:
            legend = " ".join([legend, *self._made.horizon_notes])
        about = " ".join(filter(None, [context.auto, book_text(series_list, rows["model"].unique())]))
        return Document(
            title=forecasts.title(rows, context.position, series_list[0].title),
            status=f"{status}, on the {context.backend} backend. {legend} {about}".strip(),
            good=list(statuses) == [OK],
            sections=forecasts.sections(rows, context.position, units, step),
            warnings=self.warnings,
            page=self._fans(rows, step) if whole else [],
            settings=context.settings() if whole else {},
            findings=forecasts.findings(rows, context.position, units, step)
            + event_findings(series_list, context.request.horizons[-1])
            + ([] if list(statuses) == [OK] else [f"{status}."]),
            data=files_text(series_list),
            command=context.command,
            table=self._made.rows,
            doubts=self._doubts,
        )
