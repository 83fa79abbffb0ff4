"""Draws docs/backtest.png, the plot in the README."""

from pathlib import Path

import gpu_garch as gg

inputs = gg.read_inputs("example:sp500", models="auto")
run = gg.backtest(inputs["returns"].rename("S&P 500"), x=inputs["x"])
run.plot(level=0.01).savefig(Path(__file__).parents[1] / "docs" / "backtest.png", dpi=110)
