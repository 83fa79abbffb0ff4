"""The result of `correlate`: a DCC or CCC model of several series, and the risk of portfolios under it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, BinaryIO, Literal, NamedTuple, Self

import h5py
import numpy as np
import pandas as pd

from garch_kernels.steps.dcc.likelihood import A
from garch_kernels.steps.dcc.portfolio import LOG_SLOPE, SIGMA, USUAL_SHARE
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.arguments.levels import read_level
from gpu_garch.arguments.request import read_position, read_rate, read_request
from gpu_garch.arguments.series import read_book
from gpu_garch.arguments.types import Amounts, File, Levels, Side
from gpu_garch.commands import command
from gpu_garch.data.doubts import messages
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import InputError, one_of
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.correlations import Estimation
from gpu_garch.forecasting import dcc_fit
from gpu_garch.forecasting.dcc_fit import DccFit
from gpu_garch.forecasting.dcc_risk import euler_contributions, standalone_risk
from gpu_garch.forecasting.forecasters.dcc import Dcc, EstimatedDcc
from gpu_garch.forecasting.pipeline import SeriesWindows, forecast_risk, status_given_data
from gpu_garch.forecasting.request import SIDES
from gpu_garch.forecasting.simulation import DEFAULT_PATHS
from gpu_garch.inference.dcc import DccSpec
from gpu_garch.portfolio.build import held_assets, portfolio
from gpu_garch.portfolio.calendar import Calendar
from gpu_garch.portfolio.exchange_rates import Closes
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.reporting.captions import request_text
from gpu_garch.reporting.data_captions import book_text, data_text, files_text, span_text
from gpu_garch.reporting.doubts import Doubts, account, merged
from gpu_garch.reporting.pages.document import Document, Plot, Section
from gpu_garch.reporting.tables import correlations
from gpu_garch.results.forecast import Forecast, ForecastContext
from gpu_garch.results.result import Result
from gpu_garch.statuses import DOUBTFUL, OK, STALE
from gpu_garch.storage import hdf5


class About(NamedTuple):
    """The parts of a `Correlation` that are words and plain numbers, and are saved as JSON."""

    model: str
    backend: str
    auto: str
    warnings: list[str]
    settings: dict[str, Any]
    command: str
    margins: list[dict[str, Any]]
    """Each series' status and parameters."""
    levels: Sequence[float]


class Source(NamedTuple):
    """What it takes to fit some of a `Correlation`'s series without the others."""

    series_list: Sequence[ReturnSeries]
    """Each on its own days."""
    estimation: Estimation
    closes: Closes


class Modelled(NamedTuple):
    """A portfolio, with the model of the series that it holds."""

    portfolio: Portfolio
    holdings: Holdings
    """As they are at its end."""
    dcc: DccFit


