"""Runs every test on one series of forecasts, with p-values that hold when breaches are few."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpu_garch.data.frequency import runs
from gpu_garch.validation import basel, coverage, shortfall
from gpu_garch.validation.dynamic_quantile import DynamicQuantile
from gpu_garch.validation.record import Breaches, Design, Record, null_pits, share_as_extreme
from gpu_garch.validation.verdict import UNTESTED, verdict_of

LONGEST_SIMULATED = 20_000
"""The most days for which the nulls are simulated.

Beyond that it is slow, and χ² is accurate unless periods overlap.
"""

TESTS = ("kupiec", "independence", "conditional", "dq", "duration", "du_escanciano", "du_escanciano_conditional")
COLUMNS = [
    *("forecasts", "breaches", "kupiec", "kupiec_p", "independence", "independence_p", "conditional", "conditional_p"),
    *("verdict", "expected", "no_forecast", "traffic_light", "kupiec_p_exact", "independence_p_mc", "conditional_p_mc"),
    *(test + suffix for test in TESTS[3:] for suffix in ("", "_p", "_p_mc")),
    *("acerbi_szekely", "acerbi_szekely_p_mc", "untested"),
    *("verdict_p", "burst_p", "depth_p", "worst_250", "worst_zone", "latest_250", "latest_zone"),
]


def _statistics(hits: np.ndarray, pit: np.ndarray, design: Design) -> dict[str, np.ndarray]:
    """The statistics whose null distribution depends only on the design, and not on the forecasts."""
    known, level, horizon = design.known, design.level, design.horizon
    kupiec = coverage.kupiec(hits.sum(axis=1), int(known.sum()), level)
    independence = coverage.independence(hits, known, horizon)
    mean, memory = shortfall.du_escanciano(pit[:, known], level, horizon)
    statistics = (kupiec, independence, kupiec + independence, coverage.duration(hits[:, known]), mean, memory)
    return dict(zip((*TESTS[:3], *TESTS[4:]), statistics))


def _as_chi_squared(name: str, statistic: Any) -> Any:
    """Square the one statistic that is normal, so that every test is χ²."""
    return statistic**2 if name == "du_escanciano" else statistic


class _Null(NamedTuple):
    statistics: dict[str, np.ndarray]
    """Each statistic's simulated values, sorted.

    Those that depend on the forecasts too come from the other two fields.
    """
    breaches: Breaches
    regressions: DynamicQuantile


@lru_cache(maxsize=32)
def _null(design: Design) -> _Null:
    parts = []

    def batches() -> Iterator[np.ndarray]:
        """Yields the simulated PITs in batches, measuring each on the way, so that they are never all in memory."""
        for pit in null_pits(len(design.known), design.horizon):
            parts.append(_statistics((pit < design.level) & design.known, pit, design))
            yield pit

    breaches = Breaches.among(batches(), design)
    simulated = {name: _as_chi_squared(name, np.concatenate([part[name] for part in parts])) for name in parts[0]}
    statistics = {name: np.sort(values[~np.isnan(values)]) for name, values in simulated.items()}
    return _Null(statistics, breaches, DynamicQuantile(breaches, design))


def _obstacles(record: Record) -> dict[str, str]:
    """Maps each test that cannot be computed to what it lacks."""
    lag, breaches = record.horizon, record.hits.sum()
    longest = max((last - first + 1 for first, last in runs(record.known)), default=0)
    a_pair = "two days in a row" if lag == 1 else f"two days that are {lag} apart"
    needs = {
        a_pair: (record.has_pairs, ["independence", "conditional"]),
        f"{11 + lag} days in a row": (longest >= 11 + lag, ["dq", "du_escanciano_conditional"]),
        "a breach": (breaches > 0, ["dq", "du_escanciano_conditional"]),
        "two breaches": (breaches > 1, ["duration"]),
        "periods that do not overlap": (lag == 1, ["duration"]),
        "each day's PIT": (record.has_pit, list(TESTS[5:])),
        "a negative ES on each day": (record.has_shortfall, ["acerbi_szekely"]),
        "each day's PIT or ES": (record.has_pit or record.has_shortfall, ["depth"]),
    }
    return {test: need for need, (met, tests) in needs.items() if not met for test in tests}


def _chi_squared_tests(record: Record, names: set[str], null: _Null | None) -> dict[str, float]:
    design, hits = record.design, record.hits[None]
    observed, nulls = _statistics(hits, record.pit[None], design), dict(null.statistics) if null else {}
    degrees = {"conditional": 2, "du_escanciano_conditional": shortfall.AUTOCORRELATION_LAGS}
    if "dq" in names:
        regression = DynamicQuantile(Breaches.among([1.0 - hits], design), design)
        observed["dq"], (degrees["dq"],) = regression(record.value_at_risk)
        nulls |= {"dq": np.sort(null.regressions(record.value_at_risk)[0])} if null else {}
    columns = {}
    for name in names:
        columns[name] = float(observed[name][0])
        statistic = _as_chi_squared(name, columns[name])
        columns[f"{name}_p"] = float(special.chdtrc(degrees.get(name, 1), statistic))
        if null and name != "kupiec":
            columns[f"{name}_p_mc"] = float(share_as_extreme(nulls[name], statistic))
    return columns


def _acerbi_szekely(record: Record, null: _Null | None) -> dict[str, float]:
    hits, promised = record.hits, record.known.sum() * record.level
    statistic = shortfall.acerbi_szekely((record.realized[hits] / record.shortfall[hits]).sum(), promised)
    if null is None:
        return {"acerbi_szekely": float(statistic)}
    value_at_risk, expected = record.value_at_risk[null.breaches.day], record.shortfall[null.breaches.day]
    returns = shortfall.tail_returns(null.breaches.rarity, value_at_risk, expected)
    scores = shortfall.acerbi_szekely(null.breaches.total(returns / expected), promised)
    p = share_as_extreme(np.sort(-scores), -statistic)
    return {"acerbi_szekely": float(statistic), "acerbi_szekely_p_mc": float(p)}


def run_tests(record: Record) -> dict[str, Any]:
    """Returns every one of `COLUMNS`. A test that cannot be computed is NaN, and `untested` says why."""
    known, days = record.known, int(record.known.sum())
    result: dict[str, Any] = dict.fromkeys(COLUMNS, np.nan)
    result |= {"forecasts": days, "breaches": int(record.hits.sum())}
    result |= {"expected": days * record.level, "no_forecast": len(known) - days}
    if not days:
        result |= dict.fromkeys(("traffic_light", "worst_zone", "latest_zone"), basel.NO_ZONE)
        return result | {"verdict": UNTESTED, "untested": "every test needs a forecast"}

    obstacles = _obstacles(record)
    null = _null(record.design) if len(known) <= LONGEST_SIMULATED or record.horizon > 1 else None
    result |= verdict_of(record) | basel.zones(record) | _chi_squared_tests(record, set(TESTS) - obstacles.keys(), null)
    result |= {} if "acerbi_szekely" in obstacles else _acerbi_szekely(record, null)
    if record.horizon > 1:  # χ² assumes independent days, so simulated p-values take its place
        result |= {"kupiec_p": result["kupiec_p_exact"]} | {f"{test}_p": result[f"{test}_p_mc"] for test in TESTS[1:]}
    reasons = [f"{test} needs {need}" for test, need in obstacles.items()]
    reasons += [] if null else [f"Monte Carlo p-values need at most {LONGEST_SIMULATED:,} days"]
    return result | {"untested": "; ".join(reasons)}
