"""Checks that a device gives the CPU's numbers before it is used. They run only kernels that jobs need anyway."""

import numpy as np

from garch_kernels.backend import Backend
from garch_kernels.model.recursion import SUMMARIES
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import plain_job, report_fields, trail_fields
from garch_kernels.steps.likelihood.window_stats import RETURN_FIELDS, summarise_window
from garch_kernels.steps.sampling.draws import append

DAYS = 601
"""More days than a warp copies to shared memory at once."""
TOLERANCE = 1e-9


def _example_data(columns: int) -> np.ndarray:
    """Made-up days: a column of returns, and then positive columns that can serve as a model's other data."""
    waves = np.sin(np.outer(np.arange(1.0, DAYS + 2), np.arange(1, columns + 1)))
    return np.where(np.arange(columns) == 0, 1.4 * waves, 1 + waves / 2)


def difference(actual: np.ndarray, expected: np.ndarray) -> str:
    """Describe how a device's result differs from the CPU's. It is empty if they agree."""
    if np.allclose(actual, expected, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True):
        return ""
    return f"it gave {actual} where the CPU gives {expected}. Please report this, and meanwhile use the CPU."


def copy_fault(backend: Backend) -> str:
    """Test compiling, launching and transfers, with a kernel that is quick to compile. Returns any difference."""
    values, whole = _example_data(1).reshape(1, 1, -1), backend.empty(1, 1, 2 * (DAYS + 1))
    arguments = map(backend.upload, (values, np.zeros(1, np.int64), -values))
    backend.launch(append, 1, *arguments, whole, cost=1.0 * DAYS, scratch=(1, 1))
    return difference(backend.download(whole).ravel()[::DAYS], np.r_[values.ravel(), -values.ravel()][::DAYS])


def summary_fault(backend: Backend) -> str:
    """Test a block of threads, its shared memory and its shuffles, by summarising a window. Returns any difference."""
    data, moments, out = _example_data(1)[:DAYS], backend.empty(1, 1, 2), backend.empty(1, len(RETURN_FIELDS))
    arguments = (backend.upload(data), backend.upload(np.array([[0, DAYS]], np.int64)), 0.0, moments, out)
    backend.launch(summarise_window, 1, *arguments, cost=2.0 * DAYS, scratch=(2, DAYS))
    actual = np.r_[backend.download(moments).ravel(), backend.download(out)[0, :2]]
    return difference(actual, np.array([data.mean(), np.square(data).mean(), data.min(), data.max()]))


def typical_report(backend: Backend, spec: ModelSpec) -> np.ndarray:
    """The likelihood's report of a model at its typical parameters, on made-up days."""
    data = _example_data(spec.columns)
    stats = np.ones((1, SUMMARIES + spec.exog))
    stats[0, :SUMMARIES] = np.square(data[:DAYS, 0]).mean(), data[:DAYS, 0].mean(), 0.0, 0.0
    theta = np.array([parameter.centre for parameter in spec.table.values()], float).reshape(1, -1, 1)
    outputs = (np.zeros((1, fields(spec), 1)) for fields in (trail_fields, report_fields))
    inputs = (data, stats, np.array([plain_job(0, DAYS)], np.int64), theta, *outputs)
    arguments = [backend.upload(array) for array in inputs]
    backend.run(backend.likelihood(spec, DAYS, True, *arguments))
    return backend.download(arguments[-1]).ravel()
