"""From the data options to the arguments of the API."""

from pathlib import Path
from typing import Any

import gpu_garch as gg
from gpu_garch.cli.flags import given
from gpu_garch.cli.options import FileOptions, HoldingOptions, OutsideOptions, OwnOptions, PanelOptions
from gpu_garch.reserved import AUTO, asset_model_of


def split_words(words: list[str]) -> tuple[list[str], list[str]]:
    """Data files, then any models. A later word is data if it is an example, or has a dot or a slash."""
    is_data = [word.startswith("example:") or "." in word or Path(word).name != word for word in words]
    count = next((place for place in range(1, len(words)) if not is_data[place]), len(words))
    return words[:count], words[count:] or [AUTO]


def any_series(
    data: list[str], file: FileOptions, panel: PanelOptions, outside: OutsideOptions | None = None, **more: Any
) -> dict[str, Any]:
    outside = outside or OutsideOptions()
    sources = data if len(data) > 1 else data[0]
    inputs = gg.read_inputs(sources, all_columns=panel.all_columns, **file.keywords, **more | outside.keywords)
    return inputs | given(missing_x=outside.missing_x)


def for_models(
    data: list[str],
    file: FileOptions,
    panel: PanelOptions,
    outside: OutsideOptions,
    names: list[str],
    held: HoldingOptions,
    **more: Any,
) -> dict[str, Any]:
    """A portfolio's own series has no bars, so its assets' are read only for a correlation model."""
    if not held.keywords:
        return any_series(data, file, panel, outside, models=names, **more)
    joint = list(filter(asset_model_of, names))
    return many_series(data, file, panel, outside, **given(models=joint), **more) | held.keywords


def many_series(
    data: list[str], file: FileOptions, panel: PanelOptions, outside: OutsideOptions, **more: Any
) -> dict[str, Any]:
    """One file with nothing said of its series is taken to have one in each column."""
    is_wide = len(data) == 1 and not (file.column or file.ticker or file.series)
    return any_series(data, file, PanelOptions(panel.all_columns or is_wide), outside, **more)


def one_series(data: str, file: FileOptions, outside: OutsideOptions, **more: Any) -> dict[str, Any]:
    if file.column and len(file.column) > 1:
        raise gg.InputError(
            "--column was given more than once, and this command takes one series. backtest and forecast take many."
        )
    inputs = any_series([data], file, PanelOptions(), outside, **more)
    if inputs["returns"].ndim > 1:
        raise gg.InputError("This command takes one series. Choose it with --series, beside --ticker.")
    return inputs


def future(text: str | None, file: FileOptions) -> Any:
    """One number, or the table in a file."""
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return gg.read_table(text, **given(date_order=file.date_order, decimal=file.decimal))


def own_forecasts(path: str | None, own: OwnOptions, file: FileOptions, is_panel: bool) -> Any:
    """The table for `against`. A panel's is a long file, and gives one for each series."""
    if path is None:
        if own.columns:
            raise gg.InputError("--var, --es and --pit name columns of the file in --against, which was not given.")
        return None
    if own.columns and own.var is None:
        raise gg.InputError("--es and --pit go with --var. Name the column of VaR too.")
    if is_panel and file.ticker is None:
        raise gg.InputError("With many series, --against is a long file. Name its column of series with --ticker.")
    layout = given(date_order=file.date_order, decimal=file.decimal, ticker=file.ticker if is_panel else None)
    table = gg.read_table(path, **given(columns=list(own.columns.values())), **layout)
    parts = {name: table[name] for name in table.columns.unique(0)} if is_panel else {"": table}
    if own.columns:
        parts = {name: part.set_axis(list(own.columns), axis=1) for name, part in parts.items()}
    return parts if is_panel else parts[""]


def is_saved(name: str) -> bool:
    import h5py

    return name.endswith(".h5") or h5py.is_hdf5(name)
