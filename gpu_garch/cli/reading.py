"""From the data options to the arguments of the API."""

from typing import Any

import gpu_garch as gg
from gpu_garch.cli.options import FileOptions, OutsideOptions, PanelOptions, given


def any_series(
    data: list[str], file: FileOptions, panel: PanelOptions, outside: OutsideOptions | None = None
) -> dict[str, Any]:
    outside = outside or OutsideOptions()
    sources = data if len(data) > 1 else data[0]
    inputs = gg.read_inputs(sources, all_columns=panel.all_columns, **file.keywords, **outside.keywords)
    return inputs | given(missing_x=outside.missing_x)


def one_series(data: str, file: FileOptions, outside: OutsideOptions) -> dict[str, Any]:
    if file.column and len(file.column) > 1:
        raise gg.InputError(
            "--column was given more than once, and this command takes one series. backtest takes many."
        )
    inputs = any_series([data], file, PanelOptions(), outside)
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


def is_saved(name: str) -> bool:
    import h5py

    return name.endswith(".h5") or h5py.is_hdf5(name)
