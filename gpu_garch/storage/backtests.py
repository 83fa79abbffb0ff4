"""A backtest's plan, its records and its run file. docs/file-format.md describes the file.

Risk records are kept as a structured array with a row for each window, in memory, in checkpoints and in the file.
"""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import h5py
import numpy as np

from garch_kernels.steps.likelihood.jobs import report_fields
from garch_kernels.steps.sampling.draws import BAND
from gpu_garch.data.doubts import Doubt
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError
from gpu_garch.forecasting.forecasters.average import Average
from gpu_garch.forecasting.models import ModelList
from gpu_garch.forecasting.pipeline import Forecaster
from gpu_garch.forecasting.request import ForecastRequest
from gpu_garch.forecasting.risk import Risk
from gpu_garch.forecasting.schedule import BacktestSettings, Schedule
from gpu_garch.reserved import AVERAGE, OWN
from gpu_garch.statuses import OK
from gpu_garch.storage import hdf5
from gpu_garch.storage.checkpoints import BACKEND, Span
from gpu_garch.storage.settings import as_json, settings_from

SCALARS = ("pit", "log_score", "ess", "rhat", "pareto_k", "nu_near_2")


def record_type(forecaster: Forecaster, settings: BacktestSettings) -> np.dtype:
    parameters, levels = len(forecaster.parameters), (len(settings.levels),)
    fields = parameters + report_fields(forecaster.spec)
    draws = settings.request.keep_draws if forecaster.is_estimated and parameters else 0
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("volatility", *SCALARS), ())
    shapes |= dict.fromkeys(("VaR", "ES"), levels)
    shapes |= {"point": (fields,), "band": (parameters, len(BAND)), "draws": (fields, draws)}
    return np.dtype([("status", "S32"), *((name, float, shape) for name, shape in shapes.items())])


def to_records(risk: Risk, dtype: np.dtype) -> np.ndarray:
    """From a risk record with one horizon. Fields that the forecaster does not report are NaN."""
    records = np.empty(len(risk.status), dtype)
    records["volatility"] = np.fmax.reduce(risk.volatility[:, 0], axis=1)  # it is NaN at a level that has no VaR
    records["VaR"], records["ES"] = risk.VaR[:, 0], risk.ES[:, 0]
    others = risk.status != OK
    records["status"], records["status"][others] = OK.encode(), risk.status[others]
    for name in SCALARS:
        records[name] = getattr(risk, name)
    for name in ("point", "band", "draws"):
        size = getattr(risk, name).shape[1]
        records[name][:, :size], records[name][:, size:] = getattr(risk, name), np.nan
    return records


def status_texts(saved: np.ndarray) -> np.ndarray:
    """Saved statuses as text. Nearly all are ok, and those share one object."""
    texts, others = np.empty(len(saved), object), saved != OK.encode()
    texts[:], texts[others] = OK, saved[others].astype(str)
    return texts


def from_records(records: np.ndarray, request: ForecastRequest) -> Risk:
    """The risk record again, as far as it was kept."""
    risk = Risk.blank(len(records), request)
    risk.volatility[:, 0], risk.VaR[:, 0], risk.ES[:, 0] = records["volatility"][:, None], records["VaR"], records["ES"]
    kept = {name: records[name] for name in (*SCALARS, "point", "band", "draws")}
    return risk._replace(status=status_texts(records["status"]), **kept)


Block = tuple[int, int, int, np.ndarray]
"""The numbers of a series, a model and a first window, and then the records from that window on."""
FIRST_FORMATS = {"pareto_k": 3}
"""The format in which each later field of a record first appeared."""
OWN_FIELDS = ("VaR", "ES", "pit", "volatility", "log_score")


def own_key(stem: str | int, model: int) -> str:
    """The key of something about one of the user's own models, which are numbered from 0."""
    return f"{stem}_{model + 1}" if model else str(stem)


