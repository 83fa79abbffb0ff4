"""The commands `forecast` and `correlate`, which forecast the days after the data."""

from typing import Annotated, Any

from typer import Argument

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.estimate import estimate
from gpu_garch.cli.flags import Count, Text, as_flags, flag, given, with_groups
from gpu_garch.cli.options import (
    Estimator,
    ExogenousOptions,
    FileOptions,
    Format,
    HoldingOptions,
    ModelOptions,
    OutputOptions,
    PanelOptions,
    RiskOptions,
    SamplerOptions,
)
from gpu_garch.statuses import OK


def _saved_fit(words: list[str], file: FileOptions, exog: ExogenousOptions, unused: dict[str, Any]) -> Any:
    """Load the fit that the first word names, and filter it over the data in the second word, if there is one."""
    saved, *data = words
    unused |= {} if data else given(**vars(file) | vars(exog) | {"units": None, "events": None})
    if unused or len(data) > 1:
        cure = f"Leave out {as_flags(unused)}." if unused else "Give at most one file of new data after it."
        raise gg.InputError(f"{saved} is a saved fit, which is not fitted again. {cure}")
    fit = gg.load(saved)
    if not isinstance(fit, gg.Fit | gg.Maximum):
        raise gg.InputError(
            f"{saved} holds a {type(fit).__name__.lower()}, and a forecast needs a fit. Save one with: gpu-garch fit"
            " --out"
        )
    if data:
        return fit.filter(**reading.one_series(data[0], file, exog, x_bars=fit.x_bars))
    return fit.filter(events=exog.events) if exog.events else fit


@with_groups
def forecast(
    words: Annotated[
        list[str],
        Argument(
            metavar="DATA... [MODEL...] | FIT [DATA]",
            help="Files and then any models, as for backtest. Default: auto. Or a saved fit, and any newer data.",
        ),
    ],
    risk: RiskOptions,
    file: FileOptions,
    panel: PanelOptions,
    held: HoldingOptions,
    exog: ExogenousOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    output: OutputOptions,
    horizon: Annotated[
        list[int] | None,
        flag("Forecast each of 1 to N days ahead, or only the given days if it is repeated. Default: 1.", "N"),
    ] = None,
    position: Annotated[float | None, flag("The position's value, to give losses in money.", "AMOUNT")] = None,
    future_x: Annotated[Text, flag("x on the days ahead: one number, or a file.", "VALUE|FILE")] = None,
    future_regressor: Annotated[
        Text, flag("The regressors on the days ahead: one number, or a file.", "VALUE|FILE")
    ] = None,
    paths: Annotated[Count, flag("Simulated paths, beyond one day. Default: 100000.", "N")] = None,
    estimator: Estimator = "bayes",
    format_: Format = "table",
) -> None:
    """Volatility, VaR and ES for the days after the data."""
    out.check(format_, output)
    request = (
        given(horizon=horizon[0] if horizon and len(horizon) == 1 else horizon, position=position, paths=paths)
        | risk.keywords
    )
    request |= given(future_x=reading.future(future_x, file), future_regressors=reading.future(future_regressor, file))
    fit = None
    if reading.is_saved(words[0]):
        fitting = vars(panel) | vars(held) | vars(assumed) | vars(sampling)
        fitting |= {"seed": None, "equations": None, "estimator": estimator != "bayes"}
        fit = _saved_fit(words, file, exog, given(**fitting))
    else:
        data, models = reading.split_words(words)
        names = gg.model_names(models)
        inputs = reading.for_models(data, file, panel, exog, names, held) | assumed.keywords
        if output.out is not None and not out.names_table(output.out):
            if len(names) > 1 or inputs["returns"].ndim > 1 or held.amounts:
                raise gg.InputError(
                    f"--out {output.out} would save a fit, which needs one series and one model."
                    " For the table, end the name in .csv, .parquet, .xlsx or .tex."
                )
            fit = estimate(estimator, sampling, {}, model=names[0], **inputs)
    if fit is None:
        result = gg.forecast(
            models=names, progress=True, **given(estimator=estimator), **inputs, **sampling.keywords, **request
        )
    else:
        result = fit.forecast(**request, **given(units=file.units, seed=assumed.seed))
    table = out.present(result, None, format_)
    out.finish(result, table, (table["status"] == OK).all(), output, kept=fit)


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
    correlation: Annotated[Text, flag("Dynamic (the default) or constant.", "dcc|ccc")] = None,
    errors: Annotated[Text, flag("The joint distribution. Default: t.", "t|normal")] = None,
    level: Annotated[list[float] | None, flag("A tail probability for the portfolio. Repeatable.", "P")] = None,
    prior: Annotated[Text, flag("The preset prior of each series' model.", "NAME")] = None,
    ess: Annotated[Count, flag("Sample until every parameter has this effective size.", "N")] = None,
    estimator: Estimator = "bayes",
    format_: Format = "table",
) -> None:
    """Forecast correlations, and the sources of a portfolio's risk."""
    out.check(format_, output)
    data, models = reading.split_words(words)
    if len(models) > 1 or exog.regressor:
        raise gg.InputError("correlate takes one model for all the series, and no --regressor.")
    if level and not held.amounts:
        raise gg.InputError("--level is for a portfolio. Say what it holds with --weights or --positions.")
    result = gg.correlate(
        model=models[0],
        progress=True,
        **given(estimator=estimator, correlation=correlation, errors=errors, levels=level, priors=prior, ess=ess),
        **reading.many_series(data, file, panel, exog, models=models, **held.amounts)
        | held.keywords
        | assumed.keywords,
    )
    table = out.present(result, None, format_)
    out.finish(result, table, result.status == OK, output)
