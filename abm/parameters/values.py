"""Checks and readers for those parameters whose values are more than one number."""

from collections.abc import Callable, Collection, Mapping, Set
from functools import partial

from abm.importing.spelling import as_number
from meanfield import checks
from meanfield.behaviour import checked_trait, trait_as_written
from meanfield.checks import InputError
from meanfield.reply import FunctionReply, checked_reply


def one_of(options: Collection[str]) -> Callable[[str, object], str]:
    """Return a check that accepts one of these words, in any case."""
    return partial(checks.choice_in_any_case, options=options)


def as_trait(trait: str) -> Callable[[str, object], float | str | None]:
    """Return a check that accepts what this trait of agents may be, or None."""

    def check(name: str, value: object) -> float | str | None:
        if value is None:
            return None
        return trait_as_written(trait, checked_trait(trait, value, name))

    return check


def reply_name_or_function(name: str, value: object) -> str | FunctionReply:
    """Check a reply. One that has a name stays that name, so that files can hold it."""
    reply = checked_reply(value)
    return reply if isinstance(reply, FunctionReply) else reply.name


def starting_shares(name: str, value: object) -> float | tuple[float, ...]:
    """Check one share, or a list of shares."""
    if isinstance(value, Mapping | Set):
        raise InputError(
            f"{name} takes one share here, or one per type or block; "
            "only the Mesa model can start node by node"
        )
    if isinstance(value, str) or not isinstance(value, Collection):
        return checks.share(name, value)
    shares: list[float] = checks.numbers(name, value, 1).tolist()
    if not shares:
        raise InputError(f"{name} needs at least one share")
    return shares[0] if len(shares) == 1 else tuple(shares)


def numbers_in(name: str, text: str) -> list[float]:
    """Read a flag's numbers, which commas or spaces separate."""
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--{name} takes numbers separated by commas, not {text!r}") from None


def shares_in(name: str, text: str) -> float | list[float]:
    """Read a flag that takes one share or several."""
    shares = numbers_in(name, text)
    return shares[0] if len(shares) == 1 else shares


def number_or_word(name: str, text: str) -> float | str:
    """Read a flag that takes either a number or a word."""
    number = as_number(text)
    return text if number is None else number
