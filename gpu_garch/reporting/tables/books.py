"""Turns the tables of a book's risk into a risk analyst's words, and into the sheets of a workbook."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from gpu_garch.portfolio.holdings import Holdings
from gpu_garch.reporting.labels import confidence, gain_or_loss
from gpu_garch.reporting.pages.document import Plot, Section
from gpu_garch.reporting.text import Cell, in_full, money_text, without_blanks
from gpu_garch.statuses import OK

MOST_PRINTED, MOST_ON_PAGE, MOST_STRESSED = 10, 20, 8


class Tables(NamedTuple):
    """All that is shown of a book, as numbers."""

    summary: pd.DataFrame
    """Its first row is the headline. With trades it also has `VaR_after`, `ES_after` and `status_after`."""
    holdings: pd.DataFrame
    contributions: Mapping[str, pd.DataFrame]
    """At the headline's level and horizon, by the column that groups them. "" is by series."""
    trades: Mapping[str, float]
    stresses: Mapping[str, pd.DataFrame]
    """Each one's P&L by series, under its title."""


class Wording(NamedTuple):
    holdings: Holdings
    limit: float | None
    step: str

    @property
    def unit(self) -> str:
        return (self.holdings.base or "money") if self.holdings.is_money else "percent"

    @property
    def amount(self) -> Callable[[float], str]:
        """One format for every amount of the book."""
        gross, is_money = self.holdings.exposures.abs().sum(), self.holdings.is_money

        def text(amount: float) -> str:
            if amount != amount:
                return "n/a"
            return money_text(amount, gross) if is_money else f"{amount:z,.2f}%"

        return text

    def size(self, amount: float) -> str:
        currency = self.holdings.base if self.holdings.is_money else ""
        return f"{self.amount(amount)} {currency}".strip()

    def loss(self, outcome: float) -> str:
        return gain_or_loss(outcome, self.size)

    def measure(self, row: Any) -> str:
        return f"{row['horizon']}-{self.step} {confidence(row['level'])} VaR"

    def against_limit(self, value_at_risk: float) -> str:
        assert self.limit is not None
        if value_at_risk != value_at_risk:
            return f"There is no VaR to hold against the limit of {self.size(self.limit)}."
        where = "OVER" if -value_at_risk > self.limit else "within"
        return (
            f"That is {where} the limit of {self.size(self.limit)}, at {max(-value_at_risk, 0) / self.limit:.1%} of it."
        )


def findings(tables: Tables, words: Wording) -> list[str]:
    first, parts = tables.summary.iloc[0], tables.contributions[""]
    headline = f"The {words.measure(first)} is {words.loss(first['VaR'])}, and the expected shortfall beyond it is"
    lines = [
        f"{headline} {words.loss(first['ES'])}." if pd.notna(first["VaR"]) else f"There is no {words.measure(first)}."
    ]
    lines[0] += f" {words.against_limit(first['VaR'])}" if words.limit else ""
    if len(parts) > 1 and (most := parts.iloc[0])["share"] > 0:
        lines.append(f"{most['series']} contributes the most risk: {most['share']:.0%} of that VaR.")
    if tables.trades:
        lines.append(f"With the trades, the VaR would be {words.loss(first['VaR_after'])}.")
        lines[-1] += f" {words.against_limit(first['VaR_after'])}" if words.limit else ""
    return lines + list(filter(None, [words.holdings.left_out_text]))


def _risk(tables: Tables, words: Wording) -> Section:
    rows, amount = tables.summary, words.amount
    columns = {f"{words.step}s": rows["horizon"], "confidence": rows["level"].map(confidence)}
    columns |= {name: rows[name].map(amount) for name in ("VaR", "ES", "volatility")}
    if (rows["status"] != OK).any():
        columns["status"] = rows["status"]
    return Section("Risk", pd.DataFrame(columns))


