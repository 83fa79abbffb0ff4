"""Nugroho, Mahatma and Pratomo (2021): GARCH under power-transformed returns, Tables 2 to 7 and the residuals.

Needs five-indices-2000-2017.csv (date, sp500, ftse100, nikkei225, dax, nasdaq100): percent returns, blank on
holidays, from the Oxford-Man Institute's Realized Library.
"""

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
    show("2021-transformed-returns", values)
