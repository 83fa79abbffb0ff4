"""Kernels that find the autocorrelation of a series' chains at every lag, by Fourier transforms.

The chains' power spectra are added up, and the transform of that sum is their autocovariance. The transform is written
here because CuPy's would add cuFFT to every GPU installation.
"""

import math

from garch_kernels.jit.decorators import Array, Cube, Matrix, Vector, formula
from garch_kernels.jit.intrinsics import Pointer, at
from garch_kernels.jit.teams import is_leader, shared, team_wait
from garch_kernels.numerics.elementary import lesser, squared

FOURIER_ROWS = 4
"""The rows of the scratch: two copies each of the real and the imaginary parts."""
EFFECTIVE_SIZE, SOKAL_TIME = TIMES = range(2)


def fourier_size(length: int) -> int:
    """A power of 2 that is long enough for no lag to wrap around."""
    return 1 << (2 * length - 1).bit_length()


@formula
def transform(scratch: Array, cosines: Vector) -> int:
    """Stockham's fast Fourier transform of the scratch's first two rows. Returns the row where its result begins.

    cosines[k] is cos(2πk/size).
    """
    given, span, size, table = 0, 1, cosines.shape[0], at(cosines, 0)
    while span < size:
        team_wait()
        real, imaginary = at(scratch, given), at(scratch, given + 1)
        new_real, new_imaginary = at(scratch, 2 - given), at(scratch, 3 - given)
        for k in shared(size // 2):
            turn, other = k - (k & (span - 1)), k + size // 2
            cosine, sine = table[turn], table[abs(turn - size // 4)]
            x, y = real[k] - real[other], imaginary[k] - imaginary[other]
            new_real[k + turn], new_imaginary[k + turn] = real[k] + real[other], imaginary[k] + imaginary[other]
            new_real[k + turn + span], new_imaginary[k + turn + span] = x * cosine + y * sine, y * cosine - x * sine
        given, span = 2 - given, 2 * span
    team_wait()
    return given


@formula
def power_spectra(item: int, scratch: Matrix, values: Cube, centres: Matrix, cosines: Vector, out: Cube) -> None:
    """Write to out[series, bundle] the summed power spectrum of a bundle of chains about their centres.

    Chains go in pairs, as the real and imaginary parts of one transform.
    """
    (_, chains, length), (_, bundles, size) = values.shape, out.shape
    series, bundle = divmod(item, bundles)
    spectrum = at(out, series, bundle)
    for k in shared(size):
        spectrum[k] = 0.0
    for first in range(2 * bundle, chains, 2 * bundles):
        for part in range(2):
            chain, filled = min(first + part, chains - 1), length if first + part < chains else 0
            draws, centre = at(values, series, chain), centres[series, chain]
            for k in shared(size):
                at(scratch, part)[k] = draws[k] - centre if k < filled else 0.0
        result = transform(scratch, cosines)
        for k in shared(size):
            spectrum[k] += squared(at(scratch, result)[k]) + squared(at(scratch, result + 1)[k])


@formula
def effective_size(covariance: Pointer, chains: int, n: int, between: float) -> float:
    """Geyer's (1992) initial monotone sequence ESS, for chains of n draws whose means have variance `between`."""
    within, draws, last_lag = covariance[0], chains * n, max((n - 1) // 2, 1) * 2 - 1
    total, pair, smallest, even = 0.0, 0.0, math.inf, 1.0
    for lag in range(1, last_lag + 1):
        rho = 1 - (within * n / (n - 1) - covariance[lag]) / (within + between)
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
def sokal_time(covariance: Pointer, n: int) -> float:
    """Sokal's (1997) integrated autocorrelation time, cut at the first lag over three times the running estimate."""
    time = -1.0
    for lag in range(n):
        time += 2 * covariance[lag] / covariance[0]
        if not lag <= 3 * time:
            break
    return time


@formula
def autocorrelation_times(
    series: int, scratch: Matrix, spectra: Cube, cosines: Vector, chains: int, length: int, between: Vector, out: Matrix
) -> None:
    """Write one series' `TIMES` to out[:, series], from the spectra of its bundles."""
    _, bundles, size = spectra.shape
    for k in shared(size):
        total = 0.0
        for bundle in range(bundles):
            total += at(spectra, series, bundle)[k]
        at(scratch, 0)[k], at(scratch, 1)[k] = total / (size * chains * length), 0.0
    covariance = at(scratch, transform(scratch, cosines))
    if is_leader():
        out[EFFECTIVE_SIZE, series] = effective_size(covariance, chains, length, between[series])
        out[SOKAL_TIME, series] = sokal_time(covariance, length)
