"""The result of `risk`: a book's VaR and ES, where they come from, and what stresses and trades would do."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple, Self

import h5py
import numpy as np
import pandas as pd

from garch_kernels.backend import Backend
from gpu_garch.arguments.books import book_job
from gpu_garch.arguments.levels import read_horizon, read_level
from gpu_garch.arguments.types import Day, File, Names
from gpu_garch.commands import command
from gpu_garch.data.doubts import messages
from gpu_garch.data.frequency import period
from gpu_garch.data.series import ReturnSeries, day_text
from gpu_garch.errors import InputError
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.books import BookJob, BookSettings
from gpu_garch.files import as_path, check_not_input
from gpu_garch.forecasting.contributions import unit_contributions
from gpu_garch.forecasting.events import calendar_warnings
from gpu_garch.forecasting.forecasters.fhs import AssetFit
from gpu_garch.forecasting.risk import Risk
from gpu_garch.model.user_equations import why_not_runnable
from gpu_garch.portfolio import columns, stress
from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.portfolio.market import Market
from gpu_garch.portfolio.pnl import Portfolio
from gpu_garch.portfolio.trades import read_trades, traded
from gpu_garch.readers.columns.cells import as_names
from gpu_garch.reporting.captions import auto_text, settings_text
from gpu_garch.reporting.data_captions import files_text, span_text
from gpu_garch.reporting.doubts import Account, Doubts, merged
from gpu_garch.reporting.events import event_findings, events_by_horizon
from gpu_garch.reporting.pages.document import Document, Section
from gpu_garch.reporting.tables import books, export
from gpu_garch.results.forecast import account_of
from gpu_garch.results.result import Result
from gpu_garch.statuses import OK
from gpu_garch.storage import hdf5

FIGURES = ("VaR", "ES", "volatility")
WORST_SPANS = (1, 5, 20)
"""Every page replays the worst run of so many days in the book's history."""


class About(NamedTuple):
    """The parts of a `BookRisk` that are words, and are saved as JSON."""

    backend: str
    command: str
    warnings: Sequence[str]
    versions: Mapping[str, str]


class Shown(NamedTuple):
    """What a book shows beside its usual tables."""

    by: Sequence[str] = ()
    trades: Mapping[str, float] | None = None
    replays: Sequence[Sequence[str]] = ()
    shocks: Sequence[Mapping[str, float]] = ()


