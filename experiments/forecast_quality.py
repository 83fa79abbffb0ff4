"""Does `auto` forecast better than any model that arch offers? On the markets that had no part in choosing it.

Needs the files that learn_prior.py names. It forecasts every day that has a window before it.
"""

import numpy as np
import pandas as pd

import gpu_garch as gg
import learn_prior
import peers
from markets import Markets, halves, losses, scores
from side_by_side import parser

EQUATIONS = ["garch", "gjr", "egarch", "tarch", "aparch"]
RIVALS = [f"{equation}+hst+const" for equation in EQUATIONS]
OTHERS = ["garch+t", "historical"]
LAST_LEARNT = "2011-12-31"
SAMPLED_WINDOWS = 4


def show(title: str, parts: list[pd.DataFrame], weeks: int = 1) -> None:
    """On the markets and days of the first part."""
    table = scores([part[part["series"].isin(set(parts[0]["series"]))] for part in parts], RIVALS, weeks)
    print(f"\n{title}\n{table.to_string()}", flush=True)


def one_day(choosing: Markets, reporting: Markets, size: int) -> None:
    rivals = losses(reporting.closes.backtest(RIVALS, size, estimator="ml"))
    others = losses(reporting.ranged.closes.backtest(OTHERS, size))
    ranged = losses(reporting.ranged.backtest("auto", size))
    closes = losses(reporting.closes.backtest("auto", size), "auto, closes alone")
    show(f"{size}-day windows, the markets with a range", [ranged, closes, rivals, others])
    show(f"{size}-day windows, all markets", [closes, rivals])

    model = learn_prior.MODELS[0]
    prior = learn_prior.prior({model: learn_prior.estimates(choosing.until(LAST_LEARNT), model)})
    early = losses(reporting.ranged.backtest("auto", size, priors=prior), "auto, earlier prior")
    later = [part[part["target"] > LAST_LEARNT] for part in (early, ranged, rivals)]
    show(f"{size}-day windows, a prior learnt up to {LAST_LEARNT} and the days after it", later)


def ten_days(reporting: Markets, size: int) -> None:
    """Periods overlap, so the error is clustered by four weeks."""
    options = {"horizon": 10, "paths": 4000}
    rivals = losses(reporting.ranged.closes.backtest(RIVALS[:4], size, estimator="ml", **options))
    show(f"{size}-day windows, 10-day VaR", [losses(reporting.ranged.backtest("auto", size, **options)), rivals], 4)


def against_arch(reporting: Markets, size: int) -> None:
    gaps = {equation: [] for equation in EQUATIONS}
    for returns in reporting.ranged.returns.values():
        for stop in np.linspace(size, len(returns), SAMPLED_WINDOWS).astype(int):
            window = returns[stop - size : stop]
            ours = gg.forecast(window, RIVALS, levels=0.01, estimator="ml")["VaR"]
            for equation, ours_var in zip(EQUATIONS, ours):
                gaps[equation].append(100 * (ours_var / peers.arch_skewed_var(window.to_numpy(), equation, 0.01) - 1))
    table = pd.DataFrame(gaps)
    table = pd.DataFrame(
        {"median": table.median(), "median size": table.abs().median(), "over 5": (table.abs() > 5).sum()}
    )
    print(f"\n{size}-day windows, our 99% VaR over arch's in percent\n{table.round(2).to_string()}", flush=True)


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    choosing, reporting = halves(options)
    if options.small:
        RIVALS[:] = ["garch+t"]
        rivals = losses(reporting.closes.backtest(RIVALS, 1000, estimator="ml"))
        show("The markets with a range", [losses(reporting.backtest("auto", 1000)), rivals])
    else:
        for size in (1000, 252):
            one_day(choosing, reporting, size)
            against_arch(reporting, size)
        ten_days(reporting, 1000)
