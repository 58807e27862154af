"""Let a module import the names that it exports on first use, so that it loads quickly."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return the functions `__getattr__` and `__dir__` for a module that exports lazily.

    `homes` maps each exported name to the submodule of `package` that defines it.
    """

    def import_name(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            return getattr(import_module(f"{package}.{homes[name]}"), name)
        except AttributeError as error:
            # Python would take it to mean that the name does not exist, and drop the cause.
            raise ImportError(f"{package}.{name} cannot be loaded: {error}") from error

    def list_names() -> list[str]:
        return list(homes)

    return import_name, list_names
