"""The cores and memory that this process may use, under SLURM or in a container too.

psutil, joblib and Dask look at the top control group at most, while SLURM's are nested.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

_PROC = Path("/proc/self")
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def available_bytes() -> float:
    process = psutil.Process()
    used, free = process.memory_info(), [float(psutil.virtual_memory().available)]
    for group in _control_groups("memory"):
        for limit, usage, reclaimable in _MEMORY_FILES:
            if most := _numbers(group / limit):
                cached = re.search(rf"^{reclaimable} (\d+)", _text(group / "memory.stat"), re.M)
                taken = sum(_numbers(group / usage)) - (int(cached[1]) if cached else 0)
                free.append(most[0] - max(taken, used.rss))
    # Some clusters enforce their grant by watching, with no control group.
    granted = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if granted:
        free.append(granted * 2**20 - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (ceiling := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(ceiling - used.vms)
    return min(free)


def available_cores() -> int:
    cores = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    cores.append(_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"))
    for group in _control_groups("cpu"):
        older = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        if len(quota := _numbers(group / "cpu.max") or older) == 2:
            cores.append(math.ceil(quota[0] / max(quota[1], 1)))
    return min(filter(None, cores), default=1)


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's group and all above it, in versions 1 and 2. Each may set a limit."""
    memberships = [line.split(":", 2) for line in _text(_PROC / "cgroup").splitlines()]
    for line in _text(_PROC / "mountinfo").splitlines():
        fields = line.split()
        root, mount, kind, options = fields[3], Path(fields[4]), fields[-3], fields[-1].split(",")
        for _, controllers, path in memberships:
            newer = kind == "cgroup2" and not controllers
            if newer or (
                kind == "cgroup" and controller in set(options) & set(controllers.split(","))
            ):
                inside = Path(path).relative_to(root) if Path(path).is_relative_to(root) else Path()
                yield from (mount / part for part in (inside, *inside.parents))


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _numbers(path: Path) -> list[int]:
    """Without "max" and -1, which mean that there is no limit."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
