"""The model's parameters, as flags, study files and Python calls all give them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import meanfield
from abm.networks.families import check_family
from experiments.formats.text import Notify
from experiments.sources.source_loader import (
    GivenFamily,
    GivenGraphon,
    GivenNetwork,
    Labelled,
    Loader,
    shown,
)
from meanfield import BlockGraphon, InputError, Population
from meanfield.internal import (
    DESIGNS,
    FOR_MACHINES,
    HUMAN,
    MACHINE,
    Behaviour,
    Design,
    Trait,
    apply_traits,
    checks,
    defaults,
    machine_traits,
    trait_as_written,
    with_traits,
)

if TYPE_CHECKING:
    from abm.internal import Casting

# What a graphon file settles by itself.
DESIGN_KEYS = ("design", "rho", "human_share", "beta_human", "beta_machine")
SOURCE_KEYS = ("graphon", "network", "family")
NETWORK_KEYS = ("network", "family", "degree", "shortcuts", "payoff_scale", "placement")
MACHINE_KEYS = tuple(FOR_MACHINES.values())
_OF_SAMPLES = ("design", "rho", "sampling", "edge_scale")
# What each source has no use for, and how a message names it.
_UNUSED = {
    "design": (("graphon", *NETWORK_KEYS), "without a network or a family"),
    "graphon": ((*DESIGN_KEYS, *NETWORK_KEYS), "with a graphon of your own; leave one out"),
    "network": (
        (*_OF_SAMPLES, "graphon", "family", "degree", "shortcuts"),
        "with a network; leave one out",
    ),
    "family": ((*_OF_SAMPLES, "graphon", "network"), "with a family; leave one out"),
}
# Part of the results format: never add to it.
_ALWAYS_IN_IDENTITY = (*DESIGN_KEYS, "theta", "initial", "sampling", "edge_scale")


@dataclass(frozen=True)
class Parameters:
    rho: float = defaults.RHO
    human_share: float = defaults.HUMAN_SHARE
    theta: float = defaults.THETA
    beta_human: float = defaults.BETA_HUMAN
    beta_machine: float = defaults.BETA_MACHINE
    design: str = defaults.DESIGN
    graphon: GivenGraphon | None = None
    initial: float | tuple[float, ...] = defaults.INITIAL
    sampling: str = defaults.SAMPLING
    edge_scale: float = defaults.EDGE_SCALE
    network: GivenNetwork | None = None
    family: GivenFamily | None = None
    degree: float | None = None
    shortcuts: float = defaults.SHORTCUTS
    payoff_scale: float | str | None = None
    theta_machine: float | None = None
    rate_machine: float | None = None
    machines_always: str | None = None
    placement: str = defaults.PLACEMENT
    declared: tuple[Trait, ...] = ()  # by the agent classes of a user's model

    @property
    def source(self) -> str:
        return next((key for key in SOURCE_KEYS if getattr(self, key)), "design")

    @property
    def scale(self) -> float | str:
        """What payoffs are divided by."""
        usual = defaults.FAMILY_PAYOFF_SCALE if self.family else defaults.PAYOFF_SCALE
        return self.payoff_scale or usual

    def size(self, n: int | None) -> int:
        """The number of agents, checked against the network or the family."""
        if self.network:
            if n not in (None, size := len(self.network.graph.nodes)):
                raise InputError(
                    f"n is {n:,}, but {self.network.label} has {size:,} agents; leave it out"
                )
            return size
        if n is None:
            raise InputError("n is missing; give it under [model], or under [sweep] as a list")
        if self.family:
            check_family(self.family.digest, n, 0 if self.family.function else self.degree or 0)
        return n

    @property
    def population(self) -> Population:
        return Population.humans_and_machines(self.human_share, self.beta_human, self.beta_machine)

    @property
    def traits(self) -> tuple[Trait, ...]:
        return (*self.declared, *machine_traits(vars(self)))

    @property
    def agents(self) -> Population:
        """The population with its traits."""
        return with_traits(self.population, self.traits)

    def casting(self) -> "Casting":
        from abm.internal import Casting  # loads Numba

        return Casting(
            self.population, self.scale, self.theta, self.initial, self.traits, self.placement
        )

    def designed(self) -> Design:
        return meanfield.design(self.design, self.rho, self.theta, self.agents)

    def build_graphon(self) -> BlockGraphon:
        return (
            with_traits(self.graphon.graphon, self.traits)
            if self.graphon
            else self.designed().graphon
        )

    def of_runs(self) -> dict[str, Any]:
        """The values that apply to a run on any graphon."""
        return {key: getattr(self, key) for key in ("theta", "initial", "sampling", "edge_scale")}

    def record(self) -> dict[str, Any]:
        """The values that take effect, fit for JSON."""
        unused = [*_UNUSED[self.source][0], "declared"]
        unused += [key for key in MACHINE_KEYS if getattr(self, key) is None]
        if self.network and self.network.graph.types:
            unused += ["human_share", "placement"]
        values = vars(self) | {"payoff_scale": self.scale}
        return {name: shown(value) for name, value in values.items() if name not in unused}

    def identity(self) -> dict[str, Any]:
        """What a case's id, and so its random numbers, rest on.

        A parameter added after the first release counts only where it differs from its default,
        so adding one leaves every earlier case as it was.
        """
        usual = {field.name: field.default for field in fields(self)}
        usual |= {"theta_machine": self.theta, "rate_machine": 1}
        values = {
            name: value
            for name, value in self.record().items()
            if name in _ALWAYS_IN_IDENTITY or value != usual[name]
        }
        if self.family and self.family.function:
            # Its code differs between versions of Python, and a seed's graphs must not.
            return values | {"family": "function", "deal": self.family.draw_types}
        given = getattr(self, self.source)
        return values | ({self.source: given.digest} if isinstance(given, Labelled) else {})

    def notices(self) -> list[str]:
        if self.graphon and self.graphon.designed_for not in (None, self.theta):
            return [
                f"{self.graphon.label} was made for theta = {self.graphon.designed_for}, "
                f"but theta is {self.theta:g} here"
            ]
        return []


MODEL_KEYS = tuple(field.name for field in fields(Parameters) if field.name != "declared")


def parameters_from(
    values: Mapping[str, Any], notify: Notify, reading: Mapping[str, Any] | None = None
) -> Parameters:
    check_keys([*values, *(["reading"] if reading else [])], MODEL_KEYS)
    loader = Loader(notify, reading=reading or {}, draw_types="human_share" in values)
    checked = {key: checked_value(key, value, loader) for key, value in values.items()}
    check_effects({key: [value] for key, value in checked.items()}, notify)
    return Parameters(**checked)


def check_keys(keys: Collection[str], allowed: Collection[str]) -> None:
    unused, where = _UNUSED[next((key for key in SOURCE_KEYS if key in keys), "design")]
    for key in keys:
        if key == "reading":
            if "network" not in keys:
                raise InputError("the flags for reading a network have no effect without one")
        elif key not in allowed:
            raise InputError(f"there is no parameter '{key}'; {checks.suggestion(key, allowed)}")
        elif key in unused:
            raise InputError(f"{key} has no effect {where}")


def check_effects(values: Mapping[str, Sequence[Any]], notify: Notify) -> None:
    """Whether each key, with all the values that it takes, is of use to some case."""
    named = {family.digest for family in values.get("family", ()) if not family.function}
    if named and "degree" not in values:
        raise InputError(f"degree is missing: the family {min(named)} needs the mean degree")
    if "degree" in values and not named:
        raise InputError("degree has no effect on a family that is a function; leave it out")
    if "shortcuts" in values and "small-world" not in named:
        raise InputError("shortcuts has no effect on any family but small-world; leave it out")
    for given in (*values.get("graphon", ()), *values.get("network", ())):
        types = given.graphon.types if isinstance(given, GivenGraphon) else given.graph.types
        if types and "placement" in values:
            raise InputError(
                f"placement has no effect, since {given.label} has types; it needs a human share"
            )
        check_machines(values, given.label, types, given.behaviour)
    for network in values.get("network", ()):
        for key, name in (("beta_human", HUMAN), ("beta_machine", MACHINE)):
            if key in values and not network.graph.takes_beta_of(name):
                notify(
                    f"{key} has no effect on {network.label}: "
                    f"it has no {name} without a beta of its own"
                )


def check_machines(
    values: Mapping[str, Sequence[Any]], label: str, types: Sequence[str], behaviour: Behaviour
) -> None:
    """Whether a file has machines for the keys to act on, and none that contradicts them."""
    for key in filter(values.__contains__, MACHINE_KEYS if types else ()):
        if MACHINE not in types:
            raise InputError(f"{key} has no effect, since {label} has no type called 'machine'")
        for value in values[key]:
            apply_traits(behaviour, types, machine_traits({key: value}))


def checked_value(key: str, value: object, loader: Loader, label: str = "") -> Any:
    """One parameter in its canonical form."""
    for trait in machine_traits({key: value}):
        return trait_as_written(trait.name, trait.value)
    if key in MACHINE_KEYS:
        return None
    if key not in SOURCE_KEYS:
        return _CHECKS[key](value)
    return value if isinstance(value, Labelled) else getattr(loader, key)(value, label)


def rounded(value: object) -> str:
    """Write a parameter's value for a label: whole if a person may have typed it, else rounded."""
    if not isinstance(value, float):
        return str(value)
    typed = f"{value:.10g}"
    return typed if float(typed) == value else f"{value:.4g}"


