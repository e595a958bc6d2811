"""Move single vertices between clusters, greedily or by heat-bath annealing.

A sweep offers every vertex one move, in a few phases. The vertices of a phase all choose from the labels and volumes
as they stood at its start, so any number of shards and threads can share it and the result is the same. The vertices
in no colour class then move one at a time. Below `coloring.LARGE` arcs that is all of them, and in a huge graph none.

No thread ever needs a fresh cluster number. A vertex that is best alone takes a label that no neighbour has. With a
resolution that label should also be empty, so the vertex starts looking at one that is reserved for it.

With a migration penalty, a vertex is also drawn to its home: unless given, the label that it had when the call began.
"""

import functools
import itertools
import uuid
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Longs, Reals, Shard, prefetch_neighbor
from graphc_core.graph.ordering import sum_by
from graphc_core.graph.slices import Slice, slice_of
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import atomic_add, draw_below, item_bits, next_draw, splitmix64
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.local.kept_labels import History
from graphc_core.search.preparation.coloring import INDEPENDENT_CLASSES
from graphc_core.search.problem import NO_VOLUMES, SHORT_LABELS, Labels, Problem

_DRAWS = 1 << 10
# Adding Gumbel noise to each choice and taking the best samples the Boltzmann distribution.
_GUMBEL = np.round(-np.log(-np.log((np.arange(_DRAWS) + 0.5) / _DRAWS)), 6)
TIES_ONLY = 0.05  # A temperature whose noise cannot outweigh one unit of weight.
GREEDY = np.full(3, TIES_ONLY)
_LEAST_BONUS = 0.5  # It outweighs that noise, and with it still not one unit.
_PROBES = 8  # Labels that a vertex looks at for an empty one.
_UNUSED = -1
_BUSY = 1 << 12  # The lowest labels are the largest clusters, whose volumes threads would fight over.
_FEWEST_SLOTS = 1 << 10
_MAJORITY = 2 / 3


class _Rules(NamedTuple):
    """The settings of a sweep, in a form that a kernel can take."""

    resolution_penalty: float
    labels: int  # How many there are to choose from.
    is_limited: bool
    scatter: int  # The search for a free label starts at a random one below this.
    is_in_turn: bool  # Each vertex sees the moves of those before it.
    migration_penalty: float


class _Homes(NamedTuple):
    """The label that each vertex is drawn to under a migration penalty, and how strongly."""

    labels: Labels
    previous_counts: Longs  # Both are empty if there is no migration penalty.


@inline
def noise(draw: Any) -> Any:
    """Turn random bits into a draw from the Gumbel distribution."""
    return _GUMBEL[draw >> 53]


@inline
def _has_volumes(labels: Labels) -> Any:
    """Say whether the problem has a resolution. The labels' type tells, so the other case is compiled away."""
    return item_bits(labels) > 16


@inline
def _slots_for(degree: Any) -> Any:
    """Return the size of a hash table for the labels of this many neighbours. It is a power of 2."""
    slots = _FEWEST_SLOTS
    while slots < 4 * degree:
        slots *= 2
    return slots


@inline
def _slot(slot_labels: Any, mask: Any, label: Any) -> Any:
    """Return where a label is, or would go, in a table with open addressing."""
    slot = np.uint64(label) & mask
    while (slot_labels[slot] != label) & (slot_labels[slot] != _UNUSED):
        slot = (slot + np.uint64(1)) & mask
    return slot


@inline
def _emptiest(
    slot_labels: Any, mask: Any, totals: Longs, rules: _Rules, first: Any, own: Any, volume: Any
) -> tuple[Any, Any]:
    """Return the emptiest of a few labels that no neighbour has, or -1, and its volume without this vertex."""
    choice, least = -1, 0
    for probe in range(min(_PROBES, rules.labels)):
        label = first + probe - rules.labels * (first + probe >= rules.labels)
        others = totals[label] - volume * (label == own)
        if (choice < 0 or others < least) and slot_labels[_slot(slot_labels, mask, label)] == _UNUSED:
            choice, least = label, others
            if not others:
                break
    return choice, least


