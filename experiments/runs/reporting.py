"""How long work speaks to its caller. The command line has a reporter of its own."""

import secrets

from experiments.formats.text import warn
from meanfield.internal import checks

MAX_SEED = 2**63 - 1


class Reporter:
    def notice(self, text: str) -> None:
        warn(text)

    def progress(self, activity: str, done: float, total: float) -> None:
        """Called often; `done` and `total` share any unit."""


def seed_or_drawn(seed: object) -> int:
    return secrets.randbelow(10**9) if seed is None else checks.whole("seed", seed, 0, MAX_SEED)
