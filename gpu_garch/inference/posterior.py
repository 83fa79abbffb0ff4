"""The table of samplers, and the function that estimates a batch of windows by any sampler or by ML."""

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
"""The samplers that run chains, which every job offers."""
BACKTEST_SAMPLERS = {"importance": importance.draw_posteriors, **SAMPLERS}


def estimate(engine: Engine, sampling: Sampling | None, starts: int = mle.BACKTEST_STARTS) -> Iterator[Posteriors]:
    """Yields the windows' posteriors as they finish.

    With no `sampling`, each is the best maximum from `starts` points.
    """
    if sampling is None or not len(engine.free):
        return mle.as_posteriors(engine, starts)
    return BACKTEST_SAMPLERS[sampling.sampler](engine, sampling)
