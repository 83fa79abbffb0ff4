"""Settings as JSON values, and back."""

import json
from dataclasses import asdict, replace
from typing import Any

from garch_kernels.model.spec import Structure
from gpu_garch.data.series import Sample
from gpu_garch.forecasting.settings import Settings
from gpu_garch.inference.samplers.base import PublishedRule, Sampling
from gpu_garch.model.auto import Auto
from gpu_garch.model.names import parse
from gpu_garch.model.priors import Assumptions, Prior


def as_json(record: Any) -> Any:
    return json.loads(json.dumps(asdict(record)))


def sampling_from(saved: dict[str, Any]) -> Sampling:
    return replace(Sampling(**saved), published=PublishedRule(**saved["published"]))


def assumptions_from(saved: dict[str, Any]) -> Assumptions:
    priors = {
        name: Prior(text, tuple(row), low, high, tuple(quartiles))
        for name, (text, row, low, high, quartiles) in saved["priors"].items()
    }
    return replace(Assumptions(**saved), priors=priors)


def settings_from(saved: dict[str, Any]) -> Settings:
    sampling, assumptions = sampling_from(saved["sampling"]), assumptions_from(saved["assumptions"])
    auto = Auto(**saved["auto"]) if saved.get("auto") else None
    levels = tuple(saved["levels"])
    return replace(Settings(**saved), levels=levels, sampling=sampling, assumptions=assumptions, auto=auto)


def structure_from(name: str, sample: Sample) -> Structure:
    return sample.sized(parse(name))


def differences(old: Any, new: Any, name: str = "") -> list[str]:
    """What changed between two JSON values, in words."""
    if name == "learnt":
        return ["the numbers of the prior markets have changed"] * bool(old and new and old != new)
    if isinstance(old, dict) or isinstance(new, dict):
        old, new = old or {}, new or {}
        return [change for key in old | new for change in differences(old.get(key), new.get(key), key)]
    return [] if old == new else [f"{name} was {old} and is now {new}"]
