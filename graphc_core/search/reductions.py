"""Shrink a graph without changing its least cost, and carry clusterings both ways.

- A vertex with no positive edge stays alone, for free.
- A vertex whose heaviest positive edge weighs as much as its other edges together, and as the most
  crowding that it could meet, joins that neighbour, its host.
- A vertex with one positive edge and a heavier negative one joins the host unless its rival is
  there, and so leaves a negative edge of the lighter weight between the two. Crowding rules this out.

Without crowding, vertices of degree 1 and 2 all fall under these. Each round removes an independent
set of them. Where labels are limited nobody can be alone, but a vertex can still avoid one rival.
"""

from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import (
    Bytes,
    Ints,
    Longs,
    Reals,
    SignedGraph,
    WeightedGraph,
    look_ahead,
    offsets_of,
    priced,
)
from graphc_core.graph.objective import Objective, Prices
from graphc_core.runtime.intrinsics import scramble
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.problem import Problem, sum_by, volumes_of

_ALONE, _STAYS = -1, -2  # In place of a host.
_WORTH_A_ROUND = 30  # A round must remove one vertex in this many, unless the graph is small.
_SMALL = 1 << 16
_MOST_ROUNDS = 64


class Round(NamedTuple):
    groups: Ints  # Where each vertex went in the smaller graph, or -1 for alone.
    survivors: Ints  # The vertex that stands for each group.
    avoiders: Ints  # Vertices that leave their host's cluster if their rival's group is in it.
    rivals: Ints


class Reduction(NamedTuple):
    problem: Problem
    fixed_cost: int  # What every clustering's edges pay besides their cost in `problem`.
    rounds: list[Round]

    def project(self, labels: Ints) -> Ints:
        """Labels for `problem`, which without crowding lift to a clustering at least as good as `labels`."""
        for step in self.rounds:
            labels = labels[step.survivors]
        return labels

    def lift(self, labels: Ints) -> Ints:
        """Labels for the original graph, whose edges cost `fixed_cost` more."""
        for step in reversed(self.rounds):
            labels = np.append(labels, np.int32(_ALONE))[step.groups]
            leaving = step.avoiders[labels[step.avoiders] == labels[step.rivals]]
            labels[leaving] = labels[leaving] == 0 if self.problem.limit else _ALONE
            # What joined a lone vertex in an earlier round stays with it, so it needs a label of its own.
            lone = np.flatnonzero(labels == _ALONE)
            labels[lone] = labels.max(initial=0) + 1 + np.arange(len(lone))
        return labels


class _Rules(NamedTuple):
    crowding: float
    squeeze: float  # The most crowding that joining any cluster can cost, for each unit of volume.
    is_limited: bool


def _round(hosts: Ints, rivals: Ints) -> Round:
    survivors = np.flatnonzero(hosts == _STAYS).astype(np.int32)
    groups = np.full(len(hosts), -1, np.int32)
    _follow_hosts(hosts, survivors, groups)
    avoiders = np.flatnonzero(rivals >= 0).astype(np.int32)
    return Round(groups, survivors, avoiders, rivals[avoiders])


@kernel
def _follow_hosts(hosts: Ints, survivors: Ints, groups: Ints) -> None:
    for group in range(len(survivors)):
        groups[survivors[group]] = group
    for vertex in range(len(hosts)):
        if hosts[vertex] >= 0:
            groups[vertex] = groups[hosts[vertex]]


@kernel
def _find_leaves(
    graph: SignedGraph,
    weights: Reals,
    volumes: Longs,
    price: float,
    rules: _Rules,
    hosts: Ints,
    rivals: Ints,
    start: int,
    stop: int,
) -> None:
    """At an optimum no member would rather be alone, which bounds the volume of a light host's cluster."""
    offsets, neighbors = graph
    for vertex in range(start, stop):
        hosts[vertex], arc = _STAYS, offsets[vertex]
        if offsets[vertex + 1] - arc != 1:
            continue
        look_ahead(offsets, neighbors, arc)
        other, is_negative = neighbors[arc] >> 1, neighbors[arc] & 1
        if is_negative and not rules.is_limited:
            hosts[vertex] = _ALONE
        elif other < vertex or offsets[other + 1] - offsets[other] > 1:
            if is_negative:
                hosts[vertex] = rivals[vertex] = other
                continue
            crowding = 0.0
            if rules.crowding:
                crowding = rules.squeeze * volumes[vertex]
                if not rules.is_limited:
                    crowding = min(crowding, 2 * rules.crowding * volumes[other] * volumes[other])
            if priced(weights, arc, price) >= crowding:
                hosts[vertex] = other


@kernel
def _weigh(
    graph: SignedGraph,
    weights: Reals,
    survivors: Ints,
    places: Ints,
    prices: Reals,
    core: WeightedGraph,
    start: int,
    stop: int,
) -> None:
    """Copy the arcs between survivors into `core`, or only count them while it has no room for them."""
    offsets, neighbors = graph
    is_counting = len(core.neighbors) == 0
    for place in range(start, stop):
        first = cursor = 0 if is_counting else core.offsets[place]
        for arc in range(offsets[survivors[place]], offsets[survivors[place] + 1]):
            look_ahead(places, neighbors, arc)
            other, is_negative = places[neighbors[arc] >> 1], neighbors[arc] & 1
            cost = priced(weights, arc, prices[is_negative])
            if other >= 0 and cost:
                if not is_counting:
                    core.neighbors[cursor], core.weights[cursor] = (
                        other << 1 | is_negative,
                        -cost if is_negative else cost,
                    )
                cursor += 1
        if is_counting:
            core.offsets[place] = cursor - first


