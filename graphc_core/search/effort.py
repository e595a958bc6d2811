"""How much work the search does. It is counted in sweeps and arcs, so no result depends on the clock or the threads."""

import math
from typing import NamedTuple

from graphc_core.graph.objective import Objective

_SWEEPS_PER_RESTART = 48  # About what one costs, with its multilevel start and its recombination.
_SWEEPS_OF_A_BOUND = 20  # With the work of fewer, a bound would be near 0.
_FEWEST_THOROUGH_SWEEPS = 40
_TAPER_FROM = 1_000_000_000  # Arcs.


class Budget(NamedTuple):
    """The work that the search of one graph may do."""

    sweeps: int  # Of a cold search.
    warm_sweeps: int  # Of a warm search. A huge graph gets only the few that the effort's `work` pays for.
    restarts: int
    bound_scans: float  # Arcs that the bound may scan for each arc of the graph. With 0, no bound is sought.
    useful_bound: float  # The share of the cost that the bound of a huge graph must promise, to be finished.
    is_hasty: bool = False  # The graph gets no long run if two short trials gain little.

    @property
    def is_warm_thorough(self) -> bool:
        """Whether a warm search can afford to anneal the whole graph."""
        return self.warm_sweeps >= _FEWEST_THOROUGH_SWEEPS


class Effort(NamedTuple):
    """A value of `--effort`. A graph gets as many sweeps as `work` pays for, within these limits."""

    work: float  # In arcs swept.
    fewest_sweeps: int
    fewest_with_resolution: int  # Then a sweep costs several times as much.
    most_sweeps: int
    bound_per_sweep: float  # Arcs that the bound may scan for each arc swept.
    most_restarts: int = 0
    useful_bound: float = 0.0
    hasty_below: int = 0  # A graph with fewer edges than this gets a hasty search; see `is_hasty`.

    def is_hasty(self, edges: int) -> bool:
        """Say whether a graph of so many edges gets few Harary cuts, and a long run only if short ones gain much."""
        return edges < self.hasty_below

    def budget(self, objective: Objective, *, is_warm: bool = False) -> Budget:
        """Return the budget for the graph whose size and goal `objective` holds."""
        arcs = 2 * max(objective.edges, 1)
        affordable = self.work / arcs
        # On a huge graph a sweep misses the cache, and late ones gain least, so the fewest taper off.
        fewest = self.fewest_with_resolution if objective.resolution else self.fewest_sweeps
        sweeps = int(min(max(affordable, fewest * min(1, math.sqrt(_TAPER_FROM / arcs))), self.most_sweeps))
        warm_sweeps = int(min(affordable, self.most_sweeps))
        # Without a resolution or a limit on clusters restarts seldom help, so their budget is a tenth.
        restart_sweeps = affordable if objective.resolution or objective.max_clusters else affordable / 10
        restarts = int(min(restart_sweeps / _SWEEPS_PER_RESTART, self.most_restarts)) // 2 * 2
        bound_sweeps = sweeps
        if is_warm:
            bound_sweeps = warm_sweeps if affordable >= _SWEEPS_OF_A_BOUND else 0
        bound_scans = 0 if objective.resolution else self.bound_per_sweep * bound_sweeps
        return Budget(sweeps, warm_sweeps, restarts, bound_scans, self.useful_bound, self.is_hasty(objective.edges))


EFFORTS = {
    "low": Effort(4e7, 20, 5, 500, 0.4, 2, 0.25, hasty_below=500_000),
    "normal": Effort(4e8, 48, 40, 4000, 0.35, 8, 0.25),
    "high": Effort(4e9, 1000, 250, 32000, 1.25, 32, 0.0),
}
