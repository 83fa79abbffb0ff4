"""Nugroho, Mahatma and Pratomo (2021): transforms of the lagged variance in GARCH, GJR and EGARCH, Tables I to VI.

Needs smi-2000-2017.csv (date, return): percent returns of the Swiss Market Index. The study's are open to close.
"""

import gpu_garch as gg
from side_by_side import Values, data_file, example, parser, plain, posterior, show

MODELS = [
    "{garch,gjr,egarch}+{t,hst,fst-raw,sged}{,+lag:tukey,+lag:exp,+lag:modulus}",
    "egarch+{t,hst,fst-raw,sged}+lag:yj",
]
RULE = {"eta": 0.6, "step_min": 1e-4, "step_max": 1000}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--iact", default="+hst", help="run the study's ARWM on models named so; '' for all 52")
    options = arguments.parse_args()
    returns = example() if options.small else gg.read_returns(data_file(options, "smi-2000-2017.csv"))
    table = gg.compare(returns, "garch+t{,+lag:exp}" if options.small else MODELS, rank_by="dic")
    print(
        f"{(table['status'] == 'ok').sum()} of {len(table)} models are ok. The best by DIC:"
        f" {', '.join(table.index[:3])}"
    )
    values: Values = {}
    for model, row in table.iterrows():
        fit = gg.fit(returns, model)
        values |= posterior("smi", fit) | plain("smi", model, row[["mean_loglik", "dic", "lr"]])
        if options.iact in model:
            walked = gg.fit(returns, model, sampler="arwm-published", arwm=RULE, chains=1, warmup=5000, draws=10_000)
            values |= plain("smi", model, walked.summary()["iact"], " iact")
    show("2021-lagged-variance", values)
