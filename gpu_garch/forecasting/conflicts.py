"""Warnings about the prior `markets`: where it has nothing to say, and where the data overrule it."""

import numpy as np

from garch_kernels.model.spec import Structure
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.series import Sample
from gpu_garch.errors import quoted
from gpu_garch.model.market_prior import MARKETS, centre, densities, tail_chance
from gpu_garch.model.names import canonical
from gpu_garch.model.priors import Assumptions
from gpu_garch.model.units import Scales, natural_units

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
