"""Results on standard output; progress, notices and errors on standard error."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from experiments.formats.files import to_json
from experiments.runs.reporting import Reporter
from meanfield.internal import progress_to

_LOG_EVERY_SECONDS = 5
_SILENCE_SECONDS = 2


class Terminal(Reporter):
    def __init__(self) -> None:
        # Users' labels and paths are printed as they are, never as markup.
        self._out = Console(markup=False, highlight=False, emoji=False)
        self._err = Console(markup=False, highlight=False, emoji=False, stderr=True)
        self._bar: Progress | None = None
        self._logged = time.monotonic()
        self._latest: tuple[str, float, float] | None = ("Working", 0, 1)  # None once it is done
        self._lock = threading.RLock()
        self.on_stopping = ""

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        """Show all progress that is reported meanwhile, and keep showing it through silent work."""
        finished = threading.Event()

        def repeat_latest() -> None:
            while not finished.wait(_SILENCE_SECONDS):
                with self._lock:
                    if self._latest:
                        self.progress(*self._latest)

        threading.Thread(target=repeat_latest, daemon=True).start()
        try:
            with progress_to(self.progress):
                yield
        finally:
            finished.set()
            self.close()

    def notice(self, text: str) -> None:
        self._err.print(f"Note: {text}", style="yellow", soft_wrap=True)

    def error(self, text: str) -> None:
        self._err.print(f"Error: {text}", style="red", soft_wrap=True)

    def progress(self, activity: str, done: float, total: float) -> None:
        share = min(done / total, 1) if total else 1
        with self._lock:
            self._latest = activity, done, total
            if self._err.is_terminal:
                self._update_bar(activity, share)
            elif time.monotonic() > self._logged + _LOG_EVERY_SECONDS:
                self._err.print(f"{activity}: {share:.0%}" if done else f"{activity} ...")
                self._logged = time.monotonic()

    def _update_bar(self, activity: str, share: float) -> None:
        if self._bar is None:
            label = TextColumn("{task.description}")
            columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
            self._bar = Progress(*columns, console=self._err, transient=True, redirect_stdout=False)
            self._bar.add_task(activity, total=1.001)  # never "finished", which stops the clock
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=activity, completed=share)

    def close(self) -> None:
        with self._lock:
            self._latest = None
            if self._bar:
                self._bar.stop()
                self._bar = None

    def stop(self) -> None:
        """End the process after Ctrl-C, without waiting for a thread that is still compiling."""
        self.close()
        print(f"Stopped{self.on_stopping}", file=sys.stderr, flush=True)
        os._exit(130)

    def say(self, *lines: str) -> None:
        self.close()
        for line in lines:
            self._out.print(line, soft_wrap=True)

    def json(self, value: dict[str, Any]) -> None:
        self.close()
        print(to_json(value))

    def table(
        self, headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 0
    ) -> None:
        """The first `left` columns are text. A wide table overflows rather than lose digits."""
        self.close()
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for k, header in enumerate(headers):
            table.add_column(header, justify="left" if k < left else "right", no_wrap=True)
        for row in rows:
            table.add_row(*map(str, row))
        Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)


def fixed(value: float | None, digits: int = 6, sign: str = "") -> str:
    return "-" if value is None or math.isnan(value) else f"{value:{sign}.{digits}f}"


def interval(low: float, high: float, digits: int = 6) -> str:
    return "-" if math.isnan(low) else f"[{low:.{digits}f}, {high:.{digits}f}]"


def outward(low: float, high: float) -> str:
    """A proven interval, which rounding must not narrow."""
    return (
        "-"
        if math.isnan(low)
        else interval(math.floor(low * 1e6) / 1e6, math.ceil(high * 1e6) / 1e6)
    )


def advice_lines(advice: dict[str, Any]) -> list[str]:
    if advice["bias"] is None:
        return [f"No forecast for finite n: {advice['reason']}."]
    sizes = {"the mean": advice["n_for_bias"], "95% of snapshots": advice["n_for_snapshot"]}
    known = ", ".join(f"n >= {n:,} for {what}" for what, n in sizes.items() if n)
    unknown = " or for ".join(what for what, n in sizes.items() if not n)
    aim = f"within {advice['tolerance']:g} of J1"
    return [
        f"Finite n: bias {advice['bias']:+.6f}/n, snapshot variance {advice['variance']:.6f}/n.",
        *([f"To be {aim}: {known}."] if known else []),
        *([f"No least n for {unknown} to be {aim}: {advice['reason']}."] if unknown else []),
    ]
