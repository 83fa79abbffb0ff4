"""Reads and writes what every saved file shares: its header, series and tables. docs/file-format.md describes them."""

import json
import math
import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta, timezone
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO
from zoneinfo import ZoneInfo

import h5py
import numpy as np
import pandas as pd

from gpu_garch.data.doubts import Doubt
from gpu_garch.data.events import Events
from gpu_garch.data.quality import with_doubts
from gpu_garch.data.series import ReturnSeries, in_usual_unit
from gpu_garch.errors import InputError, quoted
from gpu_garch.files import parts_folder
from gpu_garch.model.limits import check_memory
from gpu_garch.portfolio.pnl import Links, Portfolio
from gpu_garch.version import __version__

FORMAT, FORMAT_VERSION = "gpu-garch", 3
CHECKED_LAYOUT = ("v110", "v110")
"""The first layout of HDF5 in which the headers, and the indexes of chunks, all have checksums."""
CHUNK_BYTES = 1 << 19
SERIES_ARRAYS = ("returns", "x", "regressors")
SERIES_TEXTS = ("name", "x_names", "regressor_names", "units", "source", "warnings", "last_quote", "file", "label")


def _version(library: str) -> str:
    """That of the copy in use. A library that the job does not need is not imported for this."""
    return sys.modules[library].__version__ if library in sys.modules else version(library)


def versions() -> dict[str, str]:
    libraries = {name: _version(name) for name in ("numpy", "numba", "scipy", "pandas", "h5py")}
    return {"gpu-garch": __version__, "python": platform.python_version(), **libraries}


class _Forgiving:
    """A stream that remembers a failed write and hides it from HDF5, which can crash when one fails."""

    def __init__(self, stream: BinaryIO) -> None:
        self.error: OSError | None = None
        for name in ("read", "readinto", "write", "seek", "tell", "truncate", "flush"):
            setattr(self, name, partial(self._call, getattr(stream, name)))

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return 0 if self.error else method(*arguments)
        except OSError as error:
            self.error = error
            return 0


@contextmanager
def writing(
    stream: BinaryIO, kind: str, about: dict[str, Any], series_list: Sequence[ReturnSeries]
) -> Iterator[h5py.File]:
    """Open a new file, with its header and series. Users' names go only into JSON, never into the names of groups."""
    forgiving = _Forgiving(stream)
    try:
        with h5py.File(forgiving, "w", libver=CHECKED_LAYOUT) as file:
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, kind=kind)
            _write_about(file, about | {"format": FORMAT, "kind": kind})
            write_series_list(file, series_list)
            yield file
    finally:
        if forgiving.error:
            raise forgiving.error


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def reading(source: Path, checked: os.stat_result | None = None) -> Iterator[h5py.File]:
    """Open a file, and check all that is in it, unless it is unchanged since it was `checked` or written."""
    try:
        with source.open("rb") as stream:
            signature = stream.read(4)
    except OSError as error:
        cure = "Check the path."
        if parts_folder(source).exists():
            cure = "The run that writes it has not finished: repeat its command to resume."
        raise InputError(f"{source} cannot be read: {error.strerror}. {cure}") from None
    if signature != b"\x89HDF":
        raise InputError(f"{source} is not a gpu-garch file: it is {'not HDF5' if signature else 'empty'}.")
    # Given a stream, HDF5 takes no lock, and does not mind how else this process has the file open.
    with blaming(source), source.open("rb") as stream, h5py.File(stream, "r") as file:
        if not checked or _stamp(checked) != _stamp(os.fstat(stream.fileno())):
            _check(file, source)
        yield file


