"""The values of the parameters `graphon`, `network` and `family`, once they are loaded."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from abm.importing.labelled import LabelledGraph
from abm.importing.listed_links import LinkOptions
from meanfield.graphon import BlockGraphon
from meanfield.reply import FunctionReply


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

    def weights_digest(self, options: LinkOptions) -> str:
        """Identify the weights and directions that count. `digest` covers only who is linked."""
        return weights_digest(self.graph, options)


@dataclass(frozen=True)
class GivenFamily(NamedSource):
    """A named family, whose name is its digest, or a user's function."""

    function: FamilyFunction | None = None
    draw_types: bool = True  # even if its graphs have types


def weights_digest(graph: LabelledGraph, options: LinkOptions) -> str:
    """Return a digest of the graph's weights and directions, or "" if the options use neither."""
    return "" if options.are_plain or graph.listed is None else graph.listed.digest(options)


def label_or_value(value: object) -> Any:
    """Return a parameter's value as tables and manifests hold it."""
    if isinstance(value, FunctionReply):
        return value.name
    return value.label if isinstance(value, NamedSource) else value
