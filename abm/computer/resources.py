"""The cores and memory that this process may use, under SLURM or in a container too.

Linux limits a process through control groups, which are folders of small text files. They come in
two versions, and they nest. psutil, joblib and Dask look at the top group at most, which misses
SLURM's limits.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

_PROC = Path("/proc/self")
_BYTES_PER_MEBIBYTE = 2**20


class _MemoryNames(NamedTuple):
    """Where one version of control groups states its memory."""

    limit_file: str
    usage_file: str
    reclaimable_entry: str  # the line of memory.stat for cached files that can be dropped


_VERSION_1 = _MemoryNames("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
_VERSION_2 = _MemoryNames("memory.max", "memory.current", "inactive_file")


def available_bytes() -> float:
    """Return how many more bytes this process may use, under the tightest of all limits."""
    process = psutil.Process()
    used = process.memory_info()
    free = [float(psutil.virtual_memory().available)]
    for group in _control_groups("memory"):
        for names in (_VERSION_2, _VERSION_1):
            limit = _read_numbers(group / names.limit_file)
            if limit:
                free.append(limit[0] - max(_bytes_in_use(group, names), used.rss))
    # Some clusters enforce their grant by watching, with no control group.
    granted = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if granted:
        free.append(granted * _BYTES_PER_MEBIBYTE - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)  # the limit of `ulimit -v`
        if address_space > 0:
            free.append(address_space - used.vms)
    return min(free)


def available_cores() -> int:
    """Return how many cores this process may use, under the tightest of all limits."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")
    quotas = [_core_quota(group) for group in _control_groups("cpu")]
    limits = [cores for cores in (visible, granted, *quotas) if cores]
    return min(limits, default=1)


def _bytes_in_use(group: Path, names: _MemoryNames) -> int:
    """Return the memory that a control group uses, without the cached files that it can drop."""
    usage = sum(_read_numbers(group / names.usage_file))
    statistics = _read_text(group / "memory.stat")
    reclaimable = re.search(rf"^{names.reclaimable_entry} (\d+)", statistics, re.MULTILINE)
    return usage - int(reclaimable[1]) if reclaimable else usage


def _core_quota(group: Path) -> int | None:
    """Return a control group's quota of CPU time in whole cores, or None if it has none."""
    numbers = _read_numbers(group / "cpu.max")
    if not numbers:  # version 1 keeps the two numbers in two files
        numbers = _read_numbers(group / "cpu.cfs_quota_us")
        numbers += _read_numbers(group / "cpu.cfs_period_us")
    if len(numbers) != 2:
        return None
    quota, period = numbers
    return math.ceil(quota / max(period, 1))


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of all above it.

    Each may set a limit. The `controller` is "memory" or "cpu". The formats that are read here are
    those of the manual pages cgroups(7) and proc(5).
    """
    memberships = [line.split(":", 2) for line in _read_text(_PROC / "cgroup").splitlines()]
    for line in _read_text(_PROC / "mountinfo").splitlines():
        fields = line.split()
        root = fields[3]
        mount_point = Path(fields[4])
        file_system = fields[-3]
        options = fields[-1].split(",")
        for _, controllers, path in memberships:
            # Version 2 has one hierarchy for all controllers, and so names none.
            is_version_2 = file_system == "cgroup2" and not controllers
            is_version_1 = (
                file_system == "cgroup"
                and controller in options
                and controller in controllers.split(",")
            )
            if not (is_version_1 or is_version_2):
                continue
            # A container mounts only the part of the hierarchy below `root`.
            group = Path(path).relative_to(root) if Path(path).is_relative_to(root) else Path()
            for folder in (group, *group.parents):
                yield mount_point / folder


def _slurm(name: str) -> int:
    """Return the number in one of SLURM's environment variables, or 0 if it holds none."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _read_numbers(path: Path) -> list[int]:
    """Return the whole numbers in a file, without "max" and -1, which stand for no limit."""
    return [int(word) for word in _read_text(path).split() if word.isdecimal()]


def _read_text(path: Path) -> str:
    """Return a file's text, or no text if it cannot be read."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
