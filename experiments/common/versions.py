"""The versions of the packages that a result depends on."""

import platform
from importlib.metadata import version

import meanfield

_PACKAGES = ("mesa", "numba", "numpy", "scipy", "networkx", "pandas", "pyarrow")


def package_versions() -> dict[str, str]:
    own = {"graphon-abm": meanfield.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}
