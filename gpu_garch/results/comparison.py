"""The result of `compare`: many models on one series or on many, ranked by information criteria."""

import html
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, BinaryIO, ClassVar, Self

import h5py
import pandas as pd

from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, counted
from gpu_garch.execution.comparisons import COLUMNS, ESTIMATE_COLUMNS
from gpu_garch.execution.problem import Problem
from gpu_garch.reporting.captions import settings_text
from gpu_garch.reporting.data_captions import files_text
from gpu_garch.reporting.doubts import Doubts, merged
from gpu_garch.reporting.pages.document import Document, Plot, Section
from gpu_garch.reporting.tables import comparisons
from gpu_garch.reporting.tables.comparisons import MAX_SERIES, NAMES
from gpu_garch.reporting.text import printable
from gpu_garch.results.result import ProblemResult
from gpu_garch.statuses import OK
from gpu_garch.storage import hdf5
from gpu_garch.storage.settings import sampling_from

MAX_BARS = MAX_PRINTED_ROWS = 60


class Comparison(pd.DataFrame, ProblemResult):
    """A DataFrame that can also be saved and reported. Tables made from it are plain DataFrames."""

    _metadata: ClassVar[list[str]] = ["_problem", "_about", "_others", "_estimates"]

    @classmethod
    def _of(
        cls,
        table: pd.DataFrame,
        problem: Problem,
        about: dict[str, Any],
        others: Sequence[ReturnSeries],
        estimates: pd.DataFrame | None,
    ) -> Self:
        """`problem` has the first series, and `others` are the rest. Files before format 3 have no `estimates`."""
        comparison = cls(table)
        comparison._problem, comparison._about = problem, about
        comparison._others, comparison._estimates = others, estimates
        return comparison

    def __copy__(self) -> Self:
        return self._of(self.copy(deep=False), self._problem, self._about, self._others, self._estimates)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self._of(self.copy(), self._problem, deepcopy(self._about, memo), self._others, self._estimates)

    @property
    def _warning_lines(self) -> list[str]:
        """There are none if this object was made from a bare table, and not by `compare`."""
        return [printable(f"Warning: {text}") for text in self.warnings] if hasattr(self, "_about") else []

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._warning_lines])

    def _repr_html_(self) -> Any:
        table = super()._repr_html_()
        return table and "\n".join([table, *(f"<p>{html.escape(line)}</p>" for line in self._warning_lines)])

    def estimates(self) -> pd.DataFrame:
        """A row for each series, model and parameter: its posterior mean, sd and 95% HPD interval."""
        if self._estimates is None:
            raise InputError("This comparison was saved by a release that kept no estimates. Run compare again.")
        return self._estimates.copy()

    @property
    def warnings(self) -> list[str]:
        return list(self._about["warnings"])

    @property
    def _series_list(self) -> Sequence[ReturnSeries]:
        return [self._problem.series, *self._others]

    @property
    def _is_panel(self) -> bool:
        return bool(self.index.nlevels > 1)

    @property
    def _by_series(self) -> pd.DataFrame:
        """The table, indexed by series and model even if there is only one series."""
        table = pd.DataFrame(self)
        return table if self._is_panel else pd.concat({self._problem.series.name: table}, names=["series"])

    @property
    def _doubts(self) -> Doubts:
        statuses = self._by_series["status"]
        return merged(
            replace(self._problem, series=series).doubts(statuses.get(series.name, ()), reads_x=bool(series.x_names))
            for series in self._series_list
            if series.doubts
        )

    def plot(self) -> Any:
        """A matplotlib figure of how far each model is behind the best. With many series, it is the mean distance."""
        from gpu_garch.reporting.plots import fit_plots

        criterion = self._about["rank_by"]
        behind = comparisons.distances(self._by_series, criterion).groupby(level="model", sort=False).mean().dropna()
        label = f"{NAMES[criterion]} behind the best model's" + (", mean over the series" if self._is_panel else "")
        return fit_plots.criteria(behind.sort_values(kind="stable").head(MAX_BARS), label)

    def _verdict(self) -> str:
        criterion, good = self._about["rank_by"], int((self["status"] == OK).sum())
        behind, best = comparisons.distances(self._by_series, criterion), ""
        if len(wins := behind[behind == 0].index.get_level_values("model").value_counts()):
            share = f", in {wins.iloc[0]:,} of {len(self.index.unique('series')):,} series" if self._is_panel else ""
            best = f"Best by {NAMES[criterion]}: {wins.index[0]}{share}. "
        tally = f"{good:,} of {len(self):,} {'fits' if self._is_panel else 'models'} are ok"
        return f"{best}{tally}, on the {self._problem.origin['backend']} backend. {self._about.get('auto', '')}".strip()

    def _document(self, whole: bool) -> Document:
        problem, table, is_panel, models = self._problem, self._by_series, self._is_panel, self._about["models"]
        estimates = pd.DataFrame(columns=ESTIMATE_COLUMNS) if self._estimates is None else self._estimates
        count = len(table.index.unique("series"))
        is_small = count <= MAX_SERIES
        summaries = [comparisons.across_section(table, models)] if is_panel else []
        summaries += comparisons.mean_estimates_sections(estimates, models)
        is_listed = not is_panel or (is_small and (whole or len(table) <= MAX_PRINTED_ROWS))
        page: list[Section | Plot] = []
        if whole and table[self._about["rank_by"]].notna().any():
            shown = f"The best {MAX_BARS} are shown." if len(models) > MAX_BARS else ""
            page = [Plot("Distance from the best model", self.plot, shown)]
            page += comparisons.estimate_sections(estimates, models, is_panel) if is_small else []
        about = {"models": " ".join(models), "seed": problem.seed, **problem.origin}
        sampling, subject = sampling_from(self._about["sampling"]), f"{count:,} series" if is_panel else problem.data
        return Document(
            title=f"{counted(len(models), 'model')} compared on {subject}",
            status=self._verdict(),
            good=bool((table["status"] == OK).all()),
            sections=[*summaries, *([comparisons.criteria_section(table, is_panel)] if is_listed else [])],
            warnings=self.warnings,
            page=page,
            settings=settings_text(self._series_list, problem.prior_spec, sampling, about) if whole else {},
            data=files_text(self._series_list),
            command=problem.command,
            doubts=self._doubts,
            paper=lambda: [
                *(comparisons.paper_sections(table, estimates, models, is_panel) if is_small else []),
                *summaries,
            ],
        )

    def _write(self, stream: BinaryIO) -> None:
        with self._problem.writing(stream, "comparison", self._others, comparison=self._about) as file:
            hdf5.write_table(file, "models", self[COLUMNS].reset_index())
            if self._estimates is not None:
                hdf5.write_table(file, "estimates", self._estimates)

    @classmethod
    def _read(cls, file: h5py.File) -> Self:
        table, (first, *others) = hdf5.read_table(file, "models"), hdf5.read_series_list(file)
        table = table.set_index(["series", "model"] if "series" in table else "model").reindex(columns=COLUMNS)
        estimates = hdf5.read_table(file, "estimates") if "estimates" in file["tables"] else None
        return cls._of(table, Problem.read(file, first), hdf5.read_about(file)["comparison"], others, estimates)