@kernel
def _choose(
    shard: Shard,
    volumes: Longs,
    labels: Labels,
    totals: Longs,
    homes: _Homes,
    chosen: Labels,
    rules: _Rules,
    temperatures: Reals,
    seed: int,
    start: int,
    stop: int,
) -> None:
    """Write the label that each row chooses into `chosen`, in one pass over the rows for each temperature.

    A vertex chooses among its neighbours' labels, one that no neighbour has, and any home label. It takes the one with
    the most edge weight, after penalties and noise. With `rules.is_in_turn`, the volumes in `totals` are updated too.
    """
    vertices, offsets, neighbors, weights = shard
    has_volumes, slots = _has_volumes(labels), SHORT_LABELS  # Short labels have a slot each.
    if has_volumes:
        slots = _FEWEST_SLOTS
        for row in range(start, stop):
            slots = max(slots, _slots_for(offsets[row + 1] - offsets[row]))
    pull = np.zeros(slots, np.int64)
    slot_labels = np.full(slots, _UNUSED, np.int32)
    near = np.empty(slots + 1, np.uint32)
    for sweep_number, temperature in enumerate(temperatures):
        sweep_seed = splitmix64(seed, sweep_number)
        for row in range(np.uint64(start), np.uint64(stop)):
            vertex = np.int64(vertices[row])
            mask = np.uint64(_slots_for(offsets[row + np.uint64(1)] - offsets[row]) - 1)
            count = np.uint64(0)  # Unsigned indices spare numba's test for negative ones, a fifth of the time here.
            bonus = 0.0  # For the first offer.
            if len(homes.previous_counts) and homes.previous_counts[vertex]:
                label = homes.labels[vertex]
                bonus = max(rules.migration_penalty * homes.previous_counts[vertex], _LEAST_BONUS)
                near[0] = _slot(slot_labels, mask, label) if has_volumes else np.uint64(label)
                slot_labels[near[0]], count = label, np.uint64(1)
            for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)])):
                prefetch_neighbor(labels, neighbors, arc)
                label = labels[neighbors[arc] >> 1]
                slot = _slot(slot_labels, mask, label) if has_volumes else np.uint64(label)
                near[count] = slot
                count += np.uint64(slot_labels[slot] == _UNUSED)
                pull[slot] += weights[arc]
                slot_labels[slot] = label
            draw, own = splitmix64(sweep_seed, vertex), np.int64(labels[vertex])
            best, volume, penalty_per_volume = temperature * noise(draw), 0, 0.0
            if has_volumes:
                volume, penalty_per_volume = volumes[vertex], 2 * rules.resolution_penalty * volumes[vertex]
                first = draw_below(draw, rules.labels) if rules.is_limited else rules.labels - len(labels) + vertex
                choice, others = _emptiest(slot_labels, mask, totals, rules, first, own, volume)
                best = best - penalty_per_volume * others if choice >= 0 else -np.inf
            else:
                choice = draw_below(draw, rules.scatter)
                if count >= rules.labels:
                    best = -np.inf
                else:
                    while slot_labels[np.uint64(choice)] != _UNUSED:
                        choice = choice + 1 if choice + 1 < rules.labels else 0
            for index in range(count):
                slot, draw = np.uint64(near[index]), next_draw(draw)
                affinity = pull[slot] + temperature * noise(draw) + bonus
                offer = np.int64(slot_labels[slot])
                bonus = 0.0
                # Most offers lose anyway, and their volumes are far from the cache.
                if has_volumes and affinity > best:
                    affinity -= penalty_per_volume * (totals[np.uint64(offer)] - volume * (offer == own))
                slot_labels[slot], pull[slot] = _UNUSED, 0
                choice, best = offer if affinity > best else choice, max(best, affinity)
            chosen[row] = choice
            if has_volumes and rules.is_in_turn:
                totals[own] -= volume
                totals[choice] += volume


@kernel
def _commit(volumes: Longs, labels: Labels, totals: Longs, chosen: Labels, first: int, start: int, stop: int) -> None:
    """Give the vertices their `chosen` labels, and bring the clusters' volumes up to date."""
    changes = np.zeros(_BUSY, np.int64)
    for vertex in range(first + start, first + stop):
        if chosen[vertex] != labels[vertex]:
            for label, change in ((labels[vertex], -volumes[vertex]), (chosen[vertex], volumes[vertex])):
                if label < _BUSY:
                    changes[label] += change
                else:
                    atomic_add(totals, label, change)
        labels[vertex] = chosen[vertex]
    for label in np.flatnonzero(changes):
        atomic_add(totals, label, changes[label])


def _no_homes(labels: Labels) -> _Homes:
    """Return empty homes, of the type that goes with these labels."""
    return _Homes(labels[:0], NO_VOLUMES)


def _rules_of(problem: Problem, is_scattered: bool) -> _Rules:
    """Return the settings for sweeping a problem in phases."""
    count = problem.label_count
    return _Rules(
        problem.resolution_penalty,
        count,
        bool(problem.max_clusters),
        count if is_scattered else 1,
        False,
        problem.migration_penalty,
    )


def _phases(problem: Problem, temperature: float) -> list[tuple[int, int]]:
    """Return the first vertex and the end of each phase. There is usually one phase for each colour class.

    Each phase costs the shards an exchange. Neighbours that move at once can undo each other, but hubs seldom move.
    So annealing a huge graph takes just two phases if most vertices are in the first, as with skewed degrees.
    """
    starts = problem.class_starts
    is_merged = problem.graph.is_huge and temperature > TIES_ONLY and len(starts) > INDEPENDENT_CLASSES + 2
    if is_merged and starts[INDEPENDENT_CLASSES] >= _MAJORITY * starts[-1]:
        starts = 0, starts[INDEPENDENT_CLASSES], starts[-1]
    return list(itertools.pairwise(starts))