class BookRisk(Result):
    """The risk of a book from the close of `date`. Figures are P&L in money, or in percent for weights.

    A loss is negative.
    """

    def __init__(self, job: BookJob, risk: Risk, market: Market, about: About, backend: str) -> None:
        self._job, self._risk, self._market, self._about, self._backend_name = job, risk, market, about, backend
        self._shown, self._contributions = Shown(), dict[tuple[float, int], np.ndarray]()
        self._after: BookRisk | None = None
        self._asked: dict[str, pd.DataFrame] = {}
        """The P&L of each replay and shock that is shown, under its title."""
        self.model, self.backend, self.limit = job.settings.model, about.backend, job.settings.limit
        self.status = str(risk.status[0])
        self.date = job.portfolio.index[-1]
        self.base = job.holdings.base
        """The currency of its money, if that is known."""

    @property
    def _backend(self) -> Backend:
        return select_backend(self._backend_name)

    @cached_property
    def _account(self) -> Account:
        return account_of(self._job.model, self._job.window, self._risk)

    @property
    def _doubts(self) -> Doubts:
        """Those about the days of its window, and about any series that the shown trades add."""
        bearing = self._job.window.bearing(self._job.model.reads_x)
        past = {doubt for doubt, bears in zip(bearing.doubts, bearing.bears) if not bears.any()}
        in_window = {doubt: is_material for doubt, is_material in self._account.doubts.items() if doubt not in past}
        return merged([in_window, self._after._doubts]) if self._after else in_window

    @property
    def _series_list(self) -> Sequence[ReturnSeries]:
        return [self._job.portfolio]

    @property
    def _inputs(self) -> list[str]:
        return [*super()._inputs, self._job.holdings.file]

    @property
    def _calendar_warnings(self) -> list[str]:
        return calendar_warnings(self._series_list, max(self._job.settings.horizons))

    def _findings(self, tables: books.Tables) -> list[str]:
        return books.findings(tables, self._words) + event_findings(self._series_list, max(self._job.settings.horizons))

    @property
    def warnings(self) -> list[str]:
        of_trades = self._after._job.holdings.warnings if self._after else ()
        portfolio = self._job.portfolio
        calendar = [*self._calendar_warnings, *(self._after._calendar_warnings if self._after else ())]
        return list(
            dict.fromkeys((*portfolio.warnings, *of_trades, *self._about.warnings, *calendar, *messages(self._doubts)))
        )

    @property
    def holdings(self) -> pd.DataFrame:
        """A row for each of the file's: series, quantity, price, currency, exposure, and the file's other columns."""
        return columns.as_table(self._job.holdings)

    @property
    def over_limit(self) -> bool:
        """Whether the VaR at the first level and horizon is a larger loss than `limit`."""
        return self.limit is not None and bool(-self.summary()["VaR"].iloc[0] > self.limit)

    def summary(self) -> pd.DataFrame:
        """A row for each horizon and level, with its `VaR`, `ES`, `volatility` and `status`."""
        settings = self._job.settings
        places = np.searchsorted(settings.request.horizons, settings.horizons)
        table = pd.MultiIndex.from_product([settings.horizons, settings.levels], names=["horizon", "level"]).to_frame(
            False
        )
        figures = {name: getattr(self._risk, name)[0, places].ravel() + 0.0 for name in FIGURES}
        table = table.assign(**figures, status=self.status, date=self.date, model=self.model, units=self._words.unit)
        if self.limit is not None:
            table["limit"] = np.where(table.index == 0, self.limit, np.nan)
        if self._after:
            table = table.join(self._after.summary()[["VaR", "ES", "status"]].add_suffix("_after"))
        if any(asset.events.kinds for asset in self._job.portfolio.assets):
            table["events"] = table["horizon"].map(events_by_horizon(self._job.portfolio, settings.horizons))
        return table.assign(doubts=self._account.texts[0])

    def contributions(self, by: str | None = None, level: float = 0.025, horizon: int = 1) -> pd.DataFrame:
        """What each series, or each group in the column `by`, adds to the `VaR` and `ES`, which they add up to.

        `share` is its part of the VaR, and is negative for a hedge. The largest comes first.
        """
        job, at = self._job, (read_level(level, "contributions"), read_horizon(horizon))
        groups = columns.groups(job.holdings, by)
        if at not in self._contributions:
            job.model.check(request := job.settings._replace(horizons=at[1:]).request)
            self._contributions[at] = unit_contributions(job.scenarios(self._backend), request, *at)
        table = self._by(groups, self._contributions[at], ["VaR", "ES"])
        total = table["VaR"].sum(skipna=False)
        table["share"] = table["VaR"] / total + 0.0 if total else 0.0
        return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)

    def _by(self, groups: pd.Series, unit_gains: np.ndarray, names: list[str]) -> pd.DataFrame:
        """Add up each row's exposure, and what it makes of unit_gains[asset, column], by group."""
        holdings, assets = self._job.holdings, [asset.name for asset in self._job.portfolio.assets]
        rows = pd.DataFrame(holdings.gains(assets, unit_gains), groups.index, names)
        rows.insert(0, "exposure", holdings.exposures * holdings.scale)
        table = rows.sort_values("exposure").groupby(groups).sum(min_count=1)
        return (table + 0.0).reset_index()

    def _stressed(self, moves: stress.Stress) -> pd.DataFrame:
        holdings, links = self._job.holdings, self._job.portfolio.links
        table = self._by(holdings.rows["series"], links.in_base(moves.moves)[:, None], ["pnl"])
        rates = holdings.rows.drop_duplicates("series").set_index("series")["rate"]
        notes = [[moves.notes.get(name, ""), moves.notes.get(rates[name], "")] for name in table["series"]]
        table["move"] = table["pnl"] / table["exposure"].where(table["exposure"] != 0)
        table["note"] = [
            "; ".join(filter(None, [of_series, of_rate and f"currency {of_rate}"])) for of_series, of_rate in notes
        ]
        is_idle = table["series"].isin(holdings.rows["series"][holdings.rows["is_cash"]]) & (table["exposure"] == 0)
        return table[~is_idle].sort_values("pnl", kind="stable", ignore_index=True)

    def replay(self, first: Day, last: Day) -> pd.DataFrame:
        """Each series' `pnl`, had today's exposures been bought at the close of `first` and kept until that of `last`.

        `note` says where a history was filled, or is doubted.
        """
        return self._stressed(stress.replay(self._job.portfolio, first, last))

    def shock(self, moves: Mapping[str, float]) -> pd.DataFrame:
        """Each series' `pnl` if some had these simple returns, and the others moved as they usually do with them.

        A shock may be to any series that has prices, held or not, or to a currency by its code.
        """
        job = self._job
        return self._stressed(stress.shock(job.portfolio, job.holdings, self._market, moves, job.days))

    def with_trades(self, trades: Mapping[str, float]) -> "BookRisk":
        """The risk after buying these amounts of money, or selling negative ones. Only new series are fitted.

        In a book of weights with no `value`, the amounts are weights too.
        """
        call, job = command(self.with_trades, locals(), self._about.command), self._job
        holdings = traded(job.holdings, self._market, read_trades(trades, job.holdings.is_money))
        new = book_job(self._market, holdings, job.settings, job.model.known)
        risk, warnings = new.run(self._backend, progress=False)
        return BookRisk(
            new, risk, self._market, self._about._replace(command=call, warnings=warnings), self._backend_name
        )

    def showing(
        self,
        *,
        by: Names = (),
        trades: Mapping[str, float] | None = None,
        replays: Sequence[tuple[Day, Day]] = (),
        shocks: Sequence[Mapping[str, float]] = (),
    ) -> Self:
        """The same book, with more in its text, page and workbook.

        That is its contributions `by` some columns, its risk before and after some `trades`, and its P&L in some
        `replays`, each a first and a last day, and `shocks`.
        """
        if not all(isinstance(days, tuple | list) and len(days) == 2 for days in replays):
            raise InputError('replays is a list of pairs of days, such as [("2008-09-12", "2008-11-20")].')
        book, shocks = copy(self), [shocks] if isinstance(shocks, Mapping) else shocks
        book._after = None if trades is None else self.with_trades(trades)
        book._shown = Shown(
            [columns.heading(self._job.holdings, name) for name in as_names(by)],
            None if trades is None else read_trades(trades, self._job.holdings.is_money),
            [[day_text(day) for day in days] for days in replays],
            [{str(name): move for name, move in moves.items()} for moves in shocks],
        )
        book._asked = book._stresses()
        return book

    def _stresses(self) -> dict[str, pd.DataFrame]:
        tables = {f"Replay of {first} to {last}": self.replay(first, last) for first, last in self._shown.replays}
        for moves in self._shown.shocks:
            table = self.shock(moves)
            tables["Shock: " + ", ".join(f"{name} {100 * move:+g}%" for name, move in moves.items())] = table
        return tables

    def _worst_replays(self) -> dict[str, pd.DataFrame]:
        portfolio = self._job.portfolio
        if not isinstance(portfolio.index, pd.DatetimeIndex) or not portfolio.index.normalize().is_unique:
            return {}
        step, tables = period(portfolio.index), {}
        for days, (first, last) in zip(WORST_SPANS, stress.worst_spans(portfolio, WORST_SPANS)):
            span = step.counted(days) if days > 1 else step.name
            tables[f"Worst {span}, {day_text(first)} to {day_text(last)}"] = self.replay(first, last)
        return tables

    @property
    def _words(self) -> books.Wording:
        return books.Wording(self._job.holdings, self.limit, period(self._job.portfolio.index).name)

    def _tables(self, whole: bool) -> books.Tables:
        summary, shown, scale = self.summary(), self._shown, self._job.holdings.scale
        at = summary["level"].iloc[0], summary["horizon"].iloc[0]
        parts = {by: self.contributions(by or None, *at) for by in ("", *shown.by)}
        trades = {name: scale * amount for name, amount in (shown.trades or {}).items()}
        return books.Tables(
            summary, self.holdings, parts, trades, self._asked | (self._worst_replays() if whole else {})
        )

    def _method(self) -> str:
        job, words = self._job, self._words
        figures = "percent of the book's value" if words.unit == "percent" else words.unit
        auto = auto_text([(job.portfolio, [job.model])], has_prior=bool(job.settings.estimation.sampling))
        return (
            f"Status: {self.status}. Figures are P&L in {figures}, and a loss is negative. The method is filtered"
            f" historical simulation ({self.model}) of {span_text(job.portfolio.index, job.days)}, on the"
            f" {self.backend} backend. {auto}"
        ).strip()

    def _settings(self) -> dict[str, Any]:
        settings, how = self._job.settings, self._job.settings.estimation
        about = {"model": self.model, "window": settings.window_size, "paths": settings.paths, "seed": how.seed}
        about |= {"backend": self.backend, "versions": dict(self._about.versions)}
        return settings_text([], how.prior_spec, how.sampling, about, how.auto) | {
            "fingerprint": self._job.portfolio.fingerprint()
        }

    def _sheets(self) -> dict[str, pd.DataFrame]:
        tables, words = self._tables(whole=True), self._words
        about = {"findings": " ".join(self._findings(tables)), "holdings": self._job.holdings.understood}
        about |= {"method": self._method(), "data": files_text(self._series_list), "command": self._about.command}
        return books.sheets(tables, words, about | self._settings())

    @property
    def _missing_equation(self) -> str:
        """Says why a loaded book cannot run its scenarios, if its model is an equation that has not been defined."""
        return why_not_runnable(self._job.model.spec)

    def _document(self, whole: bool) -> Document:
        title = f"Risk of the book from the close of {day_text(self.date)}"
        if reason := self._missing_equation:
            figures, warnings = self.summary(), [*self.warnings, f"Only the saved figures are shown. {reason}"]
            about: dict[str, Any] = {"settings": self._settings(), "table": figures, "doubts": self._doubts}
            return Document(title, self._method(), False, [Section("", figures)], warnings, **about)
        job, tables, words = self._job, self._tables(whole), self._words
        asked = list(self._asked)
        is_over = self.over_limit or bool(self._after and self._after.over_limit)
        return Document(
            title=title,
            status=f"{job.holdings.understood} {self._method()}",
            good=self.status == OK and not is_over and not job.holdings.left_out,
            sections=books.sections(tables, words, whole),
            warnings=self.warnings,
            page=books.page(tables, words, asked, lambda: job.scenarios(self._backend).outcomes[0]) if whole else [],
            settings=self._settings() if whole else {},
            findings=self._findings(tables) + ([] if self.status == OK else [f"Status: {self.status}."]),
            data=files_text(self._series_list),
            command=self._about.command,
            table=tables.summary,
            doubts=self._doubts,
            sheets=self._sheets,
        )

    def report(self, path: File, *, force: bool = False) -> None:
        """Write one HTML page, or the same tables as a workbook or LaTeX if the name ends in .xlsx or .tex."""
        if as_path(path).suffix.lower() == ".xlsx":
            check_not_input(as_path(path), self._inputs)
            export.write_table(self.summary(), self, str(path), force)
        else:
            super().report(path, force=force)

    def _write(self, stream: BinaryIO) -> None:
        job = self._job
        about = {"about": self._about._asdict(), "settings": job.settings.as_json(), "status": self.status}
        about |= {"shown": self._shown._asdict()}
        with hdf5.writing(stream, "book", about, self._series_list) as file:
            hdf5.write_arrays(file, {name: getattr(self._risk, name)[0] for name in FIGURES})
            hdf5.write_series_list(file.create_group("source"), self._market.used)
            hdf5.write_json(file, "holdings", job.holdings.as_json())
            hdf5.write_json(file, "fits", job.model.known)

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        saved, (portfolio,) = hdf5.read_about(file), hdf5.read_series_list(file)
        assert isinstance(portfolio, Portfolio)
        settings, holdings = (
            BookSettings.from_json(saved["settings"]),
            Holdings.from_json(hdf5.read_json(file, "holdings")),
        )
        known = {key: AssetFit(*fit) for key, fit in hdf5.read_json(file, "fits").items()}
        risk = Risk.blank(1, settings.request, saved["status"])
        risk = risk._replace(**{name: hdf5.read_array(file[name])[None] for name in FIGURES})
        market = Market.of(hdf5.read_series_list(file["source"]))
        book = cls(BookJob.of(portfolio, holdings, settings, known), risk, market, About(**saved["about"]), "cpu")
        if book._missing_equation:
            book._shown = Shown(**saved["shown"])
            return book
        return book.showing(**saved["shown"])
