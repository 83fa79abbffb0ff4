"""Why some published numbers do not come back: our code, the data, or a convention that the study does not state?

Needs the files of garch_x_2023.py, transformed_returns_2021.py, lagged_variance_2021.py, box_cox_2000.py and
forecast_quality.py. arch is the independent check on our code.
"""

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import special

import gpu_garch as gg
from side_by_side import data_file, example, parser, published

VARIANCES = {
    "garch+normal": lambda h, power: h,
    "garch+normal+variance:exp": lambda h, power: np.log1p(power * h) / power,
    "garch+normal+variance:tukey": lambda h, power: h ** (1 / power),
    "garch+normal+variance:yj": lambda h, power: (1 + power * h) ** (1 / power) - 1,
}
CLOSE_TO_CLOSE = {"sp500": "sp500", "ftse100": "ftse", "nikkei225": "n225", "dax": "dax"}


def other_start(returns: pd.Series, model: str) -> dict[str, float]:
    """The 2023 study's AIC and lambda, with the recursion started as ours is, and at omega / (1 − alpha − beta)."""
    draws = {name: draw.ravel() for name, draw in gg.fit(returns, model, priors="study-2023", ess=4000).draws.items()}
    omega, alpha, beta, power = (draws.get(name, np.nan) for name in ("omega", "alpha", "beta", "lambda_variance"))
    ours, other, h = gg.log_likelihood(returns, model, draws), 0.0, omega / (1 - alpha - beta)
    with np.errstate(invalid="ignore"):
        for value in returns:
            variance = VARIANCES[model](h, power)
            other -= (np.log(2 * np.pi * variance) + value**2 / variance) / 2
            h = omega + alpha * value**2 + beta * h
    weights = np.nan_to_num(np.exp(other - ours))
    return {
        "aic, our start": 2 * len(draws) - 2 * ours.mean(),
        "aic, other start": 2 * len(draws) - 2 * np.average(np.nan_to_num(other), weights=weights),
        "lambda, our start": np.mean(power),
        "lambda, other start": np.average(power + 0 * weights, weights=weights),
    }


def asymmetry(returns: pd.Series) -> dict[str, float]:
    """The estimates that differ on the Swiss index."""
    egarch = gg.maximize(returns, "egarch+sged+lag:modulus", starts=3).params
    return {
        "sd": returns.std(),
        "gjr gamma": gg.maximize(returns, "gjr+t", starts=3).params["gamma"],
        "by arch": arch_model(returns, mean="Zero", o=1, dist="t").fit(disp="off").params["gamma[1]"],
        **{f"egarch {name}": egarch[name] for name in ("gamma", "kappa", "lambda_lag")},
    }


def printed_sged(returns: pd.Series) -> None:
    """The Swiss study's SGED, as printed, has variance Γ(3/κ)² in place of 1. In gjr that only rescales three
    parameters, but it ties κ to them, and a chain that moves one parameter at a time slows by about that factor."""
    ours = pd.DataFrame({name: draw.ravel() for name, draw in gg.fit(returns, "gjr+sged").draws.items()})
    printed = ours.copy()
    printed[["omega", "alpha", "gamma"]] /= special.gamma(3 / ours[["kappa"]].to_numpy()) ** 2
    print()
    for name, draws in (("standardised", ours), ("as printed", printed)):
        tie = np.diag(np.linalg.inv(draws.corr()))[draws.columns.get_loc("kappa")]
        print(f"SGED {name}: kappa's variance is {tie:.1f} times what it is given the other parameters")


def missing_days(percent: pd.Series) -> None:
    """Sarkar does not give his count of days. His log L and his standard error of ar each imply one."""
    model, days = "garch+normal+ar(1)", len(percent)
    best, theirs = gg.maximize(percent / 100, model), published("2000-box-cox").set_index(["model", "quantity"])
    peer = arch_model(percent, mean="AR", lags=1).fit(disp="off").loglikelihood + (days - 1) * np.log(100)
    print(f"\nSENSEX: log L is {best.loglik:.1f} on our {days} days, and {peer:.1f} by arch")
    by_loglik = days * theirs["published"][model, "loglik"] / best.loglik
    by_error = days * (best.standard_errors.loc["ar", "opg"] / theirs["published_sd"][model, "ar"]) ** 2
    print(f"The study's log L implies {by_loglik:.0f} days, and its standard error of ar {by_error:.0f}")


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    if options.small:
        sp500, sensex, series, models = example(), example(), {"example": example()}, list(VARIANCES)[::2]
    else:
        sp500, models = gg.read_table(data_file(options, "sp500-2000-2020.csv"))["return"], list(VARIANCES)
        sensex = gg.read_returns(data_file(options, "sensex-1984-1996.csv"))
        series = {"smi, close to close": gg.read_returns(data_file(options, "smi-2000-2017.csv"))}
        day = gg.read_panel(data_file(options, "five-indices-2000-2017.csv"))
        whole = gg.read_panel(data_file(options, "31-indices-2000-2021.csv"))
        for name, column in CLOSE_TO_CLOSE.items():
            both = day[[name]].join(whole[column].rename("whole")).dropna()
            series |= {f"{name}, open to close": both[name], f"{name}, close to close": both["whole"]}
    table = pd.DataFrame({model: other_start(sp500, model) for model in models}).T
    study = published("2023-garch-x").query("series == 'sp500' and quantity in ('aic', 'lambda_variance')")
    table = table.join(study.pivot_table("published", "model", "quantity").add_suffix(", published"))
    print(table.sort_index(axis=1).round(3).to_string(), end="\n\n")
    print(pd.DataFrame({name: asymmetry(returns) for name, returns in series.items()}).T.round(3).to_string())
    printed_sged(next(iter(series.values())))
    missing_days(sensex)
