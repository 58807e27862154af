"""The model's parameters, as flags, study files and Python calls all give them."""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import meanfield
from experiments.formats.graphon_file import read_graphon_file, to_record
from experiments.formats.text import Notify
from meanfield import BlockGraphon, InputError, Population
from meanfield.internal import DESIGNS, Design, checks, defaults

# What a graphon file settles by itself.
DESIGN_KEYS = ("design", "rho", "human_share", "beta_human", "beta_machine")
# Part of the results format: never add to it.
_ALWAYS_IN_IDENTITY = (*DESIGN_KEYS, "theta", "initial", "sampling", "edge_scale")


@dataclass(frozen=True)
class GivenGraphon:
    """A user's graphon. Its `digest` identifies it; its `label` only names it in tables."""

    label: str
    digest: str
    graphon: BlockGraphon
    designed_for: object = None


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

    @property
    def population(self) -> Population:
        return Population.humans_and_machines(self.human_share, self.beta_human, self.beta_machine)

    def designed(self) -> Design:
        return meanfield.design(self.design, self.rho, self.theta, self.population)

    def build_graphon(self) -> BlockGraphon:
        return self.graphon.graphon if self.graphon else self.designed().graphon

    def of_runs(self) -> dict[str, Any]:
        """The values that apply to a run on any graphon."""
        return {key: getattr(self, key) for key in ("theta", "initial", "sampling", "edge_scale")}

    def record(self) -> dict[str, Any]:
        """The values that take effect, fit for JSON."""
        unused = DESIGN_KEYS if self.graphon else ("graphon",)
        return {f.name: shown(getattr(self, f.name)) for f in fields(self) if f.name not in unused}

    def identity(self) -> dict[str, Any]:
        """What a case's id, and so its random numbers, rest on.

        A parameter added after the first release counts only where it differs from its default,
        so adding one leaves every earlier case as it was.
        """
        usual = {field.name: field.default for field in fields(self)}
        values = {
            name: value
            for name, value in self.record().items()
            if name in _ALWAYS_IN_IDENTITY or value != usual[name]
        }
        return values | ({"graphon": self.graphon.digest} if self.graphon else {})

    def notices(self) -> list[str]:
        if self.graphon and self.graphon.designed_for not in (None, self.theta):
            return [
                f"{self.graphon.label} was made for theta = {self.graphon.designed_for}, "
                f"but theta is {self.theta:g} here"
            ]
        return []


MODEL_KEYS = tuple(field.name for field in fields(Parameters))


def parameters_from(values: Mapping[str, Any], notify: Notify) -> Parameters:
    check_keys(values, MODEL_KEYS)
    return Parameters(**{key: checked_value(key, v, Path(), notify) for key, v in values.items()})


def check_keys(keys: Collection[str], allowed: Collection[str]) -> None:
    for key in keys:
        if key not in allowed:
            raise InputError(f"there is no parameter '{key}'; {checks.suggestion(key, allowed)}")
        if key in DESIGN_KEYS and "graphon" in keys:
            raise InputError(f"{key} has no effect with a graphon of your own; leave one out")


def checked_value(key: str, value: object, folder: Path, notify: Notify) -> Any:
    """One parameter in its canonical form. A graphon's file is looked for from `folder`."""
    if key == "graphon":
        return given_graphon(value, folder, notify)
    return _CHECKS[key](value)


def given_graphon(source: object, folder: Path, notify: Notify, label: str = "") -> GivenGraphon:
    theta = None
    if isinstance(source, GivenGraphon):
        return source
    if isinstance(source, str | os.PathLike):
        label = label or str(source)
        source, theta = read_graphon_file(folder / Path(source).expanduser(), notify)
    if not isinstance(source, BlockGraphon):
        raise InputError(f"graphon must be a file name or a BlockGraphon, not {source!r:.60}")
    content = digest(to_record(source))
    return GivenGraphon(label or f"graphon-{content[:8]}", content, source, theta)


def shown(value: object) -> Any:
    return value.label if isinstance(value, GivenGraphon) else value


def rounded(value: object) -> str:
    """A parameter's value for a label."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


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
}
