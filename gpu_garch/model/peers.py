"""What other packages call our models' parts, for the hint after an unknown name."""

import re

_THEIRS = {
    "garch": "sgarch garch11",
    "gjr": "gjrgarch gjrarch",
    "normal": "norm gaussian gauss stdnormal",
    "t": "std student studentt studentst stdt tdist",
    "fst": "sstd fernandezsteel",
    "hst": "skewt skewstudent skewedt stdskewt hansen",
    "ged": "generalizederror stdged",
    "const": "constant intercept mean",
    "ar(1)": "ar1 arx",
    "ewma": "riskmetrics ewmavariance",
    "historical": "hs hist historicalsimulation",
    "filtered-historical": "fhs filteredhs filteredhistorical filteredhistoricalsimulation",
}
OUR_NAMES = {theirs: ours for ours, names in _THEIRS.items() for theirs in names.split()}


def our_name(part: str) -> str | None:
    """Orders in brackets, and punctuation, do not count."""
    return OUR_NAMES.get(re.sub(r"\(.*\)|[-_.']", "", part))
