"""Which model, prior and method forecast best? Choose on half of the indices, and report on the other half.

Needs 31-indices-2000-2021.csv (date, then a column of percent returns for each index, blank on holidays), from the
Oxford-Man Institute's Realized Library. The indices alternate between the halves in alphabetical order.
"""

import pandas as pd

import gpu_garch as gg
from side_by_side import data_file, example, parser

LEVELS = (0.01, 0.025, 0.05)
MODELS = ["garch+t", "gjr+t", "gjr+hst", "egarch+hst"]
BASELINES = ["historical", "ewma", "filtered-historical"]
DRAWS = 64
"""For each of four chains. Far fewer than the default, for time: it adds an error of about 1% to each VaR."""


def losses(panel: pd.DataFrame, models: list[str], label: str, size: int, days: int, **options: object) -> pd.DataFrame:
    """Each day's breach and quantile loss."""
    if options.get("estimator") != "ml":
        options["draws"] = DRAWS
    table = gg.backtest(panel, models, windows=days, window_size=size, levels=LEVELS, **options).forecasts
    loss = (table["level"] - table["breach"].astype(float)) * (table["realized"] - table["VaR"])
    return table[["series", "target", "level", "breach"]].assign(forecaster=table["model"] + label, loss=loss)


def scores(parts: list[pd.DataFrame], base: str) -> pd.DataFrame:
    """Breach rates, and losses over those of `base`. Indices move together, so the error is clustered by week."""
    table = pd.concat(parts).astype({"breach": float})
    table = table.merge(
        table[table["forecaster"] == base].rename(columns={"loss": "base"})[["series", "target", "level", "base"]]
    )
    scale = table.groupby(["series", "level"])["base"].transform("mean")
    table = table.assign(gain=(table["loss"] - table["base"]) / scale, week=table["target"].dt.to_period("W"))
    rates, gains = (100 * table.pivot_table(name, "forecaster", "level") for name in ("breach", "gain"))
    result = pd.concat({"breaches %": rates, "loss, % over base": gains}, axis=1)
    centred = table["gain"] - table.groupby("forecaster")["gain"].transform("mean")
    weekly = centred.groupby([table["forecaster"], table["week"]]).sum()
    result["all levels", "loss"] = gains.mean(axis=1)
    result["all levels", "error"] = (
        100 * (weekly**2).groupby("forecaster").sum() ** 0.5 / table.groupby("forecaster").size()
    )
    result["no", "forecast"] = table["loss"].isna().groupby(table["forecaster"]).sum()
    return result.sort_values(("all levels", "loss")).round(2)


def study(choosing: pd.DataFrame, reporting: pd.DataFrame, models: list[str], size: int, days: int) -> None:
    tried = scores(
        [losses(choosing, models, f", {prior}", size, days, priors=prior) for prior in ("default", "weak")],
        "garch+t, default",
    )
    print(f"\n{size}-day windows, the half for choosing ({choosing.shape[1]} indices)\n{tried.to_string()}", flush=True)
    model, prior = tried.index[0].split(", ")
    both = list(dict.fromkeys(["garch+t", model]))
    parts = [
        losses(reporting, both, ", predictive, default", size, days),
        losses(
            reporting,
            [model, "gjr+t", "garch+t", "ewma"],
            ", predictive, weak",
            size,
            days,
            priors="weak",
            average=True,
        ),
        losses(reporting, [model], f", plugin, {prior}", size, days, priors=prior, method="plugin"),
        losses(reporting, both, ", ml", size, days, estimator="ml"),
        losses(reporting, BASELINES, "", size, days),
    ]
    parts[1] = parts[1][~parts[1]["forecaster"].str.startswith("ewma")]
    print(
        f"\n{size}-day windows, the other half ({reporting.shape[1]}"
        f" indices)\n{scores(parts, 'garch+t, ml').to_string()}",
        flush=True,
    )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--days", type=int, default=500, help="how many of each index's last days to forecast")
    options = arguments.parse_args()
    if options.small:
        study(example().to_frame(), example(900)[:600].to_frame(), MODELS[:2], 252, 20)
    else:
        indices = gg.read_panel(data_file(options, "31-indices-2000-2021.csv"))
        names = sorted(indices)
        for window_size in (252, 1000):
            study(indices[names[1::2]], indices[names[::2]], MODELS, window_size, options.days)
