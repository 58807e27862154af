"""How many threads to work on."""

import os

from meanfield.internal import checks


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return checks.whole("workers", workers, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