@contextmanager
def blaming(source: Path) -> Iterator[None]:
    """Take whatever goes wrong in reading a file, such as a checksum that fails, for damage to it."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, SystemError) as error:
        raise InputError(f"{source} is cut short or damaged ({error}). Copy it again, or repeat the run.") from None


def header(file: h5py.File, name: str) -> str:
    """The file's "format" or "kind".

    The copy in `about` is read if there is one. HDF5 has no checksum for the attribute itself, and can hang on a
    damaged one.
    """
    is_ours = {"about", "format_version"} <= file.attrs.keys()
    return str((is_ours and read_about(file).get(name)) or file.attrs.get(name))


def _check(file: h5py.File, source: Path) -> None:
    if header(file, "format") != FORMAT:
        raise InputError(f"{source} is not a gpu-garch file: it is HDF5 from another program.")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{source} has the newer format {file.attrs['format_version']}, and gpu-garch {__version__} reads up to "
            f"format {FORMAT_VERSION}. Upgrade gpu-garch."
        )

    def foreign(name: str, link: Any) -> str | None:
        """Returns the name of a link, of storage in another file, or of a filter that HDF5 would load as a plugin."""
        if not isinstance(link, h5py.HardLink):
            return name
        item = file[name]
        if not isinstance(item, h5py.Dataset):
            return None
        properties = item.id.get_create_plist()
        filters = [properties.get_filter(k)[0] for k in range(properties.get_nfilters())]
        built_in = all(code <= h5py.h5z.FILTER_FLETCHER32 for code in filters)
        return name if item.is_virtual or item.external or not built_in else None

    if name := file.visititems_links(foreign):
        raise InputError(
            f"{source} refers outside itself at {quoted(name)}. gpu-garch never writes that, and will not follow it."
        )


def write_rows(group: h5py.Group, name: str, values: np.ndarray, first: int, length: int) -> None:
    """Write some rows of a dataset with this many. The first rows make it, with checksums, in chunks of whole rows.

    Fletcher's checksum of zeros is 0, so alone it would pass a chunk that had been wiped. Level 0 of gzip compresses
    nothing, and adds a header and a checksum that zeros fail.
    """
    shape, options = (length, *values.shape[1:]), dict[str, Any]()
    if math.prod(shape):
        rows = min(length, max(1, CHUNK_BYTES // (math.prod(shape[1:]) * values.itemsize)))
        chunks = (-(-length // -(-length // rows)), *shape[1:])
        options = {"chunks": chunks, "fletcher32": True, "compression": "gzip", "compression_opts": 0}
    if len(values) == length:
        group.create_dataset(name, data=values, **options)
    else:
        dataset = group[name] if first else group.create_dataset(name, shape, values.dtype, **options)
        dataset[first : first + len(values)] = values


def write_arrays(group: h5py.Group, arrays: Mapping[str, np.ndarray]) -> None:
    for name, values in arrays.items():
        write_rows(group, name, values, 0, len(values))


def _write_about(group: h5py.Group, about: dict[str, Any]) -> None:
    """Text of a fixed length lies under HDF5's checksums, and other text does not."""
    text = json.dumps(about).encode()
    group.attrs.create("about", text, dtype=h5py.string_dtype("ascii", len(text)))


def write_json(group: h5py.Group, name: str, value: Any) -> None:
    """For what is too long to be an attribute."""
    write_arrays(group, {name: np.frombuffer(json.dumps(value).encode(), np.uint8)})


def read_json(group: h5py.Group, name: str) -> Any:
    return json.loads(read_array(group[name]).tobytes())


