"""What the user asks of `wire`, checked before any search."""

import math
from dataclasses import dataclass

import numpy as np

from abm import Network
from abm.internal import scaled_agents, shares_by_agent
from experiments.wiring.problem import Problem
from experiments.wiring.search import Allowance
from experiments.wiring.strategy import MOST_FROM_SCRATCH
from meanfield import InputError
from meanfield.internal import Aim, Ints, checks, defaults

MOST_AGENTS, MOST_LINKS = 20_000, 2_000_000


@dataclass(frozen=True)
class Request:
    moves: int | None = None
    add: int | None = None
    remove: int | None = None
    min_degree: int | None = None
    max_degree: int | None = None
    keep_connected: bool = False
    local: bool = False
    ceiling: bool = False

    def __post_init__(self) -> None:
        for name in ("moves", "add", "remove", "min_degree", "max_degree"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.whole(name, value, 0, 10**12))
        if len(self.changes) > 1:
            raise InputError("give only one of moves, add and remove")
        for name in [*self.changes, *["keep_connected"] * self.keep_connected] * self.local:
            raise InputError(
                f"{name} needs a view of the whole network, which agents who rewire themselves lack"
            )

    @property
    def changes(self) -> list[str]:
        return [name for name in ("moves", "add", "remove") if getattr(self, name) is not None]

    def problem(
        self, network: Network, theta: float, initial: float | tuple[float, ...]
    ) -> Problem:
        n = network.n
        if n > MOST_AGENTS:
            raise InputError(f"wire takes up to {MOST_AGENTS:,} agents, not {n:,}")
        most = n - 1 if self.max_degree is None else min(self.max_degree, n - 1)
        agents, start = scaled_agents(network), shares_by_agent(network, initial)
        if Aim.at(theta) is Aim.HARE:  # the search always maximises, so the two actions swap names
            agents, theta, start = agents.mirrored(), 1 - theta, 1 - start
        return Problem(agents, theta, start, self.min_degree or 0, most, bool(self.keep_connected))

    def allowance(self, problem: Problem, given: Ints, links: int | None) -> tuple[int, Allowance]:
        """How many links the result has, and how far it may depart from the `given` ones."""
        count, absent = len(given), problem.n * (problem.n - 1) // 2 - len(given)
        if (self.add or 0) > absent or (self.remove or 0) > count:
            name, room = (
                ("add", f"{absent:,} unlinked pairs")
                if self.add
                else ("remove", f"{count:,} links")
            )
            raise InputError(f"{name} asks for more than the network's {room}")
        total = count + (self.add or 0) - (self.remove or 0) if links is None else links
        if total > MOST_LINKS:
            raise InputError(f"wire takes up to {MOST_LINKS:,} links, not {total:,}")
        allowance = Allowance(given, count, total)
        if self.changes:
            allowance = Allowance(
                given, self.moves or self.remove or 0, self.moves or self.add or 0
            )
        if cause := _impossible(problem, total) or _out_of_reach(problem, allowance):
            raise InputError(f"the constraints cannot be met: {cause}")
        return total, allowance


def links_from(n: int, links: int | None, rho: float | None) -> int:
    pairs = checks.whole("n", n, 2, MOST_FROM_SCRATCH) * (n - 1) // 2
    if links is None:
        return round(checks.share("rho", defaults.RHO if rho is None else rho) * pairs)
    if rho is not None:
        raise InputError("rho stands for links; give only one of them")
    return checks.whole("links", links, 0, int(pairs))


def _impossible(problem: Problem, links: int) -> str:
    n, least, most = problem.n, problem.min_degree, problem.max_degree
    if least > most:
        return f"a minimum degree of {least} is above the maximum of {most}"
    if n * least > 2 * links:
        needed = math.ceil(n * least / 2)
        return f"a minimum degree of {least} needs {needed:,} links, and there are {links:,}"
    if n * most < 2 * links:
        return f"a maximum degree of {most} allows {n * most // 2:,} links, and there are {links:,}"
    if problem.connected and links < n - 1:
        return f"connecting {n:,} agents needs {n - 1:,} links, and there are {links:,}"
    return ""


def _out_of_reach(problem: Problem, allowance: Allowance) -> str:
    degrees = problem.degrees(allowance.given)
    short, over = (
        np.maximum(gap, 0) for gap in (problem.min_degree - degrees, degrees - problem.max_degree)
    )
    shared = (over[problem.ends(allowance.given)] > 0).all(axis=1).sum()
    parts = problem.components(allowance.given).max() if problem.connected else 0
    for needed, allowed, aim, how in (
        (
            max(short.max(), math.ceil(short.sum() / 2)),
            allowance.additions,
            "the minimum degree",
            "new",
        ),
        (
            max(over.max(), math.ceil(over.sum() / 2), over.sum() - shared),
            allowance.removals,
            "the maximum degree",
            "removed",
        ),
        (parts, allowance.additions, "connecting the network", "new"),
    ):
        if needed > allowed:
            return f"{aim} needs at least {needed:,} {how} links, and only {allowed:,} are allowed"
    return ""
