"""Small graphs as lists of (u, v, sign), and the ways to look at a run."""

import random

import numpy as np

from graphc_core.graph.objective import Objective
from graphc_core.graph.sets import from_edges
from graphc_core.runtime.workspace import Workspace
from tests.support.oracles import components


def random_graph(seed, size, extra, negative=0.35):
    """Connected: a random tree and up to `extra` more edges."""
    draw = random.Random(seed)
    pairs = {(draw.randrange(v), v) for v in range(1, size)}
    pairs |= {tuple(sorted(draw.sample(range(size), 2))) for _ in range(extra)}
    return [(u, v, -1 if draw.random() < negative else 1) for u, v in sorted(pairs)]


def side_by_side(*graphs):
    edges, start = [], 0
    for graph in graphs:
        edges += [(u + start, v + start, sign) for u, v, sign in graph]
        start += size_of(graph)
    return edges


def size_of(edges):
    return max(max(u, v) for u, v, _ in edges) + 1


def as_sets(edges, space=None):
    labels = np.array(components(size_of(edges), edges), np.int32)
    u, v, signs = np.array(edges).T
    arcs = (v << 1 | (signs < 0)).astype(np.uint32)
    return from_edges(u.astype(np.int32), arcs, labels, 0, int(labels.max()) + 1, space or Workspace())


def local_edges(graph):
    """The edges of a core graph in its own numbering, with weights if it has them."""
    tails = np.repeat(np.arange(len(graph.offsets) - 1), np.diff(graph.offsets))
    weights = getattr(graph, "weights", 1 - 2 * (graph.neighbors & 1).astype(int))
    return [
        (u, v, w)
        for u, v, w in zip(tails.tolist(), (graph.neighbors >> 1).tolist(), weights.tolist(), strict=True)
        if u < v
    ]


def objective_of(edges, alpha=0.5, beta=1.0, **more):
    negatives = sum(sign < 0 for *_, sign in edges)
    return Objective(len(edges) - negatives, negatives, size_of(edges), len(edges), alpha, beta, **more)


def as_text(edges):
    return "source,target,sign\n" + "".join(f"{u},{v},{sign}\n" for u, v, sign in edges)


def as_arrays(edges):
    return tuple(np.array(edges).T)


def rows_of(run, table, *columns):
    return list(zip(*(run.table(table)[column].to_pylist() for column in columns), strict=True))


def edges_by_id(run):
    """Each edge as (id, id, sign), the ids sorted unless the graph is bipartite."""
    ids = dict(rows_of(run, "vertices", "vertex", "id"))
    order = tuple if run.summary["options"]["bipartite"] else sorted
    return sorted((*order((ids[u], ids[v])), sign) for u, v, sign in rows_of(run, "edges", "source", "target", "sign"))


def labels_by_number(table, column="cluster"):
    """For a graph whose ids are 0 to n - 1."""
    return table[column].to_numpy()[np.argsort(np.array(table["id"].to_pylist(), int))].tolist()
