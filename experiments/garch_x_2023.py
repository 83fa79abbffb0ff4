"""Nugroho, Wicaksono and Larwuy (2023): GARCH-X with a transformed variance, Tables 2 to 8.

Needs sp500-2000-2020.csv (date, return, rv10) and ftse100-2000-2020.csv (date, return, rv5): percent returns and
realized volatility in percent, from the Oxford-Man Institute's Realized Library.
"""

import pandas as pd

import gpu_garch as gg
from side_by_side import Values, data_file, example, parser, plain, posterior, show

MODELS = "garch+{normal,t}{,+x}{,+variance:exp,+variance:tukey,+variance:yj}"
BEST = "garch+t+x+variance:tukey"
PRIORS = "study-2023"


def reproduce(name: str, returns: pd.Series, x: pd.Series, models: str, windows: int, chains: int) -> Values:
    ours = plain(name, "", gg.describe(returns).iloc[0])
    table = gg.compare(returns, models, x=x, priors=PRIORS)
    # The study's AIC rests on the posterior mean of log L, not on the maximum.
    table["aic"] = 2 * table["parameters"] - 2 * table["mean_loglik"]
    table["rank"] = table.groupby(table.index.str.contains("+normal", regex=False))["aic"].rank()
    for model, row in table.iterrows():
        fit = gg.fit(returns, model, x=x if "+x" in model else None, priors=PRIORS, ess=4000)
        summary = fit.summary()
        ours |= posterior(name, fit) | plain(name, model, row[["aic", "rank"]])
        ours |= plain(name, model, summary["hpd_low"], " hpd_low") | plain(
            name, model, summary["hpd_high"], " hpd_high"
        )
    walked = gg.fit(returns, BEST, x=x, priors=PRIORS, sampler="arwm-published", chains=chains)
    ours |= plain(name, BEST, walked.summary()["iact"], " iact")

    run = gg.backtest(returns, models, x=x, priors=PRIORS, windows=windows, levels=0.05, method="plugin")
    for _, row in run.summary().iterrows():
        ours |= plain(name, row["model"], row[["independence", "independence_p"]])
    print(
        f"\n{name}: {run.summary()['breaches'].min()} to {run.summary()['breaches'].max()} breaches,"
        f" {run.summary()['not_ok'].sum()} windows not ok"
    )
    squared = gg.maximize(returns, "garch+t+x", x=x**2).loglik
    logliks = table["loglik"].reindex(["garch+t+x", BEST])
    print(
        f"maximum log L: garch+t+x {logliks.iloc[0]:.2f}, with variance:tukey {logliks.iloc[1]:.2f}, with x squared"
        f" instead {squared:.2f}"
    )
    return ours


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    values: Values = {}
    if options.small:
        values = reproduce("sp500", example(), example().abs(), "garch+t+x{,+variance:tukey}", 5, 2)
    for series, column in {} if options.small else {"sp500": "rv10", "ftse100": "rv5"}.items():
        data = gg.read_table(data_file(options, f"{series}-2000-2020.csv"))
        values |= reproduce(series, data["return"], data[column], MODELS, 252, 8)
    show("2023-garch-x", values)
