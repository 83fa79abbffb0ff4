"""The command line. It parses the arguments, calls the public API and prints the result."""

import atexit
import errno
import gc
import logging
import os
import signal
import sys
import warnings
from typing import Any

from gpu_garch.cli.commands import app
from gpu_garch.cli.output import BAD_INPUT, INTERRUPTED, note
from gpu_garch.commands import note_command_line
from gpu_garch.errors import InputError


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def _stop(*_: Any) -> None:
    """Exit at once on Ctrl-C. Saved work is safe at every moment, so there is nothing to wait for."""
    show_cursor = "\x1b[?25h" if os.isatty(2) else ""
    os.write(
        2, f"{show_cursor}\nStopped. With --out, a backtest keeps its work and the same command resumes it.\n".encode()
    )
    os._exit(INTERRUPTED)


def _collect_less() -> None:
    """Run the garbage collector less often. Searching the libraries' long-lived objects took a third of a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main() -> None:
    _collect_less()
    # The matrices here are tiny, and BLAS threads would only fight the kernels for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGINT, _stop)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    logger = logging.getLogger("gpu_garch")
    logger.addHandler(_Notes())
    logger.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
    note_command_line(sys.argv[1:])
    try:
        app(prog_name="gpu-garch")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except OSError as error:
        if error.filename or error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            raise
        note(f"Error: standard output cannot be written: {error.strerror}. Free some space, or send it elsewhere.")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        sys.exit(BAD_INPUT)
    except MemoryError:
        note("Error: the job ran out of memory. Lower --chains, --draws or --ess, or run fewer series at a time.")
        sys.exit(BAD_INPUT)
