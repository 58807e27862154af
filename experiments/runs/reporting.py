"""How long-running work reports to its caller, and which seed it uses."""

import secrets

from experiments.formats.text import warn
from meanfield.internal import checks

MAX_SEED = 2**63 - 1


class Reporter:
    """A receiver of notices and progress, which turns notices into warnings.

    The command line has a subclass that prints both.
    """

    def notice(self, text: str) -> None:
        """Tell the user something that does not stop the work."""
        warn(text)

    def progress(self, activity: str, done: float, total: float) -> None:
        """Take note of progress. This is called often; `done` and `total` share any unit."""


def seed_or_drawn(seed: object) -> int:
    """Return the seed after checking it, or a random one if it is None."""
    return secrets.randbelow(10**9) if seed is None else checks.whole("seed", seed, 0, MAX_SEED)
