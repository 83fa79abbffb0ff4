"""Does the volatility of `auto`'s paths settle, and how often is a VaR of many days breached?

Needs markets.csv, or with --file another long file of bars (ticker, date, open, high, low, close).
"""

import pandas as pd

import gpu_garch as gg
from markets import Markets, from_example, from_file, losses
from side_by_side import parser

LAST_DAY, FACTOR = 250, 1.5


def settling(markets: Markets, paths: int) -> None:
    """From a fit to the whole of each series."""
    ratios, deviations = {}, pd.Series({name: returns.std() for name, returns in markets.returns.items()})
    for title, x in (("bars", markets.x), ("closes", None)):
        table = gg.forecast(markets.returns, x=x, horizon=[LAST_DAY], levels=0.01, paths=paths).set_index("series")
        ratios[title] = table["volatility_day"] / deviations
    ratios = pd.DataFrame(ratios)
    print(f"Day {LAST_DAY}'s volatility over the sample's\n{ratios.round(2).to_string()}")
    for title, column in ratios.items():
        print(f"From {title}: {column.between(1 / FACTOR, FACTOR).sum()} of {len(column)} within a factor of {FACTOR}")


def breaches(markets: Markets, horizon: int, paths: int) -> None:
    runs = {"bars": markets, "closes": markets.closes}
    table = pd.concat(
        losses(own.backtest("auto", 1000, horizon=horizon, paths=paths), name) for name, own in runs.items()
    )
    rates = 100 * table.pivot_table("breach", "forecaster", "level")
    print(f"\nPercent of breaches over {horizon} days\n{rates.round(2).to_string()}", flush=True)


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--file", default="markets.csv")
    arguments.add_argument("--horizons", type=int, nargs="*", default=[10, 60], help="to backtest")
    options = arguments.parse_args()
    parts = [from_example("sp500")]
    if not options.small:
        parts = [from_file(options, options.file), *(from_example(name, days=0) for name in ("sp500", "nasdaq"))]
    markets = Markets(*({name: one for part in each for name, one in part.items()} for each in zip(*parts)))
    settling(markets, 2000 if options.small else 100_000)
    for horizon in options.horizons:
        breaches(markets, horizon, 2000)
