"""Shows holdings that are fixed beside the other columns of their file, and groups their rows by any of those."""

import pandas as pd

from gpu_garch.errors import InputError, listed, quoted, suggestion
from gpu_garch.portfolio.holdings import Holdings

SHOWN = ["series", "quantity", "price", "currency"]
GROUPING = ["currency", "series"]
"""The columns that any holdings can be grouped by."""


def _of_file(holdings: Holdings) -> pd.DataFrame:
    index = holdings.rows.index
    return pd.DataFrame(index=index) if holdings.columns is None else holdings.columns.reindex(index)


def as_table(holdings: Holdings) -> pd.DataFrame:
    """The rows as a user sees them, with those of the file's columns that say something more."""
    ours, is_cash = holdings.rows[SHOWN].assign(exposure=holdings.exposures * holdings.scale), holdings.rows["is_cash"]
    theirs = {
        f"{name} (file)" if name.lower() in ours else name: column
        for name, column in _of_file(holdings).items()
        if name.lower() not in ("quantity", "currency") and not ours["series"].eq(column)[~is_cash].all()
    }
    return ours.assign(**theirs).reset_index(drop=True)


def heading(holdings: Holdings, name: str) -> str:
    """That of the column which has this name, in any case."""
    headings = [*_of_file(holdings), *GROUPING]
    for candidate in sorted(headings, key=lambda candidate: candidate != name):
        if candidate.casefold() == str(name).casefold():
            return str(candidate)
    raise InputError(
        f"The holdings have no column {quoted(name)}.{suggestion(name, headings)} They have {listed(headings)}."
    )


def groups(holdings: Holdings, by: str | None) -> pd.Series:
    """Each row's series, or its value in the column `by`."""
    if by is None:
        return holdings.rows["series"]
    column = heading(holdings, by)
    values = holdings.rows[column.lower()] if column.lower() in GROUPING else _of_file(holdings)[column]
    return values.astype(object).where(values.notna(), "").map(str).replace("", "(blank)").rename("group")
