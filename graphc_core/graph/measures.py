"""The paper's measures of a clustering, from exact edge counts."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_WEIGHT = 2**61  # Of all edges together.


def fraction(part: Any, whole: int) -> Any:
    """A fraction with nothing to count is 0."""
    return part / max(whole, 1)


@dataclass(frozen=True)
class Objective:
    """The whole graph's counts, and how the three terms of the loss are weighed."""

    positives: int
    negatives: int
    vertices: int
    alpha: float = 0.5
    beta: float = 1.0

    def gain(self, positive_cut: Any, negative_cut: Any) -> Any:
        """How far the whole graph's loss falls when these edges are cut, whatever happens elsewhere."""
        return fraction(negative_cut, self.negatives) - fraction(positive_cut, self.positives)

    def prices(self) -> tuple[float, float, float]:
        """What a cut positive edge, an uncut negative edge and an isolated vertex add to the α, β loss."""
        return (
            fraction(self.beta * self.alpha, self.positives),
            fraction(self.beta * (1 - self.alpha), self.negatives),
            fraction(1 - self.beta, self.vertices),
        )

    def weights(self) -> tuple[int, int]:
        """The two edge prices as integers, whose sum over all arcs fits 63 bits.

        They are in the exact ratio if that fits. Otherwise the lighter is rounded down and the heavier, which
        has eight digits or more, follows it.
        """
        positives, negatives = max(self.positives, 1), max(self.negatives, 1)
        alpha = Fraction(str(self.alpha))
        exact = alpha / positives, (1 - alpha) / negatives
        unit = Fraction(
            math.lcm(*(price.denominator for price in exact)), math.gcd(*(price.numerator for price in exact))
        )
        if unit > _MOST_WEIGHT:
            lighter = min(price for price in exact if price)
            unit = int(lighter * _MOST_WEIGHT) / lighter or Fraction(_MOST_WEIGHT)
        return round(exact[0] * unit), round(exact[1] * unit)


def count_edges(
    labels: NDArray[Any], sources: NDArray[Any], targets: NDArray[Any], signs: NDArray[Any]
) -> NDArray[Any]:
    """These edges by sign and cut, in the order that `edge_measures` takes."""
    return np.bincount(2 * (signs < 0) + (labels.take(sources) != labels.take(targets)), minlength=4)


def edge_measures(pos_within: int, pos_between: int, neg_within: int, neg_between: int) -> dict[str, Any]:
    positives, negatives = pos_within + pos_between, neg_within + neg_between
    pos_out, neg_in = fraction(pos_between, positives), fraction(neg_within, negatives)
    return {
        "pos_within": pos_within,
        "pos_between": pos_between,
        "neg_within": neg_within,
        "neg_between": neg_between,
        "pos_in": 1 - pos_out,
        "neg_out": 1 - neg_in,
        "loss": pos_out + neg_in,
        "unhappy_ratio": fraction(pos_between + neg_within, positives + negatives),
    }


def size_measures(sizes: Any) -> dict[str, int]:
    return {
        "clusters": len(sizes),
        "clusters_of_5_or_more": int((sizes >= 5).sum()),
        "singletons": int((sizes == 1).sum()),
    }


def adjusted_rand_index(sizes: Any, true_sizes: Any, overlaps: Any) -> float:
    """From the cluster sizes of two labellings and of their intersections (Hubert and Arabie, 1985)."""
    ours, theirs, both = (int((n.astype("int64") * (n - 1) // 2).sum()) for n in (sizes, true_sizes, overlaps))
    pairs = math.comb(int(sizes.sum()), 2)
    spread = (ours + theirs) * pairs - 2 * ours * theirs
    return 2 * (both * pairs - ours * theirs) / spread if spread else 1.0
