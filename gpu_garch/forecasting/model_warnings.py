"""The warnings that a result should carry about its models and their data."""

from collections.abc import Sequence

import numpy as np

from garch_kernels.equations.transforms import TRANSFORMS
from garch_kernels.model.spec import Structure
from gpu_garch.data.coerce import root_mean_square
from gpu_garch.data.series import Sample
from gpu_garch.data.stillness import ZERO_SHARE
from gpu_garch.errors import quoted
from gpu_garch.forecasting.models import Lineup
from gpu_garch.inference.dcc import is_composite
from gpu_garch.inference.samplers.base import Sampling
from gpu_garch.model.names import canonical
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
