"""Assignments to a model's attributes: each takes effect, or says that it does not."""

import inspect
from collections.abc import Callable
from typing import Any, cast

from abm.parameters.row import DESIGN, NETWORK
from abm.parameters.table import keys_for
from meanfield.feedback import warn

# What the network and its agents were built from. The others can be assigned, or are read-only.
BUILT_IN = {*keys_for(DESIGN, NETWORK), "n", "graphon"} - {"theta", "initial", "network"}


class Setting:
    """A number that is checked whenever it is set."""

    def __init__(self, check: Callable[[object], float], doc: str) -> None:
        self.check, self.__doc__ = check, doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = f"_{name}"

    def __get__(self, model: object, owner: type) -> float:
        return cast(float, self if model is None else getattr(model, self.name))

    def __set__(self, model: object, value: object) -> None:
        setattr(model, self.name, self.check(value))


def is_being_built(model: object) -> bool:
    """Whether one of the model's constructors is still running."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        code = frame.f_code
        constructor = code.co_name == "__init__" and code.co_argcount
        if constructor and frame.f_locals.get(code.co_varnames[0]) is model:
            return True
    return False


def warn_of_idle_assignment(model: Any, name: str) -> None:
    """A subclass may store such a value while it is built, and its own rule may go on to use it."""
    if not is_being_built(model) and not (name in vars(model) and model.engine == "agents"):
        warn(
            f"assigning {name} does not change the network or its agents, which are fixed when "
            f"the model is built; build a new model instead"
        )
