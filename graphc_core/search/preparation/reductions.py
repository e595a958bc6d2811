"""Shrink a graph without changing its least cost, and carry clusterings both ways.

- A vertex with no positive edge stays alone, for free.
- A vertex whose heaviest positive edge weighs as much as its other edges together, and as the most
  resolution penalty that it could meet, joins that neighbour, its host.
- A vertex with one positive edge and a heavier negative one joins the host unless its negative neighbour is
  there: it is an avoider. That leaves a negative edge of the lighter weight between the two. A resolution
  rules this out.

Without a resolution, vertices of degree 1 and 2 all fall under these. Each round removes an independent
set of them. Where labels are limited nobody can be alone, but a vertex can still avoid one neighbour.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals, Shard, integer_cost, prefetch_neighbor
from graphc_core.graph.links import NO_LINKS, Links
from graphc_core.graph.objective import IntegerCosts, Objective
from graphc_core.graph.ordering import sum_by, take
from graphc_core.graph.rows import new_shard
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import splitmix64
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.preparation.rivals import with_rival_edges
from graphc_core.search.problem import NO_VOLUMES, Labels, Problem, volumes_of

_ALONE, _STAYS = -1, -2  # In place of a host.
_WORTH_A_ROUND = 30  # A round must remove one vertex in this many, unless the graph is small.
_SMALL = 1 << 16
_MOST_ROUNDS = 64


class ReductionRound(NamedTuple):
    """How one round of reductions maps a graph to a smaller one."""

    groups: Ref[Ints]  # Where each vertex went in the smaller graph, or -1 for alone.
    survivors: Ref[Ints]  # The vertex that stands for each group.
    avoiders: Ref[Ints]  # Vertices that leave their host's cluster if the vertex they avoid is in it.
    avoided: Ref[Ints]  # That vertex, for each of them.


def _project(labels: Ints, survivors: Sequence[Ints]) -> Ints:
    """Return the labels of the vertices that survive all the rounds."""
    for vertices in survivors:
        labels = take(labels, vertices)
    return labels


def _lift(labels: Ints, rounds: Sequence[tuple[Ints, Ints, Ints]], is_limited: bool) -> Ints:
    """Undo the rounds from last to first, and return labels for the original vertices."""
    for groups, avoiders, avoided in reversed(rounds):
        labels = take(np.append(labels.astype(np.int32, copy=False), np.int32(_ALONE)), groups)
        leaving = avoiders[labels[avoiders] == labels[avoided]]
        labels[leaving] = labels[leaving] == 0 if is_limited else _ALONE
        # What joined a lone vertex in an earlier round stays with it, so it needs a label of its own.
        lone = np.flatnonzero(labels == _ALONE)
        labels[lone] = labels.max(initial=0) + 1 + np.arange(len(lone))
    return labels


def _add_up(amounts: Longs, rounds: Sequence[tuple[Ints, int]]) -> Longs:
    """Return the sums of the `amounts` by group, through one round after another."""
    for groups, count in rounds:
        amounts = sum_by(groups, count, amounts)
    return amounts


class Reduction(NamedTuple):
    """The reduced problem, and the rounds that lead to it."""

    problem: Problem
    fixed_cost: int  # What every clustering's edges pay besides their cost in `problem`.
    rounds: list[ReductionRound]

    def project(self, labels: Ref[Labels]) -> Ref[Labels]:
        """Return labels for `problem`. Without a resolution they lift to a clustering at least as good as `labels`."""
        return self.problem.executor.run(_project, labels, [step.survivors for step in self.rounds])

    def add_up(self, amounts: Ref[Longs]) -> Ref[Longs]:
        """Return, for each vertex of `problem`, the sum of the `amounts` of those that it stands for."""
        executor = self.problem.executor
        return executor.run(
            _add_up, amounts, [(step.groups, executor.defer(len, step.survivors)) for step in self.rounds]
        )

    def lift(self, labels: Ref[Ints]) -> Ref[Ints]:
        """Return labels for the original graph, whose edges cost `fixed_cost` more."""
        rounds = [(step.groups, step.avoiders, step.avoided) for step in self.rounds]
        return self.problem.executor.run(_lift, labels, rounds, bool(self.problem.max_clusters))


class _Rules(NamedTuple):
    """What decides whether a vertex may be removed, in a form that a kernel can take."""

    resolution_penalty: float
    most_penalty: float  # The most of it that joining any cluster can cost, for each unit of volume.
    is_limited: bool


@kernel
def _follow_hosts(hosts: Ints, groups: Ints) -> Ints:
    """Number the survivors in `groups`, give every other vertex its host's number, and return the survivors."""
    survivors, count = np.empty(len(hosts), np.int32), 0
    for vertex, host in enumerate(hosts):
        groups[vertex], survivors[count] = count if host == _STAYS else -1, vertex
        count += host == _STAYS
    for vertex, host in enumerate(hosts):
        if host >= 0:
            groups[vertex] = groups[host]
    return survivors[:count]


