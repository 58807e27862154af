"""Timing, and recording a figure against its target."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass

COMMAND = [sys.executable, "-m", "experiments"]
_WATCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass
class Figure:
    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self):
        low, high = self.at_least or -float("inf"), self.at_most or float("inf")
        return not low <= self.value <= high

    def __str__(self):
        target = (
            f"at least {self.at_least:g}" if self.at_least else f"at most {self.at_most or 0:g}"
        )
        verdict = f"  ({target}: {'MISSED' if self.missed else 'met'})"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"{self.name}: {value} {self.unit}{verdict if self.at_least or self.at_most else ''}"


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_in_turn(works, rounds=5):
    """The least time of each. They take turns, so that a busy machine slows all alike."""
    times = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: min(one[name] for one in times) for name in works}


def whole_process(command, env=None):
    """Wall seconds and peak megabytes of a command."""
    # A child inherits its parent's peak memory, so a small process stands between them.
    watcher = [sys.executable, "-S", "-c", _WATCHER, *map(str, command)]
    done = subprocess.run(watcher, env=os.environ | (env or {}), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    wall, peak = map(float, done.stdout.split())
    return wall, peak * (1 if sys.platform == "darwin" else 1024) / 1e6
