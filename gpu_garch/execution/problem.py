"""One series and one model, checked and ready for an estimator. `Fit`, `Maximum` and their like are built on this."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, Self

import h5py
import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, quoted
from gpu_garch.execution.backends import select_backend
from gpu_garch.forecasting.forecasters.garch import EstimatedGarch, Garch
from gpu_garch.forecasting.model_warnings import model_warnings
from gpu_garch.forecasting.origins import Origins, filter_draws
from gpu_garch.forecasting.pipeline import SeriesWindows, status_given_data
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.inference import posterior
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.inference.windows import Windows
from gpu_garch.model.names import canonical, parse_canonical
from gpu_garch.model.priors import PriorSpec
from gpu_garch.reporting import progress as bars
from gpu_garch.reporting.captions import settings_text
from gpu_garch.reporting.data_captions import files_text, span_text
from gpu_garch.reporting.doubts import Doubts, account, merged
from gpu_garch.reserved import AUTO
from gpu_garch.statuses import DOUBTFUL, NO_VALID, STALE
from gpu_garch.storage import hdf5
from gpu_garch.storage.settings import as_json, prior_spec_from


@dataclass(frozen=True)
class Problem:
    series: ReturnSeries
    spec: ModelSpec
    prior_spec: PriorSpec
    seed: int
    backend: Backend
    """The backend for any further work. A loaded result uses the CPU, wherever it was first made."""
    origin: dict[str, Any]
    """The backend and the versions that made the result."""
    fitted_to: str = ""
    """Names the data that the estimate came from, if it has since been filtered over others."""
    is_auto: bool = False
    """Whether `auto` chose the model."""
    command: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        """A backend belongs to its process, so a copy works on the CPU, as a loaded result does."""
        return _on_cpu, ({name: value for name, value in vars(self).items() if name != "backend"},)

    @property
    def model(self) -> str:
        return canonical(self.spec)

    @property
    def forecaster(self) -> Garch:
        return Garch(AUTO if self.is_auto else self.model, self.spec, self.prior_spec)

    @property
    def free(self) -> np.ndarray:
        return self.prior_spec.support(self.spec).free

    @property
    def data(self) -> str:
        return f"{self.series.title}, {span_text(self.series.index)}"

    @property
    def subject(self) -> str:
        """Describes the estimate's data, for a title."""
        return f"{self.fitted_to}; run over {self.data}" if self.fitted_to else self.data

    @property
    def warnings(self) -> list[str]:
        return [*self.series.notes, *model_warnings(self.spec, self.prior_spec, self.series)]

    def of_returns(self) -> Self:
        """The same problem with a log L of the returns alone, which is what other models can be ranked against."""
        return replace(self, spec=self.spec._replace(returns_only=bool(self.spec.variance_equation.measurement)))

    def engine(self, data: np.ndarray | None = None) -> Engine:
        data = self.series.data(self.spec) if data is None else data
        return Engine(self.backend, Windows.whole(self.spec, data, len(self.series)), self.prior_spec, self.seed)

    def reports(self, theta: np.ndarray, data: np.ndarray | None = None) -> np.ndarray:
        """[field, lane]: the likelihood kernel's report at theta[parameter, lane]."""
        return self.engine(data).reports(np.array([0]), theta[None])[0]

    def posterior(self, sampling: Sampling, progress: bool = False) -> tuple[np.ndarray, np.ndarray, str]:
        """Sample the posterior. Returns theta[parameter, chain, draw], log L[chain, draw] and the status."""
        engine, size = self.engine(), len(self.spec.kinds)
        with bars.progress(progress, 0, "steps") as engine.tick:
            (fit,) = posterior.estimate(engine, sampling)
        (_, chains, count), status = fit.draws.picks.shape, str(fit.status[0])
        if status == NO_VALID:
            return np.empty((size, 0, 0)), np.empty((0, 0)), status
        draws = fit.thinned(self.backend, chains * count).reshape(-1, chains, count)
        return draws[:size], draws[size + LOGLIK], self.given_data(status, sampling)

    def given_data(self, status: str, sampling: Sampling | None, model: Garch | None = None) -> str:
        """An estimate's status, unless a doubt is material to it. By default the model is fitted afresh to tell."""
        request = ForecastRequest(seed=self.seed, sampling=sampling)
        return status_given_data(status, self.backend, model or self.forecaster, self.series, request)

    def doubts(self, statuses: Iterable[str], reads_x: bool = False) -> Doubts:
        """The doubts about the series, for some estimates that have these statuses."""
        window = SeriesWindows.whole(self.series)
        bearing = window.bearing(reads_x or self.forecaster.reads_x)
        return merged(account(bearing, np.array([status])).doubts for status in statuses)

    def settings(self, sampling: Sampling | None, **about: Any) -> dict[str, Any]:
        """The settings that a result's page lists."""
        about |= {"fitted to": self.fitted_to} if self.fitted_to else {}
        return settings_text([self.series], self.prior_spec, sampling, {**about, "seed": self.seed, **self.origin})

    @property
    def provenance(self) -> dict[str, Any]:
        """The data and the command, as arguments for a result's `Document`."""
        return {"data": files_text([self.series]), "command": self.command}

    def writing(
        self, stream: BinaryIO, kind: str, others: Sequence[ReturnSeries] = (), **about: Any
    ) -> AbstractContextManager[h5py.File]:
        """Open a result's file, and write into it what `read` needs, and any `others` after its own series."""
        header = {"model": self.model, "assumptions": as_json(self.prior_spec), "seed": self.seed, **self.origin}
        header |= {"fitted_to": self.fitted_to, "auto": self.is_auto, "command": self.command}
        return hdf5.writing(stream, kind, header | about, [self.series, *others])

    @classmethod
    def read(cls, file: h5py.File, series: ReturnSeries | None = None) -> Self:
        """`series` is the file's first, if that has been read already."""
        about, series = hdf5.read_about(file), series or hdf5.read_series_list(file)[0]
        origin = {name: about[name] for name in ("backend", "versions")}
        prior_spec = prior_spec_from(about["assumptions"])
        return cls(
            series,
            series.sized(parse_canonical(about["model"], prior_spec.equations)),
            prior_spec,
            about["seed"],
            select_backend("cpu"),
            origin,
            fitted_to=about.get("fitted_to", ""),
            is_auto=about.get("auto", False),
            command=about.get("command", ""),
        )


