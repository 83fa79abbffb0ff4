"""Starting points for random-walk chains and for maximum likelihood."""

import numpy as np

from garch_kernels.steps.likelihood.jobs import LOGLIK
from garch_kernels.steps.sampling.starts import ATTEMPTS, scatter_start
from gpu_garch.inference.engine import Engine
from gpu_garch.model.starts import restarts


def dispersed_starts(engine: Engine, window_ids: np.ndarray, count: int) -> np.ndarray:
    """[row, parameter, start]: valid points scattered about the typical one, or that one where none is found."""
    backend, upload, rows = engine.backend, engine.backend.upload, len(window_ids)
    starts = backend.empty(rows, engine.size, count)
    reports = upload(np.full((rows, engine.fields, count), -np.inf))
    typical = tuple(upload(values[window_ids]) for values in engine.start)
    arguments = (engine.target, upload(window_ids), typical, reports, upload(np.zeros((rows, count), int)), starts)
    likelihood = engine.evaluator(window_ids).launches(starts, reports)
    for _ in range(ATTEMPTS + 1):
        backend.launch(scatter_start, rows * count, *arguments, cost=200.0)
        backend.run(*likelihood)
        if np.isfinite(backend.download(reports)[:, LOGLIK]).all():
            break
    return backend.download(starts)


def starting_points(engine: Engine, count: int) -> np.ndarray:
    """[window, parameter, start]: the typical model, then the equation's others, then scattered ones."""
    typical = engine.start[0]
    scattered = dispersed_starts(engine, np.arange(len(typical)), count)
    for start, point in zip(range(count), restarts(engine.spec, typical, engine.summary.scales)):
        point = np.clip(point, *engine.support.bounds.T)
        inside = engine.allows(np.arange(len(point)), point[:, None])[:, 0]
        scattered[inside, :, start] = point[inside]
    return scattered
