"""Is the studies' burn-in of 1000 sweeps enough, and how large is the Monte Carlo error of their 5000 draws?

Needs sp500-2000-2020.csv (date, return, rv10), as garch_x_2023.py does. It runs the 2023 study's own sampler, from
its own start, 4096 times over, and holds the chains against the default sampler's posterior.
"""

import pandas as pd

import gpu_garch as gg
from side_by_side import data_file, example, parser

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--model", default="garch+t")
    arguments.add_argument("--chains", type=int, default=4096)
    options = arguments.parse_args()
    if options.small:
        data, chains = pd.DataFrame({"return": example(300), "rv10": example(300).abs()}), 8
    else:
        data, chains = gg.read_table(data_file(options, "sp500-2000-2020.csv")), options.chains
    job = {
        "returns": data["return"],
        "model": options.model,
        "x": data["rv10"] if "+x" in options.model else None,
        "priors": "study-2023",
    }
    truth = gg.fit(**job, ess=50_000).summary()
    draws = gg.fit(**job, sampler="arwm-published", chains=chains, warmup=0, draws=6000).draws
    rows = {}
    for name, values in draws.items():
        scores = (values - truth.loc[name, "mean"]) / truth.loc[name, "sd"]
        rows[name] = {f"bias at {sweep}": scores[:, sweep - 1].mean() for sweep in (100, 250, 500, 1000, 2000)}
        means = scores[:, 1000:].mean(axis=1)
        rows[name] |= {
            "bias of mean": means.mean(),
            "error of mean": means.std(ddof=1),
            "sd ratio": scores[:, 1000:].std(axis=1).mean(),
        }
    print(
        f"{options.model}, {chains} chains, in posterior standard deviations. A bias at one sweep has an error of"
        f" {chains**-0.5:.3f}."
    )
    print(pd.DataFrame(rows).T.round(3).to_string())
