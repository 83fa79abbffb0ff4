"""Describes a job's settings in words, for titles, status lines and pages."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from garch_kernels.equations.user_defined import Definition
from gpu_garch.data.frequency import Period
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import listed, quoted
from gpu_garch.forecasting.pipeline import Forecaster
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.schedule import BacktestSettings, Schedule
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.names import canonical
from gpu_garch.model.priors import PRESETS, PriorSpec
from gpu_garch.reporting.data_captions import data_text, span_text
from gpu_garch.reporting.labels import joined, span_name
from gpu_garch.reporting.text import Code, money_text
from gpu_garch.reserved import AUTO
from gpu_garch.statuses import OK


def _pairs(values: Any) -> str:
    return ", ".join(f"{name}={value}" for name, value in values.items())


def _sampler_text(sampling: Sampling) -> str:
    if sampling.sampler == "importance":
        return (
            f"importance: {sampling.first_lanes} weighted proposals, and more until ESS is {sampling.ess}; mixture for"
            " any window whose weights fail the checks"
        )
    return (
        f"{sampling.sampler}: {sampling.chains} chains, {sampling.warmup} warm-up steps, {sampling.draws} draws"
        + (f" and more until ESS is {sampling.ess}" if sampling.doublings else f", ESS target {sampling.ess}")
        + (f"; {_pairs(vars(sampling.published))}" if sampling.sampler == "arwm-published" else "")
    )


def _equation_text(definition: Definition) -> Code:
    """Its source, and then the values of its parameters and limits, which the source may give only by name."""
    lines = [
        f"# {name}: start {start!r}, low {low!r}, high {high!r}, power {power:g}"
        for name, start, low, high, power in definition.parameters
    ]
    return Code("\n".join([definition.source, "", *lines, *(f"# limit: {limit.rule}" for limit in definition.limits)]))


def settings_text(
    series_list: Sequence[ReturnSeries],
    prior_spec: PriorSpec,
    sampling: Sampling | None,
    about: dict[str, Any],
    auto: Auto | None = None,
) -> dict[str, Any]:
    """The settings that are needed to repeat a job, for its page."""
    lines: dict[str, Any] = {"fixed": _pairs(prior_spec.fixed) or "none", "stationary": prior_spec.stationary}
    if sampling is not None:
        preset = prior_spec.preset + (f" ({auto.preset} for auto)" if auto and auto.preset else "")
        lines["priors"] = ", ".join([preset, *(f"{name} ~ {prior.text}" for name, prior in prior_spec.priors.items())])
        lines["sampler"] = _sampler_text(sampling)
    lines |= {f"equation {name}": _equation_text(definition) for name, definition in prior_spec.equations.items()}
    lines |= {name: _pairs(value) if isinstance(value, dict) else value for name, value in about.items()}
    return lines | data_text(series_list)


def auto_text(jobs: Iterable[tuple[ReturnSeries, Sequence[Forecaster]]], has_prior: bool) -> str:
    """What `auto` stood for, given each series with its forecasters. It is empty if none of them used `auto`."""
    served, preset = defaultdict(list), ""
    fitted = [pair for series, models in jobs for model in models for pair in model.garch_models(series)]
    for series, model in fitted:
        if model.name == AUTO:
            basis = f"with {quoted(series.x_names[0])} as x" if series.x_names else "from the returns alone"
            basis = "from the returns and the dates of events" if model.spec.events and not series.x_names else basis
            served[f"{canonical(model.spec)}, {basis}"].append(series.name)
            preset = model.prior_spec.name(model.spec)
    parts = [
        f"{model}, for {listed(dict.fromkeys(names), 5)}" if len(served) > 1 else model
        for model, names in served.items()
    ]
    preset = f"the preset {quoted(preset)}" if preset in PRESETS else preset
    prior = f" Its prior is {preset}." if has_prior else ""
    return f"auto is {'; and '.join(parts)}.{prior}" if parts else ""


def request_text(request: ForecastRequest, position: float | None) -> dict[str, Any]:
    """The settings of a forecast request, for its page."""
    lines = {name: getattr(request, name) for name in ("levels", "horizons", "method", "side")}
    lines |= {"paths": request.paths, "seed of the paths": request.seed} if request.horizons[-1] > 1 else {}
    return lines | ({"position": money_text(position, position)} if position else {})


METHODS = {"predictive": "the full posterior", "plugin": "the posterior mean"}
OPTIONS = ["windows", "first", "last", "window_size", "expanding", "refit_every", "horizon", "paths", "levels"]
OPTIONS += ["method", "side", "estimator", "seed"]


def title(
    series_list: Sequence[ReturnSeries], schedules: Sequence[Schedule], options: BacktestSettings, step: Period
) -> str:
    first = f"{series_list[0].title}, {span_text(series_list[0].index, schedules[0].targets)}"
    subject = first if len(series_list) == 1 else f"{len(series_list):,} series"
    side = ", short" if options.side == "short" else ""
    return f"{span_name(options.horizon, step.name)} VaR backtest of {subject}{side}"


def method(schedules: Sequence[Schedule], options: BacktestSettings, step: Period, is_estimated: bool) -> str:
    """A run of baselines alone is not estimated, and so names no estimator."""
    estimator = "maximum likelihood" if options.estimator == "ml" else METHODS[options.method]
    basis = f"{estimator} on " if is_estimated else ""
    size = f"{schedules[0].size:,}-{step.row} " if len({schedule.size for schedule in schedules}) == 1 else ""
    refits = f", refitted every {options.refit_every:,} {step.name}s" if options.refit_every > 1 else ""
    return (
        f"The forecasts are for a {options.side} position, from"
        f" {basis}{'expanding' if options.expanding else 'rolling'} {size}windows{refits}."
    )


def gaps(statuses: pd.Series, skipped: Mapping[str, str]) -> list[str]:
    """Sentences about the windows and series that the verdicts leave out.

    `statuses` counts the windows with each status.
    """
    doubted = [f"{count:,} {status}" for status, count in statuses.items() if status != OK]
    leads = {"Some windows are not ok": doubted, "Not run": list(skipped)}
    return [f"{lead}: {joined(items)}." for lead, items in leads.items() if items]


def settings(
    series_list: Sequence[ReturnSeries],
    options: BacktestSettings,
    models: Sequence[str],
    backend: str,
    versions: dict[str, str],
) -> dict[str, Any]:
    chosen = {name.replace("_", " "): getattr(options, name) for name in OPTIONS if getattr(options, name) is not None}
    about = {"models": " ".join(models), **chosen, "backend": backend, "versions": versions}
    return settings_text(series_list, options.prior_spec, options.request.sampling, about, options.auto)
