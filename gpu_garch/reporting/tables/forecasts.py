"""Turns a forecast's table into a risk analyst's words. `step` is the period of its data, such as "day"."""

from collections.abc import Callable

import pandas as pd

from gpu_garch.data.series import MONEY, day_text
from gpu_garch.reporting.labels import confidence, gain_or_loss, level_name
from gpu_garch.reporting.pages.document import Section
from gpu_garch.reporting.text import cell_text, money_text, shared_format, without_blanks
from gpu_garch.statuses import OK

UNITS = {
    "percent": "log returns in percent",
    "decimal": "log returns, as decimals",
    "levels": "changes in the data's own units",
    "money": "profit and loss in money",
}
Form = Callable[[float], str]


def _amount_form(rows: pd.DataFrame, units: set[str | None]) -> Form:
    """Money has one format throughout. A return has four digits, since each series may be in other units."""
    return shared_format(rows["VaR"]) if units == {MONEY} else cell_text


def _cells(values: pd.Series, form: Form) -> pd.Series:
    """Format a column. A figure that does not apply is left blank."""
    return values.map(form, na_action="ignore").astype(object).fillna("")


def _labels(rows: pd.DataFrame, step: str) -> dict[str, pd.Series]:
    """The columns that are needed to tell the rows apart."""
    columns = {"series": rows["series"], "model": rows["model"], "from": rows["origin"], f"{step}s": rows["horizon"]}
    return {name: values for name, values in columns.items() if values.nunique() > 1}


def _volatilities(rows: pd.DataFrame, step: str, form: Form) -> dict[str, pd.Series]:
    last_day = {f"last {step}\nalone": _cells(rows["volatility_day"], form)} if rows["horizon"].max() > 1 else {}
    name = "cumulative\nvolatility" if last_day else "volatility"
    return {name: _cells(rows["volatility"], form), **last_day, "annualised": _cells(rows["volatility_annual"], form)}


def _risks(rows: pd.DataFrame, position: float | None, form: Form) -> dict[str, pd.Series]:
    interval = _cells(rows["VaR_low"], form) + " to " + _cells(rows["VaR_high"], form)
    columns = {
        "VaR": _cells(rows["VaR"], form),
        "ES": _cells(rows["ES"], form),
        "95% interval\nof VaR": interval.where(rows["VaR_low"].notna(), ""),
    }
    if position:
        for name in ("VaR", "ES"):
            columns[f"loss at\n{name}"] = _cells(rows[f"{name}_money"], lambda loss: money_text(loss, position))
            columns[f"{name} loss\nin %"] = _cells(rows[f"{name}_percent"], "{:.2f}%".format)
    if "diversification" in rows:
        columns["VaR,\nundiversified"] = _cells(rows["VaR_undiversified"], form)
    if (rows["exploded"] > 0).any():
        columns["paths\nexploded"] = _cells(rows["exploded"], "{:.3%}".format)
    return columns | ({"status": rows["status"]} if (rows["status"] != OK).any() else {})


def _section(title: str, columns: dict[str, pd.Series]) -> Section:
    return Section(title, without_blanks(pd.DataFrame(columns)))


def sections(rows: pd.DataFrame, position: float | None, units: set[str | None], step: str) -> list[Section]:
    """One table if each level has one row. Otherwise there is one of volatility, and one for each level."""
    labels, levels = _labels(rows, step), rows.groupby("level", sort=False)
    form = _amount_form(rows, units)
    risks, volatilities = _risks(rows, position, form), _volatilities(rows, step, form)
    if not labels:
        tables = [_section("", {"level": rows["level"].map("{:g}".format)} | volatilities | risks)]
    else:
        parts = [("Volatility", volatilities, next(iter(levels.groups.values())))]
        parts += [(level_name(level), risks, at_level.index) for level, at_level in levels]
        tables = [
            _section(title, {name: values[index] for name, values in (labels | columns).items()})
            for title, columns, index in parts
        ]
    return [section for section in tables if section.table.shape[1]]


def legend(rows: pd.DataFrame, units: set[str | None], position: float | None, per_year: set[float], step: str) -> str:
    measure = UNITS.get(str(*units)) if len(units) == 1 else None
    measure = measure or "log returns in the units of the data"
    span = " over the whole horizon" if rows["horizon"].max() > 1 else ""
    sign = "and" if rows["side"].iloc[0] == "long" else "with the sign reversed for a short position, so"
    words = [f"Volatility, VaR and expected shortfall (ES) are {measure}{span}, {sign} a loss is negative."]
    if position:
        words.append(
            "The last columns give the losses in money, and in percent of the position of"
            f" {money_text(position, position)}."
        )
    if years := sorted(count for count in per_year if count == count):
        count = f"{years[0]:,.0f}" + (f" to {years[-1]:,.0f}" if len(years) > 1 else "")
        words.append(f"Volatility is annualised at {count} {step}s a year, as counted from the dates.")
    return " ".join(words)


def title(rows: pd.DataFrame, position: float | None, first_title: str) -> str:
    series, models, origins = (rows[name].dropna().unique() for name in ("series", "model", "origin"))
    subject = first_title if len(series) == 1 else f"{len(series):,} series"
    origin = f" from {day_text(origins[0])}" if len(origins) == 1 else ""
    size = f" {money_text(position, position)}" if position else ""
    model = models[0] if len(models) == 1 else f"{len(models)} models"
    return f"Forecast of {subject}{origin}: {model}, {rows['side'].iloc[0]}{size}"


def findings(rows: pd.DataFrame, position: float | None, units: set[str | None], step: str) -> list[str]:
    """One sentence on the longest horizon and the strictest level. Of several forecasts, it gives the largest."""
    is_last = (rows["horizon"] == rows["horizon"].max()) & (rows["level"] == rows["level"].min())
    last = rows[is_last].dropna(subset="VaR")
    if last.empty:
        return []
    worst = last.loc[last["VaR_money"].idxmax() if position else last["VaR"].idxmin()]
    if position:
        var, shortfall = (f"a loss of {money_text(worst[f'{name}_money'], position)}" for name in ("VaR", "ES"))
    elif units == {MONEY}:
        var, shortfall = (gain_or_loss(worst[name], _amount_form(rows, units)) for name in ("VaR", "ES"))
    else:
        var, shortfall = (cell_text(worst[name]) + ("%" if units == {"percent"} else "") for name in ("VaR", "ES"))
    span = f"the next {step}" if worst["horizon"] == 1 else f"the next {worst['horizon']} {step}s"
    labels = ", ".join(worst[name] for name in ("series", "model") if last[name].nunique() > 1)
    subject = f"largest {confidence(worst['level'])} VaR ({labels})" if labels else f"{confidence(worst['level'])} VaR"
    return [f"Over {span}, the {subject} is {var}, and the expected shortfall beyond it is {shortfall}."]
