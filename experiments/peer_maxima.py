"""The maxima of the models that arch, rugarch and MSGARCH have, against those of a slow, separate implementation.

With --data, also `realized` on sp500-2000-2020.csv and two regimes on smi-1990-2000.csv.
"""

from typing import Any

import gpu_garch as gg
from side_by_side import data_file, parser

ON_THE_EXAMPLE = {
    "tarch": -6808.2766,
    "tarch+t": -6729.6994,
    "aparch": -6808.1741,
    "ngarch": -6784.5148,
    "igarch+t": -6853.6592,
    "component": -6942.1222,
    "figarch": -6942.9517,
    "gas+t": -6750.5521,
    "garch+jsu": -6827.6150,
    "garch+inmean": -6939.7485,
    "garch+ma(1)": -6935.4543,
}


def show(returns: Any, model: str, expected: float, **inputs: Any) -> None:
    best, fit = gg.maximize(returns, model, **inputs), gg.fit(returns, model, **inputs)
    print(f"{model}: log L {best.loglik:.4f}, {best.loglik - expected:+.4f} from theirs; fit {fit.status}", flush=True)


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    for name, height in list(ON_THE_EXAMPLE.items())[: 1 if options.small else None]:
        show(gg.read_returns("example:sp500"), name, height)
    if options.data:
        table = gg.read_table(data_file(options, "sp500-2000-2020.csv"))
        show(table["return"], "realized", -11159.6672, x=table["rv10"])
        show(gg.read_returns(data_file(options, "smi-1990-2000.csv")), "gjr+t+regimes", -3352.4071)
