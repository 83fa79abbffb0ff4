"""How good is a book's VaR by filtered historical simulation, against `auto` on the book's single series?

Needs stocks.csv.gz and funds-and-indices.csv.gz (ticker, date, open, high, low, close). The stocks alternate in
alphabetical order between a half for choosing and a half for reporting, and so do the funds.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpu_garch as gg
from markets import LEVELS, Markets, halves, losses, scores
from side_by_side import data_file, parser

FUNDS = ["EWA", "EWG", "EWJ", "EWZ", "FXI", "IBB", "IWM", "IYR", "LQD", "TIP", "XLB", "XLF", "XLK", "XLU"]
"""Those that trade in New York and are as old as the stocks' data."""
BOOKS_OF_A_KIND = 4


def markets(options: argparse.Namespace) -> Markets:
    if options.small:
        choosing, reporting = halves(options)
        return Markets(choosing.returns | reporting.returns, choosing.x | reporting.x)
    both = Markets({}, {})
    for file in ("stocks.csv.gz", "funds-and-indices.csv.gz"):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            inputs = gg.read_inputs(data_file(options, file), ticker="ticker", x_bars=True, end="2024-03-08")
        for name, returns in inputs["returns"].items():
            if file.startswith("stocks") or name in FUNDS:
                both.returns[name], both.x[name] = returns.dropna(), inputs["x"][name]
    return both


def books(data: Markets, half: int) -> Iterator[tuple[str, pd.Series]]:
    """Books of money, drawn at random from one half. A hedge's size comes from the days before the first forecast."""
    stocks, funds = sorted(set(data.returns) - set(FUNDS))[half::2], FUNDS[half::2]
    early, random = pd.DataFrame(data.returns)[:1000], np.random.default_rng(half)

    def drawn(names: list[str], count: int, evenness: float = 3.0) -> pd.Series:
        return pd.Series(1e6 * random.dirichlet(np.full(count, evenness)), random.choice(names, count, replace=False))

    for number in range(1, 1 + BOOKS_OF_A_KIND):
        yield f"long {number}", drawn(stocks + funds, 14)
        yield f"long-short {number}", drawn(stocks + funds, 14) * np.resize([1, -1], 14)
        held = drawn(stocks, 10)
        pnl = early[held.index] @ held
        hedge = early[funds].corrwith(pnl).nlargest(2).index[number % 2]
        yield f"hedged {number}", pd.concat([held, pd.Series({hedge: -pnl.cov(early[hedge]) / early[hedge].var()})])
        yield f"concentrated {number}", drawn(stocks, 3, evenness=1.0)


def small_books() -> Iterator[tuple[str, pd.Series]]:
    yield "long-short 1", pd.Series({"sp500": 2e6, "nasdaq": -1e6})


def averaged(forecasts: pd.DataFrame, model: str) -> pd.DataFrame:
    """The mean of a model's VaR and ES with those of `auto` on the single series."""
    first, second = (forecasts[forecasts["model"] == name].reset_index(drop=True) for name in (model, "auto"))
    return first.assign(**{name: (first[name] + second[name]) / 2 for name in ("VaR", "ES")})


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--half", choices=["choosing", "reporting"], default="reporting")
    arguments.add_argument("--horizon", type=int, default=1)
    arguments.add_argument("--models", nargs="+", default=["fhs:auto", "historical"], help="to set against auto")
    options = arguments.parse_args()
    data, parts = markets(options), dict[str, pd.DataFrame]()
    how = {"windows": "all", "window_size": 1000, "refit_every": 21, "levels": LEVELS, "units": "percent"}
    how |= {"horizon": options.horizon, "paths": 5000} if options.horizon > 1 else {}
    for title, held in small_books() if options.small else books(data, options.half == "reporting"):
        x = {name: data.x[name] for name in held.index}
        run = gg.backtest(data.returns, ["auto", *options.models], positions=held, x=x, keep_draws=0, **how)
        parts[title] = pd.concat([losses(run), losses(averaged(run.forecasts, options.models[0]), "average")]).assign(
            series=title
        )
    kinds = {"all books": list(parts.values())}
    for title, part in parts.items():
        kinds.setdefault(title.rpartition(" ")[0], []).append(part)
    for kind, of_kind in kinds.items():
        print(f"\n{kind}\n{scores(of_kind, ['auto'], weeks=1 if options.horizon == 1 else 8).to_string()}")
