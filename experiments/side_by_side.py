"""What the scripts here share: their options, and the table of our values beside the published ones."""

import argparse
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import gpu_garch as gg

Values = dict[tuple[str, str, str], tuple[float, float]]
"""From (series, model, quantity) to our value and its posterior standard deviation, or NaN."""

NAN = float("nan")


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("--data", type=Path, help="the folder with the files named above")
    arguments.add_argument("--small", action="store_true", help="a quick run on example or simulated data")
    return arguments


def data_file(options: argparse.Namespace, name: str) -> Path:
    """Anywhere under the data folder."""
    path = next(options.data.rglob(name), None) if options.data else None
    if path is None:
        sys.exit(f"This needs {name}. Give its folder with --data (see --help), or try --small.")
    return path


def example(days: int = 600) -> pd.Series:
    return gg.read_returns("example:sp500")[-days:]


def plain(series: str, model: str, values: Any, suffix: str = "") -> Values:
    return {(series, model, f"{name}{suffix}"): (value, NAN) for name, value in values.items()}


def posterior(series: str, fit: gg.Fit) -> Values:
    return {(series, fit.model, name): (row["mean"], row["sd"]) for name, row in fit.summary().iterrows()}


def published(study: str) -> pd.DataFrame:
    path = Path(__file__).with_name("published") / f"{study}.csv"
    return pd.read_csv(path, dtype={"table": str}).fillna({"model": ""})


def show(study: str, ours: Values) -> pd.DataFrame:
    """Print every published number that we have a value for, and return them with the differences."""
    table = published(study)
    keys = zip(table["series"], table["model"], table["quantity"])
    table[["ours", "our_sd"]] = [ours.get(key, (NAN, NAN)) for key in keys]
    table = table.dropna(subset="ours").astype({"ours": float, "our_sd": float})
    table["difference_in_sd"] = (table["published"] - table["ours"]) / table["our_sd"]
    for name, rows in table.groupby("table", sort=False):
        text = (
            rows.drop(columns="table")
            .dropna(axis=1, how="all")
            .to_string(index=False, na_rep="", float_format="{:.7g}".format)
        )
        print(f"\nTable {name}\n{text}" if name != "text" else f"\nIn the text\n{text}")
    print()
    for series, differences in table.dropna(subset="difference_in_sd").groupby("series")["difference_in_sd"]:
        print(
            f"{series}: {(differences.abs() <= 2).sum()} of {len(differences)} published estimates are within 2 sd of"
            " ours"
        )
    return table
