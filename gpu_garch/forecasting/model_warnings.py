"""The warnings that a result should carry about its models and their data."""

from collections.abc import Sequence

import numpy as np

from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.model.spec import Structure
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.quality import ZERO_SHARE
from gpu_garch.data.series import Sample
from gpu_garch.errors import quoted
from gpu_garch.forecasting.models import Lineup
from gpu_garch.inference.dcc import is_composite
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.market_prior import MARKETS, centre, densities, tail_chance
from gpu_garch.model.names import canonical
from gpu_garch.model.priors import Assumptions
from gpu_garch.model.units import Scales, natural_units
from gpu_garch.portfolio.pnl import Portfolio


def _looks_like_percent(sample: Sample) -> bool:
    return 0.1 <= sample.returns.std() <= 10


def model_warnings(structure: Structure, sample: Sample) -> list[str]:
    found, name = [], canonical(structure)
    depends_on_units = structure.lag or structure.variance or structure.returns in ("exp", "modulus", "yj")
    if depends_on_units and not _looks_like_percent(sample):
        found.append(
            f"{name} depends on the data's units, and the standard deviation of {quoted(sample.name)} is"
            f" {sample.returns.std():.3g}. The published models are for percent returns."
        )
    zeros = int((np.abs(sample.returns) < ZERO_SHARE * root_mean_square(sample.returns)).sum())
    if TRANSFORMS[structure.returns].singular_at_zero and zeros:
        found.append(
            f"{zeros:,} returns of 0 in {quoted(sample.name)} count as half a tick in the Jacobian of"
            f" returns:{structure.returns}."
        )
    return found


def sampler_warnings(sampling: Sampling, sample: Sample) -> list[str]:
    if sampling.sampler == "arwm-published" and not _looks_like_percent(sample):
        return [
            f"arwm-published assumes percent returns, which {quoted(sample.name)} does not look like. Use the sampler"
            ' "arwm".'
        ]
    return []


def composite_warnings(assets: Sequence[Sample], window: int | None = None) -> list[str]:
    text = (
        f"With {len(assets):,} series, the correlation's parameters maximise the composite likelihood of neighbouring"
        " pairs, in order of name. They have no posterior."
    )
    return [text] * is_composite(len(assets), window or len(assets[0]))


def warnings_of_run(
    samples: Sequence[Sample], lineup: Lineup, sampling: Sampling, window: int | None = None
) -> list[str]:
    found = []
    for sample in samples:
        found += [*sample.warnings, *sampler_warnings(sampling, sample)]
        for model in lineup.on(sample):
            if model.joint and isinstance(sample, Portfolio):
                found += composite_warnings(sample.assets, window)
            else:
                found += model_warnings(model.structure, sample)
    return found


RARE = 0.005
"""A posterior median conflicts with a prior that gives one so far out less than this chance."""


def _units(structure: Structure, sample: Sample, days: slice) -> np.ndarray:
    returns, x, regressors = (
        np.array([[root_mean_square(column) for column in columns[days].T]])
        for columns in (sample.returns[:, None], sample.x, sample.regressors)
    )
    return natural_units(structure, Scales(returns[0], x, regressors, x))[0]


def prior_warnings(
    structure: Structure, assumptions: Assumptions, sample: Sample, medians: np.ndarray, days: slice = slice(None)
) -> list[str]:
    """From each parameter's posterior median, given those days of the sample."""
    if assumptions.preset != MARKETS:
        return []
    if not (learnt := densities(assumptions.learnt, structure)):
        return [f"The prior markets was not learnt for {canonical(structure)}, which has the prior weak in its place."]
    units = _units(structure, sample, days)
    odd = [
        f"{name} is {median:.3g}, where {centre(learnt[name]) * unit:.3g} is usual"
        for name, median, unit in zip(structure.parameters, medians, units)
        if name in learnt.keys() - {*assumptions.priors, *assumptions.fixed}
        and tail_chance(learnt[name], median / unit) < RARE
    ]
    subject = quoted(sample.name) if days == slice(None) else f"The last window of {quoted(sample.name)}"
    return [
        f"{subject} conflicts with the prior markets, which was learnt from daily returns: {'; '.join(odd)}. The data"
        ' have the last word, but check them, or compare with priors="weak" (--prior weak).'
    ] * bool(odd)
