"""What a user gives besides numbers: a graphon, a network or a family."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from abm.importing.labelled import LabelledGraph
from abm.networks.families import FAMILIES
from experiments.formats.graphon_file import read_graphon_file, to_record
from experiments.formats.text import Notify
from experiments.user_code.code_digest import digest
from experiments.user_code.family_functions import check_family_function
from experiments.user_code.handling import UserCode
from meanfield import BlockGraphon, InputError, Population
from meanfield.internal import Behaviour, checks


@dataclass(frozen=True)
class Labelled:
    """The `digest` identifies it; the `label` only names it in tables."""

    label: str
    digest: str


@dataclass(frozen=True)
class GivenGraphon(Labelled):
    graphon: BlockGraphon
    designed_for: object = None

    @property
    def behaviour(self) -> Behaviour:
        return self.graphon.behaviour


@dataclass(frozen=True)
class GivenNetwork(Labelled):
    graph: LabelledGraph
    taken: Mapping[str, Any] = field(compare=False)

    @property
    def behaviour(self) -> Behaviour:
        return (
            Behaviour.of(np.zeros(0))
            if not self.graph.types
            else self.graph.behaviour(Population.humans_and_machines())
        )


@dataclass(frozen=True)
class GivenFamily(Labelled):
    """One of `FAMILIES`, whose name is its digest, or a user's function."""

    function: UserCode | None = None
    draw_types: bool = True  # even if its graphs have types


@dataclass(frozen=True)
class Loader:
    """Files are looked for from `folder`. With `draw_types`, a human share was given."""

    notify: Notify
    folder: Path = Path()
    reading: Mapping[str, Any] = field(default_factory=dict)
    draw_types: bool = False

    def graphon(self, source: object, label: str = "") -> GivenGraphon:
        theta = None
        if isinstance(source, str | os.PathLike):
            label = label or str(source)
            source, theta = read_graphon_file(self.folder / Path(source).expanduser(), self.notify)
        if not isinstance(source, BlockGraphon):
            raise InputError(f"graphon must be a file name or a BlockGraphon, not {source!r:.60}")
        content = digest(to_record(source))
        return GivenGraphon(label or f"graphon-{content[:8]}", content, source, theta)

    def network(self, source: object, label: str = "") -> GivenNetwork:
        from experiments.formats.networks.loading import load_network

        graph, taken = load_network(
            source, self.reading, self.notify, draw_types=self.draw_types, folder=self.folder
        )
        graph = graph if self.draw_types else graph.in_order_of_label()
        content = graph_digest(graph)
        name = str(source) if isinstance(source, str | os.PathLike) else f"network-{content[:8]}"
        return GivenNetwork(label or name, content, graph, taken)

    def family(self, source: object, label: str = "") -> GivenFamily:
        if not callable(source):
            word = source.strip().lower().replace("_", "-") if isinstance(source, str) else source
            name = checks.choice("family", word, FAMILIES)
            return GivenFamily(label or name, name)
        check_family_function(source)
        code = UserCode(source)
        content = digest([code.digest, code.settings])
        name = code.name if code.name.isidentifier() else f"family-{content[:8]}"
        return GivenFamily(label or name, content, code, self.draw_types)


def graph_digest(graph: LabelledGraph) -> str:
    own = [] if graph.own_beta is None else np.flatnonzero(~np.isnan(graph.own_beta)).tolist()
    beta = [] if graph.own_beta is None else graph.own_beta[own].tolist()
    links = hashlib.sha256(graph.ends.astype("<i8").tobytes()).hexdigest()
    traits = [[name, np.nan_to_num(v, nan=-1).tolist()] for name, v in sorted(graph.traits.items())]
    return digest([list(map(str, graph.nodes)), list(graph.types), own, beta, links, *traits])


def shown(value: object) -> Any:
    return value.label if isinstance(value, Labelled) else value
