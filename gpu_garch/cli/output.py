"""Prints and saves a command's result. Results go to standard output, and everything else to standard error."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from typer import Exit

from gpu_garch.cli.options import OutputOptions
from gpu_garch.errors import InputError, one_of

BAD_INPUT, NOT_OK, OVER_LIMIT, INTERRUPTED = 2, 3, 4, 130
_said: set[str] = set()


def note(text: str) -> None:
    """Print a message once. A warning from the reader comes again with the result, and is not repeated."""
    from gpu_garch.reporting.text import printable

    if text not in _said:
        _said.add(text)
        with suppress(OSError):  # a full log must not stop the job
            print(printable(text), file=sys.stderr, flush=True)


def say(text: str) -> None:
    print(text, flush=True)


def _export() -> Any:
    """The module that exports tables. It is imported late, since it loads pandas."""
    from gpu_garch.reporting.tables import export

    return export


def check(format_: str, output: OutputOptions, out_is_checked: bool = False) -> None:
    """Check the output options before the work starts, so that none is wasted."""
    one_of("--format", format_, ("table", "csv", "json", "latex"))
    if output.out and output.report and Path(output.out).resolve() == Path(output.report).resolve():
        raise InputError("--out and --report name the same file. Give each its own.")
    for path in (output.report, None if out_is_checked else output.out):
        if path is not None:
            _export().check_destination(path, output.force)


def check_apart(path: str, inputs: list[Any], may_be_saved: bool) -> None:
    """Refuse to write over an input. Only a saved fit may be replaced, by the same fit on newer data."""
    _export().check_apart(path, inputs, may_be_saved)


def names_table(path: str | None) -> bool:
    return path is not None and _export().names_table(path)


def loss_words(loss: str) -> str:
    from gpu_garch.reporting.losses import loss_name

    return loss_name(loss)


def check_loss(loss: str, names: list[str], others: list[str], horizon: int, benchmark: str | None) -> None:
    from gpu_garch.reporting.losses import check_before_run

    check_before_run(loss, names, others, horizon, benchmark)


def show(table: Any, format_: str) -> None:
    _export().print_table(table, format_)


def show_turned(table: Any, returns: Any) -> None:
    say(_export().turned(table, returns))


def with_doubts(table: Any, result: Any) -> Any:
    return _export().with_doubts(table, result)


def present(result: Any, table: Any, format_: str, **options: Any) -> Any:
    """Print a result in words, or as a table in a format for other programs. Returns the table, by default its own."""
    document = _export().document_of(result, **options)
    table = document.table if table is None else table
    if format_ == "table":
        say(document.text(warnings=False))
    elif format_ == "latex":
        note(document.status)
        _export().print_latex(document)
    else:
        note(document.status)
        show(with_doubts(table, result), format_)
    return table


def finish(
    result: Any,
    table: Any,
    ok: bool,
    output: OutputOptions,
    saved: bool = False,
    kept: Any = None,
    over_limit: bool = False,
    is_plain: bool = False,
    **page: Any,
) -> None:
    """Print the warnings, write the files that were asked for, and exit with the right status.

    `table` is the one that was shown, and `is_plain` says that it stood in place of the result's own tables. If `kept`
    is given, it is saved in place of the result. `page` holds the options of the report.
    """
    for warning in result.warnings:
        note(f"Warning: {warning}")
    if output.out is not None and not saved:
        if _export().names_latex(output.out):
            document = _export().document_of(result, **page)
            _export().write_latex(document, table if is_plain else None, output.out, output.force)
        elif names_table(output.out):
            _export().write_table(table, result, output.out, output.force)
        else:
            (result if kept is None else kept).save(output.out, force=output.force)
    if output.report is not None:
        result.report(output.report, force=output.force, **page)
    for path in filter(None, (output.out, output.report)):
        note(f"Wrote {path}.")
    raise Exit(OVER_LIMIT if over_limit else 0 if ok else NOT_OK)