def read_array(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.nbytes > 1e8:
        check_memory(dataset.nbytes, f"Reading {dataset.name}", "Open the file with h5py, and read it in pieces.")
    return dataset[()]


def read_about(file: h5py.Group) -> dict[str, Any]:
    return json.loads(file.attrs["about"])


def write_series_list(file: h5py.Group, series_list: Sequence[ReturnSeries]) -> None:
    for number, series in enumerate(series_list):
        _write_series(file.create_group(f"series/{number}"), series)


def _write_series(group: h5py.Group, series: ReturnSeries) -> None:
    index, about = series.index, {name: getattr(series, name) for name in SERIES_TEXTS}
    dated = isinstance(index, pd.DatetimeIndex)
    zone = index.tz if dated else None
    offset = zone.utcoffset(None) if zone else None
    about |= {"dated": dated, "time_zone": offset.total_seconds() if offset is not None else zone and _zone_name(zone)}
    about["doubts"] = [doubt.as_json() for doubt in series.doubts]
    if series.events.kinds or series.events.is_unlisted:
        about["events"] = {"kinds": series.events.kinds, "is_unlisted": series.events.is_unlisted}
        write_arrays(group, {"events": series.events.dates})
    _write_about(group, about | {"index_name": None if index.name is None else str(index.name)})
    write_arrays(group, {"index": series.labels, **{name: getattr(series, name) for name in SERIES_ARRAYS}})
    if isinstance(series, Portfolio):
        write_arrays(group, {"held": series.held, "links": np.array(series.links)})
        write_series_list(group, series.assets)


def _zone_name(zone: Any) -> str:
    """The name of a time zone. It is UTC if the zone could not be found again by its own name."""
    filename = getattr(zone, "_filename", None)  # dateutil's zones have no public name
    name = filename.split("zoneinfo/")[-1] if filename else str(zone)
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return "UTC"


def read_series_list(file: h5py.Group) -> list[ReturnSeries]:
    return [_read_series(file[f"series/{number}"]) for number in range(len(file["series"]))]


def _read_series(group: h5py.Group) -> ReturnSeries:
    about, values = read_about(group), read_array(group["index"])
    labels = in_usual_unit(pd.DatetimeIndex(values.astype("datetime64[us]"))) if about["dated"] else values
    index = pd.Index(labels, name=about["index_name"])
    if (zone := about["time_zone"]) is not None:
        zone = zone if isinstance(zone, str) else timezone(timedelta(seconds=zone))
        index = index.tz_localize("UTC").tz_convert(zone)
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in about.items()
        if name in SERIES_TEXTS
    }
    fields |= {name: read_array(group[name]) for name in SERIES_ARRAYS}
    fields["doubts"] = tuple(map(Doubt.from_json, about.get("doubts", ())))
    if events := about.get("events"):
        fields["events"] = Events(tuple(events["kinds"]), read_array(group["events"]), events["is_unlisted"])
    if "held" in group:
        assets = read_series_list(group)
        links = Links(*read_array(group["links"])) if "links" in group else Links.none(len(assets))
        return Portfolio(index=index, assets=assets, held=read_array(group["held"]), links=links, **fields)
    series = ReturnSeries(index=index, **fields)
    return series if "doubts" in about else with_doubts(series)


def write_table(file: h5py.File, name: str, table: pd.DataFrame) -> None:
    """Write a table as a dataset for each column. The index is not kept."""
    group = file.create_group(f"tables/{name}", track_order=True)
    for column, values in table.items():
        array = values.to_numpy()
        if values.dtype.kind not in "biuf":
            array = np.char.encode(values.to_numpy(str), "utf-8")
            array = array.astype(h5py.string_dtype(length=array.itemsize))
        write_arrays(group, {column: array})


def read_table(file: h5py.File, name: str) -> pd.DataFrame:
    columns = file[f"tables/{name}"].items()
    return pd.DataFrame(
        {name: column.asstr()[()] if column.dtype.kind in "OS" else read_array(column) for name, column in columns}
    )


def write_draws(file: h5py.File, name: str, draws: dict[str, np.ndarray]) -> None:
    """Write arrays [chain, draw] as a netCDF-4 group, which ArviZ can read."""
    group = file.create_group(name, track_order=True)
    for dimension, size in zip(("chain", "draw"), next(iter(draws.values())).shape):
        write_arrays(group, {dimension: np.arange(size)})
        group[dimension].make_scale(dimension)
    write_arrays(group, draws)
    for variable in draws:
        for axis, dimension in zip(group[variable].dims, ("chain", "draw")):
            axis.attach_scale(group[dimension])
