"""The cores and the memory that this process may use, within the limits of its container or its batch job.

Docker, Kubernetes, systemd and Slurm set those limits through Linux's control groups, which neither Python nor psutil
looks at. A limit on any group above the process's own applies to it too.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

ROOT = Path("/")


@cache
def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of the process's control group and of those above it, in both versions of the file system."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    folders = []
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount, group = root / "sys/fs/cgroup" / (controller if controllers else ""), PurePosixPath(path.lstrip("/"))
            # A container may be told its group's full name, and yet have that group at the top of the mount.
            folders += [mount / above for above in (group, *group.parents) if (mount / above).is_dir()]
    return folders


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in some of a group's files. It raises a ValueError for "max", which means no limit."""
    return [int(word) for name in names for word in (folder / name).read_text().split()]


def _quotas() -> Iterator[float]:
    for folder in _groups(ROOT, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = _numbers(folder, *names)
                if quota > 0:
                    yield quota / period


def within_quota(cores: int) -> int:
    """As many of these cores as the process's quota of processor time can keep busy, rounded up."""
    return math.ceil(min([cores, *_quotas()]))


MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)
"""For each version: the limit, the use, and the parts of that use which are cached files and can be given back."""


def _unused_memory() -> Iterator[int]:
    for folder in _groups(ROOT, "memory"):
        for *names, cached in MEMORY_FILES:
            with suppress(OSError, ValueError):
                limit, used = _numbers(folder, *names)
                statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield max(0, limit - used + sum(int(statistics.get(name, 0)) for name in cached))


def free_memory() -> int:
    """The bytes that this process can take now."""
    import psutil

    return min([psutil.virtual_memory().available, *_unused_memory()])
