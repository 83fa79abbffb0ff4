"""Starting points, for random-walk chains and for the search for a maximum."""

import numpy as np

from garch_kernels.steps.jobs import LOGLIK, REPORT_FIELDS
from garch_kernels.steps.starts import ATTEMPTS, scatter_start
from gpu_garch.inference.engine import Engine

PERSISTENCES = ((1.0, 1.0), (1.5, 0.05), (0.1, 1.19))
"""Factors on the typical alpha and beta."""


def dispersed_starts(engine: Engine, who: np.ndarray, count: int) -> np.ndarray:
    """[row, parameter, start]: valid points scattered about the typical one, or that one where none is found."""
    backend, upload, rows = engine.backend, engine.backend.upload, len(who)
    starts = backend.empty(rows, engine.size, count)
    reports = upload(np.full((rows, REPORT_FIELDS, count), -np.inf))
    typical = tuple(upload(values[who]) for values in engine.start)
    arguments = (engine.target, upload(who), typical, reports, upload(np.zeros((rows, count), int)), starts)
    likelihood = engine.evaluator(who).launch(starts, reports)
    for _ in range(ATTEMPTS + 1):
        backend.launch(scatter_start, rows * count, *arguments, cost=200.0)
        backend.run(likelihood)
        if np.isfinite(backend.download(reports)[:, LOGLIK]).all():
            break
    return backend.download(starts)


def starting_points(engine: Engine, count: int) -> np.ndarray:
    """[window, parameter, start]: the typical model, then less and more persistent ones, then scattered ones.

    On a short window the likelihood often has a second top with beta near 0, or with alpha near 0 and beta near 1.
    """
    structure, typical = engine.structure, engine.start[0]
    scattered = dispersed_starts(engine, np.arange(len(typical)), count)
    alpha, beta = (slice(*structure.span(kind)) for kind in ("alpha", "beta"))
    level = engine.survey.scales.returns**2
    for start, (shock, memory) in enumerate(PERSISTENCES[:count]):
        point = typical.copy()
        point[:, alpha] *= shock
        point[:, beta] *= memory
        lost = (typical - point)[:, alpha].sum(axis=1), (typical - point)[:, beta].sum(axis=1)
        if structure.equation == "egarch":
            point[:, 0] += 0.8 * lost[0] + lost[1] * np.log(level)
        else:
            point[:, 0] = np.maximum(point[:, 0] + (lost[0] + lost[1]) * level, point[:, 0] / 10)
        point = np.clip(point, *engine.support.bounds.T)
        inside = engine.support.contains(point)
        scattered[inside, :, start] = point[inside]
    return scattered
