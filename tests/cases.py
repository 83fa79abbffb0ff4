"""Models, parameters and data that many tests share. Every model costs seconds to compile, so they reuse these."""

import re
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest

import gpu_garch as gg
from gpu_garch.model.names import expand, parse

NEEDS_ARCH_9 = pytest.mark.skipif(
    int(version("arch").split(".")[0]) < 9, reason="what it is checked against is in arch 9"
)

LINEAR_MODELS = expand("{garch,gjr}+{normal,t}{,+x}{,+variance:tukey,+variance:exp,+variance:modulus,+variance:yj}")

EVERY_PART = [
    "garch+t",
    "garch+normal+x+variance:exp",
    "gjr+t+x+variance:tukey",
    "gjr+normal+variance:modulus",
    "garch+t+variance:yj",
    "egarch+hst+x+lag:yj",
    "gjr+fst+const+returns:yj+lag:exp",
    "garch+fst-raw+returns:tukey+lag:tukey",
    "garch+ged+reg+returns:exp",
    "egarch+sged+returns:modulus+lag:modulus",
    "gjr(2,2)+normal+ar(2)+returns:boxcox",
    "arch(3)+normal",
    "gjr+t+x+events",
    "tarch+jsu+x+ma(2)+inmean",
    "aparch+normal",
    "ngarch+normal",
    "igarch+t",
    "component+normal",
    "figarch+normal",
    "gas+t",
    "realized+normal",
    "gjr+t+regimes",
]
"""Between them these use every part. A new part needs a place here."""

VALUES = {"omega": 0.06, "alpha": 0.08, "gamma": 0.06, "beta": 0.8, "nu": 7.0, "kappa": 1.4, "skew": -0.2, "exog": 0.05}
VALUES |= {"mu": 0.04, "ar": 0.1, "coef": 0.2, "ma": -0.2, "premium": 0.1, "shape": 1.8, "delta": 1.4, "event": 0.9}
EQUATION_VALUES = {
    "egarch": {"omega": -0.1, "alpha": 0.15, "gamma": -0.1, "beta": 0.9},
    "arch": {"omega": 0.5, "alpha": 0.45},
    "aparch": {"gamma": 0.4},
    "ngarch": {"gamma": 0.7},
    "igarch": {"omega": 0.02},
    "component": {"omega": 0.02, "beta": 0.6, "rho": 0.98, "phi": 0.04},
    "figarch": {"phi": 0.15, "d": 0.4, "beta": 0.4},
    "gas": {"omega": -0.01, "gamma": -0.05, "beta": 0.93},
    "realized": {"beta": 0.6, "exog": 0.3, "xi": -0.2, "phi": 1.05, "tau": -0.1, "sigma_u": 0.6},
}
VALUES |= {
    "omega_high": 0.6,
    "alpha_high": 0.05,
    "gamma_high": 0.12,
    "beta_high": 0.75,
    "stay": 0.99,
    "stay_high": 0.98,
}


def parameters(model):
    spec = parse(model)
    values = VALUES | EQUATION_VALUES.get(re.match("[a-z]+", model)[0], {})
    values |= {"skew": 0.85} if "fst" in model else {}
    values |= {"mu": -0.9} if "boxcox" in model else {}
    values |= {
        f"lambda_{place}": -0.04 if getattr(spec, place) == "exp" else 0.9 for place in ("returns", "lag", "variance")
    }
    return {name: values[kind] / spec.kinds.count(kind) for name, kind in zip(spec.parameters, spec.kinds)}


def garch_returns(days, seed=0):
    """GARCH(1,1) with t errors, simulated without the package."""
    errors, variance, returns = np.random.default_rng(seed).standard_t(7, days) * np.sqrt(5 / 7), 1.0, []
    for error in errors:
        returns.append(np.sqrt(variance) * error)
        variance = 0.05 + 0.1 * returns[-1] ** 2 + 0.85 * variance
    return np.array(returns)


def inputs(model, days):
    """The x, regressors and events that a model needs, as keywords."""
    parts, keywords = model.split("+"), {}
    if "x" in parts or "realized" in parts:
        keywords["x"] = np.random.default_rng(1).lognormal(0, 0.7, days)
    if "reg" in parts:
        keywords["regressors"] = (np.arange(days) % 5 == 0).astype(float)
    if "events" in parts:
        keywords["events"] = np.arange(days) % 21 == 1
    return keywords


def simulated(model, days, values=None, **options):
    """Returns, and the x and regressors that go with them."""
    exogenous = {name: part for name, part in inputs(model, days).items() if (name, "realized" in model) != ("x", True)}
    returns = gg.simulate(model, values or parameters(model), days, **exogenous, **options)
    return (returns["return"], exogenous | {"x": returns["x"]}) if "realized" in model else (returns, exogenous)


def loglik_tolerance(model):
    """figarch's long lags are approximate."""
    return 0.02 if "figarch" in model else 1e-6


COMMAND = [sys.executable, "-m", "gpu_garch"]


def cli(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
