"""Runs every test on one series of forecasts, with p-values that hold when breaches are few, and sums them up."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpu_garch.validation import coverage, shortfall
from gpu_garch.validation.nulls import right_pits

SIGNIFICANCE = 0.05
LONGEST_SIMULATED = 20_000
"""Days. Beyond this, simulation is slow, and χ² is accurate unless periods overlap."""

TESTS = ("kupiec", "independence", "conditional", "dq", "duration", "du_escanciano", "du_escanciano_conditional")
COLUMNS = [
    *("forecasts", "breaches", "kupiec", "kupiec_p", "independence", "independence_p", "conditional", "conditional_p"),
    *("verdict", "expected", "no_forecast", "traffic_light", "kupiec_p_exact", "independence_p_mc", "conditional_p_mc"),
    *(test + suffix for test in TESTS[3:] for suffix in ("", "_p", "_p_mc")),
    *("acerbi_szekely", "acerbi_szekely_p_mc", "untested"),
]


class Record(NamedTuple):
    """One forecaster's days, at one level. VaR is NaN on a day with no forecast."""

    realized: np.ndarray
    value_at_risk: np.ndarray
    level: float
    shortfall: np.ndarray | None = None
    pit: np.ndarray | None = None
    horizon: int = 1
    """Each outcome is the total of this many days, so it overlaps those beside it."""

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.value_at_risk) & np.isfinite(self.realized)


def _statistics(
    hits: np.ndarray, pit: np.ndarray, known: np.ndarray, level: float, horizon: int
) -> dict[str, np.ndarray]:
    """Those whose null distribution depends only on the days and the level."""
    kupiec, independence = (
        coverage.kupiec(hits.sum(axis=1), int(known.sum()), level),
        coverage.independence(hits, known, horizon),
    )
    mean, memory = shortfall.du_escanciano(pit[:, known], level, horizon)
    statistics = (kupiec, independence, kupiec + independence, coverage.duration(hits[:, known]), mean, memory)
    return dict(zip((*TESTS[:3], *TESTS[4:]), statistics)) | {"breaches": hits.sum(axis=1)}