def distinct_labels(values: Sequence[object]) -> list[str]:
    """Write values as `rounded` does, but in full if it would make two of them look alike."""
    labels = [rounded(value) for value in values]
    in_full = [exact_label(value) for value in values]
    return labels if len(set(labels)) == len(set(in_full)) else in_full


def exact_label(value: object) -> str:
    """Write a value so that it reads back as the same number."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _initial(value: object) -> float | tuple[float, ...]:
    if isinstance(value, str) or not isinstance(value, Collection):
        return checks.share("initial", value)
    shares = checks.numbers("initial", value, 1).tolist()
    if not shares:
        raise InputError("initial needs at least one share")
    return shares[0] if len(shares) == 1 else tuple(shares)


def _word(name: str, options: Collection[str], value: object) -> str:
    return checks.choice(name, value.strip().lower() if isinstance(value, str) else value, options)


_CHECKS: dict[str, Callable[[object], Any]] = {
    **{key: partial(checks.share, key) for key in ("rho", "human_share", "theta")},
    **{key: partial(checks.rationality, key) for key in ("beta_human", "beta_machine")},
    "design": partial(_word, "design", DESIGNS),
    "sampling": partial(_word, "sampling", checks.SAMPLINGS),
    "edge_scale": checks.edge_scale,
    "initial": _initial,
    "n": checks.agent_count,
    "degree": partial(checks.number, "degree", low=0, high=checks.MAX_AGENTS, above=True),
    "shortcuts": partial(checks.share, "shortcuts"),
    "payoff_scale": checks.payoff_scale,
    "placement": partial(_word, "placement", checks.PLACEMENTS),
}