def _plan_removal(hosts: Ints, avoided: Ints | None, space: Workspace) -> tuple[Any, ...]:
    """Return the fields of the `ReductionRound` that these hosts call for, and then the number of survivors."""
    survivors = _follow_hosts(hosts, groups := space.zeros(len(hosts), np.int32))
    avoided = hosts[:0] if avoided is None else avoided
    avoiders = np.flatnonzero(avoided >= 0).astype(np.int32)
    return groups, survivors, avoiders, take(avoided, avoiders), len(survivors)


def _round(graph: Graph, hosts: Ref[Ints], avoided: Ref[Ints] | None) -> tuple[ReductionRound, int]:
    """Return the round that removes each vertex that has a host or is alone, and the number of survivors."""
    executor = graph.executor
    *fields, count = executor.unpack(executor.run(_plan_removal, hosts, avoided, graph.space), 5)
    return ReductionRound(*fields), executor.fetch(count)


@kernel
def _find_pendants(
    shard: Shard, degrees: Ints, volumes: Longs, unit_cost: float, rules: _Rules, hosts: Ints, start: int, stop: int
) -> None:
    """Write for each vertex of degree 1 that can be removed the neighbour that it joins, or `_ALONE`.

    All other vertices get `_STAYS`. With a resolution, the edge must outweigh the most penalty that joining could cost.
    At an optimum no member would rather be alone, which bounds the volume of a light host's cluster.
    """
    vertices, offsets, neighbors, weights = shard
    for row in range(start, stop):
        hosts[row], vertex, arc = _STAYS, vertices[row], offsets[row]
        if offsets[row + 1] - arc != 1:
            continue
        other, is_negative = neighbors[arc] >> 1, neighbors[arc] & 1
        if is_negative and not rules.is_limited:
            hosts[row] = _ALONE
        elif other < vertex or degrees[other] > 1:
            penalty = 0.0
            if rules.resolution_penalty and not is_negative:
                penalty = rules.most_penalty * volumes[vertex]
                if not rules.is_limited:
                    penalty = min(penalty, 2 * rules.resolution_penalty * volumes[other] * volumes[other])
            if integer_cost(weights, arc, unit_cost) >= penalty:
                hosts[row] = other


@kernel
def _find_negative_pendants(shard: Shard, hosts: Ints, avoided: Ints, start: int, stop: int) -> None:
    """Write the host of each vertex of degree 1 whose edge is negative, since it must avoid that host. Others get
    -1.
    """
    for row in range(start, stop):
        host = hosts[shard.vertices[row]]
        avoided[row] = host if host >= 0 and shard.neighbors[shard.offsets[row]] & 1 else -1


@kernel
def _weigh(shard: Shard, rows: Ints, places: Ints, unit_costs: Reals, core: Shard, start: int, stop: int) -> None:
    """Copy the arcs between survivors into `core`, renumbered by `places` and with signed integer costs as weights.

    Arcs that cost 0 are dropped. If `core.neighbors` is empty, only write each row's number of arcs to `core.offsets`.
    """
    _, offsets, neighbors, weights = shard
    is_counting = len(core.neighbors) == 0
    for row in range(start, stop):
        first = cursor = 0 if is_counting else core.offsets[row]
        for arc in range(np.uint64(offsets[rows[row]]), np.uint64(offsets[rows[row] + 1])):
            prefetch_neighbor(places, neighbors, arc)
            other, is_negative = places[neighbors[arc] >> 1], neighbors[arc] & 1
            cost = integer_cost(weights, arc, unit_costs[is_negative])
            if other >= 0 and cost:
                if not is_counting:
                    core.neighbors[cursor] = other << 1 | is_negative
                    core.weights[cursor] = -cost if is_negative else cost
                cursor += 1
        if is_counting:
            core.offsets[row] = cursor - first


