"""Picks the sampler, and reads its settings from a user's options."""

from collections.abc import Iterator

from gpu_garch.inference import mle
from gpu_garch.inference.engine import Engine
from gpu_garch.inference.samplers import arwm, importance, independence
from gpu_garch.inference.samplers.base import Posteriors, Sampling

SAMPLERS = {
    "mixture": independence.draw_posteriors,
    "arwm": arwm.draw_posteriors,
    "arwm-published": arwm.draw_posteriors,
}
"""Those that run chains, which every job offers."""
BACKTEST_SAMPLERS = {"importance": importance.draw_posteriors, **SAMPLERS}


def estimate(engine: Engine, sampling: Sampling | None, starts: int = mle.USUAL_STARTS) -> Iterator[Posteriors]:
    """Every window's posterior, in the order that they finish. With no `sampling`, the best of `starts` climbs."""
    if sampling is None or not len(engine.free):
        return mle.as_posteriors(engine, starts)
    return BACKTEST_SAMPLERS[sampling.sampler](engine, sampling)
