"""Names that can stand among the models of a job, and are not the name of a forecaster or a GARCH model."""

from collections.abc import Iterable, Sequence

AUTO = "auto"
AVERAGE = "average"
FHS = "fhs"
"""The method of a book's `risk`, which comes before a colon."""
OWN = "own"
"""The forecasts that the user supplied. If there are several models of them, each name begins with this."""


def own_names(labels: Sequence[str]) -> tuple[str, ...]:
    """The names of the user's models. Several are numbered, unless each has a label of its own."""
    if not all(labels) or len(set(labels)) < len(labels):
        labels = [str(number + 1) for number in range(len(labels))]
    return (OWN,) if len(labels) == 1 else tuple(f"{OWN}_{label}" for label in labels)


def is_own(name: str) -> bool:
    return name.partition("_")[0] == OWN


def asset_model_of(name: str) -> str:
    """The model that is fitted to each asset, from a canonical name such as `dcc:gjr+t`. Other names give ""."""
    method, _, model = name.partition(":")
    return "" if "+" in method else model


def method_of(name: str) -> str:
    """What comes before the asset model in such a name. Other names give ""."""
    return name.partition(":")[0] if asset_model_of(name) else ""


def asset_models_of(names: Iterable[str]) -> list[str]:
    """The asset model of each name that has one."""
    return list(filter(None, map(asset_model_of, names)))
