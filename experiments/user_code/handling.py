"""Load a user's model or family, recognise it again, and send it to workers."""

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

_MAX_FILE_BYTES = 4_000_000
_MODULE_NAME = "_graphon_abm_user_model"


class UserCode:
    """A user's class or function, with the digests by which a results folder recognises it.

    `digest` is that of the code, and is part of the ids of stored cases. `settings` is a second
    digest, which also covers the values that the code's objects hold. `unseen` describes what
    neither can cover, such as a file that the code reads.
    """

    def __init__(self, code: Any) -> None:
        with errors_explained("your code"):
            walk = CodeWalk(code)
        self.name = getattr(code, "__name__", "the function")
        self.digest = walk.digest
        self._modules = walk.own_modules
        self._code = code
        thorough = ThoroughWalk(code)
        self.settings = thorough.digest
        self.unseen = sorted(thorough.unseen)

    @property
    def code(self) -> Any:
        """The class or function itself. A worker unpickles it when it first needs it."""
        if isinstance(self._code, bytes):
            self._code = pickle.loads(self._code)
        return self._code

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the code by value, so that workers need no copy of the user's files."""
        if isinstance(self._code, bytes):
            return vars(self)
        import cloudpickle

        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in self._modules - registered if name in sys.modules]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return vars(self) | {"_code": cloudpickle.dumps(self._code)}
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def load_model_class(reference: str, notify: Notify) -> object:
    """Run the file of a reference `FILE.py:Class`, and return the object that it calls Class."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"--model takes FILE.py:Class, not {reference!r}")
    path = Path(file).expanduser()
    module = _run_file(path, notify)
    if name not in vars(module):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        hint = f"; {checks.suggestion(name, classes)}" if classes else ""
        raise InputError(f"{path} has no class {name}{hint}")
    return vars(module)[name]


def _run_file(path: Path, notify: Notify) -> types.ModuleType:
    """Run a Python file as a new module, and return the module."""
    source = read_text(path, _MAX_FILE_BYTES, notify)
    module = types.ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    sys.modules[_MODULE_NAME] = module  # a dataclass looks its module up as it is defined
    sys.path.append(str(path.resolve().parent))  # so that the file can import those beside it
    try:
        with errors_explained(str(path)):
            exec(compile(source, str(path), "exec"), vars(module))
    finally:
        del sys.modules[_MODULE_NAME]
    return module


@contextmanager
def errors_explained(owner: str) -> Iterator[None]:
    """Turn an error in a user's code into one message, with the line that raised it."""
    from abm.internal import Stopped

    try:
        yield
    except (InputError, Stopped):
        raise
    except (Exception, SystemExit) as error:
        lines = _lines_in_users_code(error)
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{owner}{place}: {type(error).__name__}: {error}") from error


def _lines_in_users_code(error: BaseException) -> list[int | None]:
    """Return the line numbers of a traceback, without those in this package or in libraries."""
    root = Path(__file__).parents[2]
    other_folders = (str(root / "abm"), str(root / "experiments"), sys.prefix, sys.base_prefix)
    frames = traceback.extract_tb(error.__traceback__)
    return [frame.lineno for frame in frames if not frame.filename.startswith(other_folders)]
