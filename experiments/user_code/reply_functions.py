"""A user's reply function in a study: naming it, recognising it and sending it to workers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from abm.parameters.table import Parameters
from experiments.formats.graphon_file import FUNCTION
from experiments.user_code.code_digest import digest
from experiments.user_code.handling import UserCode
from meanfield import InputError
from meanfield.internal import REPLIES, Floats, FunctionReply


@dataclass(frozen=True)
class ReplyCode:
    """A stand-in for the user's function, which is pickled by value and compared by its digest."""

    digest: str
    label: str = field(compare=False)
    user_code: UserCode = field(compare=False)

    @property
    def __name__(self) -> str:
        return self.label

    def __call__(self, fields: Floats) -> Any:
        return self.user_code.code(fields)


def absent_reply(name: str) -> FunctionReply:
    """Return the reply of a stored graphon, of whose function a folder knows only the name.

    Whatever needs the function refuses, until `dataclasses.replace` gives the graphon the real one.
    """

    def refuse(fields: Floats) -> NoReturn:
        raise InputError(
            f"a results folder does not hold the reply function {name}; give it again, "
            "with dataclasses.replace(graphon, reply=...)"
        )

    refuse.__name__ = name
    return _AbsentReply(refuse)


class _AbsentReply(FunctionReply):
    """A reply whose function only refuses. A graphon can hold it and be copied all the same."""

    def chance(self, field: Floats) -> Any:
        return self.function(field)

    def as_written(self) -> Any:
        return self  # a bare function would be tried out when the graphon is copied


def fingerprinted(reply: FunctionReply, label: str = "") -> FunctionReply:
    """Return the same reply with a `ReplyCode` as its function."""
    if code_of(reply):
        return reply
    _ = reply.table  # a function may fill a cache when first called, which its digest then sees
    code = UserCode(reply.function)
    content = digest([code.digest, code.settings])
    label = label or (reply.name if reply.name.isidentifier() else f"reply-{content[:8]}")
    if label.strip().lower() in (*REPLIES, FUNCTION):  # it must not pass for one of ours
        label = f"own {label}"
    return FunctionReply(ReplyCode(content, label, code))


def code_of(reply: object) -> ReplyCode | None:
    """Return the code of a `fingerprinted` reply, or None for any other value."""
    if isinstance(reply, FunctionReply) and isinstance(reply.function, ReplyCode):
        return reply.function
    return None


def reply_function(parameters: Parameters) -> FunctionReply | None:
    """Return the user's reply function, whether it is a parameter or comes with the graphon."""
    if isinstance(parameters.reply, FunctionReply):
        return parameters.reply
    if parameters.graphon:
        reply = parameters.graphon.graphon.behaviour.reply
        if isinstance(reply, FunctionReply):
            return reply
    return None


def with_distinct_labels(replies: Sequence[object]) -> list[object]:
    """Return the replies, with a digest after each name that several functions share.

    Partial functions, and closures from one factory, have the same name.
    """
    codes = [code_of(reply) for reply in replies]
    uses = Counter(code.label for code in codes if code)
    distinct = []
    for reply, code in zip(replies, codes, strict=True):
        if code and uses[code.label] > 1:
            reply = FunctionReply(replace(code, label=f"{code.label}-{code.digest[:8]}"))
        distinct.append(reply)
    return distinct
