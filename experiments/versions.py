"""The versions of the packages that a result depends on."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

_PACKAGES = ("mesa", "numba", "numpy", "scipy", "networkx", "pandas", "pyarrow")


@cache
def own_version() -> str:
    try:
        return version("graphon-abm")
    except PackageNotFoundError:
        return "not installed"


def package_versions() -> dict[str, str]:
    own = {"graphon-abm": own_version(), "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}
