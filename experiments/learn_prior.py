"""Learns the prior `markets` from the half of the markets that is for choosing.

Needs markets.csv (ticker, date, open, high, low, close) and, from the Oxford-Man Institute's Realized Library,
31-indices-2000-2021.csv (a column of percent returns for each index), ftse100-2000-2020.csv and smi-2000-2017.csv
(return, rv5).
"""

import json

import numpy as np
import pandas as pd

from garch_kernels.parameters import LOGARITHMIC, Parameter
from garch_kernels.priors import LOG_LOGISTIC, STUDENT, Density
from gpu_garch.model.names import parse
from gpu_garch.model.parameters import Scales, natural_units
from gpu_garch.model.priors import MARKETS_FILE, LearntPrior
from markets import Markets, halves
from side_by_side import parser

MODELS = ["tarch+hst+x+const", "tarch+hst+const", "gjr+hst+const", "garch+hst+const"]
DAYS, STEP = 1000, 125
FREEDOM, SPREAD = 4, 0.9
"""The t's degrees of freedom, and its scale over the estimates' spread, part of which is only their noise."""
LOGISTIC_SHAPE = 1.45
"""Over a t's scale, it gives the logistic with about the same central 80%."""


def estimates(markets: Markets, model: str) -> pd.DataFrame:
    """Maximum-likelihood estimates on overlapping windows, each in its window's units."""
    spec = parse(model)
    markets = markets.ranged if spec.exog else markets.closes
    run, tables = markets.backtest(model, DAYS, refit_every=STEP, estimator="ml"), []
    for name in run.series:
        table = run.parameters(series=name).pivot(index="origin", columns="parameter", values="estimate")[::STEP]
        returns, x = (
            np.sqrt((values**2).rolling(DAYS).mean()[table.index].to_numpy())
            for values in (markets.returns[name], markets.x.get(name, markets.returns[name]))
        )
        scales = Scales(returns, x[:, None], x[:, None], x[:, None])
        tables.append(table[spec.parameters] / natural_units(spec, scales))
    return pd.concat(tables).dropna()


def _density(values: pd.Series, parameter: Parameter, freedom: float, spread: float) -> list[float]:
    """From the median and the central 80%, since some estimates lie on a bound or run off."""
    is_logged = parameter.coordinate == LOGARITHMIC
    low, centre, high = np.quantile(np.log(values - parameter.low) if is_logged else values, [0.1, 0.5, 0.9])
    scale = spread * max(high - low, 0.01) / 2.563
    if is_logged:
        density = Density(LOG_LOGISTIC, parameter.low, np.exp(centre), LOGISTIC_SHAPE / scale)
    else:
        density = Density(STUDENT, centre, scale, freedom)
    return [float(f"{value:.3g}") for value in density]


def prior(by_model: dict[str, pd.DataFrame], freedom: float = FREEDOM, spread: float = SPREAD) -> LearntPrior:
    """From each model's `estimates`."""
    return LearntPrior(
        {
            model: {name: _density(values, parse(model).table[name], freedom, spread) for name, values in table.items()}
            for model, table in by_model.items()
        }
    )


def as_text(learnt: LearntPrior) -> str:
    """JSON, with a line for each parameter."""
    models = [
        f'  "{model}": {{\n' + ",\n".join(f'    "{name}": {json.dumps(row)}' for name, row in rows.items()) + "\n  }"
        for model, rows in learnt.rows.items()
    ]
    return "{\n" + ",\n".join(models) + "\n}\n"


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--write", action="store_true", help="replace the package's own prior")
    options = arguments.parse_args()
    choosing, _ = halves(options)
    text = as_text(prior({model: estimates(choosing, model) for model in MODELS[: 1 if options.small else None]}))
    print(text)
    if options.write and not options.small:
        MARKETS_FILE.write_text(text)
