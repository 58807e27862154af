"""Compute digests (short hashes) of plain values, and of a user's class or function.

A results folder stores them, so that a resumed study can tell whether its code is the same. What
goes into a digest, and in which order, must therefore never change.
"""

import hashlib
import json
import sys
import sysconfig
import types
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

OWN_PACKAGES = ("abm", "meanfield", "experiments")
PLAIN_VALUES = (bool, int, float, complex, str, bytes, type(None), range, np.generic)
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# Properties, partial functions, methods and decorators keep what they wrap in these attributes.
_WRAPPER_ATTRIBUTES = ("fget", "fset", "func", "args", "keywords", "__func__", "__wrapped__")


def digest(value: object) -> str:
    """Return 16 hexadecimal digits of the SHA-256 hash of a value's JSON form."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class CodeWalk:
    """A walk through a user's class or function, and all that it refers to, which gives a `digest`.

    The digest rests on bytecode. So comments, file names and line numbers do not count, but the
    version of Python does. Code from libraries counts only by its name. `own_modules` names the
    user's modules that the walk met.

    Stored cases' ids rest on this digest, so it must stay as it is; `ThoroughWalk` sees more.
    """

    def __init__(self, code: object) -> None:
        self.own_modules: set[str] = set()
        # The objects are kept as well as their ids, so that Python cannot reuse an id.
        self._seen: dict[int, object] = {}
        self.digest = digest(self._describe(code))

    def _describe(self, thing: Any, names: Collection[str] = ()) -> Any:
        """Return a description of `thing` as nested lists of strings.

        `names` are those that the code at hand mentions. Of a user's module, only they count.
        """
        if isinstance(thing, PLAIN_VALUES):
            return repr(thing)
        if isinstance(thing, types.ModuleType):
            if not self._is_users(thing.__name__):
                return thing.__name__
            used = [name for name in names if name in vars(thing)]
            return [self._describe(vars(thing)[name]) for name in used]
        # Python shares equal constants only at times, so their identity must not count.
        if not isinstance(thing, tuple | frozenset):
            if id(thing) in self._seen:
                return "again"
            self._seen[id(thing)] = thing
        if isinstance(thing, type | types.FunctionType) and not self._is_users(thing.__module__):
            return thing.__qualname__
        return [self._describe(part, names_in(thing)) for part in self._parts(thing)]

    def _parts(self, thing: Any) -> Sequence[Any]:
        """Return the objects that make up `thing`, in a fixed order."""
        if isinstance(thing, type):
            members = {
                name: value
                for name, value in vars(thing).items()
                if callable(value) or not name.startswith(("__", "_abc"))
            }
            return [*thing.__bases__, members]
        if isinstance(thing, types.FunctionType):
            used_globals = [thing.__globals__.get(name) for name in names_in(thing)]
            closure = [cell.cell_contents for cell in thing.__closure__ or ()]
            defaults = [thing.__defaults__, thing.__kwdefaults__]
            return [thing.__code__, *defaults, *used_globals, *closure]
        if isinstance(thing, types.CodeType):
            return [thing.co_code, *thing.co_names, *thing.co_consts]
        if isinstance(thing, np.ndarray):
            return thing.ravel().tolist()
        if isinstance(thing, Mapping):
            return [part for item in thing.items() for part in item]
        if isinstance(thing, list | tuple):
            return thing
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        of_users_class = self._is_users(type(thing).__module__)
        attributes = getattr(thing, "__dict__", {}) if of_users_class else {}
        wrapped = [getattr(thing, name, None) for name in _WRAPPER_ATTRIBUTES]
        return [type(thing), attributes, *wrapped]

    def _is_users(self, module_name: str) -> bool:
        """Return whether a module is the user's own, and if so add it to `own_modules`."""
        package = str(module_name).partition(".")[0]
        path = getattr(sys.modules.get(module_name), "__file__", None) or ""
        # The path is checked too, as a user may have a package called `experiments` of their own.
        ours = package in OWN_PACKAGES and Path(path).is_relative_to(
            Path(__file__).parents[2] / package
        )
        if ours or package in sys.stdlib_module_names:
            return False
        if path.startswith(_LIBRARY_FOLDERS) or "site-packages" in path:
            return False
        self.own_modules.add(module_name)
        return True


def names_in(thing: Any) -> list[str]:
    """Return the global and attribute names that a function or code object mentions.

    Those of nested functions are included. For any other object, the list is empty.
    """
    code = thing.__code__ if isinstance(thing, types.FunctionType) else thing
    if not isinstance(code, types.CodeType):
        return []
    names = list(code.co_names)
    for constant in code.co_consts:
        names += names_in(constant)
    return names