def _sweep_in_place(
    problem: Problem, labels: Labels, homes: _Homes, rules: _Rules, temperatures: Reals, seed: int
) -> None:
    """Sweep a graph that is one shard, on all threads."""
    graph, volumes, space = problem.graph, problem.executor.fetch(problem.volumes), problem.graph.space
    whole, totals = graph.only_shard, sum_by(labels, rules.labels, volumes)
    choose = functools.partial(_choose, whole, volumes, labels, totals, homes)
    in_turn = functools.partial(choose, labels, rules._replace(is_in_turn=True))
    if len(problem.class_starts) == 1:
        in_turn(temperatures, seed, 0, graph.size)
        return
    # In true colour classes and without volumes, a phase's vertices cannot see each other's moves.
    chosen = np.empty_like(labels) if len(volumes) or graph.is_huge else labels
    for sweep_number, temperature in enumerate(temperatures):
        now = temperatures[sweep_number : sweep_number + 1], seed + sweep_number
        for start, stop in _phases(problem, temperature):
            space.starmap(functools.partial(choose, chosen, rules, *now), space.ranges(whole.offsets, start, stop))
            if len(volumes):
                space.parallel_for(_commit, stop - start, volumes, labels, totals, chosen, start)
            elif chosen is not labels:
                labels[start:stop] = chosen[start:stop]
        if problem.class_starts[-1] < graph.size:
            in_turn(*now, problem.class_starts[-1], graph.size)


def _sweep_phase(
    shard: Shard,
    volumes: Longs,
    history: History,
    homes: _Homes | None,
    rules: _Rules,
    now: tuple[Reals, int],
    phase: tuple[int, int],
    space: Workspace,
) -> Slice:
    """Return the labels that one shard's vertices choose in one phase."""
    start, stop = np.searchsorted(shard.vertices, np.array(phase, np.int32)).tolist()
    labels, totals = history.current(volumes, rules.labels, space)
    chosen = np.empty(stop, labels.dtype)
    choose = functools.partial(_choose, shard, volumes, labels, totals, homes or _no_homes(labels), chosen, rules, *now)
    space.starmap(choose, space.ranges(shard.offsets, start, stop))
    return slice_of(shard.vertices[start:stop], chosen[start:].copy())


def _sweep_in_shards(
    problem: Problem, labels: Ref[Labels], homes: Ref[_Homes] | None, rules: _Rules, temperatures: Reals, seed: int
) -> Ref[Labels]:
    """Sweep a graph in shards. Each worker keeps all the labels, and takes in the slices of each phase."""
    graph, name, number = problem.graph, uuid.uuid4().hex, 0
    before: Ref[Labels] | None = labels
    phases: dict[int, list[Ref[Slice]]] = {}  # The latest, oldest first, by the vertex at which each stops.
    for sweep_number, temperature in enumerate(temperatures):
        now = temperatures[sweep_number : sweep_number + 1], seed + sweep_number
        for start, stop in _phases(problem, temperature):
            history = problem.executor.defer(History, name, number, graph.size, before, list(phases.values()))
            slices = graph.each(_sweep_phase, problem.volumes, history, homes, rules, now, (start, stop), graph.space)
            phases = {end: older for end, older in phases.items() if not start < end <= stop} | {stop: slices}
            before, number = None if stop == graph.size else before, number + 1
    return graph.gathered([one for slices in phases.values() for one in slices], before) if phases else labels


def sweep(
    problem: Problem,
    labels: Ref[Labels],
    temperatures: Reals,
    seed: int,
    *,
    is_scattered: bool = False,
    homes: Ref[Labels] | None = None,
) -> Ref[Labels]:
    """Offer every vertex a move at each temperature, which is in units of weight, and return the new labels.

    Lone vertices take the lowest free label, which helps those with the same negative neighbours to gather. Where most
    edges are negative it can also keep positive neighbours from ever meeting, so with `is_scattered` they take a random
    one. Under a migration penalty, each vertex is drawn to its label in `homes`, or by default in `labels`.
    """
    rules = _rules_of(problem, is_scattered)
    executor = problem.executor
    origins: Ref[_Homes] | None = None
    if problem.migration_penalty:
        origins = executor.defer(_Homes, labels if homes is None else homes, problem.previous_counts)
    if not problem.graph.is_whole:
        return _sweep_in_shards(problem, labels, origins, rules, temperatures, seed)
    moved = executor.fetch(labels).copy()
    _sweep_in_place(
        problem, moved, _no_homes(moved) if origins is None else executor.fetch(origins), rules, temperatures, seed
    )
    return moved
