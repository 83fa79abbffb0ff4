"""The words that a reader is shown in place of an identifier, a level or a unit. CSV and JSON keep the identifiers."""

from collections.abc import Callable

import pandas as pd

from gpu_garch.reporting.text import Cell
from gpu_garch.validation.verdict import SIGNIFICANCE

WORDS = {
    "n": "returns",
    "sd": "standard deviation",
    "min": "lowest",
    "max": "highest",
    "jarque_bera": "Jarque-Bera",
    "jarque_bera_p": "Jarque-Bera p",
    "ljung_box": "Ljung-Box",
    "ljung_box_p": "Ljung-Box p",
    "ljung_box_squares": "Ljung-Box of squares",
    "ljung_box_squares_p": "Ljung-Box of squares, p",
    "arch_lm": "ARCH LM",
    "breusch_godfrey": "Breusch-Godfrey",
    "bds": "BDS",
    "sign_bias": "sign bias",
    "negative_size_bias": "negative size bias",
    "positive_size_bias": "positive size bias",
    "joint_bias": "joint bias",
    "half_life": "half-life",
    "half_life_high": "half-life, high regime",
    "half_life_with_x": "half-life, counting x",
    "persistence_high": "persistence, high regime",
    "persistence_with_x": "persistence, counting x",
    "long_run_variance": "long-run variance",
    "long_run_variance_high": "long-run variance, high regime",
    "infinite": "share infinite",
    "ess": "ESS",
    "iact": "IACT",
    "rhat": "R-hat",
    "nested_rhat": "nested R-hat",
    "pareto_k": "Pareto k",
    "mcse": "MCSE",
    "step_size": "step size",
    "pit": "PIT",
    "log_score": "log score",
    "breaches_250": "breaches in 250",
    "dm": "Diebold-Mariano",
    "dm_p": "p",
}
NAMING_COLUMNS = ("test", "quantity")
"""Columns whose cells are identifiers too."""
UNITS = {"percent": "log return in %", "decimal": "log return", "levels": "change in the data's units", "money": "P&L"}


def word(identifier: str) -> str:
    return WORDS.get(identifier, identifier.replace("nyblom_", "Nyblom, "))


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    named = {column: table[column].map(word) for column in NAMING_COLUMNS if column in table}
    return table.assign(**named).rename(columns=word)


def unit_name(units: str | None) -> str:
    """The label of an axis of returns."""
    return UNITS.get(str(units), "outcome in the data's units")


def size_name(units: str | None) -> str:
    """The label of an axis of volatility."""
    return {"percent": "%", "decimal": "decimal"}.get(str(units), "the data's units")


def confidence(level: float) -> str:
    return f"{100 * (1 - level):g}%"


def level_name(level: float) -> str:
    return f"{confidence(level)} VaR (level {level:g})"


def span_name(horizon: int, step: str) -> str:
    return f"{'One' if horizon == 1 else horizon}-{step}"


def gain_or_loss(outcome: float, size: Callable[[float], str]) -> str:
    return f"a {'gain' if outcome > 0 else 'loss'} of {size(abs(outcome))}"


def p_text(p: float) -> str:
    if pd.isna(p):
        return "n/a"
    return "<.001" if p < 0.001 else f"{p:.3f}"


def marked(p_values: pd.Series) -> pd.Series:
    """Format p-values, with a ! after each test that fails."""
    return p_values.map(
        lambda p: Cell(p_text(p) + "!", "bad") if p < SIGNIFICANCE else p_text(p) + (" " if p == p else "")
    )


def joined(parts: list[str], most: int = 4) -> str:
    """Join words as "a, b and c". Beyond `most`, the rest are only counted."""
    shown = parts if len(parts) <= most else [*parts[: most - 1], f"{len(parts) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