def _on_cpu(fields: dict[str, Any]) -> Problem:
    return Problem(**fields, backend=select_backend("cpu"))


def filtered(
    problem: Problem, theta: np.ndarray, status: str, series: ReturnSeries
) -> tuple[Problem, np.ndarray, np.ndarray, str]:
    """Run draws over another series.

    Returns the new problem, theta[parameter, chain, draw], their log L, and the status.
    """
    problem = replace(problem, series=series, fitted_to=problem.fitted_to or problem.data)
    engine, (size, *shape), count = problem.engine(), theta.shape, theta[0].size
    flat = problem.backend.upload(theta.reshape(1, size, -1))
    draws, (lost,) = filter_draws(engine, Origins.at_ends(engine), flat, np.array([0]))
    if lost == count:
        raise InputError(
            f"The variance of {problem.model} leaves its valid range on {quoted(series.name)}. Check the data and their"
            " units, or fit afresh."
        )
    if lost:
        warning = f"{lost:,} of {count:,} draws have an invalid variance on these data, and others took their places."
        problem = replace(problem, series=replace(series, warnings=(*series.warnings, warning)))
    fields = problem.backend.download(draws).reshape(-1, *shape)
    if status in (STALE, DOUBTFUL):
        warning = f'The estimate has the status "{status}" from the data that it was fitted to. Fit afresh to clear it.'
        problem = replace(problem, series=replace(problem.series, warnings=(*problem.series.warnings, warning)))
    model = EstimatedGarch(problem.model, problem.spec, problem.prior_spec, theta=fields[:size], status=status)
    return problem, fields[:size], fields[size + LOGLIK], problem.given_data(status, None, model)
