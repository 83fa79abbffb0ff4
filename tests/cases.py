"""Models, parameters and data that many tests share. Every model costs seconds to compile, so they reuse these."""

import subprocess
import sys

import numpy as np

from gpu_garch.model.names import expand, parse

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
]
"""Between them these use every part. A new part needs a place here."""

VALUES = {"omega": 0.06, "alpha": 0.08, "gamma": 0.06, "beta": 0.8, "nu": 7.0, "kappa": 1.4, "skew": -0.2, "exog": 0.05}
VALUES |= {"mu": 0.04, "ar": 0.1, "coef": 0.2}


def parameters(model):
    structure = parse(model)
    values = VALUES | ({"omega": -0.1, "alpha": 0.15, "gamma": -0.1, "beta": 0.9} if "egarch" in model else {})
    values |= {"skew": 0.85} if "fst" in model else {}
    values |= {"mu": -0.9} if "boxcox" in model else {}
    values |= {"omega": 0.5, "alpha": 0.45} if model.startswith("arch") else {}
    values |= {
        f"lambda_{own}": -0.04 if getattr(structure, own) == "exp" else 0.9 for own in ("returns", "lag", "variance")
    }
    return {
        name: values[kind] / structure.kinds.count(kind) for name, kind in zip(structure.parameters, structure.kinds)
    }


def garch_returns(days, seed=0):
    """GARCH(1,1) with t errors, simulated without the package."""
    errors, variance, returns = np.random.default_rng(seed).standard_t(7, days) * np.sqrt(5 / 7), 1.0, []
    for error in errors:
        returns.append(np.sqrt(variance) * error)
        variance = 0.05 + 0.1 * returns[-1] ** 2 + 0.85 * variance
    return np.array(returns)


def inputs(model, days):
    """The x and regressors that a model needs, as keywords."""
    parts, found = model.split("+"), {}
    if "x" in parts:
        found["x"] = np.random.default_rng(1).lognormal(0, 0.7, days)
    if "reg" in parts:
        found["regressors"] = (np.arange(days) % 5 == 0).astype(float)
    return found


COMMAND = [sys.executable, "-m", "gpu_garch"]


def cli(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
