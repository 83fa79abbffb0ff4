"""The model name `auto`, which stands for the model and prior that forecast best in docs/evidence.md."""

from dataclasses import dataclass, field, replace
from typing import Any

from gpu_garch.model.priors import MARKETS, PriorSpec, Rows, markets, split_priors


@dataclass(frozen=True)
class Auto:
    """What `auto` stands for. A saved run keeps this, so that it continues as it began under a later release."""

    with_x: str = "tarch+hst+x+const"
    without_x: str = "tarch+hst+const"
    preset: str = ""
    """Its preset prior. It is empty if the user has named one, or the estimator takes none."""
    learnt: Rows = field(default_factory=dict)

    def model(self, has_x: bool, has_events: bool = False) -> str:
        return (self.with_x if has_x else self.without_x) + "+events" * has_events

    def prior_spec(self, users: PriorSpec) -> PriorSpec:
        return replace(users, preset=self.preset, learnt=self.learnt) if self.preset else users


def read_auto(priors: Any, estimator: str) -> Auto:
    has_preset = split_priors(priors)[0] is not None
    return Auto() if has_preset or estimator == "ml" else Auto(preset=MARKETS, learnt=markets().rows)