@dataclass(frozen=True)
class Plan:
    """What a backtest computes, and on what."""

    series_list: list[ReturnSeries]
    schedules: list[Schedule]
    models: list[str]
    settings: BacktestSettings
    backend: str
    versions: dict[str, str]
    skipped: dict[str, str]
    """Maps the name of each skipped series to the reason that it was skipped."""
    notes: tuple[str, ...] = ()
    given: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)
    """The user's own forecasts, and the proxy of the variance, by series and with a row for each window.

    The forecasts' keys are made by `own_key`, from each of the `OWN_FIELDS`.
    """
    given_notes: tuple[str, ...] = ()
    given_doubts: dict[str, list[Doubt]] = field(default_factory=dict)
    """The doubts about the user's own forecasts. The keys are made by `own_key`, from the number of the series."""
    own_models: tuple[str, ...] = ()
    """The name of each model of the user's own forecasts."""
    command: str = ""

    @property
    def model_list(self) -> ModelList:
        return ModelList(self.models, self.settings.prior_spec, self.settings.auto)

    @cached_property
    def forecasters(self) -> list[list[Forecaster]]:
        """[series][model]: the forecaster that each name stands for on each series."""
        return [self.model_list.on(series) for series in self.series_list]

    @cached_property
    def distinct(self) -> list[Forecaster]:
        """Each forecaster once, however many series it serves."""
        return self.model_list.over(self.series_list)

    @property
    def schedules_by_name(self) -> dict[str, Schedule]:
        return {series.name: schedule for series, schedule in zip(self.series_list, self.schedules)}

    def missing(self, done: Iterable[Span]) -> list[Span]:
        """The windows that are not among those `done`, in order of model and then of series."""
        finished, spans = by_series_and_model(done), []
        for model, (series_id, schedule) in product(range(len(self.models)), enumerate(self.schedules)):
            first = 0
            for span in [*finished[series_id, model], Span(series_id, model, schedule.count, schedule.count)]:
                if span.first > first:
                    spans.append(span._replace(first=first, stop=span.first))
                first = max(first, span.stop)
        return spans

    def average(self, series_id: int) -> Average:
        """A new average of those forecasters of a series that have a density."""
        return Average([model for model in self.forecasters[series_id] if model.has_density])

    @cached_property
    def given_kinds(self) -> set[str]:
        """Which of the options `against` and `proxy` were given."""
        return {"proxy" if name == "proxy" else "against" for arrays in self.given.values() for name in arrays}

    def own_forecasts(self, series_id: int) -> Iterator[tuple[str, dict[str, np.ndarray], list[Doubt]]]:
        """Yields the name, the fields and the doubts of each of the user's models that forecasts a series."""
        given = self.given.get(series_id, {})
        for model, name in enumerate(self.own_models):
            if fields := {role: given[key] for role in OWN_FIELDS if (key := own_key(role, model)) in given}:
                yield name, fields, self.given_doubts.get(own_key(series_id, model), [])

    @property
    def names(self) -> list[str]:
        return [*self.models, AVERAGE] if self.settings.average else list(self.models)

    @property
    def windows(self) -> int:
        """The number of windows, over every series and model."""
        return len(self.models) * sum(schedule.count for schedule in self.schedules)

    @property
    def file_bytes(self) -> int:
        data = sum(
            2 * series.returns.nbytes + series.x.nbytes + series.regressors.nbytes for series in self.series_list
        )
        return data + sum(self.window_bytes(k) * schedule.count for k, schedule in enumerate(self.schedules))

    def window_bytes(self, series_id: int) -> int:
        """The size of one window's records, over every model."""
        return sum(record_type(model, self.settings).itemsize for model in self.forecasters[series_id])

    @property
    def maker(self) -> dict[str, str]:
        return {BACKEND: self.backend, "the version of gpu-garch": self.versions["gpu-garch"]}

    def identity(self) -> dict[str, Any]:
        """Everything that decides the run's numbers. A stopped run resumes only if this is unchanged."""
        data = {
            f"the fingerprint of the {part} of {series.name}": series.fingerprint(part)
            for series in self.series_list
            for part in series.contents()
        }
        return {
            "settings": as_json(self.settings),
            "models": self.names,
            "series": [series.name for series in self.series_list],
            "data": data,
            "the first target": [schedule.first_target for schedule in self.schedules],
            **self.maker,
        }


def by_series_and_model(spans: Iterable[Span]) -> dict[tuple[int, int], list[Span]]:
    """Each series' and model's spans, in order. The list of any other is empty."""
    grouped = defaultdict(list)
    for span in sorted(spans):
        grouped[span.series_id, span.model].append(span)
    return grouped


def backend_text(names: Iterable[str]) -> str:
    """Name the backends of a run, of which a cluster may have several. Any of `names` may itself be such a text."""
    return " and ".join(sorted({backend for name in names for backend in name.split(" and ")}))


def write_run(stream: BinaryIO, plan: Plan, blocks: Iterable[Block]) -> None:
    about = {
        "models": plan.models,
        "settings": as_json(plan.settings),
        "schedules": [asdict(schedule) for schedule in plan.schedules],
        "given_doubts": {key: [doubt.as_json() for doubt in doubts] for key, doubts in plan.given_doubts.items()},
        "own_models": plan.own_models,
        **{name: getattr(plan, name) for name in ("backend", "versions", "skipped", "notes", "given_notes", "command")},
    }
    with hdf5.writing(stream, "backtest", about, plan.series_list) as file:
        for series_id, arrays in plan.given.items():
            hdf5.write_arrays(file.create_group(f"given/{series_id}"), arrays)
        for series_id, model, first, records in blocks:
            group = file.require_group(f"results/{series_id}/{model}")
            if first == 0 and model < len(plan.models):
                group.attrs["parameters"] = " ".join(plan.forecasters[series_id][model].parameters)
            for name in records.dtype.names or ():
                hdf5.write_rows(group, name, records[name], first, plan.schedules[series_id].count)


