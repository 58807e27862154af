"""The long-run adoption of one finite network, or the reason why it cannot be predicted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats
from meanfield.graphs import loops
from meanfield.graphs.mean_field import GraphState, graph_field
from meanfield.graphs.pairs import Pairs
from meanfield.limit.dynamics import logistic

WITH_LOOPS, PAIRS_ALONE = "pairs with loops", "pairs alone"
_SLOWEST_RATE = 0.12
_LARGEST_CORRECTION = 0.02
# A tiny network fluctuates widely whatever it is like, and the exact chain checks it later.
_TINY, _MOST_RISK, _MOST_RISK_IF_TINY = 16, 0.017, 0.023
_ENTRY_SWEEPS = 1.2e8
_LONGEST_WAY_BACK = 100
_NEAR = "the network is too near a bifurcation"
STRAYS = "parts of the network may stray from its steady state for long spells"
_SEVERAL = "the network has several steady states"


class GraphPrediction(NamedTuple):
    """`influence` is the matrix of how much each neighbour's action moves each agent's choice."""

    adoption: Floats | None
    influence: Any = None
    method: str | None = None
    reason: str = ""
    needs_exact_check: bool = False  # it passed only the looser guard for tiny networks


def predict_on_graph(
    adjacency: Any, agents: Behaviour, theta: float, mean_field: GraphState, *, several: bool
) -> GraphPrediction:
    """`several` says whether the `mean_field` has other steady states."""
    from scipy.sparse.csgraph import connected_components

    n, slope = len(agents), agents.active_beta
    forest = adjacency.nnz // 2 == n - connected_components(adjacency, directed=False)[0]
    exact = forest and len(np.unique(slope[~agents.committed])) < 2
    if several and not exact:
        return GraphPrediction(None, reason=_SEVERAL)
    pairs, sweeps = (
        Pairs(adjacency, agents, theta),
        int(np.clip(_ENTRY_SWEEPS / (adjacency.nnz + 1), 30, 400)),
    )
    # Where pairs are exact, the mean field's other states may be spurious, and they can tell.
    starts = (agents.started(0), agents.started(1)) if several else (mean_field.adoption,)
    state, *other = (pairs.solve(slope, pairs.independent(a), 2e-6, sweeps) for a in starts)
    if other and np.abs(other[0].adoption - state.adoption).mean() > 1e-4:
        return GraphPrediction(None, reason=_SEVERAL)
    if not state.settled or (not forest and mean_field.rate < _SLOWEST_RATE):
        return GraphPrediction(None, reason=_NEAR)
    correction = 0.0
    if not forest and n <= loops.MOST_AGENTS:
        state, without = loops.with_loops(pairs, slope, state), state.adoption
        correction = np.abs(state.adoption - without).mean()
        if not state.settled or correction > _LARGEST_CORRECTION:
            return GraphPrediction(None, reason=f"{_NEAR}, and its loops matter too much")
    field, steady = graph_field(adjacency, agents, theta), mean_field.adoption
    # The paper's agents can linger only on the side that θ does not favour.
    sides = (0.0, 1.0) if agents.leans(theta) else (float(steady.mean() < theta),)
    far = [start for start in map(agents.started, sides) if (start != steady).any()]
    if not exact and any(_strays(field, start, steady, state.adoption) for start in far):
        return GraphPrediction(None, reason=STRAYS)
    risk = 0.0
    if not exact and n <= loops.MOST_AGENTS:
        reach = sum(_reach_of_excursions(field, start, steady) for start in far)
        risk = reach * np.sqrt(correction + 0.001)
        if risk > (_MOST_RISK_IF_TINY if n <= _TINY else _MOST_RISK):
            return GraphPrediction(None, pairs.influence(state), reason=STRAYS)
    method = WITH_LOOPS if forest or n <= loops.MOST_AGENTS else PAIRS_ALONE
    return GraphPrediction(
        state.adoption, pairs.influence(state), method, needs_exact_check=risk > _MOST_RISK
    )


def _strays(
    field: Callable[[Floats], Floats], far: Floats, steady: Floats, predicted: Floats
) -> bool:
    """Whether large fluctuations meet a slow way back, which no local theory sees.

    The limits are fitted to exact chains and long runs; `make guards` judges them on fresh ones.
    """
    state, lag, whole = far, 0.0, np.abs(steady - far).mean()
    for _ in range(_LONGEST_WAY_BACK):
        lag += (left := np.abs(steady - state).mean() / whole)
        if left < 1e-3:
            break
        state = logistic(field(state))
    risk = (lag - 2) * np.sqrt(abs(predicted.mean() - steady.mean()))
    # In a large network the slow part is mostly a dense core, too large to stray.
    return bool(risk > max(0.4 if len(far) < 30 else 0.55, 0.055 * np.sqrt(len(far))))


def _reach_of_excursions(field: Callable[[Floats], Floats], far: Floats, steady: Floats) -> float:
    """The distance from the steady state along the way back, weighted by the ease of getting there.

    Chance takes a network out along the way by which the flow brings it back. Fast agents are
    home early, so the last stretch shows a slow community however small a part it is.
    """
    state, gaps, costs = far, [], []
    for _ in range(4 * _LONGEST_WAY_BACK):
        if (gap := np.abs(steady - state)).max() < 1e-3:
            break
        step = (logistic(field(state)) - state) / 2
        middle = np.clip(state + step / 2, 1e-12, 1 - 1e-12)
        pull = np.clip(field(middle), -28, 28)
        gaps.append(gap.mean())
        costs.append(step @ (pull - np.log(middle / (1 - middle))))
        state = state + step
    barrier = np.cumsum(costs[::-1])[::-1]
    # The mean field overrates a small network's barriers, so they count half.
    return float((np.array(gaps) * np.exp(-barrier / 2))[barrier > 2].sum() / 2)
