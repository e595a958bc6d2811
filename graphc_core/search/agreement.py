"""Tell when more attempts would be wasted: once the lower bound is met, or the attempts keep finding the same cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_FEWEST_AGREEING = 4
_MOSTLY = 2 / 3  # Of the attempts since the cost last fell.
_SWEEPS_PER_UNIT = 256  # A search of N such units needs the square root of N attempts to agree.
_ROUNDING = 1e-12


@dataclass
class Agreement:
    """Counts the attempts that have reached the best cost by themselves. `floor` is a cost that none can get under."""

    best_cost: float
    floor: int
    sweeps: int  # Of the whole search. A longer one asks for more attempts to agree.
    attempts: int = 0
    agreeing: int = 0

    def is_best(self, cost: float) -> bool:
        """Say whether a cost is the best so far, but for rounding."""
        return math.isclose(cost, self.best_cost, rel_tol=_ROUNDING)

    def note(self, costs: Sequence[float], best_cost: float) -> None:
        """Record the costs of some attempts, and the best cost after them. If that has fallen, counting starts anew."""
        if not self.is_best(best_cost):
            self.best_cost, self.attempts, self.agreeing = best_cost, 0, 0
        self.attempts, self.agreeing = self.attempts + len(costs), self.agreeing + sum(map(self.is_best, costs))

    @property
    def is_proven(self) -> bool:
        """Whether no clustering costs less."""
        return self.best_cost <= self.floor

    @property
    def is_reached(self) -> bool:
        """Whether enough attempts agree."""
        return self.agreeing >= max(
            _FEWEST_AGREEING, math.sqrt(self.sweeps / _SWEEPS_PER_UNIT), _MOSTLY * self.attempts
        )
