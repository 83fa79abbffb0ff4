"""Model names, and what a caller can pass as data and options."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gpu_garch as gg
from cases import garch_returns, parameters, python
from gpu_garch.model.names import KNOWN_PARTS, canonical, expand, parse

R = pd.Series(garch_returns(300), pd.bdate_range("2020-01-01", periods=300))
X = R.abs() + 0.1


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("GARCH", "garch+normal"),
        ("variance:YJ + x + t + gjr(1, 1)", "gjr+t+x+variance:yj"),
        ("garch(3,0)+const", "arch(3)+normal+const"),
        ("reg+const+ar(2)+egarch+lag:exp", "egarch+normal+ar(2)+reg+lag:exp"),
        ("garch+const+returns:boxcox", "garch+normal+returns:boxcox"),
    ],
)
def test_each_model_has_one_name(name, expected):
    assert canonical(parse(name)) == expected


def test_braces_expand_as_in_a_shell():
    assert expand("{garch(2,1),gjr{,+x}}+t") == ["garch(2,1)+t", "gjr+t", "gjr+x+t"]
    assert len(expand("{garch,gjr}+{normal,t}{,+lag:exp}")) == 8


@settings(max_examples=600)
@given(
    st.one_of(
        st.text(),
        st.lists(st.sampled_from([*KNOWN_PARTS, *"+++++{},()0129:", "garch(", "ar("])).map("".join),
        st.lists(st.sampled_from(KNOWN_PARTS), max_size=4).map("+".join),
    )
)
def test_any_name_gives_a_model_or_an_input_error(text):
    try:
        specs = [parse(name) for name in expand(text)]
    except gg.InputError:
        return
    assert [parse(canonical(spec)) for spec in specs] == specs


REFUSED = {
    'Did you mean "garch"': lambda: gg.fit(R, "grach+t"),
    'Did you mean "variance:tukey"': lambda: gg.fit(R, "garch+variance:tuky"),
    'Did you mean "historical"': lambda: gg.backtest(R, "historic", windows=5),
    "logarithm of the variance": lambda: gg.fit(R, "egarch+variance:exp"),
    "Keep one of variance: and lag:": lambda: gg.fit(R, "garch+variance:exp+lag:exp"),
    "no lagged variance": lambda: gg.fit(R, "arch(2)+lag:exp"),
    'both "t" and "ged"': lambda: gg.fit(R, "garch+t+ged"),
    "from 1 to 10": lambda: gg.fit(R, "garch(11,1)"),
    "no variance equation": lambda: gg.fit(R, "t"),
    "is 2 models": lambda: gg.fit(R, "{garch,gjr}"),
    "more than 1024 models": lambda: gg.compare(R, "garch" + "{,+x}" * 60),
    "baseline": lambda: gg.fit(R, "ewma"),
    r"missing \(NaN\) at 2020-01-03.*dropna": lambda: gg.fit(R.mask(R.index == "2020-01-03"), "garch"),
    "infinite at position 1": lambda: gg.fit([1, np.inf, *R], "garch"),
    "is constant": lambda: gg.fit(np.ones(100), "garch"),
    "too few days: 10": lambda: gg.fit(R[:10], "garch"),
    "too few for 290 windows": lambda: gg.backtest(R, "garch", windows=290),
    "For a 95% VaR, use 0.05": lambda: gg.backtest(R, "garch", levels=0.95),
    "has the part x.*Pass x": lambda: gg.fit(R, "garch+x"),
    "no model uses it": lambda: gg.backtest(R, ["garch", "gjr"], x=X),
    "cannot be negative": lambda: gg.fit(R, "garch+x", x=R),
    "at 2020-01-01.*missing_x": lambda: gg.fit(R, "garch+x", x=X[1:]),
    "no earlier value": lambda: gg.fit(R, "garch+x", x=X[1:], missing_x="fill"),
    "matched by index": lambda: gg.fit(R, "garch+x", x=X.reset_index(drop=True)),
    "299 rows": lambda: gg.fit(R, "garch+x", x=X.to_numpy()[1:]),
    "looks like prices": lambda: gg.fit(100 * np.exp(R.cumsum() / 100), "garch"),
    "price ratios": lambda: gg.fit(np.exp(R / 100), "garch"),
    "more than once": lambda: gg.fit(pd.concat([R, R]), "garch"),
    "only numbers": lambda: gg.fit(["a", 1.0], "garch"),
    "read_returns": lambda: gg.converge("prices.csv", "garch"),
    "prices.csv cannot be read": lambda: gg.fit("prices.csv"),
    "order in time is unknown": lambda: gg.fit(R.set_axis(R.index.strftime("%d/%m/%Y")), "garch"),
    'fixed names "nu"': lambda: gg.fit(R, "garch", fixed={"nu": 8}),
    "must lie between 2": lambda: gg.fit(R, "garch+t", fixed={"nu": 1}),
    "no room": lambda: gg.fit(R, "garch", fixed={"alpha": 0.5, "beta": 0.6}),
    "nothing to estimate": lambda: gg.converge(R, "garch", fixed=parameters("garch")),
    "Change the parameters": lambda: gg.fit(R, "garch", fixed={"omega": 0.1, "alpha": 0.5, "beta": 0.6}),
    "cannot evaluate": lambda: gg.fit(R, "garch", priors={"beta": stats.poisson(1)}),
    "not one valid distribution": lambda: gg.fit(R, "garch", priors={"beta": stats.beta(-1, 2)}),
    'needs a value for "beta"': lambda: gg.log_likelihood(R, "garch", {"omega": 1, "alpha": 0.1}),
    "chains is 1000000": lambda: gg.fit(R, "garch", chains=10**6),
    "GB of memory": lambda: gg.fit(R, "garch", chains=60_000, draws=10**7),
    "the limit is 5,000,000": lambda: gg.fit(range(10**9), "garch"),
    "seed is -1": lambda: gg.fit(R, "garch", seed=-1),
    "backend is": lambda: gg.fit(R, "garch", backend="gpu"),
    "no priors and no sampler": lambda: gg.backtest(R, "garch", estimator="ml", sampler="arwm"),
    "Set window_size": lambda: gg.backtest(R, "garch", windows="all"),
    "at least two models": lambda: gg.backtest(R, ["garch", "historical"], average=True),
    "mapping by series": lambda: gg.backtest(pd.DataFrame({"a": R, "b": R}), "garch+x", x={"c": X}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_its_cause(message):
    with pytest.raises(gg.InputError, match=message):
        REFUSED[message]()


def test_series_are_matched_by_index_and_sorted():
    values = parameters("garch+x")
    expected = gg.log_likelihood(list(R), "garch+x", values, x=X.to_numpy())
    wider = pd.concat([X, pd.Series([9.0], [pd.Timestamp("2019-01-01")])]).sample(frac=1, random_state=0)
    assert gg.log_likelihood(R[::-1], "garch+x", values, x=wider) == expected
    assert gg.log_likelihood(R[::-1], "garch+x", values, x=X.to_numpy()[::-1]) == expected


def test_days_with_no_x_can_be_dropped_or_filled():
    values, gappy = parameters("garch+x"), X.drop(X.index[[5, 9]])
    assert gg.log_likelihood(R, "garch+x", values, x=gappy, missing_x="drop") == gg.log_likelihood(
        R[gappy.index], "garch+x", values, x=gappy
    )
    assert gg.log_likelihood(R, "garch+x", values, x=gappy, missing_x="fill") == gg.log_likelihood(
        R, "garch+x", values, x=gappy.reindex(R.index).ffill()
    )
    assert "2 returns" in gg.maximize(R, "garch+x", x=gappy, missing_x="drop").warnings[0]


def test_a_fixed_value_moves_the_start_into_the_support():
    fit = gg.fit(R, "gjr+t", fixed={"alpha": 0.6})
    assert fit.status == "ok" and (fit.draws["beta"] + fit.draws["gamma"] / 2).max() < 0.4


def test_results_warn_of_units_and_zeros():
    assert "units" in gg.maximize(R / 100, "garch+t+variance:yj").warnings[0]
    assert "3 returns of 0" in gg.maximize(R.mask(np.arange(300) % 100 == 0, 0.0), "garch+returns:tukey").warnings[0]


def test_options_are_keyword_only():
    data = {"value_at_risk", "level", "expected_shortfall", "pit", "open", "close", "adjusted_close", "model", "models"}
    for name in gg.__all__:
        if inspect.isfunction(function := getattr(gg, name)):
            optional = [
                parameter
                for parameter in inspect.signature(function).parameters.values()
                if parameter.default is not parameter.empty
            ]
            assert all(option.kind is option.KEYWORD_ONLY or option.name in data for option in optional), name


HEAVY = "arch cupy dask distributed matplotlib numba numba_cuda openpyxl pyarrow.parquet"
HEAVY += " scipy.optimize scipy.stats statsmodels"
JOBS = {
    "returns.mean()": "",
    "repr(gg.validate(returns, 0 * returns - 2, level=0.01))": "",
    "gg.describe(returns)": "scipy.optimize scipy.stats statsmodels",
    "repr([gg.backtest(returns, 'garch+t', windows=3), gg.fit(returns, 'garch+t').forecast()])": "numba",
}


@pytest.mark.parametrize("job", JOBS)
def test_a_job_prints_nothing_and_imports_nothing_heavy_that_it_does_not_use(job):
    code = f"""
