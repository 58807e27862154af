"""Assignments to a model's attributes: each takes effect, or says that it does not."""

import inspect
from collections.abc import Callable
from typing import Any, cast

from abm.parameters.checking import checked_parameters
from abm.parameters.row import DESIGN, NETWORK
from abm.parameters.table import AGENT_KEYS, keys_for
from meanfield.behaviour import apply_traits
from meanfield.checks import InputError
from meanfield.feedback import warn

# The parameters that the network and its agents were built from, so that assigning one comes too
# late. Of those left out, `theta` and `initial` can be assigned, and `network` is read-only.
FIXED_PARAMETERS = {*keys_for(DESIGN, NETWORK), "n", "graphon"} - {"theta", "initial", "network"}


class CheckedNumber:
    """A descriptor for a numeric attribute that is checked whenever it is set."""

    def __init__(self, check: Callable[[object], float], doc: str) -> None:
        self.check = check
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.stored_as = f"_{name}"

    def __get__(self, model: object, owner: type) -> float:
        if model is None:  # read from the class, as `help` does
            return cast(float, self)
        return cast(float, getattr(model, self.stored_as))

    def __set__(self, model: object, value: object) -> None:
        setattr(model, self.stored_as, self.check(value))


def is_being_built(model: object) -> bool:
    """Return whether one of the model's constructors is still running.

    A flag would not do, since a subclass's `__init__` goes on after ours has returned. So this
    searches the call stack for an `__init__` whose first argument is the model.
    """
    frame = inspect.currentframe()
    while frame is not None:
        code = frame.f_code
        is_constructor = code.co_name == "__init__" and code.co_argcount > 0
        if is_constructor and frame.f_locals.get(code.co_varnames[0]) is model:
            return True
        frame = frame.f_back
    return False


def warn_of_late_assignment(model: Any, name: str, value: object) -> None:
    """Warn that assigning one of the `FIXED_PARAMETERS` has no effect.

    There is no warning where a subclass may have a use for the value: while the model is being
    built, or if the model already has this attribute and runs on the agents' engine.
    """
    if is_being_built(model):
        if name in AGENT_KEYS:
            warn_if_agents_differ(model, name, value)
        return
    if name in vars(model) and model.engine == "agents":
        return
    warn(
        f"assigning {name} does not change the network or its agents, which are fixed when "
        f"the model is built; build a new model instead"
    )


def warn_if_agents_differ(model: Any, name: str, value: object) -> None:
    """Warn if a subclass holds a trait or a reply as an attribute, but its agents have another.

    It then looks as if the attribute set the rule. A changed rule may have its own use for it.
    """
    if value is None or model.engine == "agents":
        return
    network = model.network
    try:
        traits = checked_parameters({name: value}).traits
    except InputError:  # the subclass means something else by this name
        return
    try:
        if apply_traits(network.behaviour, network.block_types, traits) is network.behaviour:
            return
    except InputError:  # the agents contradict it
        pass
    warn(
        f"{type(model).__name__}.{name} does not change the agents; give {name} as a keyword of "
        "StagHuntModel or, in a study, under [model] or [sweep]"
    )