def _trades(tables: Tables, words: Wording) -> Section:
    rows, amount = tables.summary, words.amount
    columns = {f"{words.step}s": rows["horizon"], "confidence": rows["level"].map(confidence)}
    for name in ("VaR", "ES"):
        before, after = rows[name], rows[f"{name}_after"]
        columns |= {f"{name}\nbefore": before.map(amount), f"{name}\nafter": after.map(amount)}
        columns[f"{name}\nchange"] = (
            (after / before.where(before < 0) - 1).map("{:+.1%}".format).replace("+nan%", "n/a")
        )
    if (rows["status_after"] != OK).any():
        columns["status"] = rows["status_after"]
    made = [
        f"{'buy' if size > 0 else 'sell'} {words.size(abs(size))} of {name}" for name, size in tables.trades.items()
    ]
    return Section("Before and after the trades", pd.DataFrame(columns), f"The trades are: {'; '.join(made)}.")


def _largest(table: pd.DataFrame, by: str, most: int) -> pd.DataFrame:
    """The rows that are largest in one column, in their order, and then the sum of the rest."""
    if len(table) <= most + 1:
        return table
    is_kept = table.index.isin(table[by].abs().nlargest(most).index)
    rest = table[~is_kept].sum(numeric_only=True, min_count=1).to_dict()
    return pd.concat([table[is_kept], pd.DataFrame([{table.columns[0]: f"{(~is_kept).sum():,} others", **rest}])])


def _with_total(table: pd.DataFrame) -> pd.DataFrame:
    total = table.sum(numeric_only=True, min_count=1).to_dict()
    return pd.concat([table, pd.DataFrame([{table.columns[0]: "Total", **total}])], ignore_index=True)


def _contributions(tables: Tables, by: str, words: Wording, most: int) -> Section:
    table = _with_total(_largest(tables.contributions[by], "VaR", most))
    texts = {name: table[name].map(words.amount) for name in ("exposure", "VaR", "ES")}
    shown = table.assign(**texts, share=table["share"].map("{:.1%}".format).replace("nan%", "n/a"))
    notes = ["A negative share is a hedge."] if (table["share"] < 0).any() else []
    if words.holdings.currencies:
        notes.append("A foreign holding's figures include the risk of its currency.")
    title = f"Contributions to the {words.measure(tables.summary.iloc[0])}, by {by or 'holding'}"
    return Section(title, shown.rename(columns={"group": by, "share": "share\nof VaR"}), "" if by else " ".join(notes))


