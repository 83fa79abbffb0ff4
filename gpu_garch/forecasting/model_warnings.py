"""Warnings about a model or a prior that does not suit its data."""

from collections.abc import Iterator

import numpy as np

from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.event_kinds import parameter_name
from garch_kernels.model.spec import ModelSpec
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.events import kind_text
from gpu_garch.data.quality import ZERO_SHARE
from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import listed, quoted
from gpu_garch.forecasting.events import FEWEST_EVENTS
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.names import canonical
from gpu_garch.model.parameters import Scales, natural_units
from gpu_garch.model.priors import MARKETS, PriorSpec, centre, densities, tail_chance


def _looks_like_percent(series: ReturnSeries) -> bool:
    return 0.1 <= series.returns.std() <= 10


def _rare_events(series: ReturnSeries) -> Iterator[str]:
    for kind, count in zip(series.events.kinds, series.marks().sum(axis=0)):
        if count < FEWEST_EVENTS:
            yield (
                f"The data of {quoted(series.title)} cover {count:.0f} of its {kind_text(kind)} dates, too few to say"
                f" how much such a day moves ({parameter_name(kind)}). Add earlier dates."
            )


def model_warnings(spec: ModelSpec, prior_spec: PriorSpec, series: ReturnSeries) -> list[str]:
    notes = list(_rare_events(series)) if spec.events else []
    if spec.definition and spec.definition.limits and not prior_spec.stationary:
        notes.append(
            f"stationary=False (--no-stationary) does not lift the limits of your own equation {spec.equation}. To lift"
            " one, remove it from the equation."
        )
    if not spec.transformed:
        return notes
    name = canonical(spec)
    depends_on_units = spec.lag or spec.variance or spec.returns in ("exp", "modulus", "yj")
    if depends_on_units and not _looks_like_percent(series):
        notes.append(
            f"{name} depends on the data's units, and the standard deviation of {quoted(series.name)} is"
            f" {series.returns.std():.3g}. The published models are for percent returns."
        )
    zeros = int((np.abs(series.returns) < ZERO_SHARE * root_mean_square(series.returns)).sum())
    if TRANSFORMS[spec.returns].singular_at_zero and zeros:
        notes.append(
            f"{zeros:,} returns of 0 in {quoted(series.name)} count as half a tick in the Jacobian of"
            f" returns:{spec.returns}."
        )
    return notes


def sampler_warnings(sampling: Sampling, series: ReturnSeries) -> list[str]:
    if sampling.sampler == "arwm-published" and not _looks_like_percent(series):
        return [
            f"arwm-published assumes percent returns, which {quoted(series.name)} does not look like. Use the sampler"
            ' "arwm".'
        ]
    return []


RARE = 0.005
"""A posterior median conflicts with the prior if the prior gives so extreme a value less than this probability."""


def _units(spec: ModelSpec, series: ReturnSeries, days: slice) -> np.ndarray:
    returns, x, regressors = (
        np.array([[root_mean_square(column) for column in columns[days].T]])
        for columns in (series.returns[:, None], series.x, series.regressors)
    )
    return natural_units(spec, Scales(returns[0], x, regressors, x))[0]


def prior_warnings(
    spec: ModelSpec, prior_spec: PriorSpec, series: ReturnSeries, medians: np.ndarray, days: slice = slice(None)
) -> list[str]:
    """Warn if the posterior medians of a fit to these days conflict with the prior `markets`."""
    if spec.definition and prior_spec.preset in ("weak", MARKETS):
        vague = [name for name in prior_spec.vague(spec) if name in spec.named_equation.parameters]
        note = f"The preset {prior_spec.preset} does not know {spec.equation}, so it keeps the default prior of"
        return [f"{note} {listed(vague)}."] if vague else []
    if prior_spec.preset != MARKETS:
        return []
    if not (learnt := densities(prior_spec.learnt, spec)):
        return [f"The prior markets was not learnt for {canonical(spec)}, so it uses the prior weak instead."]
    units = _units(spec, series, days)
    odd = [
        f"{name} is {median:.3g}, where {centre(learnt[name]) * unit:.3g} is usual"
        for name, median, unit in zip(spec.parameters, medians, units)
        if name in learnt.keys() - {*prior_spec.priors, *prior_spec.fixed}
        and tail_chance(learnt[name], median / unit) < RARE
    ]
    if not odd:
        return []
    subject = quoted(series.name) if days == slice(None) else f"The last window of {quoted(series.name)}"
    return [
        f"{subject} conflicts with the prior markets, which was learnt from daily returns: {'; '.join(odd)}. The data"
        ' can overrule the prior, but check them, or compare with priors="weak" (--prior weak).'
    ]
