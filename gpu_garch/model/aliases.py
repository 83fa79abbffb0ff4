"""What other packages call our models' parts, for the hint after an unknown name."""

import re

from garch_kernels.equations import EQUATIONS

_THEIRS = {
    **{name: " ".join(equation.peers) for name, equation in EQUATIONS.items()},
    "normal": "norm gaussian gauss stdnormal",
    "t": "std student studentt studentst stdt tdist",
    "fst": "sstd fernandezsteel",
    "hst": "skewt skewstudent skewedt stdskewt hansen",
    "ged": "generalizederror stdged",
    "jsu": "johnson johnsonsu",
    "const": "constant intercept mean",
    "ar(1)": "ar1 arx",
    "ma(1)": "ma1",
    "inmean": "archm garchm archinmean garchinmean",
    "regimes": "ms msgarch markov switching",
    "ewma": "riskmetrics ewmavariance",
    "historical": "hs hist historicalsimulation",
    "filtered-historical": "fhs filteredhs filteredhistorical filteredhistoricalsimulation",
}
OUR_NAMES = {theirs: ours for ours, names in _THEIRS.items() for theirs in names.split()}


def our_name(part: str) -> str | None:
    """Orders in brackets, and punctuation, do not count."""
    return OUR_NAMES.get(re.sub(r"\(.*\)|[-_.']", "", part))
