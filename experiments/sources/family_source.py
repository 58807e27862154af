"""A family as a source: each replicate has a graph of its own, which a generator draws.

See docs/studies.md, "On a family of networks".
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.importing.labelled import LabelledGraph
from abm.importing.listed_links import NothingToWeighError
from abm.importing.networkx_graphs import read_links
from abm.internal import (
    FixedNetwork,
    Runs,
    Schedule,
    check_search_size,
    random_start,
    replicate_keys,
    require_memory,
    search_seconds,
    shares_by_block,
)
from abm.networks.families import generate
from abm.parameters.named_sources import weights_digest
from abm.parameters.table import Parameters
from experiments.estimates import Estimate
from experiments.formats.networks.loading import is_graph_like, load_graph
from experiments.formats.text import Notify
from experiments.sources.burn_in import NOT_STATIONARY, BurnIn
from experiments.sources.family_forecast import (
    corrected_forecast,
    finite_size_corrections,
    mean_field_forecast,
    mean_over_graphs,
)
from experiments.sources.family_states import SampledState, family_limit
from experiments.sources.mean_field_limit import MIXED_STATES, Limit
from experiments.sources.network_source import (
    NetworkSource,
    is_machine,
    means_by_type,
    members_of,
    network_of,
)
from experiments.sources.network_theory import NetworkAnalysis, type_names
from experiments.sources.source import Forecast, ReplicateSetup, RunEnds, Source
from experiments.sources.source_loader import graph_digest
from experiments.sources.versions import networkx_version
from experiments.user_code.code_digest import digest
from experiments.user_code.family_functions import call_family, unnamed_seed_argument
from experiments.user_code.handling import errors_explained
from meanfield import BlockGraphon, InputError
from meanfield.internal import ControlVariate, Floats, Ints, SteadyState, progress_as_step

# The first graphs, called the sample, stand for all in the burn-in, the steady states and the mean
# field's path. There are fewer of them if their nodes and links would exceed the budget.
_USUAL_SAMPLE = 8
_SMALLEST_SAMPLE = 2
_SAMPLE_BUDGET = 400_000
# The prediction may take up to this many times as many graphs as the sample has.
_PREDICTED_PER_SAMPLED = 8
# The memory that a NetworkX graph takes.
_BYTES_PER_LINK = 400
_BYTES_PER_NODE = 800


def draw_graph(parameters: Parameters, n: int, key: int, notify: Notify) -> LabelledGraph:
    """Return the family's graph of n nodes for the replicate that has this random key."""
    family = parameters.family
    assert family
    seed = key >> 33  # every generator takes 31 bits
    if family.function is None:
        degree = parameters.degree or 0
        bytes_needed = n * (_BYTES_PER_NODE + _BYTES_PER_LINK * degree / 2)
        require_memory(bytes_needed, f"a graph of {n:,} agents")
        return read_links(generate(family.digest, n, degree, parameters.shortcuts, seed))
    with errors_explained(f"the family {family.label}"):
        graph = call_family(family.function.code, n, seed)
    wanted = f"the family {family.label} must return a NetworkX graph of {n:,} nodes"
    if not is_graph_like(graph):
        raise InputError(
            f"{wanted}, its adjacency matrix or a DataFrame of its links, "
            f"not {type(graph).__name__}"
        )
    options = parameters.link_options
    load = partial(load_graph, graph, notify, draw_types=family.draw_types or None)
    try:
        loaded = load(options=options)
    except NothingToWeighError:
        # A multigraph may have no repeated link by chance. The options only decide what is checked.
        loaded = load(options=options._replace(weighted=False))
    if len(loaded.nodes) != n:
        raise InputError(f"{wanted}, not one of {len(loaded.nodes):,}")
    return loaded


def analysis_of(
    graph: LabelledGraph,
    parameters: Parameters,
    key: int,
    machines: NDArray[np.bool_] | None = None,
) -> NetworkAnalysis:
    """Put agents on a family's graph, and return its analysis. The `machines` may be given."""
    scale = parameters.scale if len(graph.ends) else 1.0  # with no links, any will do
    network = network_of(graph, replace(parameters, payoff_scale=scale), key, machines=machines)
    network = replace(network, vetted=True)
    return NetworkAnalysis(network, parameters.theta, parameters.initial)


