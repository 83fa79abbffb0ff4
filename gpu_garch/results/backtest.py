"""The result of `backtest`: its table of forecasts, their summary, and each window's parameters."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import compress
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from garch_kernels.steps.sampling.draws import MEDIAN
from gpu_garch.arguments.types import File, Loss
from gpu_garch.data.doubts import Bearing, messages
from gpu_garch.data.events import kind_text
from gpu_garch.data.frequency import shared_period
from gpu_garch.data.series import ReturnSeries
from gpu_garch.data.user_forecasts import of_own_days
from gpu_garch.errors import InputError, listed, one_of, quoted
from gpu_garch.forecasting.events import calendar_warnings
from gpu_garch.forecasting.models import read_names
from gpu_garch.forecasting.request import sign_of
from gpu_garch.model.parameters import MAX_NEAR_2, NEAR_2
from gpu_garch.reporting import captions
from gpu_garch.reporting.captions import auto_text
from gpu_garch.reporting.data_captions import book_text, files_text
from gpu_garch.reporting.doubts import Doubts, account, in_brief, merged, with_implausible
from gpu_garch.reporting.findings import findings, is_good, tally
from gpu_garch.reporting.labels import level_name, unit_name
from gpu_garch.reporting.losses import check_ranked
from gpu_garch.reporting.pages import backtest_layout
from gpu_garch.reporting.pages.backtest_layout import BacktestView
from gpu_garch.reporting.pages.document import Document, Plot
from gpu_garch.reserved import AVERAGE, is_own
from gpu_garch.results.result import Result
from gpu_garch.statuses import OK
from gpu_garch.storage.backtests import Fields, RunStore, status_texts
from gpu_garch.validation.ranking import LOSSES, QUANTILE
from gpu_garch.validation.summary import (
    DAILY,
    ModelForecasts,
    across_series,
    forecasts_table,
    model_ranking,
    statuses_of_own,
    summarise,
)

TABLE_FIELDS = ("VaR", "ES", *DAILY, "pareto_k")


class Backtest(Result):
    """`forecasts` has a row for each series, model, target day and level. Draws stay in the file until asked for."""

    def __init__(self, store: RunStore) -> None:
        self._store, self._plan = store, store.plan
        self._summaries: dict[tuple[str, str], pd.DataFrame] = {}
        self._accounts: dict[tuple[str, str], Doubts] = {}
        """The doubts about each series and model."""
        plan = self._plan
        self.series, self.levels = [series.name for series in plan.series_list], plan.settings.levels
        self.models = [*plan.names, *plan.own_models]
        self._estimated = [model.name for model in plan.forecasters[0] if model.is_estimated and model.parameters]
        self.seed, self.backend = plan.settings.seed, plan.backend
        self.skipped: dict[str, str] = dict(plan.skipped)
        """Maps the name of each skipped series to the reason that it was skipped."""
        self.auto = auto_text(zip(plan.series_list, plan.forecasters), has_prior=plan.settings.estimator == "bayes")
        """The model and prior that `auto` stood for, in words. It is empty if `auto` was not among the models."""
        with store.fields() as field:
            self._parts = [part for number in range(len(self.series)) for part in self._forecasts_of(field, number)]
            self.warnings: list[str] = self._warnings(field)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each series, model, target day and level. The table is built when it is first asked for."""
        return forecasts_table(self._parts)

    @property
    def _doubts(self) -> Doubts:
        return merged(self._accounts.values())

    @property
    def _series_list(self) -> Sequence[ReturnSeries]:
        return self._plan.series_list

    @cached_property
    def _has_events(self) -> bool:
        return any(member.events.kinds for series in self._plan.series_list for member in (series, *series.assets))

    def _event_texts(self, series_id: int) -> np.ndarray:
        """[window]: the kinds of event on the days that it forecasts."""
        schedule = self._plan.schedules[series_id]
        texts = np.full(schedule.count, "", object)
        for kind, marks in self._plan.series_list[series_id].event_days().items():
            rows = np.flatnonzero(schedule.totals(marks.astype(int)))
            texts[rows] = [", ".join(filter(None, [text, kind_text(kind)])) for text in texts[rows]]
        return texts

    def _described(
        self, series_id: int, model: str, fields: Mapping[str, np.ndarray], ages: np.ndarray, bearing: Bearing
    ) -> ModelForecasts:
        """One model's forecasts of one series, with their dates, outcomes and doubts."""
        series, schedule = self._plan.series_list[series_id], self._plan.schedules[series_id]
        settings, more = self._plan.settings, dict[str, Any]()
        origins, realized = series.index[schedule.origins], sign_of(settings.side) * schedule.realized(series)
        labels = {"series": series.name, "model": model, "origin": origins, "target": series.index[schedule.targets]}
        if settings.horizon > 1:
            more["horizon"] = np.full(schedule.count, settings.horizon)
        if settings.refit_every > 1:
            more["fitted"] = origins[np.arange(schedule.count) - ages]
        if "proxy" in self._plan.given_kinds:
            more["proxy"] = np.sqrt(self._plan.given.get(series_id, {}).get("proxy", realized**2))
        if self._has_events:
            more["events"] = self._event_texts(series_id)
        statuses = fields["status"].reshape(schedule.count, -1)[:, 0]
        known = with_implausible(account(bearing, statuses), statuses, series.name, model, origins)
        self._accounts[series.name, model] = known.doubts
        more |= {"pareto_k": fields.get("pareto_k", np.full(schedule.count, np.nan)), "doubts": known.texts}
        return ModelForecasts(labels, self.levels, realized, fields, more)

    def _forecasts_of(self, field: Fields, series_id: int) -> Iterator[ModelForecasts]:
        plan, forecasters = self._plan, [*self._plan.forecasters[series_id], self._plan.average(series_id)]
        windows = plan.schedules[series_id].windows(plan.series_list[series_id])
        for number, (name, model) in enumerate(zip(plan.names, forecasters)):
            fields = {column: field(series_id, number, column) for column in TABLE_FIELDS}
            fields["status"], ages = status_texts(fields["status"]), model.ages(windows, plan.settings.refit_every)
            yield self._described(series_id, name, fields, ages, windows.bearing(model.reads_x))
        targets = windows.series.index[plan.schedules[series_id].targets]
        for name, given, doubts in plan.own_forecasts(series_id):
            bearing = of_own_days(doubts, targets)
            fields = {role: values if role in ("VaR", "ES") else values.ravel() for role, values in given.items()}
            fields["status"] = statuses_of_own(given["VaR"], bearing.is_sure)
            own = self._described(series_id, name, fields, np.zeros_like(windows.number), bearing)
            if (is_given := ~np.isnan(given["VaR"]).all(axis=0)).any():
                fields = {role: values[:, is_given] if values.ndim > 1 else values for role, values in fields.items()}
                yield own._replace(levels=list(compress(self.levels, is_given)), fields=fields)

    def _warnings(self, field: Fields) -> list[str]:
        plan, settings = self._plan, self._plan.settings
        notes = [*plan.notes, *(f"{quoted(name)} was not run: {reason}" for name, reason in plan.skipped.items())]
        notes += plan.model_list.warnings(plan.series_list, settings.sampling, plan.schedules[0].size)
        for series_id in range(len(plan.series_list)):
            notes += self._fit_warnings(field, series_id)
        notes += [*calendar_warnings(plan.series_list, 0), *plan.given_notes, *messages(self._doubts)]
        if settings.refit_every > 1 and not any(model.is_estimated for model in self._plan.forecasters[0]):
            notes.append(
                "refit_every changes nothing here: a baseline has no fit to keep, and is made afresh each day."
            )
        if settings.average and (left_out := [model.name for model in plan.forecasters[0] if not model.has_density]):
            notes.append(
                f"The average leaves out {listed(left_out)}, since it can mix only the models that keep a density."
            )
        return list(dict.fromkeys(notes))

    def _fit_warnings(self, field: Fields, series_id: int) -> Iterator[str]:
        """About each model's fit to a series' last window, and about plug-in forecasts from a misleading mean."""
        plan, request = self._plan, self._plan.settings.request
        schedule, series = plan.schedules[series_id], plan.series_list[series_id]
        windows = schedule.windows(series, schedule.count - 1)
        for number, model in enumerate(plan.forecasters[series_id]):
            medians = field(series_id, number, "band")[-1, :, MEDIAN]
            yield from model.fit_warnings(series, medians, slice(windows.start[-1], windows.stop[-1]))
            is_plugin = request.method == "plugin" and request.sampling
            if is_plugin and (count := (field(series_id, number, "nu_near_2") > MAX_NEAR_2).sum()):
                yield f'In {count} windows of {quoted(series.name)}, {model.name} {NEAR_2}. Use method="predictive".'

    def _model(self, name: str | None) -> str:
        if name is None or name in self.models:
            return name or self.models[0]
        return one_of("model", name if name == AVERAGE or is_own(str(name)) else read_names(name)[0], self.models)

    def _series(self, name: Any) -> str:
        if name is None and len(self.series) > 1:
            raise InputError(f"This run has several series. Choose one with series=: {listed(self.series)}.")
        return self.series[0] if name is None else one_of("series", str(name), self.series)

    def summary(self, *, benchmark: str | None = None, loss: Loss = "quantile") -> pd.DataFrame:
        """A row for each series, model and level: the verdict, every test, and the scores that rank the models.

        `loss` is what `rank`, `dm` and `mcs_p` go by: "quantile", "joint", "qlike", "squared_error" or "log_score". A
        model that lacks it has no rank. `dm` tests each model against `benchmark`, which is the first by default.
        """
        key = self._model(benchmark), one_of("loss", loss, LOSSES)
        if key not in self._summaries:
            summary = summarise(self.forecasts, key[0], self._plan.settings.horizon, loss)
            doubts = [in_brief(self._accounts[pair]) for pair in zip(summary["series"], summary["model"])]
            self._summaries[key] = summary.assign(doubts=doubts)
        summary = self._summaries[key]
        if loss != QUANTILE:  # every model has a VaR, and its other tests are wanted even if no model can be ranked
            check_ranked(loss, set(summary["model"][summary["rank"].notna()]), benchmark and key[0])
        return summary.copy()

    def ranking(self, *, loss: Loss = "quantile") -> pd.DataFrame:
        """A row for each level and model, best first by that `loss`, over all the series."""
        return across_series(self.summary(loss=loss))

    def _field(self, name: str, model: str | None, series: Any) -> tuple[np.ndarray, list[str], int]:
        model, number = self._model(model), self.series.index(self._series(series))
        if model not in self._estimated:
            raise InputError(f"{model} has no estimated parameters. Choose one of the models with model=.")
        with self._store.fields() as field:
            values = field(number, self.models.index(model), name).copy()
        return values, self._plan.forecasters[number][self.models.index(model)].parameters, number

    def draws(self, model: str | None = None, *, series: Hashable = None) -> dict[str, np.ndarray]:
        """Each parameter's thinned draws, as an array [window, draw]. The model is the first by default."""
        values, names, _ = self._field("draws", model, series)
        if not values.size:
            raise InputError(
                "This run kept no draws: keep_draws was 0, or it used maximum likelihood. Use parameters()."
            )
        return dict(zip(names, values.swapaxes(0, 1)))

    def parameters(self, model: str | None = None, *, series: Hashable = None) -> pd.DataFrame:
        """A row for each window and parameter: its posterior mean or ML estimate, median and central 95% interval."""
        (band, names, number), point = self._field("band", model, series), self._field("point", model, series)[0]
        origins = self._plan.series_list[number].index[self._plan.schedules[number].origins]
        columns = {
            "origin": origins.repeat(len(names)),
            "parameter": names * len(origins),
            "estimate": point[:, : len(names)].ravel(),
        }
        return pd.DataFrame(columns | dict(zip(("low", "median", "high"), band.reshape(-1, 3).T)))

    def plot(self, model: str | None = None, *, series: Hashable = None, level: float | None = None) -> Any:
        """A matplotlib figure of returns, VaR, ES and breaches. The model and the level are the first by default."""
        from gpu_garch.reporting.plots import risk_plots

        model, series, level = self._model(model), self._series(series), self.levels[0] if level is None else level
        if level not in self.levels:
            raise InputError(f"level is {level}, and this run has {listed(self.levels)}.")
        table = self.forecasts
        days = table[(table["series"] == series) & (table["model"] == model) & (table["level"] == level)]
        if days.empty:
            raise InputError(f"{quoted(series)} has no forecasts by {model} at level {level:g}.")
        plotted = self._plan.series_list[self.series.index(series)]
        unit = unit_name(plotted.units) + (" (short)" if self._plan.settings.side == "short" else "")
        return risk_plots.breaches(days, f"{plotted.title}: {model}, {level_name(level)}", unit)

    def plot_parameters(self, model: str | None = None, *, series: Hashable = None) -> Any:
        """A matplotlib figure of each parameter's median and 95% interval across the windows."""
        from gpu_garch.reporting.plots import fit_plots

        return fit_plots.parameters(self.parameters(model, series=series))

    def report(self, path: File, *, force: bool = False, benchmark: str | None = None, loss: Loss = "quantile") -> None:
        """Write one self-contained HTML page, or LaTeX tables if the name ends in .tex.

        `benchmark` and `loss` are as in `summary`.
        """
        self._report(path, force, benchmark=benchmark, loss=loss)

    def _parameter_plots(self, summary: pd.DataFrame) -> list[Plot]:
        """The plot of the best model's parameters, if the backtest has one series."""
        if len(self.series) != 1:
            return []
        best = [model for model in model_ranking(summary).index if model in self._estimated][:1]
        note = "Each panel shows a parameter's posterior median and 95% interval in each window."
        return [Plot(f"Parameters of {model}", partial(self.plot_parameters, model), note) for model in best]

    def _document(self, whole: bool, benchmark: str | None = None, loss: Loss = "quantile") -> Document:
        plan, summary = self._plan, self.summary(benchmark=benchmark, loss=loss)
        windows = self.forecasts[(self.forecasts["level"] == self.levels[0]) & self.forecasts["model"].isin(plan.names)]
        statuses, step = windows["status"].value_counts(), shared_period(series.index for series in plan.series_list)
        view = BacktestView(
            forecasts=self.forecasts,
            summary=summary,
            horizon=plan.settings.horizon,
            row=step.row,
            unit=unit_name(plan.series_list[0].units),
            benchmark=self._model(benchmark),
            plot=lambda series, model, level: self.plot(model, series=series, level=level),
        )
        proxy = "the proxy" if "proxy" in plan.given_kinds else "squared returns"
        method = captions.method(
            plan.schedules, plan.settings, step, any(model.is_estimated for model in plan.distinct)
        )
        settings = partial(captions.settings, plan.series_list, plan.settings, self.models, plan.backend, plan.versions)
        about = " ".join(filter(None, [self.auto, book_text(plan.series_list, self.models)]))
        return Document(
            title=captions.title(plan.series_list, plan.schedules, plan.settings, step),
            status=f"{tally(summary, statuses, step.row)} {method} Backend: {plan.backend}. {about}".strip(),
            good=is_good(summary) and list(statuses.index) == [OK] and not plan.skipped,
            sections=backtest_layout.sections(view, proxy, whole),
            warnings=self.warnings,
            page=[*backtest_layout.page(view, proxy), *self._parameter_plots(summary)] if whole else [],
            settings=settings() if whole else {},
            findings=findings(summary, step.row) + captions.gaps(statuses, plan.skipped),
            data=files_text(plan.series_list),
            command=plan.command,
            doubts=self._doubts,
            paper=partial(backtest_layout.paper, view),
        )

    def _write(self, stream: BinaryIO) -> None:
        self._store.write(stream)
