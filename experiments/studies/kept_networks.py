"""A results folder's copies of its networks, each named after its digest."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from abm.importing.labelled import LabelledGraph
from abm.parameters.named_sources import GivenNetwork
from experiments.formats.files import UNFINISHED, replacing
from experiments.sources.source_loader import graph_digest
from experiments.studies.folder_format import NETWORKS
from meanfield import InputError
from meanfield.internal import TRAIT_DEFAULTS


def keep_networks(folder: Path, networks: Iterable[GivenNetwork]) -> None:
    for leftover in (folder / NETWORKS).glob(f"{UNFINISHED}*"):
        leftover.unlink()
    for network in networks:
        (folder / NETWORKS).mkdir(exist_ok=True)
        graph = network.graph
        whole = all(
            isinstance(node, int) and not isinstance(node, bool) and abs(node) < 2**63
            for node in graph.nodes
        )
        nodes = pd.DataFrame({"node": graph.nodes if whole else list(map(str, graph.nodes))})
        if graph.types:
            nodes = nodes.assign(type=graph.types, beta=graph.own_beta)
        nodes = nodes.assign(**graph.traits)
        links = pd.DataFrame(graph.ends.astype(np.int32), columns=["source", "target"])
        for table, path in zip((nodes, links), _files(folder, network.digest), strict=True):
            with replacing(path) as temporary:
                table.to_parquet(temporary, index=False)


def kept_network(folder: Path, digest: str) -> LabelledGraph:
    try:
        nodes, links = map(pd.read_parquet, _files(folder, digest))
        traits = (
            (nodes["type"].tolist(), nodes["beta"].to_numpy(float))
            if "type" in nodes
            else ((), None)
        )
        own = {name: nodes[name].to_numpy(float) for name in TRAIT_DEFAULTS if name in nodes}
        graph = LabelledGraph(nodes["node"].tolist(), links.to_numpy(np.int64), *traits)
        graph = replace(graph, traits=own)
    except (OSError, ValueError, KeyError):
        graph = None
    if graph is None or graph_digest(graph) != digest:
        raise InputError(
            f"a network in {folder / NETWORKS} is missing or damaged; "
            "run the study again to mend it"
        )
    return graph


def _files(folder: Path, digest: str) -> list[Path]:
    return [folder / NETWORKS / f"{digest}.{part}.parquet" for part in ("nodes", "links")]
