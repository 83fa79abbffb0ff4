"""Nugroho, Mahatma and Pratomo (2021): GARCH under power-transformed returns, Tables 2 to 7 and the residuals.

Needs five-indices-2000-2017.csv (date, sp500, ftse100, nikkei225, dax, nasdaq100): percent returns, blank on
holidays, from the Oxford-Man Institute's Realized Library.
"""

import numpy as np
import pandas as pd

import gpu_garch as gg
from side_by_side import Values, data_file, example, parser, plain, posterior, show

MODELS = "garch+{normal,t}{,+returns:tukey,+returns:exp,+returns:modulus,+returns:yj}"


def reproduce(name: str, returns: pd.Series, models: str) -> Values:
    ours, checks = plain(name, "", gg.describe(returns).iloc[0]), {}
    for model, row in gg.compare(returns, models, rank_by="dic").iterrows():
        fit = gg.fit(returns, model)
        ours |= posterior(name, fit) | plain(name, model, row[["mean_loglik", "dic", "bic"]])
        if "normal" in model:
            checks[model] = gg.describe(fit.residuals()).iloc[0][["skewness", "kurtosis", "jarque_bera"]]
    print(f"\n{name}: residuals under normal errors, best DIC first\n{pd.DataFrame(checks).T.round(3)}")
    return ours


def jacobian_gap(table: pd.DataFrame, panel: pd.DataFrame) -> pd.DataFrame:
    """The Tukey Jacobian is (λ − 1)·Σ log|R|. How much larger a sum would explain the study's λ, and its log L?"""
    rows, table = {}, table.set_index(["model", "quantity", "series"]).sort_index()
    for name in panel:
        power = table.loc["garch+normal+returns:tukey", "lambda_returns", name]
        wide, narrow = (
            table.loc[model, "mean_loglik", name] for model in ("garch+normal+returns:tukey", "garch+normal")
        )
        lost = (wide["ours"] - narrow["ours"]) - (wide["published"] - narrow["published"])
        sizes = panel[name].abs()[lambda size: size > 0]
        rows[name] = {
            "implied by lambda": (power["published"] - power["ours"]) / power["our_sd"] ** 2,
            "implied by log L": lost / (1 - (power["published"] + power["ours"]) / 2),
            "of log(|R| + 0.01)": np.log1p(0.01 / sizes).sum(),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    panel = (
        example().to_frame("sp500")
        if options.small
        else gg.read_panel(data_file(options, "five-indices-2000-2017.csv"))
    )
    values: Values = {}
    for series in panel:
        values |= reproduce(series, panel[series].dropna(), "garch{,+returns:tukey}" if options.small else MODELS)
    print(
        "\nThe excess in the study's sum of"
        f" log|R|\n{jacobian_gap(show('2021-transformed-returns', values), panel).round()}"
    )
