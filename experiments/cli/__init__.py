"""The `graphon-abm` command.

Each subcommand is a function whose docstring is its `--help`. It imports slow libraries (Mesa,
Numba, pandas, SciPy, Matplotlib, NetworkX) only when it runs, so that `--help` and `design` start
at once.
"""

import atexit
import gc
import signal
import sys

_ALLOCATIONS_PER_COLLECTION = 200_000
EXIT_INTERRUPTED = 130  # the shell's convention for Ctrl-C


def main() -> None:
    """Set up the process, and run the subcommand that the command line names."""
    # Importing and compiling make millions of lasting objects, which the collector would otherwise
    # go through again and again, and once more at exit.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # A batch system's polite kill should save finished work, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console without Greek letters
    try:
        from experiments.cli.application import application

        application(prog_name="graphon-abm")
    except KeyboardInterrupt:
        raise SystemExit(EXIT_INTERRUPTED) from None
