"""Draws docs/backtest.png, the plot in the README."""

from pathlib import Path

import gpu_garch as gg

run = gg.backtest(gg.read_returns("example:sp500").rename("S&P 500"), "garch+t")
run.plot(level=0.01).savefig(Path(__file__).parents[1] / "docs" / "backtest.png", dpi=110)
