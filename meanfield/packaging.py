"""Public names that are imported on first use, for the two packages with slow dependencies."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the submodule that holds each name."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            return getattr(import_module(f"{package}.{homes[name]}"), name)
        except AttributeError as error:
            # Python would take it to mean that the name does not exist, and drop the cause.
            raise ImportError(f"{package}.{name} cannot be loaded: {error}") from error

    return find, lambda: list(homes)
