"""The verdict's size, its power and its reasons, and the rolling Basel count."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_garch as gg
import overlap
import verdicts

LEVELS = (0.01, 0.025, 0.05)


def on_days(days, count, level=0.01, depth=-2.0, **options):
    realized = np.where(np.isin(np.arange(count), days), depth, 0.0)
    return gg.coverage_tests(realized, -1.0, level, **options)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("days", [252, 1000])
def test_right_forecasts_fail_at_most_one_time_in_twenty(days, level):
    runs = 2000
    failures = runs * verdicts.failing(verdicts.verdicts(verdicts.scaled(1), days, level, runs))
    assert stats.binom.ppf(1e-3, runs, 0.04) <= failures <= stats.binom.ppf(1 - 1e-3, runs, 0.05)


def test_right_forecasts_of_ten_days_do_too():
    samples = overlap.right_forecasts(overlap.PROCESSES["GARCH with t(5) errors"], 252, 0.05, 200)
    actual = [gg.coverage_tests(level=0.05, horizon=10, **sample)["verdict"] != "pass" for sample in samples]
    assert 0 < sum(actual) <= stats.binom.ppf(1 - 1e-3, 200, 0.05)


@pytest.mark.parametrize("pit", [True, False])
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("fault", verdicts.FAULTS)
def test_each_fault_mostly_gets_its_own_reason(fault, level, pit):
    returns, reason = verdicts.FAULTS[fault]
    assert verdicts.verdicts(returns, 1000, level, 100, pit=pit)[reason] > 0.75


def test_a_var_that_is_a_fifth_too_small_is_caught():
    assert verdicts.failing(verdicts.verdicts(verdicts.scaled(1 / 0.8), 1000, 0.01, 500)) >= 0.95


def test_a_burst_is_clustered_and_even_spacing_is_not():
    assert on_days(range(100, 111, 2), 500)["verdict"] == "clustered breaches"
    even = on_days(range(0, 2000, 20), 2000, 0.05)
    assert even["independence_p_mc"] < 0.05 and even["verdict"] == "pass" and even["burst_p"] > 0.9


def test_too_many_breaches_on_random_days_are_no_bursts():
    generator = np.random.default_rng(0)
    actual = [on_days(generator.choice(1000, 30, replace=False), 1000)["burst_p"] < 0.05 for _ in range(200)]
    assert 0 < sum(actual) <= stats.binom.ppf(1 - 1e-3, 200, 0.05)


def test_depth_is_judged_given_the_breaches():
    days = range(20, 252, 45)
    assert on_days(days, 252, expected_shortfall=-2.0)["verdict"] == "pass"
    assert on_days(days[:4], 252, depth=-7.0, expected_shortfall=-2.0)["verdict"] == "ES too mild"
    pit = np.where(np.isin(np.arange(1000), range(0, 1000, 20)), 0.05 * np.exp(-1.25), 0.5)
    actual = on_days(range(0, 1000, 20), 1000, 0.05, pit=pit)
    assert actual["depth_p"] == pytest.approx(stats.gamma(50).sf(50 * 1.25), abs=0.006)
    assert np.isnan(on_days(days, 252)["depth_p"]) and "depth needs" in on_days(days, 252)["untested"]


def test_a_red_year_is_seen_in_a_long_run_that_is_yellow():
    days = [*range(300, 540, 24), 50, 700, 800, 900, 950]
    actual = on_days(days, 1000)
    assert actual[["traffic_light", "worst_250", "worst_zone", "latest_250", "latest_zone"]].tolist() == [
        *("yellow", 10, "red", 3, "green")
    ]
    realized = pd.Series(np.where(np.isin(np.arange(1000), days), -2.0, 0.0))
    counts = gg.validate(realized, -1.0, 0.01).forecasts["breaches_250"]
    assert counts.tolist() == (realized < -1).rolling(250, min_periods=1).sum().tolist()
    assert on_days([3], 100)[["worst_250", "worst_zone"]].tolist() == [1, "none"]
