"""A family as a source: each replicate has a graph of its own, which a generator draws."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.importing.labelled import LabelledGraph
from abm.importing.networkx_graphs import is_networkx, read_links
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
from abm.parameters.table import Parameters
from experiments.estimates import UNMEASURED, Estimate, estimate
from experiments.formats.networks.loading import load_graph
from experiments.formats.text import Notify
from experiments.sources.burn_in import NOT_STATIONARY, BurnIn
from experiments.sources.family_states import GraphsState, family_limit
from experiments.sources.graphon_theory import MIXED_STATES, Limit
from experiments.sources.network_source import (
    NetworkSource,
    contradiction,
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
from meanfield.internal import (
    MACHINE,
    PAIRS_ALONE,
    WITH_LOOPS,
    ControlVariate,
    Floats,
    Guarantee,
    Ints,
    SteadyState,
    progress_as_step,
    report_progress,
)

# The first graphs stand for all in the burn-in, the steady states and the mean field's path.
_FEWEST_SAMPLED, _USUALLY_SAMPLED, _LINKS_SAMPLED = 2, 8, 400_000
# The prediction takes up to this many times as many, until its 95% interval is this narrow.
_FURTHER, _SHARP_ENOUGH, _TOO_VAGUE = 8, 0.0005, 0.005
_BYTES_A_LINK, _BYTES_A_NODE = 400, 800
_NOT_PROVEN = Guarantee(None, None, "nothing is proved for an average over a family's graphs")


def draw_graph(parameters: Parameters, n: int, key: int, notify: Notify) -> LabelledGraph:
    family, seed = parameters.family, key >> 33  # every generator takes 31 bits
    assert family
    if family.function is None:
        degree = parameters.degree or 0
        require_memory(n * (_BYTES_A_NODE + _BYTES_A_LINK * degree / 2), f"a graph of {n:,} agents")
        return read_links(generate(family.digest, n, degree, parameters.shortcuts, seed))
    with errors_explained(f"the family {family.label}"):
        graph = call_family(family.function.code, n, seed)
    if not is_networkx(graph) or len(graph) != n:
        found = f"one of {len(graph):,}" if is_networkx(graph) else type(graph).__name__
        raise InputError(
            f"the family {family.label} must return a NetworkX graph of {n:,} nodes, not {found}"
        )
    return load_graph(graph, notify, draw_types=family.draw_types or None)


def analysis_of(
    graph: LabelledGraph,
    parameters: Parameters,
    key: int,
    machines: NDArray[np.bool_] | None = None,
) -> NetworkAnalysis:
    scale = parameters.scale if len(graph.ends) else 1.0  # with no links, any will do
    network = network_of(graph, replace(parameters, payoff_scale=scale), key, machines=machines)
    network = replace(network, vetted=True)
    return NetworkAnalysis(network, parameters.theta, parameters.initial)


class FamilySource(Source):
    varies = True

    def __init__(self, parameters: Parameters, n: int, key: int, *, rough: bool = False) -> None:
        """A `rough` source only serves to estimate the cost, and does not search for placements."""
        self.parameters, self.theta, self.key, self._n = parameters, parameters.theta, key, n
        self._remarks: list[str] = []
        self._searches = parameters.placement == "best"
        if self._searches:  # a named family's size is known before any graph is drawn
            check_search_size(n, n * (parameters.degree or 0) / 2, in_family=True)
        keys = replicate_keys(key, range(_USUALLY_SAMPLED)).tolist()
        graphs = [draw_graph(parameters, n, keys[0], self._remarks.append)]
        if self._searches and not parameters.degree:
            check_search_size(n, len(graphs[0].ends), in_family=True)
        if self._searches and rough:
            self.parameters = replace(parameters, placement="hubs")
        # The prediction returns to the first graphs, and must not search them again.
        self._placements: dict[int, NDArray[np.bool_]] = {}
        count = max(_LINKS_SAMPLED // (len(graphs[0].ends) + n), _FEWEST_SAMPLED)
        graphs += map(self._graph, keys[1:count])
        # Tells a folder's generator from one that has changed, as with a new NetworkX.
        self.fingerprint = digest(list(map(graph_digest, graphs)))
        self._check_function(graphs, keys[0])
        analyses = []
        for index, graph in enumerate(graphs):
            with progress_as_step("Sampling the family", index, len(graphs)):
                analyses.append(self._analysis(graph, index, keys[index]))
        self.types = list(dict.fromkeys(t for a in analyses for t in type_names(a.network)))
        self.sample = [NetworkSource(analyses.pop(0), key, self.types) for _ in graphs]
        first = self.sample[0]
        self.networks, self.shares, self.start = first.networks, first.shares, first.start
        self.block_sizes, self.members = first.block_sizes, first.members
        reached = _mean_state(tuple(graph.limit.reached for graph in self.sample))
        masses = _mean_of([graph.limit.masses for graph in self.sample])
        self._mean_limit = Limit(reached, (reached,), masses)
        self.limit = self.limit_given(np.zeros((0, 0)))

    @property
    def centre(self) -> float:
        return self._mean_limit.reached.J1

    def limit_given(self, limits: Floats) -> Limit:
        """List the steady states of the first graphs, and those in the replicates' `limits`."""
        found = [
            GraphsState(state, index, state is graph.limit.reached)
            for index, graph in enumerate(self.sample)
            for state in graph.limit.states
        ]
        rate = self._mean_limit.reached.rate
        for index in range(len(self.sample), len(limits)):
            state = SteadyState(limits[index, 1:], float(limits[index, 0]), rate)
            found.append(GraphsState(state, index, reached=True))
        return family_limit(self._mean_limit, found)

    def states_after_runs(self, ends: RunEnds) -> tuple[Limit, Ints | None]:
        limit = self.limit_given(ends.limits)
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
        slowest = sorted(self.sample, key=lambda graph: (not graph.several, graph.state.rate))[:2]
        found = [graph.burn_in(given, stored) for graph in slowest]
        longest = max(found, key=lambda burn_in: burn_in.time)
        doubts = (
            graph.burn_in(longest.time) if own.warning and own is not longest else own
            for graph, own in zip(slowest, found, strict=True)
        )
        return BurnIn(
            longest.time,
            max(own.warning for own in doubts),
            any(own.extended for own in found),
            any(own.too_short for own in found),
        )

    def control(
        self, schedule: Schedule, burn_in: BurnIn, *, forced: bool
    ) -> ControlVariate | None:
        """The first graph's, which stands for the weights that each will get."""
        found = [graph.control(schedule, burn_in, forced=forced) for graph in self.sample]
        return found[0] if all(found) else None

    def estimate(
        self, values: Floats, control: ControlVariate | None, schedule: Schedule
    ) -> Estimate:
        return self.sample[0].estimate(values, control, schedule)

    def seconds(self, duration: float, controlled_records: int) -> float:
        drawing = 3e-3 + 5e-6 * (self.n + self.sample[0].network.expected_edges())
        return drawing + self._search_seconds + super().seconds(duration, controlled_records)

    def theory_seconds(self, replicates: int) -> float:
        links = self.sample[0].network.expected_edges()
        predicted = min(replicates, 2 * len(self.sample))
        return len(self.sample) * self._search_seconds + predicted * (0.02 + 1e-4 * links)

    @property
    def _search_seconds(self) -> float:
        links = self.sample[0].network.expected_edges()
        return search_seconds(self.n, links) if self._searches else 0.0

    def library_versions(self) -> str:
        return "NetworkX " + networkx_version()

    def bytes_needed(self, storage: str) -> float:
        return _BYTES_A_NODE * self.n + _BYTES_A_LINK * self.sample[0].network.expected_edges()

    def notices(self) -> dict[str, list[str]]:
        return self.sample[0].notices() | {"reading": self._remarks[:1]}

    def path(self, times: Floats) -> Floats:
        return _mean_of([graph.path(times) for graph in self.sample])

    def setups(self, indices: range, control: ControlVariate | None) -> Iterator[ReplicateSetup]:
        for index, analysis in zip(indices, self._analyses(indices), strict=True):
            network, own = analysis.network, None
            members = members_of(network, self.types)
            if control:
                # Any weights leave the mean as it is, so zeros serve where there are no better.
                nothing = ControlVariate(np.zeros(self.n), members, 0.0, 0.0)
                own = analysis.control(self.types, rough=True) or nothing
            runs = Runs(
                FixedNetwork(network),
                self.theta,
                random_start(shares_by_block(network, analysis.initial)),
                self.key,
            )
            limits = means_by_type(network, members, analysis.mean_field.adoption)
            yield ReplicateSetup(
                range(index, index + 1), runs, members, own, limits, network.blocks
            )

    def forecast(self, found: Estimate, burn_in: BurnIn, limits: Floats) -> Forecast:
        """The mean field is known on every graph; what finite size adds varies far less."""
        limit, count = _mean_of(limits), len(limits)
        limit_half_width = _half_width(limits[:, 0])
        forecast = Forecast(
            limit[0],
            limit[0],
            type_limits=limit[1:],
            J1_half_width=limit_half_width,
            proven=_NOT_PROVEN,
        )
        if self.limit_given(limits).depends_on_graph:
            return forecast._replace(reason=MIXED_STATES)
        if burn_in.keeps_transient:
            return forecast._replace(reason=NOT_STATIONARY)
        further = self._analyses(range(len(self.sample), _FURTHER * len(self.sample)))
        graphs = chain(self.sample, (NetworkSource(a, self.key, self.types) for a in further))
        added, reach = [], math.inf
        for k, graph in enumerate(islice(graphs, count), 1):
            report_progress("Predicting", k, min(count, _FURTHER * len(self.sample)))
            own = graph.forecast(UNMEASURED, burn_in, limits)
            if own.reason:
                return forecast._replace(reason=f"on some of the family's graphs, {own.reason}")
            added.append(np.append(own.predicted, own.type_predictions) - limits[k - 1])
            if k >= min(len(self.sample), count):
                reach = 0.0 if k == count else _half_width(np.array(added)[:, 0])
                if reach <= _SHARP_ENOUGH:
                    break
        means = np.clip(limit + _mean_of(added), 0, 1)
        reason = contradiction(means[0], PAIRS_ALONE if own.remark else WITH_LOOPS, found, burn_in)
        if reason or reach > _TOO_VAGUE:
            return forecast._replace(reason=reason or "the family's graphs differ too much")
        return forecast._replace(
            predicted=means[0],
            predicted_half_width=_half_width_of_sum(limits[:, 0], np.array(added)[:, 0]),
            type_predictions=means[1:],
            remark=own.remark,
            graphs=len(added),
        )

    def _check_function(self, graphs: list[LabelledGraph], first_key: int) -> None:
        """Check that a user's function draws its random numbers from the seed that it gets."""
        family = self.parameters.family
        if not (family and family.function):
            return
        digests = [graph_digest(graph) for graph in graphs]
        if graph_digest(self._graph(first_key)) != digests[0]:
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
        analysis = analysis_of(graph, self.parameters, key, self._placements.get(index))
        if self._searches and index < _FURTHER * _USUALLY_SAMPLED:
            network = analysis.network
            self._placements[index] = np.array(network.block_types)[network.blocks] == MACHINE
        return analysis

    def _graph(self, key: int) -> LabelledGraph:
        return draw_graph(self.parameters, self._n, key, lambda _: None)

    def _analyses(self, indices: range) -> Iterator[NetworkAnalysis]:
        for index, key in zip(indices, replicate_keys(self.key, indices).tolist(), strict=True):
            analysis = self._analysis(self._graph(key), index, key)
            if new := set(analysis.network.block_types).difference(self.types):
                raise InputError(
                    f"a graph of the family has the type {min(new)!r}, which its first ones lack"
                )
            yield analysis


def _half_width(values: Floats) -> float:
    """Return the half-width of the 95% interval for the mean of the values."""
    mean, _, high = estimate(values)
    return high - mean


def _half_width_of_sum(limits: Floats, added: Floats) -> float:
    """The same for mean(limits) + mean(added), where `added` is known on the first graphs only."""
    first, second = _half_width(limits), _half_width(added)
    shared = limits[: len(added)]
    if np.ptp(shared) < 1e-12 or np.ptp(added) < 1e-12:
        return math.hypot(first, second)
    correlation = np.corrcoef(shared, added)[0, 1] * math.sqrt(len(added) / len(limits))
    return math.sqrt(max(first**2 + second**2 + 2 * correlation * first * second, 0))


def _mean_state(states: tuple[SteadyState, ...]) -> SteadyState:
    adoption, limit = _mean_of([s.adoption for s in states]), np.mean([s.J1 for s in states])
    return SteadyState(adoption, float(limit), min(state.rate for state in states))


def _mean_of(rows: ArrayLike) -> Floats:
    """Over the graphs that have the type; NaN if none has."""
    counts = np.isfinite(rows).sum(axis=0)
    return np.asarray(np.nansum(np.asarray(rows), axis=0) / np.where(counts > 0, counts, np.nan))