import sys, gpu_garch as gg
sys.stderr = sys.stdout
assert "numpy" not in sys.modules
returns = gg.read_returns("example:sp500")[:300]
{job}
print(*[name for name in {HEAVY.split()} if name in sys.modules])
"""
    assert python(code) == JOBS[job] + "\n"


def test_only_parquet_needs_pyarrow(tmp_path):
    """pandas imports it whenever it is installed, so here it is not."""
    pd.DataFrame({"r": garch_returns(50)}).to_parquet(tmp_path / "r.parquet")
    code = """
import sys
sys.modules["pyarrow"] = None
import gpu_garch as gg
gg.backtest("example:sp500", "garch+t", windows=3, out="run.h5")
print(*gg.load("run.h5").forecasts["status"].unique())
from gpu_garch.cli.commands import app
for line in ("describe r.parquet", "forecast example:sp500 ewma --out table.parquet"):
    try:
        app(line.split())
    except gg.InputError as error:
        print(error)
"""
    printed = python(code, cwd=tmp_path)
    assert re.match("ok\nr.parquet is parquet, and its reader is missing .*pyarrow", printed)
    assert printed.endswith("Writing Parquet needs pyarrow. Install it, or write CSV.\n")


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("gjrGARCH", "gjr"),
        ("GJR-GARCH(1,1)", "gjr"),
        ("sGARCH", "garch"),
        ("riskmetrics", "ewma"),
        ("hs", "historical"),
        ("FHS", "filtered-historical"),
        ("garch+std", "t"),
        ("garch+sstd", "fst"),
        ("garch+skewt", "hst"),
    ],
)
def test_a_peers_name_points_to_ours(theirs, ours):
    with pytest.raises(gg.InputError, match=f'Did you mean "{ours}"'):
        gg.backtest(garch_returns(300), theirs)
