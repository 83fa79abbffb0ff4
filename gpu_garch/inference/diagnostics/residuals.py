"""Descriptive statistics, and tests of whether standardised residuals are independent noise."""

import numpy as np
import pandas as pd

from gpu_garch.errors import whole_number

MAX_BDS_DAYS = 6000
"""statsmodels' BDS test holds every pair of days in memory, so a longer series is tested on its last days."""


def describe(values: np.ndarray) -> dict[str, float]:
    """Descriptive statistics of one series. Kurtosis is 3 for a normal distribution."""
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera

    statistic, p, skewness, kurtosis = jarque_bera(values) if np.ptp(values) > 0 else [np.nan] * 4
    table = {"n": len(values), "mean": values.mean(), "sd": values.std(ddof=1)}
    table |= {"min": values.min(), "median": np.median(values), "max": values.max()}
    table |= {"skewness": skewness, "kurtosis": kurtosis, "jarque_bera": statistic, "jarque_bera_p": p}
    for name, series in (("ljung_box", values), ("ljung_box_squares", values**2)):
        testable = len(series) > 11 and np.ptp(series) > 0
        table[name], table[f"{name}_p"] = acorr_ljungbox(series, [10]).iloc[0] if testable else (np.nan, np.nan)
    return table


def _sign_bias(z: np.ndarray, shocks: np.ndarray) -> dict[str, tuple[float, float]]:
    """Engle and Ng's (1993) regression of z² on the sign and the size of the last shock: three t tests, and all."""
    from statsmodels.regression.linear_model import OLS

    last = shocks[:-1] / shocks.std()
    columns = np.c_[np.ones(len(last)), last < 0, np.minimum(last, 0), np.maximum(last, 0)]
    names = ("sign_bias", "negative_size_bias", "positive_size_bias", "joint_bias")
    if np.linalg.matrix_rank(columns) < columns.shape[1]:
        return dict.fromkeys(names, (np.nan, np.nan))
    fitted = OLS(z[1:] ** 2, columns).fit()
    joint = fitted.wald_test(np.eye(4)[1:], use_f=False, scalar=True)
    return dict(zip(names, [*zip(fitted.tvalues[1:], fitted.pvalues[1:]), (joint.statistic, float(joint.pvalue))]))


def _lagrange_multiplier(values: np.ndarray, lags: int) -> tuple[float, float]:
    """nR² from regressing all but the first `lags` values on those before them, and its p-value.

    statsmodels 0.14 gives Breusch and Godfrey's regression two constants, and its statistic can then be wrong.
    """
    from scipy import stats
    from statsmodels.regression.linear_model import OLS

    rows = np.lib.stride_tricks.sliding_window_view(values, lags + 1)
    statistic = len(rows) * OLS(rows[:, -1], np.c_[np.ones(len(rows)), rows[:, :-1]]).fit().rsquared
    return statistic, stats.chi2.sf(statistic, lags)


def residual_checks(z: np.ndarray, shocks: np.ndarray, lags: int) -> pd.DataFrame:
    from scipy import stats
    from statsmodels.stats import diagnostic, stattools
    from statsmodels.tsa.stattools import bds

    lags = whole_number("lags", lags, 1, len(z) // 2 - 2)
    jarque_bera, p, skewness, kurtosis = stattools.jarque_bera(z)
    rows = {
        "jarque_bera": (jarque_bera, p),
        "skewness": (skewness, stats.skewtest(z).pvalue),
        "kurtosis": (kurtosis, stats.kurtosistest(z).pvalue),
        "ljung_box": tuple(diagnostic.acorr_ljungbox(z, [lags]).iloc[0]),
        "ljung_box_squares": tuple(diagnostic.acorr_ljungbox(z**2, [lags]).iloc[0]),
        "arch_lm": _lagrange_multiplier(z**2, lags),
        "breusch_godfrey": _lagrange_multiplier(np.r_[np.zeros(lags), z - z.mean()], lags),
        "bds": tuple(map(float, bds(z[-MAX_BDS_DAYS:]))),
        **_sign_bias(z, shocks),
    }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), ["statistic", "p"])
