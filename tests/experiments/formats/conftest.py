import pytest

from experiments.formats.networks import reading
from experiments.formats.networks.assembly import assemble
from experiments.formats.networks.raw import TraitOptions
from meanfield import Population


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")

    def read(edges, nodes=None, name="edges", traits=None, **options):
        """The links, each node's traits, and the notices."""
        notices, traits = [], TraitOptions(**traits or {})
        for file, content in ((name, edges), ("nodes", nodes or "")):
            (folder / file).write_bytes(content.encode() if isinstance(content, str) else content)
        table = nodes and reading.read_node_table(folder / "nodes", notices.append, traits=traits)
        found = reading.read_network(folder / name, table, notices.append, traits=traits, **options)
        share = None if table or found.table else 0.5
        population = Population.humans_and_machines()
        graph = assemble(found, table, population, share, "n", 1, notices.append)[0].to_networkx()
        traits = {node: (data["type"], data["beta"]) for node, data in graph.nodes(data=True)}
        return set(map(frozenset, graph.edges)), traits, "\n".join(notices)

    return read
