"""The methods that `Fit` and `Maximum` share: forecasts, filtering, volatility, residual checks and plots."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.host import elementwise
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import LOGLIK, MEAN, VARIANCE
from gpu_garch.arguments.checks import check_x
from gpu_garch.arguments.events import carried_on
from gpu_garch.arguments.request import read_future, read_position, read_rate, read_request
from gpu_garch.arguments.series import names_files, read_source
from gpu_garch.arguments.types import (
    BySeries,
    Data,
    EventDates,
    Horizons,
    Levels,
    Method,
    Missing,
    Numbers,
    Side,
    Units,
)
from gpu_garch.commands import command
from gpu_garch.data.append import append_or_replace
from gpu_garch.data.frequency import period
from gpu_garch.data.quality import unit_doubts
from gpu_garch.data.volatility import OF_BARS
from gpu_garch.errors import InputError, finite_number
from gpu_garch.execution.problem import Problem, filtered
from gpu_garch.forecasting.events import calendar_warnings
from gpu_garch.forecasting.forecasters.garch import EstimatedGarch
from gpu_garch.forecasting.pipeline import SeriesWindows, forecast_risk
from gpu_garch.forecasting.simulation import DEFAULT_PATHS
from gpu_garch.inference.diagnostics.residuals import residual_checks
from gpu_garch.inference.diagnostics.stability import stability
from gpu_garch.inference.samplers.base import Sampling, thinned
from gpu_garch.model.distributions import ErrorDistributions
from gpu_garch.model.persistence import persistence
from gpu_garch.model.user_equations import why_not_runnable
from gpu_garch.readers.read import Selection
from gpu_garch.reporting.captions import auto_text, request_text
from gpu_garch.reporting.labels import in_words, marked, size_name, unit_name
from gpu_garch.reporting.pages.document import Document, Plot, Section
from gpu_garch.results.forecast import LABELS, Forecast, ForecastContext, risk_warnings
from gpu_garch.results.result import ProblemResult
from gpu_garch.statuses import INVALID_MEAN, OK


def read_probability(probability: Any) -> float:
    if not 0 < finite_number("probability", probability) < 1:
        raise InputError(f"probability is {probability}, and must lie between 0 and 1, such as 0.95.")
    return float(probability)


def _band(values: np.ndarray, probability: float, index: pd.Index) -> pd.DataFrame:
    tail = (1 - read_probability(probability)) / 2
    return pd.DataFrame(np.quantile(values, [0.5, tail, 1 - tail], axis=1).T, index, ["volatility", "low", "high"])


def _for_a_page(tests: pd.DataFrame) -> pd.DataFrame:
    return in_words(tests.assign(p=marked(tests["p"])).reset_index())


class Estimate(ProblemResult):
    _sampling: Sampling | None = None
    """The sampler's settings. A maximum has none."""

    def __init__(self, problem: Problem, theta: np.ndarray, status: str) -> None:
        """theta is [parameter, chain, draw], with no draws where there is no fit."""
        self._problem, self._all_theta = problem, theta
        self.model, self.status, self.seed = problem.model, status, problem.seed
        self.backend: str = problem.origin["backend"]
        self.units = problem.series.units
        self.x_bars = problem.series.x_names == (OF_BARS,)
        """Whether x is the volatility of each day's whole bar."""
        self.auto = auto_text([(problem.series, [problem.forecaster])], has_prior=self._sampling is not None)
        """The model and prior that `auto` stood for, in words. It is empty if a model was named."""

    @property
    def _data_warnings(self) -> list[str]:
        """The warnings that also apply to a forecast from this estimate."""
        return self._problem.warnings

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @abstractmethod
    def _over(self, problem: Problem, theta: np.ndarray, loglik: np.ndarray, status: str) -> Self:
        """The same estimate on other data, on which its draws have the log L `loglik[chain, draw]`."""

    @property
    def returns(self) -> pd.Series:
        """The returns that were fitted, or that it was filtered over, oldest first."""
        return self._problem.series.to_pandas()

    @property
    def _theta(self) -> np.ndarray:
        if not self._all_theta.size:
            raise InputError(
                f"{self.model} has no fit to work from: {self.status}. Check the data, the priors and the fixed values."
            )
        return self._all_theta

    @property
    def _best(self) -> np.ndarray:
        """[parameter]: the draw with the highest log L."""
        theta = self._some(4000)
        return theta[:, self._problem.reports(theta)[LOGLIK].argmax()]

    def _some(self, most: int) -> np.ndarray:
        """[parameter, draw]: up to this many draws.

        A very long series gets fewer, so that their paths fit in memory.
        """
        return thinned(self._theta, min(most, self._theta[0].size, max(16, 10_000_000 // len(self._problem.series))))

    def forecast(
        self,
        *,
        levels: Levels = (0.01, 0.05),
        horizon: Horizons = 1,
        method: Method = "predictive",
        side: Side = "long",
        position: float | None = None,
        units: Units | None = None,
        future_x: BySeries | float | None = None,
        future_regressors: BySeries | float | None = None,
        paths: int = DEFAULT_PATHS,
        seed: int | None = None,
    ) -> Forecast:
        """Volatility, VaR and ES of the cumulative return, in the data's units, for each horizon and level.

        `horizon` is a number of days, which gives every day up to it, or a list. One day is exact, and has the 95%
        credible interval of VaR; more come from `paths` simulated paths, and `exploded` is the share of them whose
        variance left its valid range. `position` adds both figures as positive losses, in money and in percent.
        `future_x` and `future_regressors` are a row for each day after the data, or one number for all.
        """
        call = command(self.forecast, locals(), self._problem.command)
        problem, series, position = self._problem, self._problem.series, read_position(position)
        request = read_request(levels, horizon, method, side, paths, problem.seed if seed is None else seed)
        rate = read_rate(position, side, units, series)
        days = read_future(series, [problem.spec], request.horizons[-1], future_x, future_regressors)
        if units and not series.units:
            series = replace(series, units=units, doubts=(*series.doubts, *unit_doubts(series.to_pandas(), units)))
        window = SeriesWindows.whole(series, days, rate)
        model = EstimatedGarch(self.model, problem.spec, problem.prior_spec, theta=self._theta, status=self.status)
        request = replace(request, sampling=self._sampling)
        risk = forecast_risk(problem.backend, model, [window], request)
        if risk.status[0] == INVALID_MEAN:
            raise InputError(
                "The posterior mean gives an invalid variance, so there is no plug-in forecast. Use"
                ' method="predictive".'
            )
        for note in [*risk_warnings(model, window, risk, request), *calendar_warnings([series], request.horizons[-1])]:
            warnings.warn(note, stacklevel=2)
        settings = partial(self._settings, **request_text(request, position))
        context = ForecastContext(request, position, self.backend, self._data_warnings, settings, self.auto, call)
        # The table is all numbers, unless there are doubts or events to carry.
        return Forecast._of([(model, window, risk)], context, hidden=[*LABELS, *([] if series.doubts else ["doubts"])])

    @abstractmethod
    def _settings(self, **more: Any) -> dict[str, Any]:
        """The settings that the page lists."""

    def filter(
        self,
        returns: Data | None = None,
        x: Numbers | None = None,
        *,
        regressors: Numbers | None = None,
        events: EventDates | None = None,
        missing_x: Missing = "error",
        units: Units | None = None,
    ) -> Self:
        """The same draws, or the same maximum, run over other data, or a file of them, with no refit.

        Days that follow on from the fitted ones are appended to them, so a few new days are enough for the next
        forecast. Other data stand alone, and need at least 100 days. The fit keeps its `events`, and any that are given
        here, with or without new returns, are added to them.
        """
        problem = replace(self._problem, command=command(self.filter, locals(), self._problem.command))
        if names_files(returns):
            inputs = read_source(returns, units, Selection(bars=self.x_bars and x is None))
            returns, x = inputs["returns"], inputs.get("x", x)
        history = series = problem.series
        if returns is not None:
            series = append_or_replace(history, returns, x, regressors, units, missing_x)
        elif events is None or x is not None or regressors is not None:
            raise InputError("filter needs returns, unless it is given only events.")
        series = carried_on(history, series, events)
        check_x(problem.spec, series)
        return self._over(*filtered(problem, self._theta, self.status, series))

    def _paths(self) -> tuple[np.ndarray, np.ndarray]:
        """σ and the shock e, each [day, draw]."""
        spec, theta = self._problem.spec, self._some(400)
        paths = self._problem.engine().paths(0, theta)[:-1]
        return np.sqrt(paths[:, VARIANCE]), _shocks(spec, theta, self._problem.series.returns, paths[:, MEAN])

    def volatility(self, *, probability: float = 0.95) -> pd.DataFrame:
        """Each day's median σ and its central credible band. Under `returns:` it is of the transformed returns."""
        return _band(self._paths()[0], probability, self._problem.series.index)

    def residuals(self) -> pd.Series:
        """Each day's standardised residual z: its posterior median, or its value at the maximum."""
        sigma, shock = self._paths()
        return pd.Series(np.median(shock / sigma, axis=1), self._problem.series.index, name="z")

    def residual_checks(self, *, lags: int = 10) -> pd.DataFrame:
        """A statistic and p-value for each test of the residuals' normality, independence and sign bias."""
        sigma, shock = self._paths()
        return residual_checks(np.median(shock / sigma, axis=1), np.median(shock, axis=1), lags)

    def stability(self) -> pd.DataFrame:
        """Nyblom's test that each parameter, and all together, stayed the same: a statistic and a p-value."""
        return stability(self._problem.engine(), self._best)

    def persistence(self, *, probability: float = 0.95, nominal: bool = False) -> pd.DataFrame:
        """Median, central interval and share of infinite draws, of persistence, half-life and long-run variance.

        Under `lag:` and `variance:` they are not properties of the model; `nominal=True` gives the formulas anyway.
        """
        spec, tail = self._problem.spec, (1 - read_probability(probability)) / 2
        if spec.variance_equation.persistence is None:
            raise InputError(
                f"{spec.equation} is your own equation, so its persistence, half-life and long-run variance are not"
                " known. Work them out from its draws, or see how a forecast of many days settles."
            )
        is_nominal = bool(spec.lag or spec.variance)
        if is_nominal and not nominal:
            raise InputError(
                f"{self.model} transforms its variance, so it has no persistence. nominal=True gives the usual formulas"
                " anyway."
            )
        values = persistence(spec, self._theta.reshape(len(self._theta), -1), self._problem.series.x.mean(axis=0))
        rows = [
            [*np.quantile(value, [0.5, tail, 1 - tail], method="inverted_cdf"), np.isinf(value).mean()]
            for value in values.values()
        ]
        table = pd.DataFrame(rows, pd.Index(list(values), name="quantity"), ["median", "low", "high", "infinite"])
        return table.assign(nominal=is_nominal)

    def plot_volatility(self) -> Any:
        """A matplotlib figure of the volatility and its 95% band."""
        from gpu_garch.reporting.plots import fit_plots

        (sigma, shock), index = self._paths(), self._problem.series.index
        shocks = pd.Series(np.median(shock, axis=1), index)
        return fit_plots.volatility(_band(sigma, 0.95, index), shocks, self.model, size_name(self.units))

    def plot_qq(self) -> Any:
        """A matplotlib figure of the residuals against the fitted error distribution."""
        from gpu_garch.reporting.plots import fit_plots

        observed = np.sort(self.residuals())
        distribution = ErrorDistributions.of(self._problem.spec, np.median(self._some(1000), axis=1, keepdims=True))
        return fit_plots.quantiles(
            distribution.quantile((np.arange(len(observed)) + 0.5) / len(observed)), observed, self.model
        )

    def plot_news_impact(self) -> Any:
        """A matplotlib figure of the next day's volatility, had the last day's return been another."""
        from gpu_garch.reporting.plots import fit_plots

        grid = np.linspace(-4, 4, 41) * self._problem.series.returns.std()
        curve = _band(_news_impact(self._problem, self._some(200), grid), 0.95, pd.Index(grid))
        return fit_plots.news_impact(curve, self.model, unit_name(self.units), size_name(self.units))

    def _plots(self) -> list[Plot]:
        held = "The day's x is held at its actual value, although a large move would usually raise it too."
        return [
            Plot("Volatility", self.plot_volatility),
            Plot("Residuals against the error distribution", self.plot_qq),
            Plot("News impact", self.plot_news_impact, held if self._problem.spec.reads_future_x else ""),
        ]

    def _details(self) -> Iterator[Section]:
        spec, step = self._problem.spec, period(self._problem.series.index).name
        if not spec.reg:
            tomorrow = self.forecast()._document(whole=False)
            yield Section(f"The next {step}", tomorrow.sections[0].table, tomorrow.status)
        if spec.variance_equation.persistence and not (spec.lag or spec.variance):
            table = self.persistence().drop(columns="nominal").reset_index()
            yield Section("Persistence", in_words(table), f"The half-life is in {step}s.")
        note = (
            "The first three rows test for normality, so they matter only if the model has normal errors. A small"
            " p-value in any other row means that the model has missed a pattern in the data."
        )
        yield Section("Residual checks", _for_a_page(self.residual_checks()), note)
        if len(self._problem.free):
            note = "This is Nyblom's test. A small p-value means that the parameter changed during the sample."
            yield Section("Stability", _for_a_page(self.stability()), note)

    @abstractmethod
    def _paper(self) -> list[Section]:
        """The table of its estimates, as a paper would print it."""

    def _document_of(self, title: str, status: str, sections: list[Section], whole: bool) -> Document:
        page, warnings = list[Section | Plot](), self.warnings
        if whole and (reason := why_not_runnable(self._problem.spec)):
            warnings = [*warnings, f"This page has no plots, forecast or checks. {reason}"]
        elif whole and self._all_theta.size:
            page = [*self._plots(), *self._details()]
        status, about = f"{status} {self.auto}".strip(), self._problem.provenance
        return Document(
            title,
            status,
            self.status == OK,
            sections,
            warnings,
            page,
            self._settings(),
            doubts=self._doubts,
            paper=self._paper,
            **about,
        )


LAST_DAY = -2
"""The row of the last day, in data or in paths. Both end with a row for the next day."""


def _shocks(spec: ModelSpec, theta: np.ndarray, returns: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Returns the shocks e[day, draw], from theta[parameter, draw], returns[day] and the conditional means."""
    y = returns[:, None]
    if spec.returns:
        y = elementwise(TRANSFORMS[spec.returns].forward, y, theta[spec.span("lambda_returns")[0]])
    return y - means


def _news_impact(problem: Problem, theta: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Engle and Ng's (1993) news impact curve: the next σ[return, draw], after each of these returns."""
    data, variances = problem.series.data(problem.spec), []
    for day in _other_last_days(problem, theta, returns):
        data[LAST_DAY, : len(day)] = day
        variances.append(problem.reports(theta, data)[VARIANCE])
    return np.sqrt(np.abs(variances))


def _other_last_days(problem: Problem, theta: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """[return, column]: the last day's data for each return.

    An x that the equation models moves with it, by the draws' median.
    """
    spec, measurement = problem.spec, problem.spec.variance_equation.measurement
    if not measurement:
        return returns[:, None]
    day, values = problem.engine().paths(0, theta)[LAST_DAY], dict(zip(spec.parameters, theta))
    z = _shocks(spec, theta, returns, day[MEAN]) / np.sqrt(day[VARIANCE])
    x = measurement.expected(values, np.log(day[VARIANCE])) + measurement.response(values, z)
    return np.c_[returns, np.median(x, axis=1)]
