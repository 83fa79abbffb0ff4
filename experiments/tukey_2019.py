"""Nugroho, Susanto, Prasetya and Rorimpandey (2019): GARCH under Tukey transforms, Tables 1 to 6.

Needs five-indices-2000-2017.csv (date, ftse100; percent returns) and investing_en_USDIDR.csv (a download of daily
USD/IDR prices that covers 2010 to 2017, standing in for Bank Indonesia's buying rate).
"""

import pandas as pd

import gpu_garch as gg
from side_by_side import NAN, Values, data_file, example, parser, plain, posterior, show

MODELS = [
    f"garch+{errors}{transform}" for errors in ("normal", "t") for transform in ("", "+returns:tukey", "+lag:tukey")
]
SIMULATIONS = {
    # The true values, then the study's estimates and likelihood ratio from its one series.
    "garch+returns:tukey": (
        {"omega": 0.04, "alpha": 0.05, "beta": 0.9, "lambda_returns": 0.8},
        [0.064, 0.032, 0.895, 0.824, 58.58],
    ),
    "garch+lag:tukey": (
        {"omega": 0.005, "alpha": 0.25, "beta": 0.7, "lambda_lag": 0.9},
        [0.0015, 0.2210, 0.7242, 0.9027, 2.30],
    ),
}


def simulation_study(model: str, seeds: int) -> None:
    (truth, published), rows = SIMULATIONS[model], []
    for seed in range(seeds):
        returns = gg.simulate(model, truth, 1000, seed=seed)
        wide, narrow = gg.maximize(returns, model, starts=3), gg.maximize(returns, "garch", starts=3)
        rows.append({**wide.params, "lr": gg.lr_test(narrow, wide)["statistic"]})
    estimates = pd.DataFrame(rows)
    table = estimates.quantile([0.025, 0.5, 0.975]).T.assign(true=pd.Series(truth), published=published)
    print(
        f"\n{model} on {seeds} simulated series; the test rejects at 5% in"
        f" {(estimates['lr'] > 3.84).mean():.0%}\n{table.round(4)}"
    )


def reproduce(name: str, returns: pd.Series, models: list[str], draws: int | None = None) -> Values:
    ours = plain(name, "", gg.describe(returns).iloc[0])
    for model in models:
        best, fit = gg.maximize(returns, model), gg.fit(returns, model, sampler="arwm", draws=draws)
        ours |= plain(name, model, {**best.params, "loglik": best.loglik}, " ml") | posterior(name, fit)
        ours[name, model, "mean_loglik"] = (
            gg.log_likelihood(
                returns, model, {parameter: draws[:, ::50] for parameter, draws in fit.draws.items()}
            ).mean(),
            NAN,
        )
        ours |= plain(name, model, fit.persistence(nominal=True)["median"])
        print(f"{name}, {model}: ARWM {fit.status}; the maximum is on {best.on_bound or 'no bound'}")
    return ours


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    for simulated in SIMULATIONS:
        simulation_study(simulated, 3 if options.small else 200)
    if options.small:
        show("2019-tukey", reproduce("ftse100", example(300), MODELS[:1], draws=500))
    else:
        rupiah = gg.read_returns(data_file(options, "investing_en_USDIDR.csv"), start="2010", end="2017")
        ftse = gg.read_returns(data_file(options, "five-indices-2000-2017.csv"), column="ftse100", end="2013")
        show("2019-tukey", reproduce("usdidr", rupiah, MODELS) | reproduce("ftse100", ftse, MODELS))
