"""How many threads to work on."""

from meanfield.internal import checks


def worker_count(workers: int | None) -> int:
    from abm.internal import available_cores

    if workers is not None:
        return checks.whole("workers", workers, 1, 1024)
    return available_cores()