def _build_core(shard: Shard, hosts: Ints, groups: Ints, unit_costs: IntegerCosts, space: Workspace) -> Shard:
    """Return the shard of the surviving vertices, renumbered, with signed integer costs as its weights."""
    places = np.where(hosts == _STAYS, groups, np.int32(-1))
    rows = np.flatnonzero(take(places, shard.vertices) >= 0).astype(np.int32)
    vertices, work = take(places, take(shard.vertices, rows)), np.append(shard.offsets[rows], shard.offsets[-1])
    arguments = shard, rows, places, np.array([unit_costs.positive, unit_costs.negative])
    counts = Shard(vertices, np.zeros(len(rows), np.int64), np.empty(0, np.uint32), np.empty(0, np.int64))
    space.parallel_for(_weigh, work, *arguments, counts)
    core = new_shard(vertices, counts.offsets, np.int64, space)
    space.parallel_for(_weigh, work, *arguments, core)
    return core


def _with_values(array: Ints, places: Ints, values: Any) -> Ints:
    """Return a copy of an array with other values at some places."""
    array = array.copy()
    array[places] = values
    return array


def _less(volumes: Longs, places: Ints, amounts: Ints) -> Longs:
    """Return a copy of the volumes with some amounts taken off at these places."""
    volumes = volumes.copy()
    volumes[places] -= amounts
    return volumes


def _linked(problem: Problem, links: Links, members: Ints, most_penalty: float) -> tuple[Problem, ReductionRound, int]:
    """Contract each group of must-links, and keep rivals apart by heavy edges. `members` are numbered as in `problem`.

    Returns the new problem, the round that leads to it, and the cost that it has fixed.
    """
    problem, executor = with_rival_edges(problem, links, members, most_penalty), problem.executor
    firsts = links._replace(members=members).firsts[links.groups]
    stay = executor.defer(np.full, problem.graph.size, _STAYS, np.int32)
    hosts = executor.run(_with_values, stay, members, np.where(firsts == members, _STAYS, firsts))
    step, count = _round(problem.graph, hosts, None)
    problem, cancelled = problem.contracted(step.groups, count)
    return problem, step, cancelled


def _without_pendants(
    graph: Graph, unit_costs: IntegerCosts, rules: _Rules, links: Links, is_weighted: bool
) -> tuple[Graph, Ref[Longs], ReductionRound]:
    """Remove the vertices of degree 1 that the rules allow, and give the remaining arcs their integer costs.

    Return the smaller graph, its volumes and the round that leads to it. This removes half of a ratings graph. Vertices
    with a constraint stay.
    """
    executor, volumes = graph.executor, volumes_of(graph, unit_costs)
    hosts = graph.per_vertex(_find_pendants, np.int32, graph.degrees(), volumes, unit_costs.positive, rules)
    if links:
        hosts = executor.run(_with_values, hosts, links.members, _STAYS)
        if unit_costs.resolution_penalty and not is_weighted:  # The edges of the must-links are no volume.
            volumes = executor.run(_less, volumes, links.members, links.added_positive)
    step, count = _round(
        graph, hosts, graph.per_vertex(_find_negative_pendants, np.int32, hosts) if rules.is_limited else None
    )
    volumes = executor.run(sum_by, step.groups, count, volumes) if unit_costs.resolution_penalty else NO_VOLUMES
    return (
        Graph.of(executor, graph.each(_build_core, hosts, step.groups, unit_costs, graph.space), count),
        volumes,
        step,
    )


@inline
def _heaviest_positive(shard: Shard, row: Any) -> tuple[Any, Any, Any]:
    """Return the end and the weight of the heaviest positive arc, or `_ALONE` and 0, and the weight of all arcs."""
    neighbor, heaviest, total = np.int64(_ALONE), 0, 0
    for arc in range(np.uint64(shard.offsets[row]), np.uint64(shard.offsets[row + 1])):
        total += abs(shard.weights[arc])
        if shard.weights[arc] > heaviest:
            heaviest, neighbor = shard.weights[arc], np.int64(shard.neighbors[arc] >> 1)
    return neighbor, heaviest, total


@kernel
def _find_joiners(shard: Shard, volumes: Longs, rules: _Rules, joiners: Ints, start: int, stop: int) -> None:
    """Write the degree of a vertex that may join a host, and else `_ALONE` or `_STAYS`."""
    for row in range(start, stop):
        (_, heaviest, total), degree = _heaviest_positive(shard, row), shard.offsets[row + 1] - shard.offsets[row]
        if rules.resolution_penalty:
            may_join = 2 * heaviest - total >= rules.most_penalty * volumes[shard.vertices[row]]
        else:
            may_join = 2 * heaviest >= total or degree == 2
        joiners[row] = (degree if may_join else _STAYS) if heaviest else _STAYS if rules.is_limited else _ALONE