def _without_leaves(
    graph: SignedGraph, weights: Reals, prices: Prices, rules: _Rules, space: Workspace
) -> tuple[WeightedGraph, Longs, Round]:
    """Half of a ratings graph is leaves, so they go before any arc is given a cost."""
    volumes = volumes_of(graph, weights, prices, space)
    hosts, rivals = np.empty(graph.size, np.int32), np.full(graph.size * rules.is_limited, -1, np.int32)
    space.spread(_find_leaves, graph.size, graph, weights, volumes, prices.positive, rules, hosts, rivals)
    step = _round(hosts, rivals)
    places = np.where(hosts == _STAYS, step.groups, np.int32(-1))
    work = np.append(graph.offsets[step.survivors], graph.offsets[-1])
    degrees = np.zeros(len(step.survivors), np.int64)
    arguments = graph, weights, step.survivors, places, np.array([prices.positive, prices.negative])
    space.spread(_weigh, work, *arguments, WeightedGraph(degrees, np.empty(0, np.uint32), np.empty(0, np.int64)))
    offsets = offsets_of(degrees)
    arcs = int(offsets[-1])
    core = WeightedGraph(offsets, space.edge_array(arcs, np.uint32), space.edge_array(arcs, np.int64))
    space.spread(_weigh, work, *arguments, core)
    return core, sum_by(step.groups, core.size, volumes), step


@kernel
def _find_hosts(
    graph: WeightedGraph, volumes: Longs, rules: _Rules, hosts: Ints, may_join: Bytes, start: int, stop: int
) -> None:
    offsets, neighbors, weights = graph
    for vertex in range(start, stop):
        total = heaviest = 0
        host = _STAYS if rules.is_limited else _ALONE
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            total += abs(weights[arc])
            if weights[arc] > heaviest:
                heaviest, host = weights[arc], neighbors[arc] >> 1
        if rules.crowding:
            may_join[vertex] = heaviest > 0 and 2 * heaviest - total >= rules.squeeze * volumes[vertex]
        else:
            may_join[vertex] = heaviest > 0 and (2 * heaviest >= total or offsets[vertex + 1] - offsets[vertex] == 2)
        hosts[vertex] = host if may_join[vertex] or host == _ALONE else _STAYS


@inline
def _turn(offsets: Longs, salt: int, vertex: Any) -> tuple[Any, Any, Any]:
    return offsets[vertex + 1] - offsets[vertex], scramble(salt, vertex), np.int64(vertex)


@kernel
def _keep_independent(
    graph: WeightedGraph, hosts: Ints, may_join: Bytes, rivals: Ints, salt: int, start: int, stop: int
) -> None:
    offsets, neighbors, weights = graph
    for vertex in range(start, stop):
        if not may_join[vertex]:
            continue
        first, last = offsets[vertex], offsets[vertex + 1]
        for neighbor in neighbors[first:last]:
            if may_join[neighbor >> 1] and _turn(offsets, salt, neighbor >> 1) < _turn(offsets, salt, vertex):
                hosts[vertex] = _STAYS
        if hosts[vertex] >= 0 and last - first == 2 and weights[first] + weights[first + 1] < 0:
            rivals[vertex] = neighbors[first if weights[first] < 0 else first + 1] >> 1


@kernel
def _lighten_rivalries(graph: WeightedGraph, rivals: Ints, start: int, stop: int) -> None:
    """Cut the negative edge of each avoider down to the weight of its positive one, on both arcs."""
    offsets, neighbors, weights = graph
    for vertex in range(start, stop):
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            if weights[arc] < 0:
                other = np.int64(neighbors[arc] >> 1)
                if rivals[vertex] == other or rivals[other] == vertex:
                    first = offsets[vertex if rivals[vertex] == other else other]
                    weights[arc] = -max(weights[first], weights[first + 1])


def reduce(signed: SignedGraph, weights: Reals, objective: Objective, space: Workspace) -> Reduction:
    """`weights` are those of the arcs. A limit on the clusters must be 2 or more."""
    prices, limit = objective.prices(), objective.max_clusters or 0
    # A vertex never meets its own volume, which more than covers the rounding that is let off here.
    squeeze = 2 * prices.crowding * 2 * objective.positives * prices.volume * (1 - 1e-12)
    rules = _Rules(prices.crowding, squeeze, bool(limit))
    graph, volumes, step = _without_leaves(signed, weights, prices, rules, space)
    problem, rounds, fixed_cost = Problem(graph, volumes, prices.crowding, limit), [step], 0
    while (graph := problem.graph).size and len(rounds) < _MOST_ROUNDS and not space.is_out_of_time():
        hosts, rivals = np.empty(graph.size, np.int32), np.full(graph.size, -1, np.int32)
        may_join = np.empty(graph.size, np.uint8)
        space.spread(_find_hosts, graph.offsets, graph, problem.volumes, rules, hosts, may_join)
        space.spread(_keep_independent, graph.offsets, graph, hosts, may_join, rivals, len(rounds))
        step = _round(hosts, rivals)
        removed = graph.size - len(step.survivors)
        if not removed or (removed * _WORTH_A_ROUND < graph.size and len(graph.neighbors) > _SMALL):
            break
        space.spread(_lighten_rivalries, graph.offsets, graph, rivals)
        problem, cancelled = problem.contracted(step.groups, len(step.survivors), space)
        rounds.append(step)
        fixed_cost += cancelled
    return Reduction(problem, fixed_cost, rounds)
