import pytest

from abm.importing.contents import TypeOptions
from abm.parameters.table import Parameters
from experiments.formats.networks import reading
from experiments.formats.networks.assembly import assemble
from experiments.sources.network_source import network_of


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")

    def read(edges, nodes=None, name="edges", traits=None, **options):
        """The links, each node's traits, and the notices."""
        notices, type_options = [], TypeOptions(**traits or {})
        for file, content in ((name, edges), ("nodes", nodes or "")):
            (folder / file).write_bytes(content.encode() if isinstance(content, str) else content)
        table = nodes and reading.read_node_table(
            folder / "nodes", notices.append, type_options=type_options
        )
        found = reading.read_network(
            folder / name, table, notices.append, type_options=type_options, **options
        )
        read = assemble(found, table, notices.append, draw_types=not (table or found.table))
        graph = network_of(read, Parameters(), 1).to_networkx()
        traits = {node: (data["type"], data["beta"]) for node, data in graph.nodes(data=True)}
        return set(map(frozenset, graph.edges)), traits, "\n".join(notices)

    return read
