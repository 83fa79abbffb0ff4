"""Limits on the size of a job. They are far above real use, and exist so that a slip is refused at once."""

from garch_kernels.machine import free_memory
from gpu_garch.errors import InputError

MAX_FILE_BYTES = 1 << 29
MAX_DAYS = 5_000_000
MAX_CHAINS = 65_536
MAX_DRAWS = 10_000_000
MAX_MODELS = 1024
MAX_LAGS = 10
MAX_NAME_LENGTH = 2000


def check_memory(needed: float, what: str, cure: str) -> None:
    """Refuse, before allocating, work that would not fit in the memory that is free now."""
    if needed > (free := free_memory()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {cure}"
        )
