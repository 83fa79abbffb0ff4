"""How much do the dates of earnings improve a stock's VaR, and a book's?

Needs stocks.csv.gz (ticker, date, open, high, low, close) and earnings.csv (ticker, date, time). The stocks alternate
in alphabetical order between a half for choosing and a half for reporting.
"""

import argparse

import numpy as np
import pandas as pd

from markets import KEYS, Markets, from_example, from_file, losses, scores
from side_by_side import data_file, parser

RIVAL = "gjr+hst+const"
WINDOW = 1000


def stocks(options: argparse.Namespace) -> tuple[Markets, pd.DataFrame]:
    if options.small:  # an index, with every 63rd day made three times as large
        markets = from_example("sp500")
        days = markets.returns["sp500"].index[::63]
        for part in markets:
            part["sp500"] = part["sp500"] * np.where(part["sp500"].index.isin(days), 3, 1)
        return markets, pd.DataFrame({"ticker": "sp500", "date": days})
    markets = from_file(options, "stocks.csv.gz")
    half = sorted(markets.returns)[options.half == "reporting" :: 2]
    return markets.only(half), pd.read_csv(data_file(options, "earnings.csv"))


def show(title: str, with_dates: pd.DataFrame, others: list[pd.DataFrame], rivals: list[str], weeks: int) -> None:
    """`with_dates` are forecasts, and `others` are losses on the same days."""
    parts = [losses(with_dates, f"{with_dates['model'].iloc[0]}, with dates"), *others]
    for rival in rivals:
        print(f"\n{title}, against {rival}\n{scores(parts, [rival], weeks).to_string()}")
    days = pd.concat(parts).merge(with_dates[[*KEYS, "events"]]).query("level == 0.01")
    rates = days.pivot_table("breach", "forecaster", days["events"].replace("", "other").to_numpy())
    share = (days["events"] != "").mean()
    print(
        f"\nPercent of breaches at 1%, where {share:.1%} have an event\n{(100 * rates).round(2).to_string()}",
        flush=True,
    )


def of_stocks(markets: Markets, earnings: pd.DataFrame, how: dict[str, int], weeks: int) -> None:
    run = markets.backtest("auto", WINDOW, events=earnings, **how)
    others = [
        losses(markets.backtest("auto", WINDOW, **how)),
        losses(markets.closes.backtest("auto", WINDOW, events=earnings, **how), "closes alone, with dates"),
        losses(markets.closes.backtest(RIVAL, WINDOW, estimator="ml", **how)),
    ]
    show("Single stocks", run.forecasts, others, ["auto", RIVAL], weeks)


def of_books(markets: Markets, earnings: pd.DataFrame, how: dict[str, int], weeks: int) -> None:
    names = sorted(markets.returns)
    kinds = {
        "Books of three stocks": [dict.fromkeys(names[first::5], 1e6) for first in range(min(5, len(names)))],
        "A long book of all": [dict.fromkeys(names, 1e6)],
        "A long-short book of all": [dict(zip(names, np.resize([1e6, -1e6], len(names))))],
    }
    for title, books in kinds.items():
        with_dates, without = (
            pd.concat(
                markets.backtest(
                    "fhs:auto", WINDOW, positions=held, events=events, units="percent", **how
                ).forecasts.assign(series=number)
                for number, held in enumerate(books)
            )
            for events in (earnings, None)
        )
        show(title, with_dates, [losses(without)], ["fhs:auto"], weeks)


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--half", choices=["choosing", "reporting"], default="reporting")
    arguments.add_argument("--horizon", type=int, default=1)
    arguments.add_argument("--books", action="store_true", help="backtest books of the stocks, by fhs:auto")
    options = arguments.parse_args()
    how = {"horizon": options.horizon, "paths": 4000} if options.horizon > 1 else {}
    (of_books if options.books else of_stocks)(*stocks(options), how, weeks=1 if options.horizon == 1 else 4)
