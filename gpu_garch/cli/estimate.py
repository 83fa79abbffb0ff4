"""The commands `fit`, `compare` and `converge`, which estimate models on one series."""

from typing import Annotated, Any

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.flags import Count, Text, flag, given, with_groups
from gpu_garch.cli.options import (
    ChainOptions,
    Data,
    Estimator,
    ExogenousOptions,
    FileOptions,
    Format,
    Model,
    ModelOptions,
    Models,
    OutputOptions,
    SamplerOptions,
)
from gpu_garch.errors import one_of
from gpu_garch.reserved import AUTO
from gpu_garch.statuses import OK


def estimate(estimator: str, sampling: SamplerOptions, search: dict[str, Any], **arguments: Any) -> Any:
    bayes = one_of("--estimator", estimator, ("bayes", "ml")) == "bayes"
    if bayes and search:
        raise gg.InputError("--optimizer and --starts are for --estimator ml. Leave those options out.")
    if not bayes and sampling.keywords:
        raise gg.InputError("--estimator ml uses no sampler and no prior. Leave those options out.")
    return gg.fit(progress=True, **arguments, **sampling.keywords) if bayes else gg.maximize(**arguments, **search)


@with_groups
def fit(
    data: Data,
    file: FileOptions,
    exog: ExogenousOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    output: OutputOptions,
    model: Model = AUTO,
    estimator: Estimator = "bayes",
    optimizer: Annotated[Text, flag("For --estimator ml. Default: newton.", "newton|bhhh")] = None,
    starts: Annotated[Count, flag("For --estimator ml: how many starting points. Default: 8.", "N")] = None,
    checks: Annotated[bool, flag("Print residual and stability tests, not the parameters.", "", "--checks")] = False,
    lm_test: Annotated[bool, flag("Also test that the model's transform has no effect.", "", "--lm-test")] = False,
    format_: Format = "table",
) -> None:
    """Estimate one model on the whole series."""
    out.check(format_, output)
    arguments = reading.one_series(data, file, exog, models=model) | assumed.keywords
    if lm_test:
        statistic, degrees, p = gg.lm_test(model=model, **arguments)[["statistic", "df", "p"]]
        out.note(f"LM test of no transform: {statistic:.4g} on {degrees:.0f} degrees of freedom, p = {p:.4g}.")
    result = estimate(estimator, sampling, given(method=optimizer, starts=starts), model=model, **arguments)
    if checks:
        out.note(f"Status: {result.status}.")
        table = result.residual_checks()
        for name, row in result.stability().iterrows():
            table.loc[f"nyblom_{name}"] = row
        out.show(table := out.with_doubts(table.reset_index(), result), format_)
    else:
        wanted = format_ != "table" or out.names_table(output.out)  # a result with no fit has words, and no table
        out.present(result, table := result.summary().reset_index() if wanted else None, format_)
    out.finish(result, table, result.status == OK, output)


@with_groups
def compare(
    data: Data,
    models: Models,
    file: FileOptions,
    exog: ExogenousOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    output: OutputOptions,
    rank_by: Annotated[str, flag("Default: aic.", "aic|bic|dic|waic")] = "aic",
    format_: Format = "table",
) -> None:
    """Rank models by information criteria."""
    out.check(format_, output)
    arguments = reading.one_series(data, file, exog, models=models) | assumed.keywords | sampling.keywords
    table = gg.compare(models=models, progress=True, **given(rank_by=rank_by), **arguments)
    out.present(table, table.reset_index(), format_)
    out.finish(table, table.reset_index(), (table["status"] == OK).all(), output)


@with_groups
def converge(
    data: Data,
    model: Model,
    sampling: ChainOptions,
    file: FileOptions,
    exog: ExogenousOptions,
    assumed: ModelOptions,
    output: OutputOptions,
    sweeps: Annotated[Count, flag("How long each chain runs. Default: 2000, with 4096 chains.", "N")] = None,
    format_: Format = "table",
) -> None:
    """Find the burn-in that many independent chains need."""
    out.check(format_, output)
    arguments = reading.one_series(data, file, exog, models=model) | assumed.keywords | sampling.keywords
    study = gg.converge(model=model, progress=True, **given(sweeps=sweeps), **arguments)
    out.present(study, study.summary(), format_)
    out.finish(study, study.summary(), study.status == OK, output)
