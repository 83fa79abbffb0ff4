"""How often real markets are doubted. A backtest of every series, on 500-day windows, counts those that are flagged.

It reads markets.csv, stocks.csv.gz and funds-and-indices.csv.gz, which are long files of bars; the returns in
31-indices-2000-2021.csv, five-indices-2000-2017.csv, dji5-first1000.csv, smi-1990-2000.csv and dem-gbp.csv; those
beside a realized volatility in sp500-2000-2020.csv, ftse100-2000-2020.csv and smi-2000-2017.csv; and the closes in
sensex-1984-1996.csv.
"""

import warnings
from typing import Any

import pandas as pd

import gpu_garch as gg
from side_by_side import data_file, parser

FILES: dict[str, dict[str, Any]] = {
    **{name: {"ticker": "ticker"} for name in ("markets.csv", "stocks.csv.gz", "funds-and-indices.csv.gz")},
    **{name: {"all_columns": True} for name in ("31-indices-2000-2021.csv", "five-indices-2000-2017.csv")},
    "dji5-first1000.csv": {"all_columns": True},
    "sp500-2000-2020.csv": {"x": "rv10"},
    **{name: {"x": "rv5"} for name in ("ftse100-2000-2020.csv", "smi-2000-2017.csv")},
    "dem-gbp.csv": {"columns": "return_pct"},
    "smi-1990-2000.csv": {},
    "sensex-1984-1996.csv": {},
}
FLAGS = ["stale prices", "doubtful data", "implausible VaR"]
CRASHES = {
    "October 1987": ("1987-10-01", "1987-11-30"),
    "autumn 2008": ("2008-09-01", "2008-12-31"),
    "March 2020": ("2020-02-20", "2020-04-30"),
}
DOW_CRASH = range(140, 181)
"""The rows of October and November 1987 in the Dow stocks, which have no dates. Their windows are of 120 days."""


def counts(forecasts: pd.DataFrame) -> dict[str, int]:
    is_flagged, origins = forecasts["status"].isin(FLAGS), forecasts["origin"]
    row = {"windows": len(forecasts), "flagged": is_flagged.sum()}
    for name, (first, last) in CRASHES.items():
        is_dated = origins.dtype.kind == "M"
        during = origins.between(first, last) if is_dated else origins.isin(DOW_CRASH) & (first < "1988")
        row |= {f"{name}: windows": during.sum(), f"{name}: flagged": (during & is_flagged).sum()}
    return row


def main() -> None:
    options = parser(__doc__).parse_args()
    files = {"example:nasdaq": {"start": "2006", "end": "2008"}} if options.small else FILES
    rows, material = {}, []
    for name, reading in files.items():
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            inputs = gg.read_inputs(name if options.small else data_file(options, name), models="auto", **reading)
        size = 120 if name.startswith("dji5") else 500
        run = gg.backtest(**inputs, windows="all", window_size=size, levels=0.01, keep_draws=0, missing_x="drop")
        rows[name] = counts(run.forecasts)
        material.append(run.doubts[run.doubts["material"]].drop(columns=["material", "message"]))
    table = pd.DataFrame(rows).T
    table.loc["all"] = table.sum()
    table.insert(2, "percent", (100 * table["flagged"] / table["windows"]).round(3))
    print(table.to_string(), pd.concat(material).to_string(index=False), sep="\n\n")


if __name__ == "__main__":
    main()