@lru_cache(maxsize=64)
def _null(known_bytes: bytes, level: float, horizon: int) -> dict[str, np.ndarray]:
    known = np.frombuffer(known_bytes, bool)
    parts = [_statistics((pit < level) & known, pit, known, level, horizon) for pit in right_pits(len(known), horizon)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _share_as_extreme(null: np.ndarray, observed: float) -> float:
    null = null[~np.isnan(null)]
    return (1 + (null >= observed - 1e-9).sum()) / (1 + len(null))


def _obstacles(record: Record, breaches: int) -> dict[str, str]:
    """Why each test that cannot be computed cannot."""
    known, lag = record.known, record.horizon
    longest = max(map(len, np.split(known, np.flatnonzero(~known)))) - (not known.all())
    needs = {
        "two days in a row" if lag == 1 else f"two days that are {lag} apart": (
            (known[lag:] & known[:-lag]).any(),
            ["independence", "conditional"],
        ),
        f"{11 + lag} days in a row": (longest >= 11 + lag, ["dq", "du_escanciano_conditional"]),
        "a breach": (breaches > 0, ["dq", "du_escanciano_conditional"]),
        "two breaches": (breaches > 1, ["duration"]),
        "periods that do not overlap": (lag == 1, ["duration"]),
        "each day's PIT": (record.pit is not None and np.isfinite(record.pit[known]).all(), list(TESTS[5:])),
        "a negative ES on each day": (
            record.shortfall is not None and (record.shortfall[known] < 0).all(),
            ["acerbi_szekely"],
        ),
    }
    return {test: need for need, (met, tests) in needs.items() if not met for test in tests}


def _breach_count(breaches: int, days: int, level: float) -> dict[str, Any]:
    """The exact binomial results."""
    counts = np.arange(days + 1)
    statistics = coverage.kupiec(counts, days, level)
    ways = -special.betaln(counts + 1, days - counts + 1) - np.log(days + 1)
    chances = np.exp(ways + counts * np.log(level) + (days - counts) * np.log1p(-level))
    return {
        "kupiec_p_exact": min(chances[statistics >= statistics[breaches] - 1e-9].sum(), 1.0),
        "traffic_light": _zone(breaches, chances[: breaches + 1].sum()),
    }


def _zone(breaches: int, cumulative: float) -> str:
    """The Basel Committee's (1996), from the chance of so many breaches or fewer."""
    return "green" if cumulative < 0.95 or not breaches else "yellow" if cumulative < 0.9999 else "red"


def _allowing_for_overlap(result: dict[str, Any], null: dict[str, np.ndarray]) -> dict[str, Any]:
    """Binomial and χ² p-values assume independent days, so simulated ones take their places."""
    count = _share_as_extreme(null["kupiec"], result["kupiec"])
    zone = _zone(result["breaches"], (null["breaches"] <= result["breaches"]).mean())
    others = {f"{test}_p": result[f"{test}_p_mc"] for test in TESTS[1:]}
    return {"kupiec_p": count, "kupiec_p_exact": count, "traffic_light": zone, **others}


def run_tests(record: Record) -> dict[str, Any]:
    """Every one of `COLUMNS`. A test that cannot be computed is NaN, and `untested` says why."""
    known, level, horizon = record.known, record.level, record.horizon
    hits, days = ((record.realized < record.value_at_risk) & known)[None], int(known.sum())
    breaches = int(hits.sum())
    result: dict[str, Any] = dict.fromkeys(COLUMNS, np.nan)
    result |= {"forecasts": days, "breaches": breaches, "expected": days * level, "no_forecast": len(known) - days}
    if not days:
        return result | {"verdict": "untested", "traffic_light": "none", "untested": "every test needs a forecast"}
    result |= _breach_count(breaches, days, level)

    obstacles, simulated = _obstacles(record, breaches), len(known) <= LONGEST_SIMULATED or horizon > 1
    pit = np.full(len(known), np.nan) if record.pit is None else record.pit
    observed, null = (
        _statistics(hits, pit[None], known, level, horizon),
        dict(_null(known.tobytes(), level, horizon)) if simulated else {},
    )
    degrees = {"conditional": 2, "du_escanciano_conditional": shortfall.AUTOCORRELATION_LAGS}
    if "dq" not in obstacles:
        about = (known, record.value_at_risk, level, horizon)
        observed["dq"], (degrees["dq"],) = coverage.dynamic_quantile(hits, *about)
        if simulated:
            samples = ((pit < level) & known for pit in right_pits(len(known), horizon))
            null["dq"] = np.concatenate([coverage.dynamic_quantile(own, *about)[0] for own in samples])
    for name in set(TESTS) - obstacles.keys():
        power = 2 if name == "du_escanciano" else 1  # the square of a normal is χ²(1)
        result[name] = float(observed[name][0])
        result[f"{name}_p"] = float(special.chdtrc(degrees.get(name, 1), result[name] ** power))
        if name != "kupiec" and simulated:
            result[f"{name}_p_mc"] = _share_as_extreme(null[name] ** power, result[name] ** power)
    if "acerbi_szekely" not in obstacles and record.shortfall is not None:
        forecasts = (record.value_at_risk[known], record.shortfall[known], level)
        result["acerbi_szekely"] = float(shortfall.acerbi_szekely(record.realized[None, known], *forecasts)[0])
        if simulated:
            scores = [
                shortfall.acerbi_szekely(shortfall.tail_returns(pit, *forecasts), *forecasts)
                for pit in right_pits(days, horizon)
            ]
            result["acerbi_szekely_p_mc"] = _share_as_extreme(-np.concatenate(scores), -result["acerbi_szekely"])
    if horizon > 1:
        result |= _allowing_for_overlap(result, null)

    reasons = [f"{test} needs {need}" for test, need in obstacles.items()]
    reasons += [] if simulated else [f"Monte Carlo p-values need at most {LONGEST_SIMULATED:,} days"]
    return result | {"untested": "; ".join(reasons), "verdict": _verdict(result, simulated)}


def _verdict(result: dict[str, Any], simulated: bool) -> str:
    if result["kupiec_p_exact"] < SIGNIFICANCE:
        return "too many breaches" if result["breaches"] > result["expected"] else "too few breaches"
    if result["independence_p_mc" if simulated else "independence_p"] < SIGNIFICANCE:
        return "clustered breaches"
    if result["acerbi_szekely_p_mc"] < SIGNIFICANCE:
        return "ES too mild"
    # With less than one breach expected, no model could fail for want of evidence, so none passes.
    return "pass" if result["expected"] >= 1 and np.isfinite(result["independence"]) else "too few days"
