"""The commands. Modules that load pandas or numba are imported inside them, to keep --help quick."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli.options import (
    ChainOptions,
    Estimator,
    FileOptions,
    Format,
    ModelOptions,
    OutputOptions,
    OutsideOptions,
    PanelOptions,
    RiskOptions,
    SamplerOptions,
    flag,
    given,
    pairs,
    with_groups,
)
from gpu_garch.model.errors import one_of

app = Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

Data = Annotated[
    str, Argument(metavar="DATA", help="A file of prices or returns, - for standard input, or example:sp500.")
]
Model = Annotated[str, Argument(metavar="MODEL", help="Parts joined by +, such as garch+t or gjr+hst+x.")]
Models = Annotated[list[str], Argument(metavar="MODEL...", help="Models or patterns, such as '{garch,gjr}+t'.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpu-garch {gg.__version__}")
        raise Exit


@app.callback()
def about(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Bayesian GARCH models and value-at-risk backtests. Try: gpu-garch backtest example:sp500 garch+t"""


def _data(data: str, file: FileOptions, outside: OutsideOptions) -> dict[str, Any]:
    from gpu_garch.cli import reading

    returns = reading.one_series(data, file)
    return {"returns": returns, **reading.outside([data], returns, file, outside)}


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


@app.command()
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
    checks: Annotated[bool, flag("Print the residual checks in place of the parameters.", "", "--checks")] = False,
    lm_test: Annotated[bool, flag("Also test that the model's transform has no effect.", "", "--lm-test")] = False,
    format_: Format = "table",
) -> None:
    """Estimate one model on the whole series."""
    out.check(format_, output)
    arguments: dict[str, Any] = _data(data, file, outside) | assumed.keywords | {"model": model}
    if lm_test:
        out.note(
            "LM test of no transform: {statistic:.4g} on {df:.0f} degrees of freedom, p = {p:.4g}.".format(
                **gg.lm_test(**arguments)
            )
        )
    result = _estimate(estimator, sampling, given(method=optimizer, starts=starts), **arguments)
    if checks:
        out.note(f"Status: {result.status}.")
        out.show(result.residual_checks().reset_index(), format_)
    else:
        out.present(result, lambda: result.summary().reset_index(), format_)
    out.finish(result, result.status == "ok", output)


def _split_words(words: list[str]) -> tuple[list[str], list[str]]:
    """Data files, then models. A later word is data if it is an example, or has a dot or a slash."""
    is_data = [word.startswith("example:") or "." in word or Path(word).name != word for word in words]
    count = next((place for place in range(1, len(words)) if not is_data[place]), len(words))
    if count == len(words):
        raise gg.InputError("backtest needs data and then a model, as in: gpu-garch backtest example:sp500 garch+t")
    return words[:count], words[count:]


@app.command()
@with_groups
def backtest(
    words: Annotated[
        list[str],
        Argument(
            metavar="DATA... MODEL...",
            help=(
                "Files, then models, patterns such as '{garch,gjr}+t', or the baselines historical, ewma and"
                " filtered-historical."
            ),
        ),
    ],
    risk: RiskOptions,
    output: OutputOptions,
    file: FileOptions,
    panel: PanelOptions,
    outside: OutsideOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    windows: Annotated[str, flag("How many of the last days to forecast. Default: 252.", "N|all")] = "252",
    window_size: Annotated[
        int | None, flag("Days in each window. Default: all before the first forecast.", "N")
    ] = None,
    expanding: Annotated[bool, flag("Let the windows grow, not roll.", "", "--expanding")] = False,
    estimator: Estimator = "bayes",
    average: Annotated[bool, flag("Add the models' average, weighted by past log scores.", "", "--average")] = False,
    benchmark: Annotated[
        str | None, flag("The model for the Diebold-Mariano columns. Default: the first.", "MODEL")
    ] = None,
    forecasts: Annotated[bool, flag("Print each day's forecast in place of the summary.", "", "--forecasts")] = False,
    keep_draws: Annotated[int | None, flag("Draws to keep from each window. Default: 100.", "N")] = None,
    extend: Annotated[bool, flag("Add the new days to the run in --out.", "", "--extend")] = False,
    scheduler: Annotated[str | None, flag("Run on this Dask scheduler's workers.", "ADDRESS")] = None,
    format_: Format = "table",
) -> None:
    """Refit in every window, and test the one-day VaR and ES."""
    from gpu_garch.api.planning import read_forecasters
    from gpu_garch.cli import reading

    out.check(format_, output, out_is_checked=True)
    data, models = _split_words(words)
    names = [model.name for model in read_forecasters(models)]
    if benchmark is not None and not (average and benchmark == "average"):
        one_of("--benchmark", read_forecasters(benchmark)[0].name, names)
    returns = reading.any_series(data, file, panel)
    run = gg.backtest(
        returns,
        models,
        windows=int(windows) if windows.isdecimal() and len(windows) < 20 else windows,
        estimator=estimator,
        progress=True,
        **given(window_size=window_size, expanding=expanding, average=average, keep_draws=keep_draws),
        **given(out=output.out, force=output.force, extend=extend, client=scheduler),
        **reading.outside(data, returns, file, outside, panel.ticker)
        | risk.keywords
        | assumed.keywords
        | sampling.keywords,
    )
    if forecasts:
        out.note(f"Backend: {run.backend}.")
        out.show(run.forecasts, format_)
    else:
        out.present(run, lambda: run.summary(benchmark=benchmark), format_)
        if benchmark is not None and format_ == "table":
            print(f"\nDiebold-Mariano tests of quantile loss against {benchmark}; negative is better.")
            out.show(run.summary(benchmark=benchmark)[["series", "model", "level", "dm", "dm_p"]], format_)
    out.finish(run, (run.forecasts["status"] == "ok").all() and not run.skipped, output, saved=True)


