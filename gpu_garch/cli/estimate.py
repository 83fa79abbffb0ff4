"""The commands `fit`, `compare` and `converge`, which estimate models on whole series."""

from typing import Annotated, Any

from typer import Argument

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
    OutputOptions,
    PanelOptions,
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
    out.finish(result, table, result.status == OK, output, is_plain=checks)


@with_groups
def compare(
    words: Annotated[
        list[str],
        Argument(metavar="DATA... MODEL...", help="Files, and then models or patterns, such as '{garch,gjr}+t'."),
    ],
    file: FileOptions,
    panel: PanelOptions,
    exog: ExogenousOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    output: OutputOptions,
    rank_by: Annotated[str, flag("Default: aic.", "aic|bic|dic|waic|log_evidence")] = "aic",
    estimates: Annotated[
        bool, flag("Print each model's estimates in place of its criteria.", "", "--estimates")
    ] = False,
    format_: Format = "table",
) -> None:
    """Rank models on one series or many, by information criteria."""
    out.check(format_, output)
    data, models = reading.split_words(words)
    if len(data) == len(words):
        raise gg.InputError("compare needs models after the data, such as '{garch,gjr}+t'.")
    arguments = reading.any_series(data, file, panel, exog, models=models) | assumed.keywords | sampling.keywords
    table = gg.compare(models=models, progress=True, **given(rank_by=rank_by), **arguments)
    shown = table.estimates() if estimates else table.reset_index()
    if estimates:
        out.show(shown := out.with_doubts(shown, table), format_)
    else:
        out.present(table, shown, format_)
    out.finish(table, shown, (table["status"] == OK).all(), output, is_plain=estimates)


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
