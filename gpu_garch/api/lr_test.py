"""`lr_test`: the likelihood-ratio test between nested models."""

import pandas as pd

from gpu_garch.api.explanations import explained
from gpu_garch.errors import InputError
from gpu_garch.inference.diagnostics import criteria
from gpu_garch.results.maximum import Maximum


@explained(
    narrow="What `maximize` gave for the model with fewer parameters.", wide="The same for the one that holds it."
)
def lr_test(narrow: Maximum, wide: Maximum) -> pd.Series:
    """The likelihood-ratio test between two nested models on the same data: `statistic`, `df` and `p`.

    Examples
    --------
    >>> import gpu_garch as gg
    >>> narrow, wide = (gg.maximize("example:sp500", model) for model in ("garch", "garch+t"))
    >>> bool(gg.lr_test(narrow, wide)["p"] < 0.01)
    True
    """
    if not isinstance(narrow, Maximum) or not isinstance(wide, Maximum):
        raise InputError("lr_test takes two results of maximize: the narrower model's, then the wider one's.")
    small, large = narrow._problem, wide._problem
    if small.fitted_to or large.fitted_to:
        raise InputError("A filtered estimate is not the maximum of its data. Give lr_test results of maximize itself.")
    shared = ["dates", "returns", *["x"] * bool(small.structure.exog), *["regressors"] * bool(small.structure.reg)]
    if small.sample.fingerprint(*shared) != large.sample.fingerprint(*shared):
        raise InputError("The two maxima are of different data. Fit both to the same days.")
    degrees = wide._estimated - narrow._estimated
    few, many = small.assumptions, large.assumptions
    freer = many.fixed.items() <= few.fixed.items() and many.stationary <= few.stationary
    if degrees < 1 or not freer or not criteria.is_nested(small.structure, large.structure):
        raise InputError(
            f"{narrow.model} is not nested in {wide.model}. Give the narrower model first, or rank them with compare."
        )
    return pd.Series(criteria.chi_squared(2 * (wide.loglik - narrow.loglik), degrees))
