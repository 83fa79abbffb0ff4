"""Standard errors, information criteria and tests between nested models, on an engine with one window."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from garch_kernels.distributions.errors import TAIL_KINDS
from garch_kernels.equations import SPECIAL_CASES
from garch_kernels.model.spec import ModelSpec
from garch_kernels.steps.likelihood.jobs import LOGLIK
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.mle import METHODS, Optimizer
from gpu_garch.model.support import no_effect_values

WIDER_ERRORS = {
    "normal": ("t", "hst", "fst", "fst-raw", "ged", "sged", "jsu"),
    "t": ("hst", "fst", "fst-raw"),
    "ged": ("sged",),
}


def on_bounds(optimizer: Optimizer, theta: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Mark the constraints that hold with equality at theta."""
    return optimizer.slack(theta) <= 1e-5 * np.abs(optimizer.normals(theta, scale)).sum(axis=1)


def _directions(optimizer: Optimizer, theta: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """[free parameter, direction]: the moves that stay on every bound that theta is on."""
    bound = optimizer.normals(theta, scale)[on_bounds(optimizer, theta, scale)]
    along = np.linalg.svd(bound)[2][np.linalg.matrix_rank(bound) :].T if len(bound) else np.eye(len(scale))
    return scale[:, None] * np.where(np.abs(along) < 1e-12, 0, along)


def standard_errors(optimizer: Optimizer, theta: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """[free parameter, kind]: the Hessian, outer-product and robust (Bollerslev and Wooldridge, 1992) standard errors.

    They hold any active constraint fixed, so are NaN for a value on a bound.
    """
    along = _directions(optimizer, theta, scale)
    with np.errstate(all="ignore"):
        curvature, outer = (along.T @ optimizer.derivatives(theta, scale, method)[1] @ along for method in METHODS)
        inverse = _inverse(curvature)
        covariances = (inverse, _inverse(outer), inverse @ outer @ inverse)
        variances = np.array([np.diag(along @ matrix @ along.T) for matrix in covariances])
        return np.where(variances > 0, np.sqrt(variances), np.nan).T


def _inverse(matrix: np.ndarray) -> np.ndarray:
    definite = np.isfinite(matrix).all() and (np.linalg.eigvalsh(matrix) > 1e-10).all()
    return np.linalg.inv(matrix) if definite else np.full(matrix.shape, np.nan)


def embedded(wide: ModelSpec, narrow: ModelSpec, theta: np.ndarray) -> np.ndarray:
    """An untransformed model's parameters, as the point of the transformed model that has the same likelihood."""
    values = no_effect_values(wide) | dict(zip(narrow.parameters, theta))
    if wide.returns == "boxcox":
        values["mu"] -= 1 - theta[slice(*narrow.span("ar"))].sum()
    return np.array([values[name] for name in wide.parameters])


def lagrange_multiplier(optimizer: Optimizer, theta: np.ndarray, scale: np.ndarray) -> float:
    """The LM statistic 1′S(S′S)⁻¹S′1, from the wider model's scores S at the narrower one's maximum."""
    along, (total, outer) = _directions(optimizer, theta, scale), optimizer.derivatives(theta, scale, "bhhh")
    if not (np.isfinite(outer).all() and outer.any()):
        return np.nan
    return float(total @ along @ np.linalg.lstsq(along.T @ outer @ along, total @ along)[0])


def is_nested(narrow: ModelSpec, wide: ModelSpec) -> bool:
    same_or_absent = all(getattr(narrow, part) in ("", getattr(wide, part)) for part in ("returns", "lag", "variance"))
    return (
        narrow.equation in (wide.equation, *SPECIAL_CASES.get(wide.equation, ()))
        and wide.errors in (narrow.errors, *WIDER_ERRORS.get(narrow.errors, ()))
        and set(narrow.parameters) - TAIL_KINDS <= set(wide.parameters)
        and same_or_absent
        and narrow.regimes == wide.regimes  # with equal regimes, the chances of staying mean nothing
    )


def chi_squared(statistic: float, degrees: int) -> dict[str, float]:
    return {"statistic": statistic, "df": degrees, "p": float(special.chdtrc(degrees, max(statistic, 0)))}


def aic(loglik: float, parameters: int) -> float:
    return 2 * parameters - 2 * loglik


def bic(loglik: float, parameters: int, days: int) -> float:
    return parameters * math.log(days) - 2 * loglik


def pointwise(engine: Engine, theta: np.ndarray) -> Iterator[np.ndarray]:
    """[day, draw]: each day's term of log L, for a few of theta[parameter, draw] at a time."""
    days = int(engine.windows.stop[0] - engine.windows.start[0])
    step = max(1, min(64, 2_000_000 // days))
    for start in range(0, theta.shape[1], step):
        yield np.diff(engine.paths(0, theta[:, start : start + step])[:, LOGLIK], axis=0)
