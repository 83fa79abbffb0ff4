"""`model_names`: what some patterns stand for."""

from typing import Any

from gpu_garch.running.planning import read_forecasters


def model_names(models: Any) -> list[str]:
    """The canonical name of each distinct model or baseline in a pattern, or in a list of patterns."""
    return [model.name for model in read_forecasters(models)]
