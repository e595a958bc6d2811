"""Judge a split by its held-out edges: whether they confirm it, and how much the negative ones avoid its children.

Evidence is in standard errors. It is the signed root of the likelihood ratio for the share of the edges that stay
inside, which unlike the plain z-score is close to normal in its tail even for a few edges.
"""

import math
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Reals
from graphc_core.nested.held_out import Unseen

CONFIRMED = 3.5  # Standard errors.
FEWEST_POSITIVE = 60  # Edges. A tenth of fewer could hardly ever confirm a split, so none is sought.
_FITTING_ROUNDS = 30
_FEWEST_NEGATIVE = 20


class _Inside(NamedTuple):
    """How much of some edges' weight stays inside the children of a split."""

    share: float
    chance: float  # The share that would, if the same ends were paired at random.
    edges: float  # The number of equal edges that would tell as much.

    @property
    def evidence(self) -> float:
        """By how many standard errors the share is above chance. It is negative if the share is below."""
        if not self.edges or not 0 < self.chance < 1:
            return 0.0
        outcomes = (self.share, self.chance), (1 - self.share, 1 - self.chance)
        divergence = sum(seen * math.log(seen / expected) for seen, expected in outcomes if seen > 0)
        return math.copysign(math.sqrt(2 * self.edges * max(divergence, 0)), self.share - self.chance)

    @property
    def log_odds(self) -> float:
        """The logarithm of the odds of staying inside over the odds by chance. Half an edge is added to each count."""
        seen, expected = ((self.edges * share + 0.5) / (self.edges * (1 - share) + 0.5) for share in self[:2])
        return math.log(seen / expected)


def _ends_by_child(edges: Unseen, children: Ints) -> tuple[Ints, Reals]:
    """Return the children that some edge ends in, and the share of all the ends' weight that each has."""
    present, places = np.unique(np.concatenate([children[edges.ones], children[edges.others]]), return_inverse=True)
    return present, np.bincount(places, np.tile(edges.weights, 2)) / (2 * edges.weights.sum())


def _inside(edges: Unseen, labels: Ints, chance: float) -> _Inside:
    """Return how much of the edges' weight joins vertices with the same label."""
    weights = edges.weights / edges.weights.max()
    share = weights[labels[edges.ones] == labels[edges.others]].sum() / weights.sum()
    return _Inside(min(float(share), 1.0), chance, float(weights.sum() ** 2 / np.square(weights).sum()))


def _inside_children(edges: Unseen, children: Ints) -> _Inside:
    """Return how much of the edges' weight stays inside the children, and how much would by their ends' shares."""
    if not len(edges.weights):
        return _Inside(0, 0, 0)
    return _inside(edges, children, float(np.square(_ends_by_child(edges, children)[1]).sum()))


def evidence_for(held_out: Unseen, children: Ints) -> float:
    """Return the evidence that held-out edges stay inside the `children` of a split."""
    return _inside_children(held_out, children).evidence


def inside_ratio(positive: Unseen, negative: Unseen, children: Ints) -> float | None:
    """Return the log-odds that negative edges fall inside the `children` over those that positive edges do.

    It is None if there are too few negative edges to tell, or if the positive ones do not confirm the split.
    """
    liked, disliked = (_inside_children(edges, children) for edges in (positive, negative))
    return (
        None if liked.evidence < CONFIRMED or disliked.edges < _FEWEST_NEGATIVE else disliked.log_odds / liked.log_odds
    )


def evidence_for_groups(held_out: Unseen, children: Ints, groups: Ints) -> float:
    """Return the evidence that held-out edges between different `children` stay inside their `groups`.

    Both are given for each vertex. By chance, the edges between two children would go with the product of a number for
    each, and those numbers are fitted so that every child keeps its share of the ends.
    """
    edges = held_out.only(children[held_out.ones] != children[held_out.others])
    if not len(edges.weights):
        return 0.0
    present, shares = _ends_by_child(edges, children)
    group_of, pulls = np.empty(int(present.max()) + 1, np.int64), shares
    for ends in (edges.ones, edges.others):
        group_of[children[ends]] = groups[ends]
    for _ in range(_FITTING_ROUNDS):
        pulls = np.sqrt(pulls * shares / (pulls.sum() - pulls))
    by_group, own = np.bincount(np.unique(group_of[present], return_inverse=True)[1], pulls), np.square(pulls).sum()
    return _inside(edges, groups, float((np.square(by_group).sum() - own) / (pulls.sum() ** 2 - own))).evidence
