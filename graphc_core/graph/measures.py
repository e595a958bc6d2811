"""The paper's measures of a clustering, from exact edge counts."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
        positives, negatives = max(self.positives, 1), max(self.negatives, 1)
        return (negative_cut * positives - positive_cut * negatives) / (positives * negatives)

    def prices(self) -> tuple[float, float, float]:
        """What a cut positive edge, an uncut negative edge and an isolated vertex add to the α, β loss."""
        return (
            fraction(self.beta * self.alpha, self.positives),
            fraction(self.beta * (1 - self.alpha), self.negatives),
            fraction(1 - self.beta, self.vertices),
        )

    def weights(self) -> tuple[int, int]:
        """The two edge prices as integers in the same ratio: exact at α = 0.5, and never overflowing a sum."""
        positives, negatives = max(self.positives, 1), max(self.negatives, 1)
        ratio = Fraction(self.alpha).limit_denominator(max(2, min(10**6, 2**60 // (positives * negatives))))
        positive, negative = ratio.numerator * negatives, (ratio.denominator - ratio.numerator) * positives
        divisor = math.gcd(positive, negative)
        return positive // divisor, negative // divisor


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
