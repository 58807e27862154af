"""The values of the parameters `graphon`, `network` and `family`, once they are loaded."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from abm.importing.labelled import LabelledGraph
from meanfield.graphon import BlockGraphon


class FamilyFunction(Protocol):
    """A user's function that draws graphs, with what identifies its code."""

    name: str
    digest: str
    unseen: list[str]  # what it depends on that the digest cannot cover

    @property
    def code(self) -> Any:
        """The function itself."""


@dataclass(frozen=True)
class NamedSource:
    """A source of networks. The `digest` identifies it, and the `label` names it in tables."""

    label: str
    digest: str


@dataclass(frozen=True)
class GivenGraphon(NamedSource):
    """A user's graphon, with the θ that its file says it was designed for, if any."""

    graphon: BlockGraphon
    designed_for: object = None


@dataclass(frozen=True)
class GivenNetwork(NamedSource):
    """A user's network, with a record of what was `taken` from its file."""

    graph: LabelledGraph
    taken: Mapping[str, Any] = field(compare=False)


@dataclass(frozen=True)
class GivenFamily(NamedSource):
    """A named family, whose name is its digest, or a user's function."""

    function: FamilyFunction | None = None
    draw_types: bool = True  # even if its graphs have types


def label_or_value(value: object) -> Any:
    """Return a parameter's value as tables and manifests hold it."""
    return value.label if isinstance(value, NamedSource) else value
