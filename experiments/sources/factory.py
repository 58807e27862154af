"""From parameters to their source."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abm.internal import Graph, stored_links
from abm.parameters.table import DESIGN_KEYS, Parameters
from experiments.formats.graphon_file import from_record
from experiments.sources.graphon_source import GraphonSource
from experiments.sources.network_source import NetworkSource, network_of
from experiments.sources.network_theory import NetworkAnalysis
from experiments.sources.source import Source
from meanfield import BlockGraphon, InputError


class Sources:
    """Each graphon is designed, or fails to be, once; and each network's links are held once."""

    def __init__(
        self, seed: int, stored_graphons: Mapping[str, Any], *, rough: bool = False
    ) -> None:
        """`rough` sources only serve to estimate the cost, and skip a family's slow searches."""
        self._seed, self._stored, self._rough = seed, stored_graphons, rough
        self._graphons: dict[object, BlockGraphon | InputError] = {}
        self._links: dict[str, Graph] = {}

    def __call__(
        self, parameters: Parameters, n: int, key: int, earlier: Mapping[str, Any]
    ) -> Source:
        """`earlier` is the case's entry in a folder, whose design or placement is kept."""
        if parameters.family:
            from experiments.sources.family_source import (
                FamilySource,  # loads pandas and the readers
            )

            return FamilySource(parameters, n, key, rough=self._rough)
        if (given := parameters.network) is None:
            return GraphonSource(
                self._graphon(parameters, earlier.get("graphon")), n, parameters, key
            )
        if given.digest not in self._links:
            self._links[given.digest] = stored_links(n, given.graph.ends)
        machines = np.isin(np.arange(n), earlier["machines"]) if "machines" in earlier else None
        links = self._links[given.digest]
        network = network_of(given.graph, parameters, self._seed, links, machines)
        network = replace(network, vetted=True)
        return NetworkSource(
            NetworkAnalysis(network, parameters.theta, parameters.initial),
            key,
            parameters=parameters,
        )

    def _graphon(self, parameters: Parameters, name: str | None) -> BlockGraphon:
        key = name or tuple(
            getattr(parameters, key) for key in ("graphon", "theta", "traits", *DESIGN_KEYS)
        )
        if key not in self._graphons:
            try:
                self._graphons[key] = (
                    from_record(self._stored[name]) if name else parameters.build_graphon()
                )
            except InputError as error:
                self._graphons[key] = error
        if isinstance(graphon := self._graphons[key], InputError):
            raise graphon
        return graphon
