"""Converts settings to and from the JSON values that saved files hold."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

from garch_kernels.equations.user_defined import Declared, Definition, Inequality
from gpu_garch.data.stored import ROUNDING
from gpu_garch.forecasting.schedule import BacktestSettings
from gpu_garch.inference.samplers.base import PublishedRule, Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.priors import Prior, PriorSpec

SAVED_NAMES = {"prior_spec": "assumptions"}
"""Fields whose name in a saved file differs from their name in the code."""


def as_json(record: Any) -> Any:
    """A dataclass as plain JSON values, under the names that saved files use."""
    return dict(json.loads(json.dumps(asdict(record, dict_factory=_saved_fields))))


def _saved_fields(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """An equation's program is never saved, so that nothing in a file can be run."""
    kept = [(name, value) for name, value in fields if name != "program" and (name, value) != ("equations", {})]
    return {SAVED_NAMES.get(name, name): value for name, value in kept}


def sampling_from(saved: dict[str, Any]) -> Sampling:
    return replace(Sampling(**saved), published=PublishedRule(**saved["published"]))


def prior_spec_from(saved: dict[str, Any]) -> PriorSpec:
    priors = {
        name: Prior(text, tuple(row), low, high, tuple(quartiles))
        for name, (text, row, low, high, quartiles) in saved["priors"].items()
    }
    equations = {name: _definition_from(definition) for name, definition in saved.get("equations", {}).items()}
    return replace(PriorSpec(**saved), priors=priors, equations=equations)


def _definition_from(saved: dict[str, Any]) -> Definition:
    return Definition(
        parameters=tuple(map(Declared._make, saved["parameters"])),
        limits=tuple(Inequality(rule, tuple(weights), most) for rule, weights, most in saved["limits"]),
        **{name: saved[name] for name in ("name", "takes_x", "slowest", "fingerprint", "source")},
    )


def settings_from(saved: dict[str, Any]) -> BacktestSettings:
    saved = dict(saved)
    sampling, prior_spec = sampling_from(saved["sampling"]), prior_spec_from(saved.pop("assumptions"))
    auto = Auto(**saved["auto"]) if saved.get("auto") else None
    levels = tuple(saved["levels"])
    saved |= {"levels": levels, "sampling": sampling, "prior_spec": prior_spec, "auto": auto}
    return BacktestSettings(**saved)


def differences(old: Any, new: Any, name: str = "") -> list[str]:
    """Describe in words what changed between two JSON values."""
    if name == "learnt":
        return ["the numbers of the prior markets have changed"] if old and new and old != new else []
    if name == "equations":
        both = (old or {}).keys() & (new or {}).keys()
        return [f"the equation {key} has changed" for key in both if old[key]["fingerprint"] != new[key]["fingerprint"]]
    if isinstance(old, dict) or isinstance(new, dict):
        old, new = old or {}, new or {}
        return [change for key in old | new for change in differences(old.get(key), new.get(key), key)]
    return [] if _is_same(old, new) else [f"{name} was {old} and is now {new}"]


def _is_same(old: Any, new: Any, scale: float = 0.0) -> bool:
    """A number in a list is judged against the largest there, since a median of 0 may come out as 7e-17."""
    if isinstance(old, list) and isinstance(new, list):
        scale = max((abs(value) for value in old if isinstance(value, float) and math.isfinite(value)), default=0.0)
        return len(old) == len(new) and all(_is_same(first, second, scale) for first, second in zip(old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=ROUNDING, abs_tol=ROUNDING * scale)
    return bool(old == new)