@app.command()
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
    from gpu_garch.cli import reading

    out.check(format_, output)
    if model is not None:
        result = _estimate(estimator, sampling, {}, model=model, **_data(data, file, outside), **assumed.keywords)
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
    out.note(
        f"{result.model}, status {result.status}, on the {result.backend} backend. VaR and ES are returns in"
        f" {result.units or 'the units of the data'}."
    )
    out.show(table, format_)
    out.finish(result, result.status == "ok" and table["VaR"].notna().all(), output)


@app.command()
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
        **_data(data, file, outside),
        **assumed.keywords,
        **sampling.keywords,
    )
    out.present(table, table.reset_index, format_)
    out.finish(table, (table["status"] == "ok").all(), output)


@app.command()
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
        **_data(data, file, outside),
        **assumed.keywords,
        **sampling.keywords,
    )
    out.present(study, study.summary, format_)
    out.finish(study, study.status == "ok", output)


@app.command()
@with_groups
def describe(
    data: Annotated[list[str], Argument(metavar="DATA...")],
    file: FileOptions,
    panel: PanelOptions,
    format_: Format = "table",
) -> None:
    """Show what was read, with descriptive statistics."""
    from gpu_garch.cli import reading

    out.check(format_, OutputOptions())
    table = gg.describe(reading.any_series(data, file, panel))
    out.show(
        table.T.rename_axis("").reset_index() if format_ == "table" and len(table) < 6 else table.reset_index(), format_
    )


@app.command()
@with_groups
def simulate(
    model: Model,
    param: Annotated[list[str], flag("A parameter's value, as in omega=0.05. One for each.", "NAME=VALUE")],
    days: Annotated[int, flag("How many returns. Default: 1000.", "N", "--days", "-n")] = 1000,
    warmup: Annotated[int | None, flag("Days to drop first. Default: 500.", "N")] = None,
    x_file: Annotated[str | None, flag("A file with a row for each day, for --x and --regressor.", "FILE")] = None,
    x: Annotated[list[str] | None, flag("A column of --x-file, for +x. Repeatable.", "NAME", "--x")] = None,
    regressor: Annotated[list[str] | None, flag("A column of --x-file, for +reg. Repeatable.", "NAME")] = None,
    no_stationary: Annotated[bool, flag("Lift the stationarity bound.", "", "--no-stationary")] = False,
    seed: Annotated[int | None, flag("Default: 0.", "N")] = None,
    backend: Annotated[str | None, flag("As for fit.", "NAME")] = None,
    format_: Annotated[str, flag("Default: csv.", "table|csv|json", "--format")] = "csv",
) -> None:
    """Print returns simulated from a model."""
    from gpu_garch.cli import reading

    out.check(format_, OutputOptions())
    if bool(x_file) != bool(x or regressor):
        raise gg.InputError("--x and --regressor name columns of --x-file. Give the file and its columns together.")
    inputs = {
        part: gg.read_table(reading.source(str(x_file)), columns=names)
        for part, names in given(x=x, regressors=regressor).items()
    }
    options = given(warmup=warmup, seed=seed, backend=backend)
    table = gg.simulate(
        model, pairs("--param", param), days, stationary=not no_stationary, **inputs, **options
    ).to_frame()
    table = table.join(list(inputs.values())) if inputs else table
    out.show(table.reset_index(drop=table.index.name is None), format_)


@app.command()
def report(
    saved: Annotated[str, Argument(metavar="FILE", help="A saved backtest, fit, comparison or convergence study.")],
    page: Annotated[
        str | None, flag("The page to write. Default: the same name, ending in .html.", "FILE", "--out")
    ] = None,
    force: Annotated[bool, flag("Replace an existing page.", "", "--force")] = False,
) -> None:
    """Write a saved result as one self-contained HTML page."""
    result, page = gg.load(saved), str(Path(saved).with_suffix(".html")) if page is None else page
    out.check("table", OutputOptions(saved, page, force), out_is_checked=True)
    result.report(page, force=force)
    out.note(f"Wrote {page}.")


@app.command()
def doctor(
    backend: Annotated[str, flag("The device to check, such as cuda:1.", "NAME")] = "auto", format_: Format = "table"
) -> None:
    """Show versions and hardware, and check a GPU against the CPU."""
    out.check(format_, OutputOptions())
    table = gg.doctor(backend=backend)
    if format_ == "table":
        for item, value, ok in table.itertuples(index=False):
            print(f"{item:<13} {value}{'' if ok else '  FAILED'}")
    else:
        out.show(table, format_)
    raise Exit(0 if table["ok"].all() else out.NOT_OK)
