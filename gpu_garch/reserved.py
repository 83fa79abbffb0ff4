"""The names that stand among the models for something other than one model."""

from collections.abc import Iterable

AUTO = "auto"
BASELINES = ("historical", "ewma", "filtered-historical")
CORRELATIONS = ("dcc", "ccc")
AVERAGE = "average"
OWN = "own"
"""The user's own forecasts."""


def margin_of(name: str) -> str:
    """The model of each series in a name such as dcc:gjr+t. It is empty for any other name."""
    correlation, _, margin = name.partition(":")
    return margin if correlation in CORRELATIONS else ""


def margins_of(names: Iterable[str]) -> list[str]:
    """Of those names that have one."""
    return list(filter(None, map(margin_of, names)))
