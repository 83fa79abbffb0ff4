"""Reads the words by which a statement marks a row: as short, as cash, as a future, or as an option."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpu_garch.data.column_kinds import plain

SIDES = dict.fromkeys(("long", "l", "buy", "b", "bought", "lng"), 1.0)
SIDES |= dict.fromkeys(("short", "s", "sell", "sold", "sht", "sellshort", "shortsell", "soldshort"), -1.0)
SIDES |= {"1": 1.0, "+1": 1.0, "-1": -1.0, "+": 1.0, "-": -1.0}


def side_of(cell: str) -> float:
    """1 for long, −1 for short, 0 for a blank cell, and NaN for any other."""
    return SIDES.get(cell, SIDES.get(plain(cell), np.nan)) if cell else 0.0


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


SHORT = _pattern(r"^shorts?(?: (?:positions?|sales?|stocks?|equit(?:y|ies)))?$|\bsold short\b|\(short\)")
CASH = _pattern(r"^[\W_]*(?:[a-z]{3}[\W_]+)?cash(?:$|_|\W*(?:&|\(|:|and\b|balance|equiv|[a-z]{3}$))|^pending activity$")
"""Matches a name or a class that is cash itself, such as "Cash", "USD cash" or "Cash & Money Market"."""
MONEY_MARKET, ANY_CASH = _pattern(r"\bmoney market\b"), _pattern(r"\bcash\b")
FUTURE = _pattern(r"^(?:\w+ ){0,2}(?:futures?|fut|cfds?|swaps?)(?: contracts?)?$")
"""Matches a class of contracts that cost nothing to enter, and gain or lose on their whole notional."""
OPTION = _pattern(r"^(?:\w+ ){0,3}(?:options?|opt|fop|warrants?|swaptions?)(?: on \w+| contracts?)?$|^(?:call|put)s?$")
OPTION_NAME = re.compile(
    r"^-?[A-Z.]{1,6} *\d{6}[CP]\d+(?:\.\d+)?$|\d{2,4} +\$?[\d.]+ +[CP]$|\d/\d\d +[CP][\d.]+\b"
    r"|(?i:\d +(?:call|put)\b|^(?:call|put)\b.*\d)"
)
"""Matches the symbol or the description of one option, such as AAPL180119C00170000 or "AAPL Jan 19 2018 170 Call"."""
CLOSED = _pattern(r"^(?:closed|sold|expired|cancell?ed)$")


def marked(columns: Iterable[list[str]], pattern: re.Pattern[str], rows: int) -> np.ndarray:
    """[row]: whether the pattern is found in its cell of any of these columns."""
    is_marked = np.zeros(rows, bool)
    for cells in columns:
        if matching := [cell for cell in set(cells) if cell and pattern.search(cell)]:
            is_marked |= pd.Index(cells).isin(matching)
    return is_marked
