"""Autocorrelation times of a set of chains, by a team.

Well-mixed chains need only their first few lags, so each is summed when it is asked for. Past `DIRECT_LAGS`, one
Fourier transform gives all the rest.
"""

import math
from typing import NamedTuple

from garch_kernels.formulas.elementary import cosine_of_turns, lesser, squared
from garch_kernels.formulas.marks import Array, formula
from garch_kernels.formulas.pointers import Pointer, at
from garch_kernels.formulas.registers import add_in_any_order
from garch_kernels.formulas.teams import shared, team_sum, team_wait

DIRECT_LAGS = 256
SPECTRUM, COSINES, FOURIER_ROWS = 4, 5, 6
"""The room's first rows: real and imaginary parts, twice, and then these two."""


class Series(NamedTuple):
    """Draw t of a chain is values[chain * length + t]."""

    values: Pointer
    chains: int
    length: int


@formula
def fourier_size(length: int) -> int:
    """Long enough that no lag wraps around."""
    size = 2
    while size < 2 * length:
        size *= 2
    return size


@formula
def transform(room: Array, size: int) -> int:
    """Stockham's fast Fourier transform of the room's first two rows. Returns the row where its result begins."""
    given, span, cosines = 0, 1, at(room, COSINES)
    while span < size:
        team_wait()
        real, imaginary = at(room, given), at(room, given + 1)
        new_real, new_imaginary = at(room, 2 - given), at(room, 3 - given)
        for k in shared(size // 2):
            turn, other = k - (k & (span - 1)), k + size // 2
            cosine, sine = cosines[turn], cosines[abs(turn - size // 4)]
            x, y = real[k] - real[other], imaginary[k] - imaginary[other]
            new_real[k + turn], new_imaginary[k + turn] = real[k] + real[other], imaginary[k] + imaginary[other]
            new_real[k + turn + span], new_imaginary[k + turn + span] = x * cosine + y * sine, y * cosine - x * sine
        given, span = 2 - given, 2 * span
    team_wait()
    return given


@formula
def all_products(series: Series, room: Array) -> None:
    """Leave every lag's sum of products in the spectrum's row.

    Chains go in pairs, as real and imaginary parts. The last transform is that of the spectrum itself.
    """
    size, spectrum, pairs = fourier_size(series.length), at(room, SPECTRUM), (series.chains + 1) // 2
    for k in shared(size):
        spectrum[k], at(room, COSINES)[k] = 0.0, cosine_of_turns(k / size)
    for pair in range(pairs + 1):
        is_last = pair == pairs
        for part in range(2):
            chain = 2 * pair + part
            values, length = at(series.values, chain * series.length), series.length if chain < series.chains else 0
            if is_last and part == 0:
                values, length = spectrum, size
            for k in shared(size):
                at(room, part)[k] = values[k] if k < length else 0.0
        result = transform(room, size)
        real, imaginary = at(room, result), at(room, result + 1)
        for k in shared(size):
            spectrum[k] = real[k] / size if is_last else spectrum[k] + squared(real[k]) + squared(imaginary[k])
    team_wait()


@formula
def autocovariance(series: Series, lag: int, room: Array) -> float:
    """About 0, and averaged over the chains. Ask for the lags one after another."""
    if lag == DIRECT_LAGS:
        all_products(series, room)
    if lag >= DIRECT_LAGS:
        return at(room, SPECTRUM)[lag] / (series.chains * series.length)
    total = 0.0
    for chain in range(series.chains):
        values = at(series.values, chain * series.length)
        for t in shared(series.length - lag):
            total = add_in_any_order(total, values[t] * values[t + lag])
    return team_sum(total) / (series.chains * series.length)


@formula
def effective_size(centred: Series, within: float, between: float, room: Array) -> float:
    """By Geyer's initial monotone sequence, given the chains' mean square and the variance of their means."""
    n, draws = centred.length, centred.chains * centred.length
    last_lag = max((n - 1) // 2, 1) * 2 - 1
    total, pair, smallest, even = 0.0, 0.0, math.inf, 1.0
    for lag in range(1, last_lag + 1):
        rho = 1 - (within * n / (n - 1) - autocovariance(centred, lag, room)) / (within + between)
        if lag % 2 == 0:
            even = rho
            continue
        pair = even + rho
        if not pair > 0 or lag == last_lag:
            break
        smallest = lesser(smallest, pair)
        total += smallest
    time = 2 * total - 1 + (even if pair >= 0 or even > 0 else 0.0)
    return draws / max(time, 1 / math.log10(draws)) if pair == pair else math.nan


@formula
def sokal_time(centred: Series, room: Array) -> float:
    """Cut at the first lag that is over three times the running estimate."""
    time, variance = -1.0, 0.0
    for lag in range(centred.length):
        covariance = autocovariance(centred, lag, room)
        variance = covariance if lag == 0 else variance
        time += 2 * covariance / variance
        if not lag <= 3 * time:
            break
    return time
