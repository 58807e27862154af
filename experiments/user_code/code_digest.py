"""Fingerprints: of plain values, and of a user's class or function with its settings."""

import hashlib
import json
import sys
import sysconfig
import types
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

OURS = ("abm", "meanfield", "experiments")
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
PLAIN_VALUES = (bool, int, float, complex, str, bytes, type(None), range, np.generic)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class CodeWalk:
    """Comments, file names and line numbers do not count. The version of Python does.

    Stored cases' ids rest on this digest, so it must stay as it is; `ThoroughWalk` sees more.
    """

    def __init__(self, code: object) -> None:
        self.own_modules: set[str] = set()
        self._seen: dict[int, object] = {}
        self.digest = digest(self._describe(code))

    def _describe(self, thing: Any, names: Collection[str] = ()) -> Any:
        """`names` are those that the code at hand mentions, and so may take from a module."""
        if isinstance(thing, PLAIN_VALUES):
            return repr(thing)
        if isinstance(thing, types.ModuleType):
            used = [name for name in names if name in vars(thing)]
            own = self._is_users(thing.__name__)
            return [self._describe(vars(thing)[name]) for name in used] if own else thing.__name__
        if not isinstance(thing, tuple | frozenset):  # equal constants are shared only at times
            if id(thing) in self._seen:
                return "again"
            self._seen[id(thing)] = thing
        if isinstance(thing, type | types.FunctionType) and not self._is_users(thing.__module__):
            return thing.__qualname__
        return [self._describe(part, names_in(thing)) for part in self._parts(thing)]

    def _parts(self, thing: Any) -> Sequence[Any]:
        if isinstance(thing, type):
            kept = {
                name: value
                for name, value in vars(thing).items()
                if callable(value) or not name.startswith(("__", "_abc"))
            }
            return [*thing.__bases__, kept]
        if isinstance(thing, types.FunctionType):
            used = [thing.__globals__.get(name) for name in names_in(thing)]
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *used, *cells]
        if isinstance(thing, types.CodeType):
            return [thing.co_code, *thing.co_names, *thing.co_consts]
        if isinstance(thing, np.ndarray):
            return thing.ravel().tolist()
        if isinstance(thing, Mapping):
            return [part for item in thing.items() for part in item]
        if isinstance(thing, list | tuple | set | frozenset):
            return thing if isinstance(thing, list | tuple) else sorted(thing, key=repr)
        wrapped = ("fget", "fset", "func", "args", "keywords", "__func__", "__wrapped__")
        own = getattr(thing, "__dict__", {}) if self._is_users(type(thing).__module__) else {}
        return [type(thing), own, *(getattr(thing, name, None) for name in wrapped)]

    def _is_users(self, module_name: str) -> bool:
        module, top = sys.modules.get(module_name), str(module_name).partition(".")[0]
        path = getattr(module, "__file__", None) or ""
        ours = top in OURS and Path(path).is_relative_to(Path(__file__).parents[2] / top)
        if ours or top in sys.stdlib_module_names:
            return False
        if path.startswith(_LIBRARIES) or "site-packages" in path:
            return False
        self.own_modules.add(module_name)
        return True


def names_in(thing: Any) -> list[str]:
    code = getattr(thing, "__code__", None) if isinstance(thing, types.FunctionType) else thing
    if not isinstance(code, types.CodeType):
        return []
    return [*code.co_names, *(name for inner in code.co_consts for name in names_in(inner))]
