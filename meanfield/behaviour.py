"""What agents do: one value for each block, or for each agent."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from meanfield import checks
from meanfield.checks import Floats, InputError, Ints

ACTIONS = ("hare", "stag")
SLOWEST_CLOCK, FASTEST_CLOCK = 0.01, 100.0
# Each trait's value in the paper's agents.
TRAIT_DEFAULTS = {"own_theta": math.nan, "clock_rate": 1.0, "always": math.nan}
# Names that people try, and that do nothing.
LOOKALIKES = {
    **dict.fromkeys(("theta", "θ"), "own_theta"),
    **dict.fromkeys(("rate", "clock", "update_rate", "revision_rate"), "clock_rate"),
    **dict.fromkeys(("committed", "commitment", "stubborn", "zealot"), "always"),
}
_CERTAIN = 80.0  # a field at which the logistic function is exactly 0 or 1


@dataclass(frozen=True, eq=False)
class Behaviour:
    """Arrays of one length. NaN stands for the common θ, and for no commitment."""

    beta: Floats
    own_theta: Floats
    clock_rate: Floats
    always: Floats  # the one action that is ever played

    @staticmethod
    def of(beta: Floats, **traits: object) -> "Behaviour":
        """With `traits` as users list them; without any, the paper's agents."""
        return Behaviour(
            beta, *(_column(name, traits.get(name), len(beta)) for name in TRAIT_DEFAULTS)
        )

    def __len__(self) -> int:
        return len(self.beta)

    def __getitem__(self, chosen: ArrayLike) -> "Behaviour":
        return Behaviour(*(column[chosen] for column in vars(self).values()))

    @property
    def committed(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.always)

    @property
    def active_beta(self) -> Floats:
        """How strongly each heeds its neighbours."""
        return np.where(self.committed, 0.0, self.beta)

    @property
    def active_rate(self) -> Floats:
        """How often each revises."""
        return np.where(self.committed, 0.0, self.clock_rate)

    @property
    def slowest_clock(self) -> float:
        """Or 1, if none is slower."""
        return float(self.clock_rate[~self.committed].min(initial=1))

    def theta(self, common: float) -> Floats:
        return np.where(np.isnan(self.own_theta), common, self.own_theta)

    def bias(self, common: float, degrees: Floats | Ints) -> Floats:
        """What an own θ or a commitment adds to the field `active_beta` × Σ (a − common θ)."""
        lean = self.beta * degrees * (common - self.theta(common))
        return np.where(self.committed, _CERTAIN * (2 * self.always - 1), lean)

    def started(self, shares: float | Floats) -> Floats:
        return np.where(self.committed, self.always, shares)

    def leans(self, common: float) -> bool:
        """Whether any has another θ or a commitment; clocks alone move no steady state."""
        return bool(self.committed.any() or (self.theta(common) != common).any())

    def differs(self, common: float) -> bool:
        """From the paper's agents."""
        return self.leans(common) or bool((self.clock_rate != 1).any())

    def with_beta(self, beta: Floats) -> "Behaviour":
        return replace(self, beta=beta)

    def mirrored(self) -> "Behaviour":
        """With the two actions swapped."""
        return replace(self, own_theta=1 - self.own_theta, always=1 - self.always)

    def listed(self) -> dict[str, list[Any]]:
        """The traits that any has, as users list them."""
        return {
            name: [trait_as_written(name, value) for value in column.tolist()]
            for name in TRAIT_DEFAULTS
            if is_set(name, column := getattr(self, name)).any()
        }

    def kinds(self, groups: Ints) -> tuple[Ints, Ints]:
        """Split groups until their members behave alike: one member of each kind, and all kinds."""
        for column in vars(self).values():
            values, index = np.unique(column, return_inverse=True)
            if len(values) > 1:
                groups = np.unique(groups * len(values) + index, return_inverse=True)[1]
        _, first, kind = np.unique(groups, return_index=True, return_inverse=True)
        return first, kind

    def by_commitment(self, groups: Ints) -> Ints:
        """Groups split, and numbered anew, so that each can be `averaged`."""
        codes = 3 * groups + np.nan_to_num(self.always + 1).astype(np.int64)
        return np.unique(codes, return_inverse=True)[1]

    def averaged(self, groups: Ints, common: float) -> "Behaviour":
        sizes, first = np.bincount(groups), np.unique(groups, return_index=True)[1]

        def mean(values: Floats) -> Floats:  # exact where a group's values are equal
            means = values[first] + np.bincount(groups, values - values[first][groups]) / sizes
            return np.asarray(np.clip(means, values.min(), values.max()))

        has_own = np.bincount(groups, ~np.isnan(self.own_theta)) > 0
        theta = np.where(has_own, mean(self.theta(common)), np.nan)
        return Behaviour(mean(self.beta), theta, mean(self.clock_rate), self.always[first])


