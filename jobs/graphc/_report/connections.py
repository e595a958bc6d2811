"""Lay out the largest clusters as a graph: where the template draws each one, and its strongest connections."""

import math
from typing import NamedTuple

import numpy as np

from graphc_pipeline.stages.survey import Survey
from graphc_pipeline.stages.validate.recurrence import LEAST_SIZE, STABLE

_RING = 150  # The picture runs from -220 to 220.
_CONNECTIONS = 2  # Of each sign, for each cluster.
_BEND = 0.14
_TINY = 1e-300


class Node(NamedTuple):
    """One cluster as a circle in the picture."""

    label: str
    x: float
    y: float
    radius: float
    share: float
    is_stable: bool | None


class Connection(NamedTuple):
    """The edges of one sign between two clusters, as a curve in the picture."""

    path: str
    width: float
    is_negative: bool
    ends: tuple[str, str]
    edges: int


def _ring_order(affinity: np.ndarray) -> list[int]:
    """Order the clusters so that each is the best connected to the one before, which keeps most positive curves
    short.
    """
    order, left = [0], list(range(1, len(affinity)))
    while left:
        order.append(left.pop(int(affinity[order[-1], left].argmax())))
    return order


def _path(one: Node, other: Node, side: int) -> str:
    """Return the SVG path of a curve between two nodes. The two signs bend opposite ways, so that neither hides the
    other.
    """
    x = (one.x + other.x) / 2 + side * _BEND * (other.y - one.y)
    y = (one.y + other.y) / 2 - side * _BEND * (other.x - one.x)
    return f"M{one.x:.0f} {one.y:.0f}Q{x:.0f} {y:.0f} {other.x:.0f} {other.y:.0f}"


def picture(survey: Survey, count: int, vertices: int) -> tuple[list[Node], list[Connection]]:
    """Lay out the `count` largest clusters on a ring, and return their circles and the curves between them.

    Each cluster contributes its two strongest connections of each sign. Strength is a connection's edges relative to
    all those of that sign that leave its two clusters. One with more edges is drawn wider.
    """
    rows = [(str(row["cluster"]), row["size"], row.get("stability")) for row in survey["groups"][:count]]
    between = np.array(survey["between"])
    leaving = between * (1 - np.eye(between.shape[1]))
    totals = np.sqrt(leaving.sum(axis=2, keepdims=True))
    strengths = (leaving / (totals * totals.transpose(0, 2, 1)).clip(_TINY))[:, : len(rows), : len(rows)]
    shares = (leaving / np.triu(between).sum(axis=(1, 2), keepdims=True).clip(_TINY))[:, : len(rows), : len(rows)]
    sizes = np.array([size for _, size, _ in rows])
    turns = np.argsort(_ring_order(strengths[0])) * 2 * math.pi / len(rows)
    nodes = [
        Node(
            label,
            round(_RING * math.sin(turn)),
            round(-_RING * math.cos(turn)),
            round(max(15, 36 * math.sqrt(size / sizes.max()))),
            size / vertices,
            None if stability is None or size < LEAST_SIZE else stability >= STABLE,
        )
        for (label, size, stability), turn in zip(rows, turns.tolist(), strict=True)
    ]
    strongest = np.argsort(-strengths, kind="stable")[:, :, :_CONNECTIONS]
    chosen = {(sign, *sorted((at, int(other)))) for (sign, at, _), other in np.ndenumerate(strongest)}
    connections = [
        Connection(
            _path(nodes[one], nodes[other], 2 * sign - 1),
            round(max(0.8, 9 * math.sqrt(shares[sign, one, other] / shares.max())), 1),
            bool(sign),
            (nodes[one].label, nodes[other].label),
            int(between[sign, one, other]),
        )
        for sign, one, other in sorted(chosen)
        if shares[sign, one, other]
    ]
    return nodes, connections