class FamilySource(Source):
    """A fresh graph for each replicate. `Source` describes the other attributes and methods.

    Attributes:
        sample: a source for each of the first graphs, which stand for all.
        fingerprint: a digest of those graphs. It shows whether the generator has changed since a
            folder was written, as it may with a new NetworkX.
    """

    varies = True

    def __init__(self, parameters: Parameters, n: int, key: int, *, rough: bool = False) -> None:
        """A `rough` source only serves to estimate the cost, and does not search for placements."""
        self.key = key
        self.parameters = parameters
        self.theta = parameters.theta
        self._n = n
        self._remarks: list[str] = []
        self._searches_placement = parameters.placement == "best"
        if self._searches_placement and rough:
            self.parameters = replace(parameters, placement="hubs")
        # The prediction returns to the first graphs, and must not search them again.
        self._placements: dict[int, NDArray[np.bool_]] = {}

        keys = replicate_keys(key, range(_USUAL_SAMPLE)).tolist()
        graphs = self._draw_sample(keys)
        digests = [self._digest_of(graph) for graph in graphs]
        self.fingerprint = digest(digests)
        self._check_use_of_seed(digests, keys[0])
        self.types, self.sample = self._analyse_sample(graphs, keys)

        first = self.sample[0]
        self.networks = first.networks
        self.shares = first.shares
        self.start = first.start
        self.block_sizes = first.block_sizes
        self.members = first.members
        self._mean_limit = _mean_limit([graph.limit for graph in self.sample])
        self.limit = self._limit_given(np.zeros((0, 0)))

    @property
    def centre(self) -> float:
        return self._mean_limit.reached.J1

    def states_after_runs(self, ends: RunEnds) -> tuple[Limit, Ints | None]:
        limit = self._limit_given(ends.limits)
        distances = np.subtract.outer(ends.adoption, [state.J1 for state in limit.states])
        return limit, np.abs(distances).argmin(axis=1)

    def manifest_entry(self, name_of: Callable[[BlockGraphon], str]) -> dict[str, Any]:
        return {"graphs": self.fingerprint, "types": self.types}

    def require_usable(self, earlier: Mapping[str, Any], *, local: bool) -> None:
        if earlier.get("graphs", self.fingerprint) != self.fingerprint:
            raise InputError(
                "the folder holds a different study (its family now gives other graphs for the "
                "same seeds: the generator, or the version of NetworkX, has changed); "
                "choose another folder"
            )

    def burn_in(self, given: float | None, stored: float | None = None) -> BurnIn:
        """Return the longer burn-in of the two sampled graphs that should forget most slowly."""
        slowest_first = sorted(
            self.sample, key=lambda graph: (not graph.has_several_states, graph.state.rate)
        )
        tested = slowest_first[:2]
        burn_ins = [graph.burn_in(given, stored) for graph in tested]
        longest = max(burn_ins, key=lambda burn_in: burn_in.time)
        warnings = []
        for graph, burn_in in zip(tested, burn_ins, strict=True):
            if burn_in.warning and burn_in is not longest:
                # This graph will get the longer time too, so it is judged again at that.
                warnings.append(graph.burn_in(longest.time).warning)
            else:
                warnings.append(burn_in.warning)
        return BurnIn(
            longest.time,
            warning=max(warnings),  # any warning sorts after the empty one
            extended=any(burn_in.extended for burn_in in burn_ins),
            too_short=any(burn_in.too_short for burn_in in burn_ins),
        )

    def control(
        self, schedule: Schedule, burn_in: BurnIn, *, forced: bool
    ) -> ControlVariate | None:
        """Return the first graph's control variate, if every sampled graph has one.

        It only stands for the others: `setups` gives each replicate weights for its own graph.
        """
        controls = [graph.control(schedule, burn_in, forced=forced) for graph in self.sample]
        return controls[0] if all(controls) else None

    def estimate(
        self, values: Floats, control: ControlVariate | None, schedule: Schedule
    ) -> Estimate:
        return self.sample[0].estimate(values, control, schedule)

    def seconds(self, duration: float, controlled_records: int) -> float:
        drawing = 3e-3 + 5e-6 * (self.n + self._typical_links)
        return drawing + self._search_seconds + super().seconds(duration, controlled_records)

    def theory_seconds(self, replicates: int) -> float:
        searching = len(self.sample) * self._search_seconds
        predicted_graphs = min(replicates, 2 * len(self.sample))
        seconds_per_prediction = 0.02 + 1e-4 * self._typical_links
        return searching + predicted_graphs * seconds_per_prediction

    def library_versions(self) -> str:
        return "NetworkX " + networkx_version()

    def bytes_needed(self, storage: str) -> float:
        return _BYTES_PER_NODE * self.n + _BYTES_PER_LINK * self._typical_links

    def notices(self) -> dict[str, list[str]]:
        return self.sample[0].notices() | {"reading": self._remarks[:1]}

    def path(self, times: Floats) -> Floats:
        return mean_over_graphs([graph.path(times) for graph in self.sample])

    def setups(self, indices: range, control: ControlVariate | None) -> Iterator[ReplicateSetup]:
        for index, analysis in zip(indices, self._analyses(indices), strict=True):
            network = analysis.network
            members = members_of(network, self.types)
            own_control = None
            if control:
                # Any weights leave the mean as it is, so zeros serve where there are no better.
                zero_weights = ControlVariate(np.zeros(self.n), members, 0.0, 0.0)
                own_control = analysis.control(self.types, rough=True) or zero_weights
            start = random_start(shares_by_block(network, analysis.initial))
            yield ReplicateSetup(
                indices=range(index, index + 1),
                runs=Runs(FixedNetwork(network), self.theta, start, self.key),
                members=members,
                control=own_control,
                limits=means_by_type(network, members, analysis.mean_field.adoption),
                blocks=network.blocks,
            )

    def forecast(self, found: Estimate, burn_in: BurnIn, limits: Floats) -> Forecast:
        if self._limit_given(limits).depends_on_graph:
            return mean_field_forecast(limits)._replace(reason=MIXED_STATES)
        if burn_in.keeps_transient:
            return mean_field_forecast(limits)._replace(reason=NOT_STATIONARY)
        fewest = len(self.sample)
        most = _PREDICTED_PER_SAMPLED * fewest
        # This is a generator, so that a further graph is drawn only if it is needed.
        further = (
            NetworkSource(analysis, self.key, self.types)
            for analysis in self._analyses(range(fewest, most))
        )
        corrections = finite_size_corrections(
            chain(self.sample, further), limits, burn_in, fewest=fewest, most=most
        )
        return corrected_forecast(limits, corrections, found, burn_in)

    @property
    def _typical_links(self) -> float:
        return self.sample[0].network.expected_edges()

    @property
    def _search_seconds(self) -> float:
        """A guess of how long the placement of machines takes on one graph."""
        return search_seconds(self.n, self._typical_links) if self._searches_placement else 0.0

    def _limit_given(self, limits: Floats) -> Limit:
        """Return the steady states of the sample, and those in the later replicates' `limits`."""
        states = [
            SampledState(state, index, reached=state is graph.limit.reached)
            for index, graph in enumerate(self.sample)
            for state in graph.limit.states
        ]
        rate = self._mean_limit.reached.rate
        for index in range(len(self.sample), len(limits)):
            state = SteadyState(limits[index, 1:], float(limits[index, 0]), rate)
            states.append(SampledState(state, index, reached=True))
        return family_limit(self._mean_limit, states)

    def _draw_sample(self, keys: list[int]) -> list[LabelledGraph]:
        """Draw the first graphs, and refuse them if they are too large to search for placements."""
        n, degree = self._n, self.parameters.degree
        if self._searches_placement:  # a named family's size is known before any graph is drawn
            check_search_size(n, n * (degree or 0) / 2, in_family=True)
        first = draw_graph(self.parameters, n, keys[0], self._remarks.append)
        if self._searches_placement and not degree:
            check_search_size(n, len(first.ends), in_family=True)
        count = max(_SAMPLE_BUDGET // (len(first.ends) + n), _SMALLEST_SAMPLE)
        graphs = [first, *(self._draw_quietly(key) for key in keys[1:count])]
        options = self.parameters.link_options
        listings = [graph.listed for graph in graphs if graph.listed and len(graph.ends)]
        if listings and all(listed.has_nothing_to_weigh(options) for listed in listings):
            raise InputError(
                f"weighted has nothing to weigh: the family's first {len(graphs)} graphs have no "
                "weights, and no link is repeated"
            )
        return graphs

    def _analyse_sample(
        self, graphs: list[LabelledGraph], keys: list[int]
    ) -> tuple[list[str], list[NetworkSource]]:
        """Return the types that occur in the first graphs, and a source for each graph."""
        analyses = []
        for index, graph in enumerate(graphs):
            with progress_as_step("Sampling the family", index, len(graphs)):
                analyses.append(self._analysis(graph, index, keys[index]))
        names = [name for analysis in analyses for name in type_names(analysis.network)]
        types = list(dict.fromkeys(names))
        sources = []
        while analyses:  # an analysis grows large in use, so each is let go before the next
            sources.append(NetworkSource(analyses.pop(0), self.key, types))
        return types, sources

    def _digest_of(self, graph: LabelledGraph) -> str:
        """Return a digest of a graph, with the weights and directions that count."""
        return graph_digest(graph) + weights_digest(graph, self.parameters.link_options)

    def _check_use_of_seed(self, digests: list[str], first_key: int) -> None:
        """Check that a user's function draws its random numbers from the seed that it gets."""
        family = self.parameters.family
        if not (family and family.function):
            return
        if self._digest_of(self._draw_quietly(first_key)) != digests[0]:
            raise InputError(
                f"the family {family.label} gave two different graphs for one seed; "
                "it must draw all its random numbers from the seed that it is given"
            )
        argument = unnamed_seed_argument(family.function.code)
        if argument and len(set(digests)) == 1:
            self._remarks.insert(
                0,
                f"the family {family.label} gives the same graph for every seed; its argument "
                f"'{argument}' gets the seed, so rename that to 'seed' if this is meant",
            )

    def _analysis(self, graph: LabelledGraph, index: int, key: int) -> NetworkAnalysis:
        """Return the analysis of a replicate's graph, and remember a placement found by search."""
        analysis = analysis_of(graph, self.parameters, key, self._placements.get(index))
        if self._searches_placement and index < _PREDICTED_PER_SAMPLED * _USUAL_SAMPLE:
            self._placements[index] = is_machine(analysis.network)
        return analysis

    def _draw_quietly(self, key: int) -> LabelledGraph:
        """Draw a graph without remarks, which would only repeat those on the first graph."""
        # The graph keeps its weights all the same. A multigraph that happens to repeat no link
        # must not be refused for having nothing to weigh.
        return draw_graph(replace(self.parameters, weighted=False), self._n, key, lambda _: None)

    def _analyses(self, indices: range) -> Iterator[NetworkAnalysis]:
        """Draw and analyse the graphs of these replicates, one at a time."""
        for index, key in zip(indices, replicate_keys(self.key, indices).tolist(), strict=True):
            analysis = self._analysis(self._draw_quietly(key), index, key)
            if new := set(analysis.network.block_types).difference(self.types):
                raise InputError(
                    f"a graph of the family has the type {min(new)!r}, which its first ones lack"
                )
            yield analysis


def _mean_limit(limits: list[Limit]) -> Limit:
    """Return a limit whose one state is the mean of those reached, with the slowest one's rate."""
    states = [limit.reached for limit in limits]
    by_type = mean_over_graphs([state.adoption for state in states])
    overall = float(np.mean([state.J1 for state in states]))
    mean = SteadyState(by_type, overall, min(state.rate for state in states))
    return Limit(mean, (mean,), mean_over_graphs([limit.masses for limit in limits]))
