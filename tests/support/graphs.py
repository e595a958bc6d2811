"""Small graphs as lists of (u, v, sign), and the ways to look at a run."""

import random
import weakref

import numpy as np

from graphc_core.graph.adjacency import EdgeList, Stripes, from_edges
from graphc_core.graph.arrays import UNWEIGHTED
from graphc_core.graph.objective import Objective
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.outline import Hierarchy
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


class CheckedExecutor(Executor):
    """Fails if a step changes what it was given, which a second try on another worker would not be given again."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._deferred = []

    def _arrays(self, value):
        if isinstance(value, Graph):
            value = value.shards
        if isinstance(value, list | tuple):
            return [array for item in value for array in self._arrays(item)]
        return [value] if isinstance(value, np.ndarray) and not any(value is own() for own in self._deferred) else []

    def run(self, step, *arguments):
        before = [(array, array.copy()) for array in self._arrays(arguments)]
        result = step(*arguments)
        assert all(np.array_equal(*pair) for pair in before), step
        return result

    def each(self, step, items, *arguments):
        return [self.run(step, item, *arguments) for item in items]

    def defer(self, step, *arguments):
        if isinstance(value := step(*arguments), np.ndarray):
            self._deferred = [own for own in self._deferred if own() is not None] + [weakref.ref(value)]
        return value


def as_sets(edges, shards=1, threads=1, is_weighted=False, **space):
    executor = (CheckedExecutor if shards > 1 else Executor)(Workspace(threads, **space), shards)
    labels = executor.defer(np.array, components(size_of(edges), edges), np.int32)
    u, v, values = np.array(edges).T
    arcs = v.astype(np.uint32) << 1 | (values < 0)
    lists = [EdgeList(u.astype(np.int32), arcs, np.abs(values, dtype=float) if is_weighted else UNWEIGHTED)]
    chosen = range(int(labels.max()) + 1)
    return from_edges([lambda: lists] * shards, Stripes(len(labels), shards), labels, chosen, is_weighted, executor)


def whole(graph):
    return graph.joined().shards[0]


def local_edges(graph):
    """The edges of a core graph in its own numbering, with their costs if it has them."""
    vertices, offsets, neighbors, weights = whole(graph)
    weights = weights if weights.dtype == np.int64 else 1 - 2 * (neighbors & 1).astype(int)
    arcs = zip(vertices.repeat(np.diff(offsets)).tolist(), (neighbors >> 1).tolist(), weights.tolist(), strict=True)
    return [(u, v, w) for u, v, w in arcs if u < v]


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


def ratings(seed=0):
    draw = random.Random(seed)
    rows = {(draw.randrange(400), int(150 * draw.random() ** 1.5)): draw.randint(1, 5) for _ in range(1500)}
    return "user,item,rating\n" + "".join(f"{user},{item},{stars}\n" for (user, item), stars in rows.items())


def signed(table):
    columns = table.to_pydict()
    weights = np.multiply(columns["sign"], columns.get("weight", 1)).tolist()
    return list(zip(columns["source"], columns["target"], weights, strict=True))


def hierarchy_of(leaves):
    """A made-up Harary start with these leaves."""
    return Hierarchy(leaves, (leaves % 2).astype(np.uint8))


def tastes_within_tastes(users=1800, items=360, each=14):
    """Return ratings with three broad tastes, each of three narrow ones. Users dislike the other broad tastes."""
    draw = np.random.default_rng(0)
    user = np.repeat(np.arange(users), each)
    step = draw.choice([9, 3, 1], len(user), p=[0.62, 0.3, 0.08])
    item = (user + step * draw.integers(items, size=len(user))) % items
    user, item = np.unique([user, item], axis=1)
    stars = np.where(user % 3 == item % 3, 5, 1)
    return {"user": [f"u{one}" for one in user], "item": [f"i{one}" for one in item], "rating": stars}
