"""The versions of the packages that a result depends on."""

import hashlib
import platform
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import meanfield

_PACKAGES = ("mesa", "numba", "numpy", "scipy", "networkx", "pandas", "pyarrow")
_ROOMS = ("formats", "user_code", "sources", "runs")


def package_versions() -> dict[str, str]:
    own = {"graphon-abm": meanfield.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}


def networkx_version() -> str:
    """Return the version that is loaded, whose generators draw a family's graphs."""
    return str(import_module("networkx").__version__)


@cache
def code_fingerprint() -> str:
    """A digest of our source, the same wherever and however it is installed."""
    found = hashlib.sha256()
    for path in fingerprinted_files():
        found.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return found.hexdigest()[:16]


def fingerprinted_files() -> list[Path]:
    """List the source files that a worker runs. A user's own may lie beside them."""
    root = Path(__file__).parents[2]
    rooms = ("meanfield", "abm", *(f"experiments/{name}" for name in _ROOMS))
    files = [path for room in rooms for path in (root / room).rglob("*.py")]
    return sorted([*files, root / "experiments/estimates.py"], key=Path.as_posix)
