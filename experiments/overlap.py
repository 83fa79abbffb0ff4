"""How often the tests of a 10-day backtest reject forecasts that are right, and ones whose VaR is 30% too small.

Returns are simulated here, without the package. Their true distribution is tabulated against tomorrow's variance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import gpu_garch as gg
from side_by_side import parser

HORIZON = 10
BELOW_THE_TABLE = 0.0002
"""The typical PIT of an outcome under the lowest tabulated quantile, which is at 0.0005."""
TESTS = {"verdict": "verdict_p", "count": "kupiec_p_exact", "bursts": "burst_p", "depth": "depth_p"}


class Process(NamedTuple):
    """GARCH(1,1) with a mean variance of 1, and t errors."""

    alpha: float
    beta: float
    nu: float

    def days(
        self, variance: np.ndarray, count: int, generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Each day's variances and returns."""
        for _ in range(count):
            returns = np.sqrt(variance * (1 - 2 / self.nu)) * generator.standard_t(self.nu, len(variance))
            yield variance, returns
            variance = 1 - self.alpha - self.beta + self.alpha * returns**2 + self.beta * variance


PROCESSES = {"independent normal": Process(0, 0, 1e6), "GARCH with t(5) errors": Process(0.1, 0.87, 5)}


def right_forecasts(process: Process, days: int, level: float, samples: int) -> Iterator[dict[str, np.ndarray]]:
    """The arguments of `coverage_tests`, for one series after another."""
    generator, grid = np.random.default_rng(days), np.geomspace(0.2, 200, 13)
    paths = [
        sum(returns for _, returns in process.days(np.full(200_000, variance), HORIZON, generator)) for variance in grid
    ]
    quantiles = np.sort(paths / np.sqrt(grid)[:, None], axis=1)[:, 100::200]
    history = np.array(list(process.days(np.ones(samples), 300 + days + HORIZON - 1, generator)))[300:]
    for variances, returns in history.transpose(2, 1, 0):
        totals, sigma = np.convolve(returns, np.ones(HORIZON), "valid"), np.sqrt(variances[:days])
        place = np.interp(np.log(sigma**2), np.log(grid), np.arange(len(grid)))
        lower, share = np.minimum(place.astype(int), len(grid) - 2), place[:, None]
        share = share - lower[:, None]
        table = sigma[:, None] * ((1 - share) * quantiles[lower] + share * quantiles[lower + 1])
        tail = round(level * table.shape[1])
        yield {
            "realized": totals,
            "value_at_risk": table[:, tail - 1 : tail + 1].mean(axis=1),
            "expected_shortfall": table[:, :tail].mean(axis=1),
            "pit": np.maximum((table < totals[:, None]).mean(axis=1), BELOW_THE_TABLE),
        }


def rejections(process: Process, days: int, level: float, samples: int) -> dict[str, float]:
    """The share of series with p under 0.05 in each test, and that fail if overlap is ignored or VaR is too small."""
    rows = []
    for forecasts in right_forecasts(process, days, level, samples):
        tests = gg.coverage_tests(level=level, horizon=HORIZON, **forecasts)
        realized, value_at_risk = forecasts["realized"], forecasts["value_at_risk"]
        naive = gg.coverage_tests(realized, value_at_risk, level)["verdict_p"]
        small = gg.coverage_tests(realized, 0.7 * value_at_risk, level, horizon=HORIZON)["verdict_p"]
        rows.append(
            {name: tests[column] for name, column in TESTS.items()} | {"as if daily": naive, "too small": small}
        )
    return (pd.DataFrame(rows) < 0.05).mean().to_dict()


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    for name, process in PROCESSES.items():
        for days in (252,) if options.small else (252, 1000):
            for level in (0.01, 0.05):
                shares = rejections(process, days, level, 2 if options.small else 500)
                print(
                    f"{name}, {days} days, {level}:",
                    ", ".join(f"{test} {share:.1%}" for test, share in shares.items()),
                    flush=True,
                )
