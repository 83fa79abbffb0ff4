"""Reads and checks the options that choose the estimator and set up its sampler."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from garch_kernels.model.spec import ModelSpec
from gpu_garch.errors import InputError, finite_number, listed, one_of, quoted, whole_number
from gpu_garch.inference.diagnostics.convergence import MIN_DRAWS
from gpu_garch.inference.posterior import BACKTEST_SAMPLERS, SAMPLERS
from gpu_garch.inference.samplers.base import PublishedRule, Sampling
from gpu_garch.model.limits import MAX_CHAINS, MAX_DRAWS, check_memory

DOUBLINGS = 5


def read_sampling(
    specs: list[ModelSpec],
    sampler: str = "mixture",
    ess: int = 1000,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    rule: Any = None,
) -> Sampling:
    """Read the settings of a sampler that runs chains."""
    if sampler == "importance":
        raise InputError(
            'The sampler "importance" is for backtests, and runs no chains. Here, leave the sampler out, or choose one'
            f" of {listed(SAMPLERS)}."
        )
    one_of("sampler", sampler, list(SAMPLERS))
    ess, usual_chains = whole_number("ess", ess, 10, MAX_DRAWS), 64 if sampler == "arwm" else 4
    chains = usual_chains if chains is None else whole_number("chains", chains, 1, MAX_CHAINS)
    # Split R-hat passes only if each chain is worth about 100 independent draws, however low the ESS target.
    usual_draws, usual_warmup = {
        "mixture": (max(3 * ess // chains, 750) + 2, 16),
        "arwm": (max(100 * ess // chains, 500) if chains >= 32 else max(100 * ess // chains, 10_000), 1000),
        "arwm-published": (5000, 1000),
    }[sampler]
    _check_rule_is_used(rule, sampler)
    return Sampling(
        sampler,
        ess,
        chains,
        draws=usual_draws if draws is None else whole_number("draws", draws, MIN_DRAWS, MAX_DRAWS),
        warmup=usual_warmup if warmup is None else whole_number("warmup", warmup, 0, MAX_DRAWS),
        doublings=DOUBLINGS if draws is None and sampler != "arwm-published" else 0,
        published=_read_rule({} if rule is None else rule, specs),
    )


def read_backtest_sampling(
    specs: list[ModelSpec],
    sampler: str,
    ess: int,
    chains: int | None,
    draws: int | None,
    warmup: int | None,
    rule: Any,
    usual: str,
) -> Sampling:
    """As `read_sampling`, and it also takes "importance" and "auto".

    "auto" is the `usual` sampler, or "mixture" where that runs no chains and a setting of chains is given.
    """
    one_of("sampler", sampler, ["auto", *BACKTEST_SAMPLERS])
    options = {"chains": chains, "draws": draws, "warmup": warmup}
    given = [name for name, value in options.items() if value is not None]
    if sampler == "auto":
        sampler = "mixture" if given and usual == "importance" else usual
    if sampler != "importance":
        return read_sampling(specs, sampler, ess, chains, draws, warmup, rule)
    if given:
        raise InputError(
            f'The sampler "importance" runs no chains, so it has no use for {given[0]} (--{given[0]}). Leave that out,'
            ' or use the sampler "mixture".'
        )
    _check_rule_is_used(rule, sampler)
    return replace(read_sampling(specs, ess=ess), sampler=sampler)


def _check_rule_is_used(rule: Any, sampler: str) -> None:
    if rule is not None and sampler != "arwm-published":
        raise InputError(f'arwm sets the rule of the sampler "arwm-published", and the sampler is "{sampler}".')


def _read_rule(given: Any, specs: list[ModelSpec]) -> PublishedRule:
    known = [field.name for field in fields(PublishedRule)]
    has_known_keys = isinstance(given, Mapping) and set(given) <= set(known)
    if not has_known_keys or not isinstance(given.get("start", {}), Mapping):
        raise InputError(f"arwm is {quoted(given)}, and must be a mapping with some of the keys {listed(known)}.")
    parameters = {name for spec in specs for name in spec.parameters}
    start = {
        one_of("A starting value's name", name, sorted(parameters)): finite_number(f"The start of {name}", value)
        for name, value in given.get("start", {}).items()
    }
    rule = PublishedRule(**{key: finite_number(key, given[key]) for key in given if key != "start"}, start=start)
    if not (0 < rule.step_min <= rule.step <= rule.step_max and 0 < rule.eta <= 1):
        raise InputError(f"arwm needs 0 < step_min <= step <= step_max and 0 < eta <= 1, and it is {dict(given)}.")
    return rule


def check_estimator(estimator: str, priors: Any, sampling: Sampling) -> None:
    if estimator == "ml" and (priors is not None or sampling != read_sampling([])):
        raise InputError(
            'Maximum likelihood uses no priors and no sampler. Leave those options out, or use estimator="bayes".'
        )


def check_sampling_fits(specs: Sequence[ModelSpec], sampling: Sampling) -> None:
    largest = max(specs, key=lambda spec: len(spec.kinds))
    steps = sampling.draws + sampling.warmup * sampling.uses_proposals
    what = f"{sampling.chains:,} chains of {sampling.draws:,} draws"
    cure = "Lower chains, draws or ess, or use converge, which thins."
    check_memory(sampling.bytes_per_window(largest, steps), what, cure)
