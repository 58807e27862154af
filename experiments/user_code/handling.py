"""A user's model or family: loading it, recognising it again, and sending it to workers."""

import pickle
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from experiments.formats.text import Notify, read_text
from experiments.user_code.code_digest import CodeWalk
from experiments.user_code.thorough_digest import ThoroughWalk
from meanfield import InputError
from meanfield.internal import checks

_LARGEST_FILE = 4_000_000
_MODULE = "_graphon_abm_user_model"


class UserCode:
    """A class or a function."""

    def __init__(self, code: Any) -> None:
        with errors_explained("your code"):
            walk = CodeWalk(code)
        self.name = getattr(code, "__name__", "the function")
        self.digest, self._modules, self._code = walk.digest, walk.own_modules, code
        thorough = ThoroughWalk(code)
        self.settings, self.unseen = thorough.digest, sorted(thorough.unseen)

    @property
    def code(self) -> Any:
        if isinstance(self._code, bytes):
            self._code = pickle.loads(self._code)
        return self._code

    def __getstate__(self) -> dict[str, Any]:
        """The code travels, so workers need no copy of the user's files."""
        if isinstance(self._code, bytes):
            return vars(self)
        import cloudpickle

        known = cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in self._modules - known if name in sys.modules]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return vars(self) | {"_code": cloudpickle.dumps(self._code)}
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def load_model_class(reference: str, notify: Notify) -> object:
    """Run FILE.py of `FILE.py:Class`, and return what it calls Class."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"--model takes FILE.py:Class, not {reference!r}")
    path, module = Path(file).expanduser(), types.ModuleType(_MODULE)
    source, module.__file__ = read_text(path, _LARGEST_FILE, notify), str(path)
    sys.modules[_MODULE] = module
    sys.path.append(str(path.resolve().parent))  # for the file's own neighbours
    try:
        with errors_explained(str(path)):
            exec(compile(source, str(path), "exec"), vars(module))
    finally:
        del sys.modules[_MODULE]
    if name not in vars(module):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        hint = f"; {checks.suggestion(name, classes)}" if classes else ""
        raise InputError(f"{path} has no class {name}{hint}")
    return vars(module)[name]


@contextmanager
def errors_explained(owner: str) -> Iterator[None]:
    """Turn an error in a user's code into one message, with the line that raised it."""
    from abm.internal import Stopped

    try:
        yield
    except (InputError, Stopped):
        raise
    except (Exception, SystemExit) as error:
        ours = str(Path(__file__).parents[2])
        inside = (
            *(str(Path(ours, package)) for package in ("abm", "experiments")),
            sys.prefix,
            sys.base_prefix,
        )
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if not frame.filename.startswith(inside)]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{owner}{place}: {type(error).__name__}: {error}") from error