class Correlation(Result):
    """A correlation model. Its series are in order of name, and its figures are for the day after the data.

    A portfolio's figures come from the same model of only the series that it holds, on their own calendar.
    """

    def __init__(
        self,
        dcc: DccFit,
        assets: Sequence[ReturnSeries],
        about: About,
        holdings: Holdings | None,
        source: Source | None,
    ) -> None:
        self._dcc, self._assets, self._about, self._holdings, self._source = dcc, assets, about, holdings, source
        self.series = [asset.name for asset in assets]
        self._fits = {_marks(assets): dcc}
        """The fit of each set of series that has been asked about."""
        self.model, self.auto, self.backend = about.model, about.auto, about.backend
        self.composite = dcc.engine.is_composite
        self.params = pd.Series(dcc.point[A:], dcc.model.parameters, name="estimate", copy=True)
        """The maximum, or the posterior medians."""
        is_sampled = dcc.theta[0].size > 1
        self.draws: dict[str, np.ndarray] = dict(zip(self.params.index, dcc.theta[A:])) if is_sampled else {}
        """Each parameter's draws, as an array [chain, draw]. A maximum has none."""
        self.margins = pd.DataFrame(about.margins, pd.Index(self.series, name="series"))
        """Each series' own status and parameters."""

    @cached_property
    def _own_forecast(self) -> Forecast | None:
        return self._forecast(self._holdings, None, "long", None, "") if self._holdings else None

    @property
    def status(self) -> str:
        """That of the portfolio's forecast, if it was given holdings. Otherwise it is that of the matrix."""
        if self._own_forecast is not None:
            return str(self._own_forecast["status"].iloc[0])
        return next((status for status in self.margins["status"] if status in (DOUBTFUL, STALE)), self._dcc.status)

    @property
    def warnings(self) -> list[str]:
        of_book = [] if self._own_forecast is None else self._own_forecast.warnings
        return list(dict.fromkeys((*self._about.warnings, *of_book, *messages(self._doubts))))

    @property
    def _doubts(self) -> Doubts:
        return self._doubts_beside(self._own_forecast)

    def _doubts_beside(self, forecast: Forecast | None) -> Doubts:
        """The doubts about every series. Beside a portfolio's forecast, only those that move it are material."""
        of_matrix = merged(
            account(SeriesWindows.whole(asset).bearing(reads_x=True), np.array([status])).doubts
            for asset, status in zip(self._assets, self.margins["status"])
        )
        return of_matrix if forecast is None else merged([forecast._doubts, dict.fromkeys(of_matrix, False)])

    @property
    def _series_list(self) -> Sequence[ReturnSeries]:
        return self._assets

    def __reduce__(self) -> tuple[Any, ...]:
        """A backend belongs to its process, so a copy works on the CPU."""
        fields = {name: getattr(self._dcc, name) for name in self._dcc.__dataclass_fields__ if name != "backend"}
        return _on_cpu, (fields, self._assets, self._about, self._holdings, self._source)

    @cached_property
    def loglik(self) -> float:
        """The log L of the returns at `params`. If the fit is `composite`, it is the sum over neighbouring pairs."""
        dcc = self._dcc
        slopes = dcc.margins[LOG_SLOPE, :, : dcc.days].sum(axis=1)
        of_residuals = dcc.engine.reports(np.array([0]), dcc.point[None, :, None])[0, LOGLIK, 0]
        return float(of_residuals + (slopes[1:].sum() + slopes[:-1].sum() if self.composite else slopes.sum()))

    def summary(self) -> pd.DataFrame:
        """A row for each of a, b and nu: its `estimate`, and from a posterior its sd and central 95% interval."""
        table = self.params.rename_axis("parameter").to_frame()
        if self.draws:
            draws = pd.DataFrame({name: draw.ravel() for name, draw in self.draws.items()})
            table = table.assign(sd=draws.std(), low=draws.quantile(0.025), high=draws.quantile(0.975))
        return table

    def matrix(self, kind: Literal["correlation", "covariance"] = "correlation") -> pd.DataFrame:
        """The "correlation" or the "covariance" of the log returns, in the data's units."""
        values = self._dcc.asset_forecasts.correlations[0].copy()
        if one_of("kind", kind, ("correlation", "covariance")) == "covariance":
            values *= np.outer(*[self._dcc.margins[SIGMA, :, -1]] * 2)
        return pd.DataFrame(values, pd.Index(self.series, name="series"), self.series)

    def history(self, first: str, second: str) -> pd.Series:
        """The correlation of two series on each day of the data, as the days before it gave it."""
        pair = [self.series.index(one_of("The series", str(name), self.series)) for name in (first, second)]
        values = dcc_fit.correlations([self._dcc], np.array([pair]), whole=True)[:-1, 0]
        return pd.Series(values, self._assets[0].index, name=f"{first} and {second}")

    def _held(self, weights: Any, positions: Any) -> Holdings:
        if book := read_book(weights, positions):
            book = book._replace(base=self._holdings.base or None) if self._holdings else book
            return book.matched(self.series, {}, self._source.closes if self._source else {})
        if not self._holdings:
            raise InputError('Portfolio risk needs holdings. Pass weights, such as {"AAPL": 0.6}, or positions.')
        return self._holdings

    def _book(self, holdings: Holdings) -> Modelled:
        if not (source := self._source):
            whole = Calendar(list(self._assets), np.zeros(len(self.series), int), self._about.warnings)
            return Modelled(*portfolio(whole, holdings, is_history=False), self._dcc)
        own_days = {series.name: replace(series, units=self._dcc.units) for series in source.series_list}
        calendar = held_assets(own_days.__getitem__, holdings, is_history=False, fills=False)
        held, last = portfolio(calendar, holdings, is_history=False)
        assets = [held.filled_asset(place, len(held)) for place in range(len(held.assets))]
        if (marks := _marks(assets)) not in self._fits:
            self._fits[marks] = source.estimation.fit(self._dcc.backend, self._dcc.model, assets)[1]
        return Modelled(held, last, self._fits[marks])

    def forecast(
        self,
        weights: Amounts | None = None,
        *,
        positions: Amounts | None = None,
        levels: Levels | None = None,
        side: Side = "long",
        position: float | None = None,
    ) -> Forecast:
        """A portfolio's volatility, VaR and ES, as a log return for `weights` and as P&L for `positions`.

        `VaR_undiversified` is the sum of its holdings' own, and `diversification` the share of that which cancels.
        `position` is the value that the weights are fractions of, to give losses in money too.
        """
        call = command(self.forecast, locals(), self._about.command)
        return self._forecast(self._held(weights, positions), levels, side, read_position(position), call)

    def _forecast(self, holdings: Holdings, levels: Any, side: str, position: float | None, call: str) -> Forecast:
        (held, _, dcc), about = self._book(holdings), self._about
        levels = about.levels if levels is None else levels
        request = read_request(levels, horizon=1, method="predictive", side=side, paths=DEFAULT_PATHS, seed=0)
        window = SeriesWindows.whole(held, loss_rate=read_rate(position, side, None, held))
        name, status = f"{dcc.model.correlation}:{self.model}", dcc.status
        if self._source:
            how = self._source.estimation
            afresh = Dcc.for_series(name, held, how.prior_spec, how.auto)
            status = status_given_data(status, dcc.backend, afresh, held, how.request)
        model = EstimatedDcc(
            name,
            replace(dcc, status=status) if status != dcc.status else dcc,
            any(asset.x_names for asset in held.assets),
        )
        risk = forecast_risk(dcc.backend, model, [window], request)
        settings: Any = partial(dict, about.settings | request_text(request, position) | data_text([held]))
        context = ForecastContext(request, position, self.backend, held.notes, settings, self.auto, call)
        apart = standalone_risk(dcc, held.held[-1], holdings.is_money, request.levels, side).VaR.sum(axis=0)
        more = {"VaR_undiversified": apart, "diversification": 1 - risk.VaR[0, 0] / apart}
        return Forecast._of([(model, window, risk)], context, more=more)

    def contributions(
        self,
        weights: Amounts | None = None,
        *,
        positions: Amounts | None = None,
        level: float = 0.025,
        side: Side = "long",
    ) -> pd.DataFrame:
        """A row for each series: what it adds to the portfolio's `VaR` and `ES`, which they add up to.

        `share` is its part of the VaR, and is negative for a hedge. `VaR_alone` is its VaR with the rest in cash.
        """
        return self._contributions(self._held(weights, positions), read_level(level, "contributions"), side)

    def _contributions(self, holdings: Holdings, level: float, side: str) -> pd.DataFrame:
        held, _, dcc = self._book(holdings)
        amounts, names = held.held[-1], [asset.name for asset in held.assets]
        arguments = (dcc, amounts, holdings.is_money, [level], one_of("side", side, SIDES))
        (value_at_risk, shortfall), alone = euler_contributions(*arguments), standalone_risk(*arguments).VaR
        columns = {
            "VaR": value_at_risk,
            "ES": shortfall,
            "share": value_at_risk / value_at_risk.sum(),
            "VaR_alone": alone,
        }
        # Adding zero keeps a series that is not held from printing as -0.
        table = pd.DataFrame({name: column[:, 0] + 0.0 for name, column in columns.items()}, names)
        rows = self.margins.index.append(pd.Index([name for name in names if name not in self.series], name="series"))
        return table.assign(**{holdings.option.removesuffix("s"): amounts}).reindex(rows, fill_value=0.0)

    def plot(self) -> Any:
        """A matplotlib figure of the correlation matrix."""
        from gpu_garch.reporting.plots import portfolio_plots

        return portfolio_plots.matrix(self.matrix())

    def report(
        self, path: File, weights: Amounts | None = None, *, positions: Amounts | None = None, force: bool = False
    ) -> None:
        """Write one self-contained HTML page, with the risk of a portfolio if there is one."""
        has_holdings = self._holdings or weights is not None or positions is not None
        holdings = self._held(weights, positions) if has_holdings else None
        self._report(path, force, holdings=holdings)

    def _document(self, whole: bool, holdings: Holdings | None = None) -> Document:
        dcc, matrix, index = self._dcc, self.matrix(), self._assets[0].index
        how = (
            f"Each series is fitted by {self.model}, and their correlation by {dcc.model.correlation.upper()} with"
            f" {dcc.model.errors} errors, on the {self.backend} backend. The"
            f" {'composite ' if self.composite else ''}log L is {self.loglik:.2f}."
        )
        parameters = correlations.parameter_section(self.summary())
        page: list[Section | Plot] = [
            Plot("The next day's correlations", self.plot),
            *correlations.pair_plots(matrix, self.history),
        ]
        document = Document(
            title=f"Correlation of {len(self.series):,} series, {span_text(index)}",
            status=f"Status: {self.status}. {how} {self.auto}".strip(),
            good=self.status == OK,
            sections=[parameters, *correlations.matrix_sections(matrix)],
            warnings=self.warnings,
            page=[*page, Section("Each series' own model", self.margins.reset_index())] if whole else [],
            settings=self._about.settings | data_text(self._assets) if whole else {},
            findings=[correlations.range_text(matrix)],
            data=files_text(self._assets),
            command=self._about.command,
            table=matrix.reset_index(),
            doubts=self._doubts,
        )
        if not (holdings := holdings or self._holdings):
            return document
        forecast = self._own_forecast
        if forecast is None or holdings is not self._holdings:
            forecast = self._forecast(holdings, None, "long", None, "")
        level = min(self._about.levels)
        parts = self._contributions(holdings, level, "long")
        risk = forecast._document(whole=False)
        document = correlations.with_portfolio(document, risk, parts, level, self._assets[0].units)
        doubts, warnings = self._doubts_beside(forecast), list(dict.fromkeys((*forecast.warnings, *self.warnings)))
        if forecast["origin"].iloc[0] != index[-1]:
            ending = (
                f"The correlations are as of {day_text(index[-1])}, the last day that all {len(self.series):,} series"
                " share."
            )
            document = replace(document, findings=[*document.findings, ending])
        book = book_text(forecast._series_list, forecast["model"].unique())
        return replace(document, status=f"{document.status} {book}", good=risk.good, warnings=warnings, doubts=doubts)

    def _write(self, stream: BinaryIO) -> None:
        dcc, holdings = self._dcc, self._holdings
        held = self._book(holdings).holdings.as_json() if holdings else None
        outcome = {name: getattr(dcc, name) for name in ("days", "units", "status", "ess", "rhat")}
        about = {"about": self._about._asdict(), "dependence": dcc.model._asdict(), "outcome": outcome}
        estimation = self._source and self._source.estimation.as_json()
        with hdf5.writing(
            stream, "correlation", about | {"estimation": estimation, "holdings": held}, self._assets
        ) as file:
            hdf5.write_arrays(file, {"margins": dcc.margins, "theta": dcc.theta})
            if self._source:
                hdf5.write_series_list(file.create_group("source"), self._source.series_list)

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        about = hdf5.read_about(file)
        arrays: dict[str, Any] = {name: hdf5.read_array(file[name]) for name in ("margins", "theta")}
        if len(margins := arrays["margins"]) == USUAL_SHARE:  # format 2 has no events
            arrays["margins"] = np.r_[margins, np.ones_like(margins[:1])]
        dcc = DccFit(select_backend("cpu"), DccSpec(**about["dependence"]), **arrays, **about["outcome"])
        assets, holdings, source = hdf5.read_series_list(file), about.get("holdings"), None
        holdings = holdings and Holdings.from_json(holdings)
        if book := read_book(**{"weights": None, "positions": None} | (about.get("held") or {})):  # as format 2 has it
            holdings = book.matched([asset.name for asset in assets], {}, {})
        if about.get("estimation"):
            source = Source(hdf5.read_series_list(file["source"]), Estimation.from_json(about["estimation"]), {})
        return cls(dcc, assets, About(**about["about"]), holdings, source)


def _marks(assets: Sequence[ReturnSeries]) -> tuple[tuple[str, str], ...]:
    return tuple((asset.name, asset.fingerprint()) for asset in assets)


def _on_cpu(fields: dict[str, Any], *rest: Any) -> Correlation:
    return Correlation(DccFit(select_backend("cpu"), **fields), *rest)
