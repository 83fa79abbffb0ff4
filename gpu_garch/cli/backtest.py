"""The commands `backtest` and `validate`, which test this package's forecasts and the user's own."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli import reading
from gpu_garch.cli.flags import Count, Text, Texts, as_flags, flag, given, with_groups
from gpu_garch.cli.options import (
    Benchmark,
    Estimator,
    ExogenousOptions,
    FileOptions,
    Format,
    HoldingOptions,
    Loss,
    ModelOptions,
    OutputOptions,
    PanelOptions,
    RiskOptions,
    SamplerOptions,
    TableOptions,
    UserForecastOptions,
)
from gpu_garch.errors import one_of
from gpu_garch.reserved import AVERAGE, is_own, own_names
from gpu_garch.statuses import DOUBTFUL, OK

EachDay = Annotated[bool, flag("Print each day's forecast in place of the summary.", "", "--forecasts")]


@with_groups
def backtest(
    words: Annotated[
        list[str],
        Argument(
            metavar="DATA... [MODEL...]",
            help=(
                "Files, then models, patterns such as '{garch,gjr}+t', or the baselines historical, ewma and"
                " filtered-historical. Default: auto."
            ),
        ),
    ],
    risk: RiskOptions,
    output: OutputOptions,
    file: FileOptions,
    panel: PanelOptions,
    held: HoldingOptions,
    exog: ExogenousOptions,
    assumed: ModelOptions,
    sampling: SamplerOptions,
    user: UserForecastOptions,
    windows: Annotated[Text, flag("How many of the last days to forecast. Default: 252.", "N|all")] = None,
    first: Annotated[Text, flag("The first day to forecast, in place of --windows.", "YYYY-MM-DD")] = None,
    last: Annotated[Text, flag("The last day to forecast.", "YYYY-MM-DD")] = None,
    window_size: Annotated[Count, flag("Days in each window. Default: all before the first forecast.", "N")] = None,
    expanding: Annotated[bool, flag("Let the windows grow, not roll.", "", "--expanding")] = False,
    refit_every: Annotated[
        Count, flag("Refit every K days, and reuse the last fit in between. Default: 1.", "K")
    ] = None,
    horizon: Annotated[Count, flag("Forecast the total return of H days. Default: 1.", "H")] = None,
    paths: Annotated[Count, flag("Simulated paths in each window, beyond one day. Default: 20000.", "N")] = None,
    against: Annotated[Texts, flag("Rank your own VaR, from this file, among the models. Repeatable.", "FILE")] = None,
    volatility: Annotated[Text, flag("The column of your own forecast of the volatility.", "NAME")] = None,
    log_score: Annotated[Text, flag("The column of each forecast's log density at the outcome.", "NAME")] = None,
    proxy: Annotated[Text, flag("A column of realized volatility to score the models by.", "NAME")] = None,
    estimator: Estimator = "bayes",
    average: Annotated[bool, flag("Add the models' average, weighted by past log scores.", "", "--average")] = False,
    benchmark: Benchmark = None,
    loss: Loss = None,
    forecasts: EachDay = False,
    keep_draws: Annotated[Count, flag("Draws to keep from each window. Default: 100.", "N")] = None,
    extend: Annotated[bool, flag("Add the new days to the run in --out.", "", "--extend")] = False,
    scheduler: Annotated[Text, flag("Run on this Dask scheduler's workers.", "ADDRESS")] = None,
    format_: Format = "table",
) -> None:
    """Refit in every window, and test the VaR and ES."""
    is_run_file = not out.names_table(output.out) or (extend and reading.is_saved(str(output.out)))
    if extend and not is_run_file:
        raise gg.InputError(f"--extend adds to a saved run, and {output.out} names a table. Use a name such as run.h5.")
    out.check(format_, output, out_is_checked=is_run_file)
    data, models = reading.split_words(words)
    names = gg.model_names(models)
    own_models = own_names([Path(path).stem for path in against or []])
    others = [AVERAGE, *own_models] if average else list(own_models)
    loss = "quantile" if loss is None else loss
    out.check_loss(loss, names, others, horizon or 1, _canonical_benchmark(benchmark, names, others))
    inputs = reading.for_models(data, file, panel, exog, names, held, **given(proxy=proxy))
    count = int(windows) if windows and windows.isdecimal() and len(windows) < 20 else windows
    run = gg.backtest(
        models=models,
        against=reading.user_forecasts(
            against,
            user.columns | given(volatility=volatility and [volatility], log_score=log_score and [log_score]),
            file,
            risk.level,
            is_panel=inputs["returns"].ndim > 1 and not held.amounts,
        ),
        **given(first=first, last=last, refit_every=refit_every, horizon=horizon, paths=paths),
        **given(windows=count, estimator=estimator),
        progress=True,
        **given(window_size=window_size, expanding=expanding, average=average, keep_draws=keep_draws),
        **given(out=output.out if is_run_file else None, force=output.force, extend=extend, client=scheduler),
        **inputs | risk.keywords | assumed.keywords | sampling.keywords,
    )
    ranking: dict[str, Any] = {"benchmark": benchmark, "loss": loss}
    table = run.forecasts if forecasts else run.summary(**ranking)
    if forecasts:
        out.note(f"Backend: {run.backend}.")
        out.show(table, format_)
    else:
        out.present(run, table, format_, **ranking)
        if benchmark is not None and format_ == "table":
            out.say(f"\nDiebold-Mariano tests of {out.loss_words(loss)} against {benchmark}; negative is better.")
            out.show(table[["series", "model", "level", "dm", "dm_p"]], format_)
    statuses, are_own = run.forecasts["status"], run.forecasts["model"].isin(own_models)
    is_ok = ((statuses == OK) | (are_own & (statuses != DOUBTFUL))).all() and not run.skipped
    out.finish(run, table, is_ok, output, saved=is_run_file, is_plain=forecasts, **ranking)


def _canonical_benchmark(benchmark: str | None, names: list[str], others: list[str]) -> str | None:
    """The name by which the run will know the benchmark. It is refused now if the run will not have it."""
    if benchmark is None or benchmark in others:
        return benchmark
    name = benchmark if is_own(benchmark) else gg.model_names(benchmark)[0]
    return one_of("--benchmark", name, [*names, *others])


@with_groups
def validate(
    data: Annotated[str, Argument(metavar="FILE", help="A file with each day's outcome and forecast, or a ledger.")],
    user: UserForecastOptions,
    file: TableOptions,
    output: OutputOptions,
    realized: Annotated[Text, flag("The column of P&L or returns, negative for a loss.", "NAME")] = None,
    level: Annotated[
        list[float] | None, flag("The tail probability, 0.01 for a 99% VaR: one, or one for each --var.", "P")
    ] = None,
    horizon: Annotated[Count, flag("Each row is the total of H days, so the rows overlap.", "H")] = None,
    forecasts: EachDay = False,
    format_: Format = "table",
) -> None:
    """Test your own VaR and ES, or those in a ledger."""
    out.check(format_, output)
    if not reading.is_ledger(data):
        result = gg.validate(*_own_forecasts(data, realized, level, user, file), **given(horizon=horizon))
    elif unused := given(realized=realized, **vars(user) | vars(file)):
        flags = as_flags(unused)
        raise gg.InputError(f"{data} is a ledger, which has its own forecasts and outcomes. Leave out {flags}.")
    else:
        result = gg.validate(data, **given(level=level, horizon=horizon))
    if forecasts:
        out.show(table := result.forecasts, format_)
    else:
        out.present(result, table := result.summary(), format_)
    out.finish(result, table, not result.doubts["material"].any(), output, is_plain=forecasts)


def _own_forecasts(
    data: str, realized: str | None, level: list[float] | None, user: UserForecastOptions, file: TableOptions
) -> tuple[Any, Any, Any, Any, Any]:
    """The outcomes, VaR, levels, ES and PITs in a user's file."""
    if realized is None or not level:
        raise gg.InputError(f"{data} is not a ledger, so validate needs --realized, --var and --level.")
    if user.var is None:
        raise gg.InputError("validate needs the column of VaR. Name it with --var.")
    columns = [realized, *(name for names in user.columns.values() for name in names)]
    pits = user.pit or []
    if len(set(columns)) < len(columns) - len(pits) + len(set(pits)):
        raise gg.InputError("--realized, --var, --es and --pit must name different columns.")
    table = gg.read_table(data, columns=columns, **file.keywords)
    if table.columns.nlevels > 1:
        raise gg.InputError("validate takes one series. Choose it with --series, beside --ticker.")
    parts = {role: table.iloc[:, [columns.index(name) for name in names]] for role, names in user.columns.items()}
    return table.iloc[:, 0], parts["VaR"], level, parts.get("ES"), parts.get("pit")
