"""Turns the flags that describe the data into arguments for the API."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

import gpu_garch as gg
from gpu_garch.cli.flags import as_flags, given
from gpu_garch.cli.options import ExogenousOptions, FileOptions, HoldingOptions, PanelOptions
from gpu_garch.reserved import AUTO, asset_model_of


def split_words(words: list[str]) -> tuple[list[str], list[str]]:
    """Split the positional words into files and models.

    After the first, a file has a dot or a slash, or is an example.
    """
    is_data = [word.startswith("example:") or "." in word or Path(word).name != word for word in words]
    count = next((place for place in range(1, len(words)) if not is_data[place]), len(words))
    return words[:count], words[count:] or [AUTO]


def define_equations(path: str) -> None:
    """Run a user's file of equations, as Python would import it. What it prints goes to standard error."""
    file = Path(path).expanduser().absolute()
    try:
        source = file.read_bytes()
    except OSError as error:
        raise gg.InputError(f"{path} cannot be read: {error.strerror}. Check the path of --equations.") from None
    module = sys.modules[f"equations of {file}"] = ModuleType(f"equations of {file}")
    module.__file__ = str(file)
    sys.path.append(str(file.parent))
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(source, file, "exec"), vars(module))
    except gg.InputError as error:
        raise gg.InputError(f"In {path}: {error}") from None
    except SyntaxError as error:
        where = f" See line {error.lineno}: {error.text.strip()}" if error.text else ""
        raise gg.InputError(f"{path} is not valid Python: {error.msg}.{where}") from None
    except (Exception, SystemExit) as error:
        lines = [frame for frame in extract_tb(error.__traceback__) if frame.filename == str(file)]
        where = f" See line {lines[-1].lineno}: {lines[-1].line}" if lines else ""
        raise gg.InputError(f"{path} stopped with {type(error).__name__}: {error}.{where}") from None


def any_series(
    data: list[str], file: FileOptions, panel: PanelOptions, exog: ExogenousOptions | None = None, **more: Any
) -> dict[str, Any]:
    exog = exog or ExogenousOptions()
    sources = data if len(data) > 1 else data[0]
    inputs = gg.read_inputs(sources, all_columns=panel.all_columns, **file.keywords, **more | exog.keywords)
    return inputs | given(missing_x=exog.missing_x)


def for_models(
    data: list[str],
    file: FileOptions,
    panel: PanelOptions,
    exog: ExogenousOptions,
    names: list[str],
    held: HoldingOptions,
    **more: Any,
) -> dict[str, Any]:
    """Read the data for these models.

    A portfolio's assets have their bars read only if a model is fitted to each asset.
    """
    if not held.amounts:
        return any_series(data, file, panel, exog, models=names, **more) | held.keywords
    through_assets = list(filter(asset_model_of, names))
    return any_series(data, file, panel, exog, **given(models=through_assets), **held.amounts, **more) | held.keywords


def many_series(
    data: list[str], file: FileOptions, panel: PanelOptions, exog: ExogenousOptions, **more: Any
) -> dict[str, Any]:
    """Read several series. One file, with no flag that chooses a series, gives all that it has."""
    is_wide = len(data) == 1 and not (file.column or file.ticker or file.series or Path(data[0]).is_dir())
    return any_series(data, file, PanelOptions(panel.all_columns or is_wide), exog, **more)


def one_series(data: str, file: FileOptions, exog: ExogenousOptions, **more: Any) -> dict[str, Any]:
    if file.column and len(file.column) > 1:
        raise gg.InputError(
            "--column was given more than once, and this command takes one series. backtest and forecast take many."
        )
    inputs = any_series([data], file, PanelOptions(), exog, **more)
    if inputs["returns"].ndim > 1:
        raise gg.InputError("This command takes one series. Choose it with --series.")
    return inputs


def future(text: str | None, file: FileOptions) -> Any:
    """Read the x or the regressors of the days ahead, which are one number or a file."""
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return gg.read_table(text, **given(date_order=file.date_order, decimal=file.decimal))


def user_forecasts(
    paths: list[str] | None,
    columns: dict[str, list[str]],
    file: FileOptions,
    levels: list[float] | None,
    is_panel: bool,
) -> Any:
    """Read a model for `against` from each file. `columns` are the names that flags gave, by role."""
    if not paths:
        if columns:
            raise gg.InputError(
                f"{as_flags(map(str.lower, columns))} names a column of the file in --against, which was not given."
            )
        return None
    if columns and "VaR" not in columns:
        raise gg.InputError("--es, --pit, --volatility and --log-score go with --var. Name the column of VaR too.")
    if is_panel and file.ticker is None:
        raise gg.InputError("With many series, --against is a long file. Name its column of series with --ticker.")
    return [_one_model(path, columns, file, levels or [], is_panel) for path in paths]


def _one_model(path: str, columns: dict[str, list[str]], file: FileOptions, levels: list[float], is_panel: bool) -> Any:
    """With many series it is a long file, which gives a table for each."""
    layout = given(date_order=file.date_order, decimal=file.decimal, ticker=file.ticker if is_panel else None)
    table = gg.read_table(path, **given(columns=[name for names in columns.values() for name in names]), **layout)
    parts = {name: table[name] for name in table.columns.unique(0)} if is_panel else {"": table}
    if columns:
        headings = [heading for role, names in columns.items() for heading in _headings(role, names, levels)]
        parts = {name: part.set_axis(headings, axis=1) for name, part in parts.items()}
    for part in parts.values():
        part.attrs["name"] = Path(path).stem
    return parts if is_panel else parts[""]


def _headings(role: str, names: list[str], levels: list[float]) -> list[str]:
    """Head some columns with their role. One for each level goes with those in order, unless it names its own."""
    if role == "pit" or not 1 < len(names) == len(levels):
        return [f"{role}: {name}" for name in names]
    return [f"{role}: {name} at {100 * level:g}%" for name, level in zip(names, levels)]


def is_saved(name: str) -> bool:
    import h5py

    return name.endswith(".h5") or h5py.is_hdf5(name)


def is_ledger(name: str) -> bool:
    from gpu_garch.reporting.tables.export import names_ledger

    return names_ledger(name)
