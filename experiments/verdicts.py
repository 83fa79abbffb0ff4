"""How often the verdict fails right forecasts, and how often it catches and names each planted fault.

Returns are simulated here, without the package.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpu_garch.validation.record import Record
from gpu_garch.validation.verdict import verdict_of
from side_by_side import parser

NORMAL, HEAVY = stats.norm(), stats.t(4)
Returns = Callable[[np.random.Generator, int, float], np.ndarray]
"""From a generator, the number of days and the level."""


def scaled(size: float) -> Returns:
    return lambda generator, days, level: size * generator.standard_normal(days)


def heavy(generator: np.random.Generator, days: int, level: float) -> np.ndarray:
    return generator.standard_t(4, days)


def bursts(generator: np.random.Generator, days: int, level: float) -> np.ndarray:
    """As many breaches as promised, and as deep, but in one stormy tenth of each year."""
    is_stormy = (np.arange(days) + generator.integers(250)) % 250 < 25
    chance, pit = level * is_stormy / is_stormy.mean(), generator.random(days)
    return NORMAL.ppf(np.where(generator.random(days) < chance, level * pit, level + (1 - level) * pit))


def deep(generator: np.random.Generator, days: int, level: float) -> np.ndarray:
    """Each breach goes three times as far beyond VaR."""
    returns = generator.standard_normal(days)
    return returns + 2 * np.minimum(returns - NORMAL.ppf(level), 0)


FAULTS: dict[str, tuple[Returns, str]] = {
    "VaR 20% too small": (scaled(1 / 0.8), "too many breaches"),
    "VaR 30% too large": (scaled(1 / 1.3), "too few breaches"),
    "bursts": (bursts, "clustered breaches"),
    "deep tail": (deep, "ES too mild"),
}


def verdicts(
    returns: Returns, days: int, level: float, runs: int, distribution: Any = NORMAL, pit: bool = True
) -> pd.Series:
    """The share of each, for forecasts that follow `distribution`."""
    generator, quantile = np.random.default_rng(0), distribution.ppf(level)
    value_at_risk, shortfall = (
        np.full(days, quantile),
        np.full(days, distribution.expect(ub=quantile, conditional=True)),
    )

    def each() -> Iterator[str]:
        for _ in range(runs):
            outcomes = returns(generator, days, level)
            pits = distribution.cdf(outcomes) if pit else np.full(days, np.nan)
            yield verdict_of(Record(outcomes, value_at_risk, level, shortfall, pits))["verdict"]

    return pd.Series(each()).value_counts(normalize=True)


def failing(shares: pd.Series) -> float:
    return 1 - shares.get("pass", 0.0)


def row(days: int, level: float, runs: int) -> dict[str, str]:
    sizes = {
        "right": verdicts(scaled(1), days, level, 5 * runs),
        "no PITs, normal": verdicts(scaled(1), days, level, 5 * runs, pit=False),
        "no PITs, t(4)": verdicts(heavy, days, level, 5 * runs, HEAVY, pit=False),
    }
    cells = {name: f"{failing(shares):.1%}" for name, shares in sizes.items()}
    for name, (returns, reason) in FAULTS.items():
        shares = verdicts(returns, days, level, runs)
        cells[name] = f"{failing(shares):.0%} ({shares.get(reason, 0):.0%})"
    return cells


if __name__ == "__main__":
    runs = 2 if parser(__doc__).parse_args().small else 2000
    table = {(days, level): row(days, level, runs) for days in (252, 1000) for level in (0.01, 0.025, 0.05)}
    print("The share that fail, and in brackets that fail for the planted reason")
    print(pd.DataFrame(table).T.to_string())
