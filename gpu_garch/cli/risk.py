"""The command `risk`, which takes a book from its holdings to its nightly report."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import gpu_garch as gg
from gpu_garch.cli import output as out
from gpu_garch.cli.flags import Count, Text, Texts, amounts_of, flag, given, with_groups
from gpu_garch.cli.options import Equations, Estimator, Events, Format, HoldingOptions, OutputOptions, TableOptions
from gpu_garch.errors import quoted
from gpu_garch.statuses import OK


def _amounts(option: str, texts: list[str]) -> dict[str, float]:
    if isinstance(amounts := amounts_of(option, texts), str):
        example = "SPX=-20%" if option == "--shock" else "AAPL=-500000"
        raise gg.InputError(f"{option} is {quoted(amounts)}, and must look like {example}.")
    return dict(amounts)


def _days(text: str) -> tuple[str, str]:
    first, _, last = text.partition(":")
    if not first or not last or ":" in last:
        raise gg.InputError(f"--replay is {quoted(text)}, and must look like 2008-09-12:2008-11-20.")
    return first, last


@with_groups
def risk(
    data: Annotated[list[str], Argument(metavar="PRICES...", help="Files of prices and exchange rates, or a folder.")],
    held: HoldingOptions,
    file: TableOptions,
    output: OutputOptions,
    value: Annotated[float | None, flag("The money that weights are fractions of.", "AMOUNT")] = None,
    by: Annotated[Texts, flag("Add up the contributions by this column of the holdings. Repeatable.", "COLUMN")] = None,
    trade: Annotated[
        Texts, flag("Show the risk after buying this much money, or selling if negative. Repeatable.", "NAME=AMOUNT")
    ] = None,
    replay: Annotated[Texts, flag("Replay the days from one close to another. Repeatable.", "FROM:TO")] = None,
    shock: Annotated[
        Texts,
        flag("Shock a series, and let the others follow. Separate several moves with commas. Repeatable.", "NAME=-20%"),
    ] = None,
    limit: Annotated[
        float | None, flag("Exit with status 4 if the first VaR exceeds this, before or after any trades.", "AMOUNT")
    ] = None,
    ledger: Annotated[Text, flag("Add this night to an SQLite file, which validate reads.", "FILE")] = None,
    events: Events = None,
    equations: Equations = None,
    level: Annotated[list[float] | None, flag("A tail probability. Repeatable. Default: 0.01 and 0.025.", "P")] = None,
    horizon: Annotated[list[int] | None, flag("A number of days. Repeatable. Default: 1 and 10.", "N")] = None,
    model: Annotated[Text, flag("fhs: and then the model of each series. Default: fhs:auto.", "NAME")] = None,
    window_size: Annotated[Count, flag("How many of the last days to use. Default: 1000.", "N")] = None,
    paths: Annotated[Count, flag("Simulated paths, beyond one day. Default: 100000.", "N")] = None,
    column: Annotated[Text, flag("The column of prices. Default: an adjusted close, then a close.", "NAME")] = None,
    seed: Annotated[Count, flag("Default: 0.", "N")] = None,
    backend: Annotated[Text, flag("auto (the default), cpu[:THREADS] or cuda[:DEVICE].", "NAME")] = None,
    estimator: Estimator = "bayes",
    format_: Format = "table",
) -> None:
    """A book's VaR and ES, its contributions, and stresses."""
    out.check(format_, output)
    if len(held.amounts) != 1:
        raise gg.InputError("Say what the book holds, with either --positions or --weights.")
    if file.series:
        raise gg.InputError("The holdings say which series are used. Leave out --series.")
    if ledger and Path(ledger).resolve() in [Path(path).resolve() for path in (output.out, output.report) if path]:
        raise gg.InputError("--ledger names the same file as --out or --report. Give each its own.")
    trades, shocks = trade and _amounts("--trade", trade), [_amounts("--shock", [text]) for text in shock or []]
    replays = list(map(_days, replay or []))
    book = gg.risk(
        data if len(data) > 1 else data[0],
        next(iter(held.amounts.values())),
        progress=True,
        **given(model=model, value=value, levels=level, horizon=horizon, window_size=window_size, paths=paths),
        **given(limit=limit, ledger=ledger, as_weights=bool(held.weights), estimator=estimator, column=column),
        **given(events=events, seed=seed, backend=backend) | held.keywords | file.keywords,
    ).showing(by=by or (), trades=trades or None, replays=replays, shocks=shocks)
    table = out.present(book, None, format_)
    is_over = book.over_limit or (bool(trades) and limit is not None and -table["VaR_after"].iloc[0] > limit)
    is_ok = (table.filter(like="status") == OK).all(axis=None)
    out.finish(book, table, is_ok, output, over_limit=is_over)
