"""The Mesa model: the front door of every simulation."""

import math
import time
from typing import Any

import mesa
import numpy as np
from numpy.typing import ArrayLike

from abm.agents import Human, Machine, Player, follows_logit_rule
from abm.clocks import AgentClocks, Schedule, check_revisions
from abm.compiled import CompiledEngine, tossed_actions
from abm.memory import require_memory
from abm.monitor import Monitor
from abm.network import Network
from abm.origin import NETWORK_KEYWORDS, build_network
from abm.replicates import Replicates, run_replicates
from abm.sampling import key_from
from meanfield import checks, defaults
from meanfield.checks import MAX_TIME, InputError
from meanfield.graphon import HUMAN, MACHINE

ENGINES = ("auto", "compiled", "agents")
_BYTES_AN_AGENT_OBJECT = 800
_MESA_DROPS_LAST_ROW = mesa.__version__.startswith("3.3.")


class StagHuntModel(mesa.Model):
    """A stag hunt on a fixed network, with logit learning in continuous time.

    Each agent's clock rings once a time unit on average. `clock` is the time now; `step()` moves
    it on by `interval`, and the model stops running at `horizon`, if there is one.

    Args:
        network: a `BlockGraphon` to draw `n` agents from (100 by default), a NetworkX graph, or a
            `Network`. Without one, a graphon is built from `design`, `rho`, `human_share`,
            `beta_human` and `beta_machine`. A NetworkX graph is read by `Network.from_networkx`.
        theta: the difficulty of the hunt.
        initial: the chance of playing 1 at the start: one share, or one a block.
        sampling, edge_scale: as for `sample_network`.
        engine: "compiled", "agents" (their own `revise`, event by event), or "auto", which is
            compiled unless the rule has been changed.
        rng: a seed or a NumPy generator. It decides everything, the graph included.
    """

    human_class: type[Player] = Human
    machine_class: type[Player] = Machine
    other_class: type[Player] = Player

    def __init__(
        self,
        network: Any = None,
        n: int | None = None,
        *,
        theta: float = defaults.THETA,
        design: str | None = None,
        rho: float | None = None,
        human_share: float | None = None,
        beta_human: float | None = None,
        beta_machine: float | None = None,
        initial: ArrayLike = defaults.INITIAL,
        sampling: str | None = None,
        edge_scale: float | None = None,
        engine: str = "auto",
        horizon: float | None = None,
        interval: float = 1.0,
        rng: Any = None,
    ) -> None:
        if isinstance(rng, int | np.integer):
            rng = checks.whole("rng", rng, 0, 2**128)
        self._players: dict[int, Player] = {}
        super().__init__(rng=rng)
        self._theta = checks.share("theta", theta)
        self._engine = checks.choice("engine", engine, ENGINES)
        self.interval = checks.number("interval", interval, 0, MAX_TIME, above=True)
        self.horizon = None if horizon is None else checks.number("horizon", horizon, 0, MAX_TIME)
        self.key = key_from(self.rng)
        self.monitor = Monitor()

        values = (design, rho, human_share, beta_human, beta_machine, sampling, edge_scale)
        keywords = dict(zip(NETWORK_KEYWORDS, values, strict=True))
        network, self.sampler = build_network(network, n, keywords, self.theta, self.key, self.rng)
        self._network: Network = network

        self.initial = checks.initial_shares(initial, len(network.block_beta))
        self.actions = tossed_actions(network, self.initial, self.key)
        self.clock, self.revisions, self.seconds = 0.0, 0, 0.0
        self.has_patched_agent = False
        self._compiled = CompiledEngine(network, self.theta)
        self._clocks: AgentClocks | None = None
        self._types = np.array(network.block_types)
        _ = self.engine  # refuses a changed rule on the compiled engine at once
        names = ("adoption", "adoption_human", "adoption_machine", "potential")
        self.datacollector = mesa.DataCollector({"time": "clock", **{name: name for name in names}})
        self.datacollector.collect(self)
        self.running = self.horizon != 0

    @property
    def network(self) -> Network:
        return self._network

    @property
    def theta(self) -> float:
        return self._theta

    @property
    def engine(self) -> str:
        """The engine in use: "compiled" or "agents"."""
        classes = {self._class_of(name) for name in set(self.network.block_types)}
        stock = not self.has_patched_agent and all(map(follows_logit_rule, classes))
        if self._engine == "compiled" and not stock:
            raise InputError("the revision rule was changed, so use engine='agents' or 'auto'")
        return "compiled" if stock and self._engine != "agents" else "agents"

    @property
    def adoption(self) -> float:
        """The share playing 1 now."""
        return int(np.count_nonzero(self.actions)) / self.network.n

    @property
    def adoption_human(self) -> float:
        return self.adoption_of(HUMAN)

    @property
    def adoption_machine(self) -> float:
        return self.adoption_of(MACHINE)

    @property
    def potential(self) -> float:
        return self.network.potential(self.actions, self.theta)

    def adoption_of(self, type_name: str) -> float:
        """The share of one type playing 1 now; NaN if there is no such agent."""
        chosen = self._types == type_name
        size = int(self.network.block_sizes[chosen].sum())
        if not size:
            return math.nan
        return float(self.network.playing_by_block(self.actions)[chosen].sum()) / size

    def agent(self, index: int) -> Player:
        """The agent with this index, made when it is first asked for."""
        if index not in self._players:
            index = checks.whole("an agent's index", index, 0, self.network.n - 1)
            name = self.network.block_types[self.network.blocks[index]]
            self._players[index] = self._class_of(name)(self, index)
            # Mesa 3.3 keeps a counter for each model in a global table, which would keep it alive.
            getattr(mesa.Agent, "_ids", {}).pop(self, None)
        return self._players[index]

    @property
    def agents(self) -> Any:
        """All agents, as a Mesa AgentSet. This makes an object for each."""
        self._make_all_agents()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self._make_all_agents()
        return super().agents_by_type

    @property
    def agent_types(self) -> list[type]:
        return list(self.agents_by_type)

    def step(self) -> None:
        left = math.inf if self.horizon is None else self.horizon - self.clock
        if left <= 0:
            return
        # The slack keeps ten steps of 0.1 from falling just short of 1.
        self.advance(left if left < self.interval * (1 + 1e-9) else self.interval)
        if not self.running and _MESA_DROPS_LAST_ROW:
            self.steps += 1  # there, batch_run reads rows 0 … steps − 1

    def run_model(self) -> None:
        if self.horizon is None:
            raise InputError("run_model() needs a horizon; give one, or call advance(duration)")
        super().run_model()

    def advance(self, duration: float) -> float:
        """Let `duration` pass and collect data. Returns the time average of adoption meanwhile."""
        end = self.clock + checks.number("duration", duration, 0, MAX_TIME)
        check_revisions(self.network.n, duration)
        before, began = self.actions.copy(), time.perf_counter()
        try:
            mean, revisions = self._run_engine(duration)
        except BaseException:
            # An interrupted model stays as it was, ready to go on.
            self.actions[:], self.monitor, self._clocks = before, Monitor(), None
            raise
        self.seconds += time.perf_counter() - began
        self.clock, self.revisions = end, self.revisions + revisions
        if self.horizon is not None and end >= self.horizon * (1 - 1e-12):
            self.clock, self.running = max(end, self.horizon), False
        self.datacollector.collect(self)
        return mean

    def replicates(self, count: int, horizon: float, burn_in: float) -> Replicates:
        """Independent runs from the model's start, each on a fresh graph if it has a graphon.

        The model itself does not move. Asking for more leaves the first ones as they are.
        """
        indices = range(checks.whole("count", count, 1, 10**9))
        schedule = Schedule.checked(self.network.n, burn_in, horizon)
        batch = run_replicates(self, indices, schedule, Monitor())
        return Replicates(batch.adoption, batch.times, batch.paths)

    def _run_engine(self, duration: float) -> tuple[float, int]:
        if self.engine == "compiled":
            self._clocks = None  # clocks are memoryless, so they can be wound anew later
            return self._compiled.advance(self.actions, duration, self.rng, self.monitor)
        if self._clocks is None:
            self._make_all_agents()
            self._clocks = AgentClocks(self.network.n, self.clock, self.rng)
        return self._clocks.advance(
            self.actions,
            self.clock,
            self.clock + duration,
            lambda i: self._players[i].revise(),
            self.monitor,
        )

    def _class_of(self, type_name: str) -> type[Player]:
        return {HUMAN: self.human_class, MACHINE: self.machine_class}.get(
            type_name, self.other_class
        )

    def _make_all_agents(self) -> None:
        if hasattr(self, "_network") and (missing := self.network.n - len(self._players)):
            require_memory(missing * _BYTES_AN_AGENT_OBJECT, f"{missing:,} agent objects")
            for index in range(self.network.n):
                self.agent(index)
