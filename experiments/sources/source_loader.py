"""Loading what a user gives besides numbers: a graphon, a network or a family."""

import hashlib
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from abm.importing.labelled import LabelledGraph
from abm.importing.listed_links import PLAIN_LINKS, LinkOptions
from abm.networks.families import FAMILIES
from abm.parameters.checking import (
    check_effects,
    check_keys,
    checked_parameters,
    checked_value,
    given_values,
    link_options_among,
    source_among,
)
from abm.parameters.named_sources import (
    GivenFamily,
    GivenGraphon,
    GivenNetwork,
    NamedSource,
    weights_digest,
)
from abm.parameters.table import Parameters
from experiments.formats.graphon_file import read_graphon_file, to_record
from experiments.formats.text import Notify
from experiments.user_code.code_digest import digest
from experiments.user_code.family_functions import check_family_function
from experiments.user_code.handling import UserCode
from experiments.user_code.reply_functions import code_of, fingerprinted
from meanfield import BlockGraphon, InputError
from meanfield.internal import FunctionReply, checks


@dataclass(frozen=True)
class Loader:
    """Loads graphons, networks and families, and gives each a label and a digest of its content.

    Attributes:
        notify: receives remarks on how a file was read.
        folder: the folder that relative file names start from.
        reading: the options for reading a network file.
        draw_types: whether the nodes' types are drawn, because a human share was given.
        link_options: whether any case uses the links' weights, and their directions.
    """

    notify: Notify
    folder: Path = Path()
    reading: Mapping[str, Any] = field(default_factory=dict)
    draw_types: bool = False
    link_options: LinkOptions = PLAIN_LINKS

    def checked(self, key: str, value: object, label: str = "") -> Any:
        """Return the value of n or of a parameter in its standard form, loading it if need be."""
        if key == "n":
            return checks.agent_count(value)
        loaders = {"graphon": self.graphon, "network": self.network, "family": self.family}
        if key in loaders and not isinstance(value, NamedSource):
            return loaders[key](value, label)
        checked = checked_value(key, value)
        return fingerprinted(checked, label) if isinstance(checked, FunctionReply) else checked

    def graphon(self, source: object, label: str = "") -> GivenGraphon:
        """Load a graphon, given as a `BlockGraphon` or as the name of a file."""
        theta = None
        if isinstance(source, str | os.PathLike):
            label = label or str(source)
            source, theta = read_graphon_file(self.folder / Path(source).expanduser(), self.notify)
        if not isinstance(source, BlockGraphon):
            raise InputError(f"graphon must be a file name or a BlockGraphon, not {source!r:.60}")
        content = digest(to_record(source))
        if isinstance(source.behaviour.reply, FunctionReply):
            code = code_of(fingerprinted(source.behaviour.reply))
            assert code is not None
            source = replace(source, reply=code)
            content = digest([content, code.digest])
        return GivenGraphon(label or f"graphon-{content[:8]}", content, source, theta)

    def network(self, source: object, label: str = "") -> GivenNetwork:
        """Load a network, given as a graph or as the name of a file."""
        from experiments.formats.networks.loading import load_network

        graph, taken = load_network(
            source,
            self.reading,
            self.notify,
            draw_types=self.draw_types,
            folder=self.folder,
            options=self.link_options,
        )
        if not self.draw_types:
            graph = graph.in_order_of_label()
        content = graph_digest(graph)
        mark = weights_digest(graph, self.link_options) or content
        name = str(source) if isinstance(source, str | os.PathLike) else f"network-{mark[:8]}"
        return GivenNetwork(label or name, content, graph, taken)

    def family(self, source: object, label: str = "") -> GivenFamily:
        """Load a family, given by its name or as a function that draws a graph."""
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
    """Return a digest of the nodes, their types and traits, and the links.

    Results folders store it, so what goes into it, and in which order, must not change.
    """
    nodes_with_beta, their_beta = [], []
    if graph.own_beta is not None:
        nodes_with_beta = np.flatnonzero(~np.isnan(graph.own_beta)).tolist()
        their_beta = graph.own_beta[nodes_with_beta].tolist()
    names = [str(node) for node in graph.nodes]
    links = hashlib.sha256(graph.ends.astype("<i8").tobytes()).hexdigest()
    traits = [
        [trait, np.nan_to_num(values, nan=-1).tolist()]
        for trait, values in sorted(graph.traits.items())
    ]
    return digest([names, list(graph.types), nodes_with_beta, their_beta, links, *traits])


def load_parameters(
    given: Mapping[str, Any], notify: Notify, reading: Mapping[str, Any] | None = None
) -> Parameters:
    """Check one value for each given parameter, and load the graphon, network or family."""
    check_keys(given, source_among(given))
    check_reading(given, reading)
    loader = Loader(
        notify,
        reading=reading or {},
        draw_types="human_share" in given,
        link_options=link_options_among({key: [value] for key, value in given.items()}),
    )
    parameters = checked_parameters({key: loader.checked(key, given[key]) for key in given})
    check_effects(given_values(parameters), notify)
    return parameters


def check_reading(keys: Collection[str], reading: Mapping[str, Any] | None) -> None:
    """Refuse flags for reading a network if there is no network among the keys."""
    if reading and "network" not in keys:
        raise InputError("the flags for reading a network have no effect without one")


def placement_seed(seed: int) -> list[int]:
    """Return the seed from which every command draws a given network's random placement."""
    return [seed, 1]
