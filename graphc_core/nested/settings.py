"""What all the splits of one level have in common."""

from typing import NamedTuple

from graphc_core.graph.objective import Objective
from graphc_core.runtime.seeds import derive
from graphc_core.search.effort import Budget, Effort

LEAST_MAJOR = 5  # Vertices. Those of a smaller cluster are strays.
_MOST_SWEEPS_SHARE = 1 / 2  # Of an effort's most sweeps. A small graph has many communities to spend them on.


class NestedSettings(NamedTuple):
    """What all the splits of one level have in common."""

    whole: Objective  # Of the whole graph, with any least size.
    budget: Budget
    seed: int
    repulsion: int | None = None  # Of negative edges. With None, each community chooses its own.

    @property
    def held_out_seed(self) -> int:
        """The seed that decides which edges are held out. It is the same for every community."""
        return derive(self.seed, "held out")


def budget_for(effort: Effort, whole: Objective, depth: int) -> Budget:
    """Return the budget of each split at a depth: half that of a flat search at the top, and a quarter below."""
    flat, divisor = effort.budget(whole), 4 if depth else 2
    sweeps = min(flat.sweeps, int(_MOST_SWEEPS_SHARE * effort.most_sweeps)) // divisor
    return Budget(max(sweeps, 2), 0, flat.restarts // divisor // 2 * 2, 0, 0)
