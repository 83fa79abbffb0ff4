"""Turns a correlation model, and a portfolio's risk under it, into sentences and tables for a reader."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gpu_garch.reporting.labels import confidence, unit_name
from gpu_garch.reporting.pages.document import Document, Plot, Section
from gpu_garch.reporting.text import in_one_format

MAX_PRINTED = 10
"""The most series for which the matrix is printed."""
MAX_BARS = 25


def _pairs(matrix: pd.DataFrame) -> pd.Series:
    """The correlation of each pair of series, from the least to the most."""
    rows, columns = np.triu_indices(len(matrix), 1)
    return pd.Series(matrix.to_numpy()[rows, columns], [matrix.index[rows], matrix.index[columns]]).sort_values()


def range_text(matrix: pd.DataFrame) -> str:
    pairs = _pairs(matrix)
    least, most = (f"{pairs.iloc[end]:.2f} ({' and '.join(pairs.index[end])})" for end in (0, -1))
    if len(pairs) == 1:
        return f"The forecast correlation is {most}."
    return f"The forecast correlations average {pairs.mean():.2f}, and run from {least} to {most}."


def parameter_section(summary: pd.DataFrame) -> Section:
    table = summary.rename(columns={"low": "95% interval\nlow", "high": "95% interval\nhigh"}).reset_index()
    return Section(
        "Parameters",
        table,
        "In the DCC equation, a is the weight on the latest returns, and b is the weight on the previous correlation.",
    )


def matrix_sections(matrix: pd.DataFrame) -> list[Section]:
    if len(matrix) > MAX_PRINTED:
        return []
    table = matrix.map("{:.2f}".format).rename_axis(" ").reset_index()
    return [Section("Forecast correlations", table)]


def pair_plots(matrix: pd.DataFrame, history: Callable[[str, str], pd.Series]) -> list[Plot]:
    def draw() -> object:
        from gpu_garch.reporting.plots import portfolio_plots

        return portfolio_plots.histories([history(*pair) for pair in dict.fromkeys(_pairs(matrix).index[[-1, 0]])])

    return [Plot("The most and the least correlated pair", draw)]


def _bars(parts: pd.DataFrame, name: str) -> object:
    from gpu_garch.reporting.plots import portfolio_plots

    shares = parts["share"].sort_values(key=abs, ascending=False)
    shown, rest = shares[:MAX_BARS].sort_values(ascending=False), shares[MAX_BARS:]
    if len(rest):
        shown = pd.concat([shown, pd.Series({f"{len(rest):,} others": rest.sum()})])
    return portfolio_plots.shares(shown, name)


def with_portfolio(
    document: Document, forecast: Document, parts: pd.DataFrame, level: float, units: str | None
) -> Document:
    """Put a portfolio's forecast, and each holding's contribution at one level, at the head of a document."""
    assert forecast.table is not None
    amount, name = parts.columns[-1], f"{confidence(level)} VaR"
    held = parts[parts[amount] != 0].sort_values("share", ascending=False)
    gain = forecast.table.set_index("level")["diversification"][level]
    columns = {amount: held[amount], "VaR": held["VaR"], "ES": held["ES"], "share": held["share"].map("{:.1%}".format)}
    table = pd.DataFrame(columns | {"VaR\nalone": held["VaR_alone"]}).reset_index()
    table = in_one_format(in_one_format(table, amount), "VaR", "ES", "VaR\nalone")
    note = f"Figures are given as {unit_name('money' if amount == 'position' else units)}. A negative share is a hedge."
    words = f"{held.index[0]} contributes the most risk: {held['share'].iloc[0]:.0%} of the VaR."
    words += f" Diversification makes the VaR {gain:.0%} smaller than the sum of the holdings' separate VaRs."
    risk = forecast.sections[0]._replace(title="The portfolio")
    return replace(
        document,
        findings=[*forecast.findings, words, *document.findings],
        sections=[risk, Section(f"Contributions to the {name}", table, note), *document.sections],
        page=[Plot(f"Shares of the {name}", partial(_bars, held, name)), *document.page] if document.page else [],
        table=parts.reset_index(),
    )
