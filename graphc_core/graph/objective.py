"""What a clustering minimises, and the integer costs by which the search counts it.

    objective = 2α · pos_cut / P  +  2(1 - α) · neg_inside / (N or P)  +  R · Σ (volume / 2P)²

P and N are the total positive and negative weight, and a cluster's volume is the sum of its positive
degrees. At the defaults this is the paper's loss, and with no negative edges and R = 1 it is 1 minus
modularity (Traag and Bruggeman, 2009).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from graphc_core.graph.measures import fraction

_MOST_WEIGHT = 2**61  # Of all edges together, so that a sum over all arcs fits 63 bits.
_MOST_EXACT = 2**52  # The same where rates and weights are multiplied as floats.


class IntegerCosts(NamedTuple):
    """The objective in integers, as the search counts it.

    A frustrated edge costs its weight times the rate for its sign, rounded to an integer other than 0.
    """

    positive: float
    negative: float
    volume: float  # What a unit of positive weight adds to the integer volume at each of its ends.
    resolution_penalty: float  # A cluster costs this times the square of its volume.
    unit: float  # The cost that an objective of 1 has.
    is_exact: bool  # No edge's cost is rounded.


class LossWeights(NamedTuple):
    """What cut positive weight, uncut negative weight and an isolated vertex add to the α, β loss."""

    positive: float
    negative: float
    isolated: float


@dataclass(frozen=True)
class Objective:
    """The whole graph's totals, how the terms are weighed, and the limits on the clusters."""

    positives: float
    negatives: float
    vertices: int
    edges: int
    alpha: float = 0.5
    beta: float = 1.0
    resolution: float = 0.0
    balance: str = "shares"
    max_clusters: int | None = None
    min_size: int = 1
    weight_quantum: float | None = None  # With weights, a number of which each is a multiple.
    has_links: bool = False  # Then the integer costs leave room for the heavy edges that keep rivals apart.

    def _divisors(self) -> tuple[float, float]:
        """Return what the cut positive weight and the uncut negative weight are divided by."""
        return self.positives or 1, (self.negatives if self.balance == "shares" else self.positives) or 1

    def value(self, weights: Sequence[float], chance: float) -> float:
        """Return the objective of a clustering.

        `weights` are its four sums from `count_edges`, and `chance` is what `chance_of` returns for it.
        """
        _, positive_cut, negative_inside, _ = weights
        return float(self.value_of(positive_cut, negative_inside, chance=chance))

    def value_of(self, positive_cut: Any = 0, negative_inside: Any = 0, *, chance: Any = 0) -> Any:
        """Return what these amounts add to the objective. They may be arrays."""
        positives, negatives = self._divisors()
        pos_out, neg_in = positive_cut / positives, negative_inside / negatives
        return 2 * self.alpha * pos_out + 2 * (1 - self.alpha) * neg_in + self.resolution * chance

    def gain(self, positive_cut: Any, negative_cut: Any) -> Any:
        """Return how far the whole graph's plain loss falls when these edges are cut, whatever happens elsewhere."""
        return fraction(negative_cut, self.negatives) - fraction(positive_cut, self.positives)

    def loss_weights(self) -> LossWeights:
        """Return what each kind of fault adds to the paper's α, β loss."""
        positives, negatives = self._divisors()
        edges = self.beta * self.alpha / positives, self.beta * (1 - self.alpha) / negatives
        return LossWeights(*edges, fraction(1 - self.beta, self.vertices))

    def floor(self, cost: int) -> float:
        """Turn a lower bound on the integer cost into a lower bound on the objective."""
        unit_costs = self.integer_costs()
        if unit_costs.is_exact:
            return cost / unit_costs.unit
        return max(cost - self.edges, 0) / unit_costs.unit  # Each edge's cost is less than 1 from its due.

    def integer_costs(self) -> IntegerCosts:
        """Return the objective in integers. The two signs' rates are in the exact ratio if that fits, else to eight
        digits.
        """
        alpha, weight_quantum = Fraction(str(self.alpha)), Fraction(self.weight_quantum or 1)
        positives, negatives = map(Fraction, self._divisors())
        rates = 2 * alpha / positives, 2 * (1 - alpha) / negatives
        worst = rates[0] * Fraction(self.positives) + rates[1] * Fraction(self.negatives) or Fraction(1)
        most_weight = _MOST_EXACT if self.has_links else _MOST_WEIGHT
        steps = [rate * weight_quantum for rate in rates]
        unit = Fraction(math.lcm(*(step.denominator for step in steps)), math.gcd(*(step.numerator for step in steps)))
        if is_exact := unit * worst <= _MOST_EXACT:
            unit *= int(_MOST_EXACT / worst / unit) if self.resolution else 1  # Its penalty is no integer.
        elif self.weight_quantum:
            unit = most_weight / worst / 2
        else:  # The lighter rate is rounded down, and the heavier follows it.
            lighter = min(rate for rate in rates if rate)
            unit = int(lighter * most_weight / worst) / lighter or most_weight / worst
        costs = [float(rate * unit if self.weight_quantum else round(rate * unit)) for rate in rates]
        volume = 2.0 ** (59 - math.frexp(positives)[1]) if self.weight_quantum else 1.0
        penalty = self.resolution * float(unit / (2 * positives * Fraction(volume)) ** 2)
        return IntegerCosts(costs[0], costs[1], volume, penalty, float(unit), is_exact)
