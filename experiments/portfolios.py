"""Is a portfolio's VaR better forecast as one series, or through the correlations of its stocks?

Needs markets.csv (ticker, date, open, high, low, close), of which it takes the 15 US stocks.
"""

import numpy as np
import pandas as pd

import gpu_garch as gg
from markets import LEVELS, halves, losses, scores
from side_by_side import parser

STOCKS = ["AAPL", "AXP", "CAT", "CVX", "GE", "GS", "IBM", "JNJ", "KO", "MMM", "MSFT", "PFE", "TRV", "UTX", "WMT"]
MODELS = ["auto", "dcc:auto", "historical"]


def books(names: list[str]) -> dict[str, pd.Series]:
    """The long-short ones have no net value, and are long every other stock, or the first half."""
    places = np.arange(len(names))

    def hedged(is_long: np.ndarray) -> pd.Series:
        return pd.Series(np.where(is_long, 1 / is_long.sum(), -1 / (~is_long).sum()), names)

    return {
        "equally weighted": pd.Series(1 / len(names), names),
        "long-short, alternating": hedged(places % 2 == 0),
        "long-short, by halves": hedged(places < len(names) / 2),
    }


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    choosing, reporting = halves(options)
    returns, x = choosing.returns | reporting.returns, choosing.x | reporting.x
    names = sorted(returns) if options.small else STOCKS
    how = {"windows": "all", "window_size": 1000, "refit_every": 63, "levels": LEVELS, "units": "percent"}
    for title, weights in books(names).items():
        run = gg.backtest(returns, MODELS, weights=weights, x={name: x[name] for name in names}, **how)
        print(f"\n{title}\n{scores([losses(run)], ['auto']).drop(columns='lower in').to_string()}", flush=True)
