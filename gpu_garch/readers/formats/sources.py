"""Gets the bytes of a file, a stream or an example series, and unpacks them within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from gpu_garch.errors import InputError, listed, one_of, quoted
from gpu_garch.model import limits

EXAMPLES = ("sp500", "nasdaq", "wti")
COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
FORMATS = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01[\x00\x01]",
}
UNREAD_FORMATS = {
    "an HDF5 file": rb"\x89HDF",
    "a PDF": rb"%PDF",
    "an OpenDocument file": rb"PK\x03\x04.{26}mimetype",
    "a Feather file": rb"ARROW1|FEA1",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a NumPy array": rb"\x93NUMPY",
    "an R data file": rb"RD[AX][23]\n|X\n\x00",
    "a SAS data set": rb"\x00{12}\xc2\xea\x81\x60",
    "an SPSS file": rb"\$FL[23]",
    "a MATLAB file": rb"MATLAB \d",
    "an SQLite database": rb"SQLite format",
    "a 7-Zip, RAR or Zstandard archive": rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd",
}
"""Formats that are recognised only to be refused. Each table has the pattern of a file's first bytes."""
UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Content(NamedTuple):
    name: str
    data: bytes
    format: str
    """One of `FORMATS`, or text."""


def fetch(source: Any) -> Content:
    """Read and unpack a source. Its format is decided by its content, since downloads are often misnamed."""
    name, data = _read(source)
    for _ in range(3):
        try:
            unpacked = _unpack(name, data)
        except InputError:
            raise
        except UNPACKING_ERRORS as error:
            raise InputError(f"{name} cannot be unpacked: {error}. Download it again, or unpack it yourself.") from None
        if unpacked is None:
            break
        data = unpacked
    if not data or data.isspace():
        raise InputError(f"{name} is empty.")
    if unread := _format(data, UNREAD_FORMATS):
        raise InputError(f"{name} is {unread}, which is not read. Save the data as CSV, xlsx or Parquet.")
    return Content(name, data, _format(data, FORMATS) or "text")


def _format(data: bytes, beginnings: dict[str, bytes]) -> str | None:
    return next((name for name, beginning in beginnings.items() if re.match(beginning, data, re.DOTALL)), None)


def series_name(source: Any) -> str:
    """The name of a file's one series, when it is read beside other files."""
    name = os.fsdecode(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", "stream"))
    return Path(name.removeprefix("example:").removesuffix(".gz").removesuffix(".zip")).stem


def check_size(name: str, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds over {limits.MAX_FILE_BYTES >> 20:,} MiB of data, which is the limit. Split it."
        )


def read_bounded(name: str, stream: Any) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(1 << 22):
        chunks.append(chunk.encode() if isinstance(chunk, str) else chunk)
        size += len(chunk)
        check_size(name, size)
    return b"".join(chunks)


def _read(source: Any) -> tuple[str, bytes]:
    if hasattr(source, "read"):
        name = str(getattr(source, "name", "the stream"))
        return name, read_bounded(name, source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f'A source is a path, an open file, "-" or "example:sp500", not a {type(source).__name__}.')
    name = os.fsdecode(source)
    if source == "-":
        return "standard input", read_bounded("standard input", sys.stdin.buffer)
    if "://" in name:
        raise InputError(f"{quoted(name)} is an address, and only local files are read. Download it first.")
    try:
        path = _example(name) if name.startswith("example:") else Path(name).expanduser()
        check_size(name, path.stat().st_size)
        with path.open("rb") as stream:
            return name, read_bounded(name, stream)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None


def _example(name: str) -> Path:
    """The path of an example series. It is found without importing arch, which takes a second."""
    series, arch = one_of("The example", name.removeprefix("example:").lower(), EXAMPLES), find_spec("arch")
    if arch is None or arch.origin is None:
        raise InputError("The example series come with the package arch. Install it: pip install arch")
    return Path(arch.origin).parent / "data" / series / f"{series}.csv.gz"


def _unpack(name: str, data: bytes) -> bytes | None:
    for mark, opener in COMPRESSIONS.items():
        if re.match(mark, data):
            with opener(io.BytesIO(data)) as stream:
                # A first pass that keeps nothing, so that a small file cannot fill the memory.
                check_size(name, stream.seek(limits.MAX_FILE_BYTES + 1))
                stream.seek(0)
                return stream.read()
    if not data.startswith(b"PK\x03\x04") or _format(data, UNREAD_FORMATS):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(name, sum(member.file_size for member in archive.infolist()))
    if "[Content_Types].xml" in archive.namelist():
        return None
    files = [file for file in archive.namelist() if not file.endswith("/") and not Path(file).name.startswith(".")]
    tables = files if len(files) == 1 else [file for file in files if "readme" not in file.lower()]
    if len(tables) != 1:
        raise InputError(
            f"{name} holds {len(files)} files ({listed(files)}), and one table is needed. Unpack that one."
        )
    return read_bounded(name, archive.open(tables[0]))
