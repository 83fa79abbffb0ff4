"""The `correlate` command."""

from typing import Annotated

from typer import Argument

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.flags import flag, given, with_groups
from gpu_garch.cli.options import (
    Estimator,
    ExogenousOptions,
    FileOptions,
    Format,
    HoldingOptions,
    ModelOptions,
    OutputOptions,
    PanelOptions,
)
from gpu_garch.statuses import OK


@with_groups
def correlate(
    words: Annotated[
        list[str], Argument(metavar="DATA... [MODEL]", help="Files, and then the model of each series. Default: auto.")
    ],
    held: HoldingOptions,
    output: OutputOptions,
    file: FileOptions,
    panel: PanelOptions,
    exog: ExogenousOptions,
    assumed: ModelOptions,
    correlation: Annotated[str | None, flag("Dynamic (the default) or constant.", "dcc|ccc")] = None,
    errors: Annotated[str | None, flag("The joint distribution. Default: t.", "t|normal")] = None,
    level: Annotated[list[float] | None, flag("A tail probability for the portfolio. Repeatable.", "P")] = None,
    prior: Annotated[str | None, flag("The preset prior of each series' model.", "NAME")] = None,
    ess: Annotated[int | None, flag("Sample until every parameter has this effective size.", "N")] = None,
    estimator: Estimator = "bayes",
    format_: Format = "table",
) -> None:
    """Tomorrow's correlations, and where a portfolio's risk comes from."""
    out.check(format_, output)
    data, models = reading.split_words(words)
    if len(models) > 1 or exog.regressor:
        raise gg.InputError("correlate takes one model for all the series, and no --regressor.")
    if level and not held.keywords:
        raise gg.InputError("--level is for a portfolio. Say what it holds with --weights or --positions.")
    result = gg.correlate(
        model=models[0],
        progress=True,
        **given(estimator=estimator, correlation=correlation, errors=errors, levels=level, priors=prior, ess=ess),
        **reading.many_series(data, file, panel, exog, models=models) | held.keywords | assumed.keywords,
    )
    out.present(result, table := out.table_of(result), format_)
    out.finish(result, table, result.status == OK, output)
