"""The commands that estimate models on one series."""

from typing import Annotated, Any

from typer import Argument

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.options import (
    ChainOptions,
    Data,
    Estimator,
    FileOptions,
    Format,
    Model,
    ModelOptions,
    Models,
    OutputOptions,
    OutsideOptions,
    RiskOptions,
    SamplerOptions,
    flag,
    given,
    with_groups,
)
from gpu_garch.errors import one_of


def _estimate(estimator: str, sampling: SamplerOptions, search: dict[str, Any], **arguments: Any) -> Any:
    bayes = one_of("--estimator", estimator, ("bayes", "ml")) == "bayes"
    if search if bayes else sampling.keywords:
        unused = (
            "--optimizer and --starts are for --estimator ml"
            if bayes
            else "--estimator ml uses no sampler and no prior"
        )
        raise gg.InputError(f"{unused}. Leave those options out.")
    return gg.fit(progress=True, **arguments, **sampling.keywords) if bayes else gg.maximize(**arguments, **search)


@with_groups
def fit(
    data: Data,
    model: Model,
    file: FileOptions,
    outside: OutsideOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    output: OutputOptions,
    estimator: Estimator = "bayes",
    optimizer: Annotated[str | None, flag("For --estimator ml. Default: newton.", "newton|bhhh")] = None,
    starts: Annotated[int | None, flag("For --estimator ml: how many starting points. Default: 8.", "N")] = None,
    checks: Annotated[bool, flag("Print residual and stability tests, not the parameters.", "", "--checks")] = False,
    lm_test: Annotated[bool, flag("Also test that the model's transform has no effect.", "", "--lm-test")] = False,
    format_: Format = "table",
) -> None:
    """Estimate one model on the whole series."""
    out.check(format_, output)
    arguments: dict[str, Any] = reading.one_series(data, file, outside) | assumed.keywords | {"model": model}
    if lm_test:
        out.note(
            "LM test of no transform: {statistic:.4g} on {df:.0f} degrees of freedom, p = {p:.4g}.".format(
                **gg.lm_test(**arguments)
            )
        )
    result = _estimate(estimator, sampling, given(method=optimizer, starts=starts), **arguments)
    if checks:
        out.note(f"Status: {result.status}.")
        table = result.residual_checks()
        for name, row in result.stability().iterrows():
            table.loc[f"nyblom_{name}"] = row
        out.show(table := table.reset_index(), format_)
    else:
        wanted = format_ != "table" or out.names_table(output.out)  # a result with no fit has words, and no table
        out.present(result, table := result.summary().reset_index() if wanted else None, format_)
    out.finish(result, table, result.status == "ok", output)


@with_groups
def forecast(
    data: Annotated[str, Argument(metavar="DATA|FIT", help="Data as for fit, or a saved fit.")],
    risk: RiskOptions,
    file: FileOptions,
    outside: OutsideOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    output: OutputOptions,
    model: Annotated[str | None, Argument(metavar="[MODEL]", help="The model, unless the fit is a saved one.")] = None,
    horizon: Annotated[int, flag("Forecast each of 1 to N days ahead. Default: 1.", "N")] = 1,
    position: Annotated[float | None, flag("The position's value, to give losses in money.", "AMOUNT")] = None,
    future_x: Annotated[str | None, flag("x on the days ahead: one number, or a file.", "VALUE|FILE")] = None,
    future_regressor: Annotated[
        str | None, flag("The regressors on the days ahead: one number, or a file.", "VALUE|FILE")
    ] = None,
    paths: Annotated[int | None, flag("Simulated paths, beyond one day. Default: 100000.", "N")] = None,
    estimator: Estimator = "bayes",
    format_: Format = "table",
) -> None:
    """Volatility, VaR and ES for the days after the data."""
    out.check(format_, output)
    if model is not None:
        inputs = reading.one_series(data, file, outside)
        result = _estimate(estimator, sampling, {}, model=model, **inputs, **assumed.keywords)
    else:
        unused = given(
            **vars(file) | vars(outside) | vars(assumed) | vars(sampling), estimator=estimator != "bayes"
        ).keys() - {"units", "seed"}
        if unused or not reading.is_saved(data):
            raise gg.InputError(
                f"Give data and a model, or else a saved fit with no options for the data or the fit ({data})."
            )
        result = gg.load(data)
        if not isinstance(result, gg.Fit | gg.Maximum):
            raise gg.InputError(
                f"{data} holds a {type(result).__name__.lower()}, and a forecast needs a fit. Save one with: gpu-garch"
                " fit --out"
            )
    future = given(future_x=reading.future(future_x, file), future_regressors=reading.future(future_regressor, file))
    table = result.forecast(
        horizon=horizon,
        **future,
        **given(position=position, units=file.units, paths=paths, seed=assumed.seed),
        **risk.keywords,
    )
    measure = f"returns in {result.units}" if result.units in ("percent", "decimal") else "in the units of the data"
    out.note(f"{result.model}, status {result.status}, on the {result.backend} backend. VaR and ES are {measure}.")
    out.show(table, format_)
    out.finish(result, table, result.status == "ok" and table["VaR"].notna().all(), output)


@with_groups
def compare(
    data: Data,
    models: Models,
    file: FileOptions,
    outside: OutsideOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    output: OutputOptions,
    rank_by: Annotated[str, flag("Default: aic.", "aic|bic|dic|waic")] = "aic",
    format_: Format = "table",
) -> None:
    """Rank models by information criteria."""
    out.check(format_, output)
    table = gg.compare(
        models=models,
        rank_by=rank_by,
        progress=True,
        **reading.one_series(data, file, outside),
        **assumed.keywords,
        **sampling.keywords,
    )
    out.present(table, table.reset_index(), format_)
    out.finish(table, table.reset_index(), (table["status"] == "ok").all(), output)


@with_groups
def converge(
    data: Data,
    model: Model,
    sampling: ChainOptions,
    file: FileOptions,
    outside: OutsideOptions,
    assumed: ModelOptions,
    output: OutputOptions,
    sweeps: Annotated[int | None, flag("How long each chain runs. Default: 2000, with 4096 chains.", "N")] = None,
    format_: Format = "table",
) -> None:
    """Find the burn-in that many independent chains need."""
    out.check(format_, output)
    study = gg.converge(
        model=model,
        progress=True,
        **given(sweeps=sweeps),
        **reading.one_series(data, file, outside),
        **assumed.keywords,
        **sampling.keywords,
    )
    out.present(study, study.summary(), format_)
    out.finish(study, study.summary(), study.status == "ok", output)
