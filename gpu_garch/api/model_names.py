"""`model_names`: what some patterns stand for."""

from typing import Any

from gpu_garch.forecasting.lineup import read_names


def model_names(models: Any) -> list[str]:
    """The canonical name of each distinct model or baseline in a pattern, or in a list of patterns."""
    return read_names(models)
