"""The versions of the packages that a result depends on."""

import hashlib
import platform
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import meanfield

_PACKAGES = ("mesa", "numba", "numpy", "scipy", "networkx", "pandas", "pyarrow")
# The folders of our own code that a worker runs.
_WORKER_FOLDERS = (
    "meanfield",
    "abm",
    "experiments/formats",
    "experiments/user_code",
    "experiments/sources",
    "experiments/runs",
)


def package_versions() -> dict[str, str]:
    """Return the versions of this package, of Python and of the libraries, by name."""
    own = {"graphon-abm": meanfield.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}


def networkx_version() -> str:
    """Return the version that is loaded, whose generators draw a family's graphs."""
    return str(import_module("networkx").__version__)


@cache
def code_fingerprint() -> str:
    """Return a digest of our source code, which is the same however it is installed."""
    checksum = hashlib.sha256()
    for path in fingerprinted_files():
        checksum.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return checksum.hexdigest()[:16]


def fingerprinted_files() -> list[Path]:
    """List the source files that a worker runs. A user's own may lie beside them."""
    root = Path(__file__).parents[2]
    files = [path for folder in _WORKER_FOLDERS for path in (root / folder).rglob("*.py")]
    return sorted([*files, root / "experiments/estimates.py"], key=Path.as_posix)
