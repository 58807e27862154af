"""A fingerprint that also sees what objects hold, and says what it cannot see."""

import dis
import hashlib
import random
import sys
import types
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from experiments.user_code.code_digest import OURS, PLAIN_VALUES, CodeWalk, names_in

# Their code is known by name. That of any other package is walked if the model is built on it.
_TOOLS = ("mesa", "numpy", "scipy", "pandas", "networkx", "numba", "matplotlib", "pyarrow")
_READERS = {"open", "environ", "getenv", "argv", "load", "loadtxt", "genfromtxt"}
# Fields that our own classes have gained since this digest was released.
_LATER_FIELDS = ("placement_note",)
_MOST_OBJECTS = 200_000


class ThoroughWalk(CodeWalk):
    def __init__(self, code: object) -> None:
        self.unseen: set[str] = set()
        self._places: dict[int, int] = {}
        self._packages = {_package_of(code)}
        try:
            super().__init__(code)
        except (RecursionError, OverflowError):
            self.digest, self.unseen = "", {"settings that are too many or too deeply nested"}

    def _describe(self, thing: Any, names: Collection[str] = ()) -> Any:
        if isinstance(thing, PLAIN_VALUES):
            return repr(thing)
        if isinstance(thing, types.ModuleType):
            if not self._is_users(thing.__name__):
                return [thing.__name__, _version_of(thing.__name__)]
            used = [name for name in names if name in vars(thing) and not name.startswith("__")]
            # A module may hold itself, so a name is followed only once on the way down.
            return [self._describe(vars(thing)[k], [j for j in names if j != k]) for k in used]
        if not isinstance(thing, tuple | frozenset):
            if id(thing) in self._places:
                return self._places[id(thing)]
            if len(self._places) > _MOST_OBJECTS:
                raise OverflowError
            self._places[id(thing)], self._seen[id(thing)] = len(self._places), thing
        if isinstance(thing, type) and any(_package_of(base) == "abm" for base in thing.__mro__):
            self._packages.add(_package_of(thing))
        if isinstance(thing, type | types.FunctionType) and not self._is_users(thing.__module__):
            package = _package_of(thing)
            # A library's decorator keeps the user's function in its closure. Ours wrap only our
            # own functions, and whether they do must not change a stored digest.
            wrapped = None if package in OURS else getattr(thing, "__wrapped__", None)
            return [
                package,
                thing.__qualname__,
                _version_of(package),
                self._describe(wrapped),
            ]
        mentioned = [*names_in(thing), *_texts_in(thing)]
        return [self._describe(part, mentioned) for part in self._parts(thing)]

    def _parts(self, thing: Any) -> Sequence[Any]:
        if isinstance(thing, types.FunctionType):
            if read := [k for k in names_in(thing) if k in _READERS or k.startswith("read_")]:
                self.unseen.add(f"what {thing.__qualname__} gets through {read[0]}")
            return [*super()._parts(thing), vars(thing), *self._imported_by(thing.__code__)]
        if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            return [thing.shape, str(thing.dtype), hashlib.sha256(thing.tobytes()).hexdigest()]
        if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
            return [type(thing)]  # its state moves with every draw
        if hasattr(type(thing), "is_multigraph"):  # these two also hold caches, which come and go
            return [
                type(thing),
                repr(list(thing.nodes.items())),
                repr(list(thing.edges(data=True))),
            ]
        if hasattr(type(thing), "to_numpy") and hasattr(type(thing), "axes"):
            return [thing.to_numpy(), *(axis.to_numpy() for axis in thing.axes)]
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(
            thing, type | types.CodeType | np.ndarray | property | staticmethod | classmethod
        ) or type(thing) in (dict, list, tuple, set, frozenset, types.MappingProxyType):
            return super()._parts(thing)
        if hasattr(type(thing), "__get__") and hasattr(thing, "func"):  # a cached property
            return [thing.func]
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:  # any object may refuse, in its own way
            if not isinstance(thing, np.ufunc | types.GetSetDescriptorType):
                self.unseen.add(f"what a {type(thing).__name__} holds")
            return [type(thing), getattr(thing, "__name__", None)]
        if isinstance(recipe, str):
            return [recipe, getattr(thing, "__wrapped__", None)]
        if _package_of(type(thing)) in OURS:
            recipe = [_without_later_fields(part) for part in recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _imported_by(self, code: types.CodeType) -> Iterator[types.ModuleType]:
        """The user's own modules that a function imports only when it runs."""
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME" and not _is_tool(step.argval.partition(".")[0]):
                with suppress(Exception):
                    yield import_module(step.argval)

    def _is_users(self, module_name: str) -> bool:
        package = str(module_name).partition(".")[0]
        return super()._is_users(module_name) or (
            package in self._packages and not _is_tool(package)
        )


def _without_later_fields(part: object) -> object:
    """Leave out of an object's state the fields that released digests lack, where unset."""
    if not isinstance(part, dict):
        return part
    return {name: value for name, value in part.items() if name not in _LATER_FIELDS or value}


def _package_of(thing: object) -> str:
    return str(getattr(thing, "__module__", "")).partition(".")[0]


def _is_tool(package: str) -> bool:
    return package in (*OURS, *_TOOLS, *sys.stdlib_module_names)


def _version_of(module_name: str) -> str:
    package = module_name.partition(".")[0]
    return "" if _is_tool(package) else str(getattr(sys.modules.get(package), "__version__", ""))


def _texts_in(thing: object) -> list[str]:
    """They may name attributes, as in getattr(settings, "rate")."""
    constants = thing.__code__.co_consts if isinstance(thing, types.FunctionType) else ()
    return [text for text in constants if isinstance(text, str)]
