"""Sarkar (2000): GARCH with a Box-Cox transformed dependent variable, Tables 1 and 2 and the tests.

Needs sensex-1984-1996.csv (date, close): daily closes of the BSE SENSEX. Differences are in standard errors.
"""

import gpu_garch as gg
from side_by_side import Values, data_file, example, parser, plain, show

NARROW, WIDE = "garch+ar(1)", "garch+ar(1)+returns:boxcox"

if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    percent = example() if options.small else gg.read_returns(data_file(options, "sensex-1984-1996.csv"))
    returns = percent / 100  # the study works in decimals
    maxima = [gg.maximize(returns, model) for model in (NARROW, WIDE)]
    values: Values = {}
    for best in maxima:
        values |= {
            ("sensex", best.model, name): (row["estimate"], row["opg"]) for name, row in best.summary().iterrows()
        }
        checks = {lags: best.residual_checks(lags=lags)["statistic"] for lags in (1, 3, 6, 7, 9, 10, 11, 12)}
        statistics = {f"Q({lags})": check["ljung_box"] for lags, check in checks.items()}
        values |= plain("sensex", best.model, {"loglik": best.loglik, **checks[1], **statistics})
    show("2000-box-cox", values)
    for name, test in (("LM", gg.lm_test(returns, WIDE)), ("Likelihood-ratio", gg.lr_test(*maxima))):
        print(f"{name} test of no transform, on {len(returns)} returns: {test['statistic']:.2f}, p = {test['p']:.2g}")