def read_plan(file: h5py.File) -> Plan:
    about, series_list = hdf5.read_about(file), hdf5.read_series_list(file)
    given = {
        int(series_id): {name: hdf5.read_array(values) for name, values in group.items()}
        for series_id, group in file.get("given", {}).items()
    }
    return Plan(
        series_list=series_list,
        schedules=[Schedule(**schedule) for schedule in about["schedules"]],
        settings=settings_from(about["settings"]),
        notes=tuple(about["notes"]),
        given=given,
        given_notes=tuple(about.get("given_notes", ())),
        given_doubts={key: list(map(Doubt.from_json, doubts)) for key, doubts in about.get("given_doubts", {}).items()},
        own_models=tuple(about.get("own_models", [OWN] if any("VaR" in arrays for arrays in given.values()) else [])),
        command=about.get("command", ""),
        **{name: about[name] for name in ("models", "backend", "versions", "skipped")},
    )


def _stored(file: h5py.File, series_id: int, model: int, name: str) -> h5py.Dataset | np.ndarray:
    """One field of every window. It is NaN in a file whose format had no such field."""
    group = file[f"results/{series_id}/{model}"]
    if file.attrs["format_version"] < FIRST_FORMATS.get(name, 1):
        return np.full(len(group["status"]), np.nan)
    return group[name]


def read_field(file: h5py.File, series_id: int, model: int, name: str) -> np.ndarray:
    return hdf5.read_array(_stored(file, series_id, model, name))


def read_records(file: h5py.File, span: Span, dtype: np.dtype) -> np.ndarray:
    records = np.empty(span.windows, dtype)
    for name in dtype.names or ():
        records[name] = _stored(file, span.series_id, span.model, name)[span.first : span.stop]
    return records


LARGEST_CHECKED = 200 << 20


def check_draws(file: h5py.File) -> None:
    """Test the checksums of the fields that are otherwise read only when asked for, unless the file is large."""
    if file.id.get_filesize() < LARGEST_CHECKED:
        for model in (model for series in file["results"].values() for model in series.values()):
            for name in ("point", "draws", "nu_near_2"):
                model[name][()]


Fields = Callable[[int, int, str], np.ndarray]
"""Takes the numbers of a series and a model and a field's name, and returns that field in every window, to read."""


class RunStore(Protocol):
    """Holds the plan and the records of a finished backtest."""

    plan: Plan

    def fields(self) -> AbstractContextManager[Fields]: ...

    def write(self, stream: BinaryIO) -> None:
        """Write the run file to a stream."""


Known = dict[tuple[int, int, str], list[np.ndarray]]
"""Some fields that are in memory, a block at a time, by series, model and name."""
LEFT_IN_FILE = ("point", "draws")


def noting(blocks: Iterable[Block], known: Known) -> Iterator[Block]:
    """Pass blocks on to be written, and keep what a result reads at once, which is quicker than reading it back."""
    for block in blocks:
        series_id, model, _, records = block
        for name in set(records.dtype.names or ()).difference(LEFT_IN_FILE):
            known.setdefault((series_id, model, name), []).append(records[name].copy())
        yield block


def concatenated(blocks: list[np.ndarray]) -> np.ndarray:
    """A single block is not copied."""
    return np.concatenate(blocks) if len(blocks) > 1 else blocks[0]


class SavedRun:
    def __init__(self, path: Path, file: h5py.File, plan: Plan | None = None, known: Known | None = None) -> None:
        """`file` is open at that path. The run that has just written it gives its `plan` and what is `known`."""
        self.path, self.header, self.plan = path.absolute(), file.attrs["about"], plan or read_plan(file)
        self._checked, self._known = path.stat(), known or {}

    @contextmanager
    def fields(self) -> Iterator[Fields]:
        def field(*key: Any) -> np.ndarray:
            return concatenated(self._known.pop(key)) if key in self._known else read_field(file, *key)

        with hdf5.reading(self.path, self._checked) as file:
            if file.attrs["about"] != self.header:
                raise InputError(f"{self.path} has been replaced since this run was read. Load it again.")
            yield field
        self._known = {}

    def write(self, stream: BinaryIO) -> None:
        with self.fields():
            saved = self.path.open("rb")
        with saved:
            shutil.copyfileobj(saved, stream)


class UnsavedRun:
    def __init__(self, plan: Plan, blocks: Iterable[Block]) -> None:
        self.plan = plan
        self.blocks: dict[tuple[int, int], list[Block]] = defaultdict(list)
        for block in blocks:
            self.blocks[block[:2]].append(block)

    def _field(self, series_id: int, model: int, name: str) -> np.ndarray:
        return concatenated([records[name] for *_, records in self.blocks[series_id, model]])

    def fields(self) -> AbstractContextManager[Fields]:
        return nullcontext(self._field)

    def write(self, stream: BinaryIO) -> None:
        write_run(stream, self.plan, (block for blocks in self.blocks.values() for block in blocks))