def _stress_totals(stresses: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    worst = [table.loc[table["pnl"].idxmin()] for table in stresses.values()]
    return pd.DataFrame(
        {
            "stress": list(stresses),
            "pnl": [table["pnl"].sum() for table in stresses.values()],
            "worst holding": [row["series"] for row in worst],
            "its pnl": [row["pnl"] for row in worst],
            "doubts": [int(table["note"].str.contains("doubt").sum()) for table in stresses.values()],
        }
    )


def _stresses(tables: Tables, words: Wording) -> Section:
    table = _stress_totals(tables.stresses)
    doubts = table.pop("doubts").map(lambda count: Cell(f"in {count:,} series", "doubtful") if count else "")
    table = table.assign(**{name: table[name].map(words.amount) for name in ("pnl", "its pnl")})
    table = table.assign(**{"doubts": doubts} if (doubts != "").any() else {})
    note = "A replay shows what today's holdings would have made between the closes of those two days."
    if any(title.startswith("Shock") for title in tables.stresses):
        note += " In a shock, the other series move as they usually do with the shocked ones."
    return Section("Stresses", table.rename(columns={"pnl": "P&L", "its pnl": "its P&L"}), note)


def _stress(title: str, table: pd.DataFrame, words: Wording) -> Section:
    table = _with_total(_largest(table, "pnl", MOST_STRESSED))
    moves = table["move"].map("{:+.1%}".format).where(table["note"].notna(), "")
    columns = {"series": table["series"], "exposure": table["exposure"].map(words.amount), "move": moves}
    columns |= {"P&L": table["pnl"].map(words.amount), "note": table["note"].fillna("")}
    return Section(title, without_blanks(pd.DataFrame(columns)))


def _exposure_rows(holdings: Holdings) -> pd.DataFrame:
    """Long, short and net, for each currency and for the whole book. Cash in the base currency is left out."""
    rows = holdings.rows.assign(exposure=holdings.exposures * holdings.scale)
    net = rows.groupby(["currency", "series"])["exposure"].sum()
    sides = pd.DataFrame({"long": net.clip(lower=0), "short": net.clip(upper=0), "net": net, "gross": net.abs()})
    table = sides.groupby("currency").sum().sort_values("gross", ascending=False).reset_index()
    return _with_total(table) if len(table) > 1 else table.drop(columns="currency")


def _exposures(words: Wording) -> Section:
    table = _exposure_rows(words.holdings)
    shown = table.assign(**{name: table[name].map(words.amount) for name in ("long", "short", "net", "gross")})
    note = "Foreign cash is included, and futures count at their notional value." if len(table) > 1 else ""
    return Section("Exposures", shown, note)


def _holdings(tables: Tables, words: Wording) -> Section:
    table = tables.holdings.loc[tables.holdings["exposure"].abs().sort_values(ascending=False, kind="stable").index]
    figures = {name: in_full(table[name]) for name in table.select_dtypes("number")}
    table = table.assign(**figures | {"exposure": table["exposure"].map(words.amount)}).astype(object).fillna("")
    return Section("Every holding", without_blanks(table))


def sections(tables: Tables, words: Wording, whole: bool) -> list[Section]:
    most = MOST_ON_PAGE if whole else MOST_PRINTED
    return [
        _risk(tables, words),
        *([_trades(tables, words)] if tables.trades else []),
        *([_exposures(words)] if whole else []),
        *(_contributions(tables, by, words, most) for by in tables.contributions),
        *([_stresses(tables, words)] if tables.stresses else []),
    ]


def page(tables: Tables, words: Wording, asked: Sequence[str], outcomes: Callable[[], Any]) -> list[Section | Plot]:
    """`asked` are the titles of the stresses that the user chose, and `outcomes` gives the next day's scenarios."""
    from gpu_garch.reporting.plots import portfolio_plots

    first, plots = tables.summary.iloc[0], []
    shares = _largest(tables.contributions[""], "VaR", MOST_ON_PAGE).set_index("series")["share"]
    if shares.abs().sum() > 0:
        next_day = tables.summary[tables.summary["horizon"] == 1]
        lines = dict(zip(next_day["level"].map(confidence), next_day["VaR"]))
        plots = [
            Plot(f"Shares of the {words.measure(first)}", partial(portfolio_plots.shares, shares, "VaR")),
            Plot(
                f"Scenarios of the next {words.step}", lambda: portfolio_plots.scenarios(outcomes(), lines, words.unit)
            ),
        ]
    return [*(_stress(title, tables.stresses[title], words) for title in asked), *plots, _holdings(tables, words)]


def sheets(tables: Tables, words: Wording, about: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The same tables, whole. Each has the date, the units and the status, so that none can be read without them."""
    first = tables.summary.iloc[0]
    at = {name: first[name] for name in ("horizon", "level")}
    parts = {f"By {by}" if by else "Contributions": table.assign(**at) for by, table in tables.contributions.items()}
    parts |= {"Exposures": _exposure_rows(words.holdings), "Holdings": tables.holdings}
    if tables.trades:
        parts["Trades"] = pd.DataFrame({"series": list(tables.trades), "amount": list(tables.trades.values())})
    if tables.stresses:
        parts["Stresses"] = _stress_totals(tables.stresses)
        parts["Stresses by holding"] = pd.concat(tables.stresses, names=["stress"]).reset_index("stress")
    stamp = {name: first[name] for name in ("date", "units", "status")}
    stamped = {
        title: table.rename(columns={name: f"{name} (file)" for name in stamp}).assign(**stamp)
        for title, table in parts.items()
    }
    notes = pd.DataFrame({"item": list(about), "value": list(map(str, about.values()))})
    return {"Summary": tables.summary, **stamped, "About": notes}