@inline
def _priority(joiners: Ints, seed: int, vertex: Any) -> tuple[Any, Any, Any]:
    """Return a key that orders the vertices that may join a host: by degree, and then at random."""
    return joiners[vertex], splitmix64(seed, vertex), np.int64(vertex)


@kernel
def _find_hosts(shard: Shard, joiners: Ints, seed: int, hosts: Ints, start: int, stop: int) -> None:
    """Write each vertex's host. Of two neighbours that may both join, one waits for a later round."""
    vertices, offsets, neighbors, _ = shard
    for row in range(start, stop):
        hosts[row] = joiners[vertices[row]]
        if hosts[row] > 0:
            hosts[row] = _heaviest_positive(shard, row)[0]
            for arc in range(offsets[row], offsets[row + 1]):
                prefetch_neighbor(joiners, neighbors, arc)
                other = neighbors[arc] >> 1
                if joiners[other] > 0 and _priority(joiners, seed, other) < _priority(joiners, seed, vertices[row]):
                    hosts[row] = _STAYS


@inline
def _is_avoider(shard: Shard, hosts: Ints, row: Any) -> Any:
    """Say whether a row's vertex joins a host, and has just one other edge, which is negative and heavier."""
    arc = shard.offsets[row]
    return (
        shard.offsets[row + 1] - arc == 2
        and hosts[shard.vertices[row]] >= 0
        and shard.weights[arc] + shard.weights[arc + 1] < 0
    )


@kernel
def _find_avoided(shard: Shard, hosts: Ints, avoided: Ints, start: int, stop: int) -> None:
    """Write the negative neighbour of each avoider, and -1 for all other vertices."""
    for row in range(start, stop):
        arc = shard.offsets[row]
        avoided[row] = shard.neighbors[arc + (shard.weights[arc] > 0)] >> 1 if _is_avoider(shard, hosts, row) else -1


@kernel
def _cap_negative_edges(shard: Shard, hosts: Ints, caps: Longs, start: int, stop: int) -> None:
    """Cap the negative edge of each avoider at the weight of its positive one."""
    for row in range(start, stop):
        if _is_avoider(shard, hosts, row):
            caps[row] = max(shard.weights[shard.offsets[row]], shard.weights[shard.offsets[row] + 1])


def reduce(signed: Graph, objective: Objective, links: Links = NO_LINKS, *, pendants_only: bool = False) -> Reduction:
    """Return the reduced problem of `signed`, which has the input's weights. A limit on the clusters must be 2 or more.

    With `pendants_only` there is just the first round, which breaks no ties and so moves no vertex of a previous run.
    Any `links` are built into the problem by one more round.
    """
    unit_costs, limit = objective.integer_costs(), objective.max_clusters or 0
    # A vertex never meets its own volume, which more than covers the rounding that is let off here.
    most_penalty = 2 * unit_costs.resolution_penalty * 2 * objective.positives * unit_costs.volume * (1 - 1e-12)
    rules = _Rules(unit_costs.resolution_penalty, most_penalty, bool(limit))
    graph, volumes, step = _without_pendants(signed, unit_costs, rules, links, bool(objective.weight_quantum))
    signed.space.release_pages()
    problem, rounds, fixed_cost = Problem(graph, volumes, unit_costs.resolution_penalty, limit), [step], 0
    if links:
        members = graph.executor.compute(take, step.groups, links.members)
        problem, step, fixed_cost = _linked(problem, links, members, most_penalty)
        rounds.append(step)
    most_rounds = 1 if pendants_only else _MOST_ROUNDS
    while (graph := problem.graph).size and len(rounds) < most_rounds and not graph.space.is_out_of_time():
        joiners = graph.per_vertex(_find_joiners, np.int32, problem.volumes, rules)
        hosts = graph.per_vertex(_find_hosts, np.int32, joiners, len(rounds))
        del joiners
        step, count = _round(graph, hosts, graph.per_vertex(_find_avoided, np.int32, hosts))
        removed = graph.size - count
        if not removed or (removed * _WORTH_A_ROUND < graph.size and graph.arcs > _SMALL):
            break
        problem, cancelled = problem.contracted(
            step.groups, count, graph.per_vertex(_cap_negative_edges, np.int64, hosts)
        )
        rounds.append(step)
        fixed_cost += cancelled
    return Reduction(problem, fixed_cost, rounds)
