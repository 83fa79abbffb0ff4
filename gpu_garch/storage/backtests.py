"""A backtest's run file."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, BinaryIO

import h5py
import numpy as np

from gpu_garch.data.series import Sample
from gpu_garch.forecasting.models import Forecaster, Lineup
from gpu_garch.forecasting.schedule import Schedule
from gpu_garch.forecasting.settings import Settings
from gpu_garch.reserved import AVERAGE
from gpu_garch.storage import hdf5
from gpu_garch.storage.checkpoints import BACKEND
from gpu_garch.storage.settings import as_json, settings_from

Block = tuple[int, int, int, np.ndarray]
"""The numbers of a series, a model and a first window, and the records from that window on."""
FIRST_FORMATS = {"pareto_k": 3}
"""The format in which each later field of a record first appeared."""


@dataclass(frozen=True)
class Plan:
    """What a backtest computes, and on what."""

    samples: list[Sample]
    schedules: list[Schedule]
    models: list[str]
    settings: Settings
    backend: str
    versions: dict[str, str]
    skipped: dict[str, str]
    """Why each series that could not be run was not."""
    notes: tuple[str, ...] = ()
    given: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)
    """By series, with a row for each window: the user's own VaR, ES and pit, and the proxy of the variance."""
    given_notes: tuple[str, ...] = ()
    command: str = ""

    @property
    def lineup(self) -> Lineup:
        return Lineup(self.models, self.settings.assumptions, self.settings.auto)

    @cached_property
    def forecasters(self) -> list[list[Forecaster]]:
        """[series][model]"""
        return [self.lineup.on(sample) for sample in self.samples]

    @cached_property
    def distinct(self) -> list[Forecaster]:
        """Each forecaster once, however many series it serves."""
        return self.lineup.over(self.samples)

    @property
    def given_kinds(self) -> set[str]:
        """The options that `given` came from."""
        return {"proxy" if name == "proxy" else "against" for own in self.given.values() for name in own}

    @property
    def names(self) -> list[str]:
        return self.models + [AVERAGE] * self.settings.average

    @property
    def windows(self) -> int:
        """Of every series and model."""
        return len(self.models) * sum(schedule.count for schedule in self.schedules)

    @property
    def file_bytes(self) -> int:
        data = sum(8 * len(sample) * (2 + sample.x.shape[1] + sample.regressors.shape[1]) for sample in self.samples)
        return data + sum(self.window_bytes(series) * own.count for series, own in enumerate(self.schedules))

    def window_bytes(self, series: int) -> int:
        """Of every model's record."""
        return sum(model.record_type(self.settings).itemsize for model in self.forecasters[series])

    @property
    def maker(self) -> dict[str, str]:
        return {BACKEND: self.backend, "the version of gpu-garch": self.versions["gpu-garch"]}

    def identity(self) -> dict[str, Any]:
        """Two runs with the same identity give the same numbers."""
        data = {
            f"the fingerprint of the {part} of {sample.name}": sample.fingerprint(part)
            for sample in self.samples
            for part in sample.contents()
        }
        return {
            "settings": as_json(self.settings),
            "models": self.names,
            "series": [sample.name for sample in self.samples],
            "data": data,
            "the first target": [schedule.first_target for schedule in self.schedules],
            **self.maker,
        }


def backend_text(names: Iterable[str]) -> str:
    """A cluster's workers may have several backends. Any of `names` may itself be such a text."""
    return " and ".join(sorted({own for name in names for own in name.split(" and ")}))


def write_run(stream: BinaryIO, plan: Plan, blocks: Iterable[Block]) -> None:
    about = {
        "models": plan.models,
        "settings": as_json(plan.settings),
        "schedules": [asdict(schedule) for schedule in plan.schedules],
        **{name: getattr(plan, name) for name in ("backend", "versions", "skipped", "notes", "given_notes", "command")},
    }
    with hdf5.writing(stream, "backtest", about, plan.samples) as file:
        for series, arrays in plan.given.items():
            file.create_group(f"given/{series}").update(arrays)
        for series, model, first, records in blocks:
            group = file.require_group(f"results/{series}/{model}")
            if first == 0 and model < len(plan.models):
                group.attrs["parameters"] = " ".join(plan.forecasters[series][model].parameters)
            for name in records.dtype.names or ():
                values = records[name]
                shape = (plan.schedules[series].count, *values.shape[1:])
                group.require_dataset(name, shape, values.dtype)[first : first + len(values)] = values


def read_plan(file: h5py.File) -> Plan:
    about, samples = hdf5.read_about(file), hdf5.read_samples(file)
    given = {
        int(series): {name: hdf5.read_array(values) for name, values in group.items()}
        for series, group in file.get("given", {}).items()
    }
    return Plan(
        samples=samples,
        schedules=[Schedule(**schedule) for schedule in about["schedules"]],
        settings=settings_from(about["settings"]),
        notes=tuple(about["notes"]),
        given=given,
        given_notes=tuple(about.get("given_notes", ())),
        command=about.get("command", ""),
        **{name: about[name] for name in ("models", "backend", "versions", "skipped")},
    )


def _stored(file: h5py.File, series: int, model: int, name: str) -> h5py.Dataset | np.ndarray:
    """One field of every window. It is NaN in a file whose format had no such field."""
    group = file[f"results/{series}/{model}"]
    if file.attrs["format_version"] < FIRST_FORMATS.get(name, 1):
        return np.full(len(group["status"]), np.nan)
    return group[name]


def read_field(file: h5py.File, series: int, model: int, name: str) -> np.ndarray:
    return hdf5.read_array(_stored(file, series, model, name))


def read_records(file: h5py.File, series: int, model: int, windows: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The records of some consecutive windows."""
    records = np.empty(len(windows), dtype)
    for name in dtype.names or ():
        records[name] = _stored(file, series, model, name)[windows[0] : windows[-1] + 1]
    return records
