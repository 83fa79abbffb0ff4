"""Tells a reader of the doubts about some data: beside each forecast, as a table, and in a sentence."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.data.doubts import IMPLAUSIBLE_VAR, Bearing, Doubt
from gpu_garch.data.frequency import runs
from gpu_garch.data.series import day_text, days_text
from gpu_garch.errors import quoted
from gpu_garch.statuses import IMPLAUSIBLE

Doubts = Mapping[Doubt, bool]
"""Each doubt of a result, and whether it is material to any of its forecasts."""
COLUMNS = ["kind", "series", "first", "last", "material", "message"]
MOST_MINOR, MOST_LEADING = 3, 6


def label(doubt: Doubt) -> str:
    return f"{doubt.kind} in {doubt.series}, {days_text(doubt.first, doubt.last)}"


def in_brief(doubts: Doubts) -> str:
    """The text of the column `doubts`. It names every material one, and the latest of the others."""
    minor = [f"{label(doubt)} (not material)" for doubt, is_material in doubts.items() if not is_material]
    more = [f"{len(minor) - MOST_MINOR:,} more that are not material"] if len(minor) > MOST_MINOR else []
    return "; ".join([*(label(doubt) for doubt in doubts if doubts[doubt]), *minor[-MOST_MINOR:], *more])


class Account(NamedTuple):
    """The doubts about one model's forecasts of one series."""

    texts: np.ndarray
    """[window]: the doubts that bear on it, in brief."""
    doubts: Doubts


def account(bearing: Bearing, statuses: np.ndarray) -> Account:
    """Explain the statuses of some consecutive windows by the doubts that bear on them."""
    texts, material = np.full(len(statuses), "", object), bearing.material(statuses)
    if bearing.bears.any():
        state = bearing.bears + material.astype(np.int8)
        for first in np.flatnonzero(np.r_[True, (state[:, 1:] != state[:, :-1]).any(axis=0)]):
            places = np.flatnonzero(state[:, first]).tolist()
            texts[first:] = in_brief({bearing.doubts[place]: material[place, first] for place in places})
    return Account(texts, dict(zip(bearing.doubts, map(bool, map(np.any, material)))))


def with_implausible(known: Account, statuses: np.ndarray, series: str, model: str, origins: pd.Index) -> Account:
    """Add a doubt for each run of forecasts that their own series' history belies."""
    texts, doubts = known.texts.copy(), dict(known.doubts)
    for first, last in runs(statuses == IMPLAUSIBLE):
        message = (
            f"The VaR of {quoted(series)} by {model} from {day_text(origins[first])} is far from anything in that"
            " series' own history. Compare it with another model of the series itself, such as auto or historical."
        )
        doubt = Doubt.at(IMPLAUSIBLE_VAR, series, origins, first, last, message)
        doubts[doubt] = True
        texts[first : last + 1] = ["; ".join(filter(None, [label(doubt), text])) for text in texts[first : last + 1]]
    return Account(texts, doubts)


def merged(parts: Iterable[Doubts]) -> dict[Doubt, bool]:
    doubts: dict[Doubt, bool] = {}
    for part in parts:
        doubts |= {doubt: is_material or doubts.get(doubt, False) for doubt, is_material in part.items()}
    return doubts


def as_table(doubts: Doubts) -> pd.DataFrame:
    rows = [(*doubt[:4], is_material, doubt.message) for doubt, is_material in doubts.items()]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"material": bool})


def lead(doubts: Doubts) -> list[str]:
    """The sentence that opens a result, if it has a material doubt."""
    labels = [label(doubt) for doubt, is_material in doubts.items() if is_material]
    more = f"; and {len(labels) - MOST_LEADING:,} more" if len(labels) > MOST_LEADING else ""
    return [f"Check before using these figures: {'; '.join(labels[:MOST_LEADING])}{more}."] if labels else []