@dataclass(frozen=True)
class Trait:
    """A value for agents of the type `of`, or of any but `besides`; `origin` says who set it."""

    name: str
    value: float
    origin: str
    of: str | None
    besides: tuple[str, ...] = ()

    def covers(self, type_name: str) -> bool:
        return type_name == self.of if self.of else type_name not in self.besides


def apply_traits(behaviour: Behaviour, types: Sequence[str], traits: Sequence[Trait]) -> Behaviour:
    """The very same object if the traits change nothing."""
    for trait in traits:
        covered = {name: trait.covers(name) for name in set(types)}
        chosen = np.fromiter(map(covered.get, types), bool, len(types))
        column = getattr(behaviour, trait.name)
        changed = chosen & (column != trait.value)
        for k in np.flatnonzero(changed & is_set(trait.name, column))[:1]:
            raise InputError(
                f"{trait.origin} is {trait_as_written(trait.name, trait.value)}, but agents of the "
                f"type {types[k]!r} already have {trait.name} "
                f"{trait_as_written(trait.name, column[k])}; leave one out"
            )
        if changed.any():
            behaviour = replace(behaviour, **{trait.name: np.where(chosen, trait.value, column)})
    return behaviour


def require_paper_agents(behaviour: Behaviour, theta: float, what: str) -> None:
    if behaviour.differs(theta):
        raise InputError(
            f"{what} is proved only for the paper's agents, who share one θ and one clock rate and "
            "are not committed; the designs sbm and refined serve any agents"
        )


def checked_trait(name: str, value: object, label: str) -> float:
    return _CHECKS[name](label, value)


def is_set(name: str, column: Floats) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(column) & (column != TRAIT_DEFAULTS[name]))


def trait_as_written(name: str, value: float) -> float | str | None:
    if math.isnan(value):
        return None
    return ACTIONS[int(value)] if name == "always" else float(value)


def _action(label: str, value: object) -> float:
    word = value.strip().lower() if isinstance(value, str) else value
    return float(ACTIONS.index(checks.choice(label, word, ACTIONS)))


_CHECKS: dict[str, Callable[[str, object], float]] = {
    "own_theta": checks.share,
    "clock_rate": lambda label, value: checks.number(label, value, SLOWEST_CLOCK, FASTEST_CLOCK),
    "always": _action,
}


def _is_missing(value: object) -> bool:
    """None, NaN, or pandas' NA or NaT. These are told by name, as NA cannot be compared."""
    return not isinstance(value, str) and str(value) in ("None", "nan", "NaN", "<NA>", "NaT")


def _column(name: str, values: object, count: int) -> Floats:
    column = np.full(count, TRAIT_DEFAULTS[name])
    if values is not None:
        if len(items := checks.listed(name, values)) != count:
            raise InputError(f"{name} has {len(items)} entries, but masses has {count}")
        for k, item in enumerate(items):
            if not _is_missing(item):
                column[k] = checked_trait(name, item, f"{name}[{k}]")
    column.setflags(write=False)
    return column
