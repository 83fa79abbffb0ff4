"""What all results share: how they print, show in a notebook, and become a page or a file."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, BinaryIO

import pandas as pd

from gpu_garch.data.periods import period
from gpu_garch.data.sample import Sample, day_text
from gpu_garch.files import creating
from gpu_garch.inference.sampling import Sampling
from gpu_garch.model.priors import Assumptions
from gpu_garch.reporting.document import Document
from gpu_garch.reporting.page import as_fragment, as_page
from gpu_garch.reporting.sheets import table_writer


class Result(ABC):
    @abstractmethod
    def _document(self, whole: bool) -> Document:
        """With `whole`, also what only the page shows."""

    @abstractmethod
    def _write(self, stream: BinaryIO) -> None: ...

    def save(self, path: Any, *, force: bool = False) -> None:
        """Write an HDF5 file that `load` reads. An existing file is replaced only with `force`."""
        with creating(path, force) as stream:
            self._write(stream)
        warn_if_misnamed(path)

    def report(self, path: Any, *, force: bool = False) -> None:
        """Write one self-contained HTML page. An existing file is replaced only with `force`."""
        with creating(path, force) as stream:
            stream.write(as_page(self._document(whole=True)).encode())

    def __repr__(self) -> str:
        return self._document(whole=False).text()

    def _repr_html_(self) -> str:
        return as_fragment(self._document(whole=False))


def warn_if_misnamed(path: Any) -> None:
    if table_writer(path):
        warnings.warn(
            f"{path} is an HDF5 file, whatever its name says. For a table, use pandas, as in summary().to_csv(path).",
            stacklevel=3,
        )


def span_text(whole: pd.Index, part: slice = slice(None)) -> str:
    index = whole[part]
    dates = f", {day_text(index[0])} to {day_text(index[-1])}" if isinstance(index, pd.DatetimeIndex) else ""
    return period(whole).counted(len(index)) + dates


def _pairs(values: Any) -> str:
    return ", ".join(f"{name}={value}" for name, value in values.items())


def settings_text(
    samples: Sequence[Sample], assumptions: Assumptions, sampling: Sampling | None, about: dict[str, Any]
) -> dict[str, Any]:
    """What is needed to repeat a job, for its page."""
    lines: dict[str, Any] = {}
    for sample in samples:
        inputs = [
            f"{what}: {', '.join(names)}"
            for what, names in (("x", sample.x_names), ("regressors", sample.regressor_names))
            if names
        ]
        facts = [
            span_text(sample.index),
            f"units {sample.units or 'not known'}",
            *inputs,
            f"fingerprint {sample.fingerprint()}",
        ]
        lines[f"series {sample.name}"] = "; ".join([*facts, *([f"read from {sample.source}"] if sample.source else [])])
    lines |= {"fixed": _pairs(assumptions.fixed) or "none", "stationary": assumptions.stationary}
    if sampling is not None:
        lines["priors"] = ", ".join(
            [assumptions.preset, *(f"{name} ~ {prior.text}" for name, prior in assumptions.priors.items())]
        )
        lines["sampler"] = (
            f"{sampling.sampler}: {sampling.chains} chains, {sampling.warmup} warm-up steps, {sampling.draws} draws"
            + (f" and more until ESS is {sampling.ess}" if sampling.doublings else f", ESS target {sampling.ess}")
            + (f"; {_pairs(vars(sampling.published))}" if sampling.sampler == "arwm-published" else "")
        )
    return lines | {name: _pairs(value) if isinstance(value, dict) else value for name, value in about.items()}
