"""Compiles a job's kernels before it starts, on several cores at once.

numba compiles under one lock, so the others go to helper processes, which leave them in the cache on disk. A helper is
a fresh interpreter that imports only this package. That is safe in a notebook, on Windows and with no main guard.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from numba import config

from garch_kernels.backend import Recipe
from garch_kernels.machine import free_memory

Compiler = Callable[[Recipe], None]

MIN_SHARED, MAX_HELPERS = 3, 15
"""The fewest kernels worth sharing, and the most helpers. Each helper takes a second or two to start."""
HELPER_BYTES = 400 << 20
"""The memory to allow for a process that compiles. It takes 200 to 300 MB."""
SERVE = """
import gc, sys
gc.set_threshold(100_000)
sys.path[:] = sys.argv[1:]
from garch_kernels.jit.precompile import serve
serve()
"""
DONE = b"done\n"


def serve() -> None:
    """The main loop of a helper process: read a compiler and a recipe, compile it, and write a line back."""
    with suppress(EOFError, KeyboardInterrupt, BrokenPipeError):
        while True:
            compiler, recipe = pickle.load(sys.stdin.buffer)
            compiler(recipe)
            os.write(sys.stdout.fileno(), DONE)
    os._exit(0)


def _start_helper() -> "subprocess.Popen[bytes]":
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    if config.CACHE_DIR:
        environment["NUMBA_CACHE_DIR"] = config.CACHE_DIR
    pipe, command = subprocess.PIPE, [sys.executable, "-c", SERVE, *map(str, sys.path)]
    return subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)


def _feed(
    helper: "subprocess.Popen[bytes]", compiler: Compiler, waiting: deque[Recipe], tick: Callable[[int], None]
) -> None:
    """Send recipes to one helper until none is left.

    If it fails, its kernel is compiled when the job first needs it.
    """
    assert helper.stdin and helper.stdout
    with suppress(IndexError, OSError):
        while True:
            helper.stdin.write(pickle.dumps((compiler, waiting.popleft())))
            if DONE not in helper.stdout:
                return
            tick(1)


def compile_all(
    recipes: Sequence[Recipe], here: Compiler, elsewhere: Compiler, cores: int, tick: Callable[[int], None]
) -> None:
    """Compile with `here` in this process, and with `elsewhere` in the helpers.

    The slowest recipes should come first.
    """
    waiting, helpers = deque(recipes), []
    has_interpreter = sys.executable and not hasattr(sys, "frozen")
    if has_interpreter and len(recipes) >= MIN_SHARED:
        with suppress(OSError):
            for _ in range(min(cores - 1, len(recipes) - 1, MAX_HELPERS, free_memory() // HELPER_BYTES - 1)):
                helpers.append(_start_helper())
    feeders = [
        threading.Thread(target=_feed, args=(helper, elsewhere, waiting, tick), daemon=True) for helper in helpers
    ]
    try:
        for feeder in feeders:
            feeder.start()
        while recipe := _next(waiting):
            here(recipe)
            tick(1)
        for feeder in feeders:
            feeder.join()
    finally:
        waiting.clear()
        for helper in helpers:
            with helper:
                helper.kill()


def _next(waiting: deque[Recipe]) -> Recipe | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None
