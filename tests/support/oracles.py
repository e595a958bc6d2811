"""Slow, obvious versions of what the product does fast."""

import collections
import functools
from fractions import Fraction

import numpy as np


def components(size, edges):
    neighbors = collections.defaultdict(list)
    for u, v, _ in edges:
        neighbors[u].append(v)
        neighbors[v].append(u)
    labels, count = [None] * size, 0
    for root in range(size):
        if labels[root] is None:
            labels[root], stack = count, [root]
            while stack:
                for other in neighbors[stack.pop()]:
                    if labels[other] is None:
                        labels[other] = count
                        stack.append(other)
            count += 1
    return labels


def partition(labels):
    groups = collections.defaultdict(set)
    for vertex, label in labels.items() if isinstance(labels, dict) else enumerate(labels):
        groups[label].add(vertex)
    return {frozenset(group) for group in groups.values()}


def balance(edges, parents):
    """graphB+: walk each non-tree edge's fundamental cycle, and give the edge the sign that makes it positive."""
    signs = {frozenset((u, v)): sign for u, v, sign in edges}

    def to_root(vertex):
        return [vertex] + (to_root(parents[vertex]) if parents[vertex] is not None else [])

    balanced = []
    for u, v, _ in edges:
        up, down = to_root(u), to_root(v)
        meeting = next(vertex for vertex in up if vertex in down)
        path = up[: up.index(meeting) + 1] + down[: down.index(meeting)][::-1]
        product = 1
        for step in range(len(path) - 1):
            product *= signs[frozenset(path[step : step + 2])]
        balanced.append((u, v, product))
    return balanced


def harary_pieces(size, balanced):
    return components(size, [edge for edge in balanced if edge[2] > 0])


def loss_terms(edges, labels):
    cut = sum(sign > 0 and labels[u] != labels[v] for u, v, sign in edges)
    inside = sum(sign < 0 and labels[u] == labels[v] for u, v, sign in edges)
    return cut, inside, sum(len(group) == 1 for group in partition(labels))


def weighted_loss(edges, labels, alpha=0.5, beta=1):
    """Equation 7 of the paper, exactly."""
    cut, inside, alone = loss_terms(edges, labels)
    negatives, alpha, beta = sum(sign < 0 for *_, sign in edges), Fraction(alpha), Fraction(beta)
    pos_out, neg_in = Fraction(cut, max(len(edges) - negatives, 1)), Fraction(inside, max(negatives, 1))
    return beta * (alpha * pos_out + (1 - alpha) * neg_in) + (1 - beta) * Fraction(alone, len(labels))


def loss(edges, labels):
    return 2 * weighted_loss(edges, labels)


def cost(weighted_edges, labels):
    return sum(abs(weight) for u, v, weight in weighted_edges if (labels[u] == labels[v]) == (weight < 0))


@functools.cache
def partitions(size):
    """Every partition of so many vertices, as a row of labels."""
    table = np.zeros((1, 0), np.int8)
    for _ in range(size):
        room = table.max(axis=1, initial=-1).astype(int) + 2
        table = np.column_stack(
            [np.repeat(table, room, axis=0), np.concatenate([np.arange(n, dtype=np.int8) for n in room])]
        )
    return table


def objectives(edges, table, alpha=0.5, resolution=0, balance="shares", **_):
    """The objective of each row of labels, by its definition. Edges have signed weights."""
    table = np.atleast_2d(table)
    positive, negative = (sum(abs(weight) for *_, weight in edges if weight * sign > 0) for sign in (1, -1))
    values, degrees = np.zeros(len(table)), np.zeros(table.shape[1])
    for u, v, weight in edges:
        if weight > 0:
            values += 2 * alpha * weight / positive * (table[:, u] != table[:, v])
            degrees[[u, v]] += weight
        elif weight:
            divisor = negative if balance == "shares" else positive or 1
            values -= 2 * (1 - alpha) * weight / divisor * (table[:, u] == table[:, v])
    for label in np.unique(table) if positive else ():
        values += resolution * ((table == label) @ degrees / (2 * positive)) ** 2
    return values


def least_objective(size, edges, max_clusters=None, **options):
    table = partitions(size)
    return objectives(edges, table[table.max(axis=1) < (max_clusters or size)], **options).min()


def least_objective_with_min_size(size, edges, min_size, max_clusters=None, **options):
    """Brute force on a connected graph. Clusters must be connected too, unless their number is limited."""
    table = partitions(size)
    sizes = np.stack([(table == label).sum(axis=1) for label in range(size)], axis=1)
    is_large = ((sizes == 0) | (sizes >= min(min_size, size))).all(axis=1)
    table = table[is_large & (table.max(axis=1) < (max_clusters or size))]
    values = objectives(edges, table, **options)
    for row in np.argsort(values):
        labels = table[row].tolist()
        if max_clusters or components(size, [edge for edge in edges if labels[edge[0]] == labels[edge[1]]]) == labels:
            return values[row]


def joinings(edges, labels, min_size, **options):
    """Every labelling that can come of small clusters joining, one by one, a neighbouring one that costs least."""
    labels, found = np.array(labels), set()
    for small in (label for label in set(labels) if (labels == label).sum() < min_size):
        near = {labels[b] for u, v, _ in edges for a, b in ((u, v), (v, u)) if labels[a] == small != labels[b]}
        trials = [np.where(labels == small, other, labels) for other in near]
        costs = [objectives(edges, trial, **options)[0] for trial in trials]
        for trial in (trial for trial, cost in zip(trials, costs, strict=True) if cost < min(costs) + 1e-12):
            found |= joinings(edges, trial, min_size, **options)
    return found or {tuple(labels.tolist())}


def cheapest(size, weighted_edges):
    """Brute force over all partitions: the least cost, and labels that have it."""
    table = partitions(size)
    costs = np.zeros(len(table), np.int64)
    for u, v, weight in weighted_edges:
        costs += abs(weight) * ((table[:, u] == table[:, v]) == (weight < 0))
    return int(costs.min()), table[costs.argmin()].tolist()


def clean(rows, *, bipartite, stars, neutral="positive", duplicates="first"):
    """The cleaning rules on rows of (id, id, value): the edges, and the counts."""
    neutral_sign = {"positive": 1, "negative": -1, "drop": 0}[neutral]
    pairs, ids, counts = {}, set(), collections.Counter()
    for u, v, value in rows:
        ids |= {(u, "source" * bipartite), (v, "target" * bipartite)}
        if u == v and not bipartite:
            counts["self_loops"] += 1
        else:
            sign = int(np.sign(value - 3 * stars)) or neutral_sign
            pairs.setdefault((u, v) if bipartite else tuple(sorted((u, v))), []).append(sign)
    edges = []
    for pair, signs in pairs.items():
        kept = {"first": signs[0], "last": signs[-1], "majority": int(np.sign(sum(signs))) or neutral_sign}[duplicates]
        counts["duplicates"] += len(signs) - 1
        counts["inconsistent"] += min(len(signs) - 1, sum(sign != kept for sign in signs))
        counts["neutral_dropped"] += not kept
        edges += [(*pair, kept)] * bool(kept)
    return sorted(edges), {"rows": len(rows), "vertices": len(ids), "edges": len(edges), **counts}
