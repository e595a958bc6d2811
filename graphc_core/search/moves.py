"""Move single vertices between clusters, greedily or by heat-bath annealing.

A sweep is a few phases. The vertices of a phase all choose from the labels and volumes as they stood
at its start, so any number of threads can share it and the result is the same. The vertices in no
layer, which in a small graph are all, then move one at a time.

No thread ever needs a fresh cluster number. A vertex that is best alone takes a colour that no
neighbour wears, or with volumes an empty label, searching from one that is kept for it.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Longs, Reals, WeightedGraph, look_ahead
from graphc_core.runtime.intrinsics import atomic_add, below, item_bits, next_draw, scramble
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.problem import COLORS, Labels, Problem, sum_by

_DRAWS = 1 << 10
# Adding Gumbel noise to each choice and taking the best samples the Boltzmann distribution.
_GUMBEL = np.round(-np.log(-np.log((np.arange(_DRAWS) + 0.5) / _DRAWS)), 6)
TIES_ONLY = 0.05  # A temperature whose noise cannot outweigh one unit of weight.
GREEDY = np.full(3, TIES_ONLY)
HUGE = 1 << 23  # Arcs of a graph whose warm sweeps have three phases, and not one for each layer.
_PROBES = 8  # Labels that a vertex looks at for an empty one.
_UNUSED = -1
_BUSY = 1 << 12  # The lowest labels are the largest clusters, whose volumes threads would fight over.
_FEWEST_SLOTS = 1 << 10


class _Rules(NamedTuple):
    crowding: float
    labels: int  # How many there are to choose from.
    is_limited: bool
    spread: int  # The search for a free colour starts at a random one below this.
    is_in_turn: bool  # Each vertex sees the moves of those before it.


@inline
def noise(draw: Any) -> Any:
    return _GUMBEL[draw >> 53]


@inline
def _slots_for(degree: Any) -> Any:
    slots = _FEWEST_SLOTS
    while slots < 4 * degree:
        slots *= 2
    return slots


@inline
def _slot(held: Any, mask: Any, label: Any) -> Any:
    """Where a label is, or would go, in a table with open addressing."""
    slot = np.uint64(label) & mask
    while (held[slot] != label) & (held[slot] != _UNUSED):
        slot = (slot + np.uint64(1)) & mask
    return slot


@inline
def _emptiest(held: Any, mask: Any, totals: Longs, rules: _Rules, first: Any, own: Any, volume: Any) -> tuple[Any, Any]:
    """Among a few labels that no neighbour has, that with the least volume besides this vertex's, or -1."""
    choice, least = -1, 0
    for probe in range(min(_PROBES, rules.labels)):
        label = first + probe - rules.labels * (first + probe >= rules.labels)
        others = totals[label] - volume * (label == own)
        if (choice < 0 or others < least) and held[_slot(held, mask, label)] == _UNUSED:
            choice, least = label, others
            if not others:
                break
    return choice, least


@kernel
def _choose(
    graph: WeightedGraph,
    volumes: Longs,
    labels: Labels,
    totals: Longs,
    chosen: Labels,
    rules: _Rules,
    temperatures: Reals,
    salt: int,
    start: int,
    stop: int,
) -> None:
    offsets, neighbors, weights = graph
    has_volumes, slots = item_bits(labels) > 16, COLORS  # Colours have a slot each.
    if has_volumes:
        slots = _FEWEST_SLOTS
        for vertex in range(start, stop):
            slots = max(slots, _slots_for(offsets[vertex + 1] - offsets[vertex]))
    pull, held, near = np.zeros(slots, np.int64), np.full(slots, _UNUSED, np.int32), np.empty(slots + 1, np.uint32)
    for turn, temperature in enumerate(temperatures):
        turn_salt = scramble(salt, turn)
        for vertex in range(start, stop):
            mask = np.uint64(_slots_for(offsets[vertex + 1] - offsets[vertex]) - 1)
            count = np.uint64(0)  # Unsigned indices spare numba's test for negative ones, a fifth of the time here.
            for arc in range(np.uint64(offsets[vertex]), np.uint64(offsets[vertex + 1])):
                look_ahead(labels, neighbors, arc)
                label = labels[neighbors[arc] >> 1]
                slot = _slot(held, mask, label) if has_volumes else np.uint64(label)
                near[count] = slot
                count += np.uint64(held[slot] == _UNUSED)
                pull[slot] += weights[arc]
                held[slot] = label
            draw, own = scramble(turn_salt, vertex), np.int64(labels[vertex])
            best, volume, squeeze = temperature * noise(draw), 0, 0.0
            if has_volumes:
                volume, squeeze = volumes[vertex], 2 * rules.crowding * volumes[vertex]
                first = below(draw, rules.labels) if rules.is_limited else rules.labels - len(labels) + vertex
                choice, others = _emptiest(held, mask, totals, rules, first, own, volume)
                best = best - squeeze * others if choice >= 0 else -np.inf
            else:
                choice = below(draw, rules.spread)
                if count >= rules.labels:
                    best = -np.inf
                else:
                    while held[np.uint64(choice)] != _UNUSED:
                        choice = choice + 1 if choice + 1 < rules.labels else 0
            for index in range(count):
                slot, draw = np.uint64(near[index]), next_draw(draw)
                liking, offer = pull[slot] + temperature * noise(draw), np.int64(held[slot])
                if has_volumes and liking > best:  # Most offers lose anyway, and their volumes are far from the cache.
                    liking -= squeeze * (totals[np.uint64(offer)] - volume * (offer == own))
                held[slot], pull[slot] = _UNUSED, 0
                choice, best = offer if liking > best else choice, max(best, liking)
            chosen[vertex] = choice
            if has_volumes and rules.is_in_turn:
                totals[own] -= volume
                totals[choice] += volume


@kernel
def _commit(volumes: Longs, labels: Labels, totals: Longs, chosen: Labels, first: int, start: int, stop: int) -> None:
    changes = np.zeros(_BUSY, np.int64)
    for vertex in range(first + start, first + stop):
        if len(volumes) and chosen[vertex] != labels[vertex]:
            for label, change in ((labels[vertex], -volumes[vertex]), (chosen[vertex], volumes[vertex])):
                if label < _BUSY:
                    changes[label] += change
                else:
                    atomic_add(totals, label, change)
        labels[vertex] = chosen[vertex]
    for label in np.flatnonzero(changes):
        atomic_add(totals, label, changes[label])


class Mover:
    """Sweeps `labels` in place.

    Lone vertices take the lowest free colour, which helps those with the same enemies to gather. Where
    most edges are negative it can also keep friends from ever meeting, so they may be `scattered`.
    """

    def __init__(self, problem: Problem, labels: Labels, space: Workspace, *, scattered: bool = False) -> None:
        self._problem, self._labels, self._space = problem, labels, space
        count = min(problem.limit or COLORS, COLORS)
        if problem.crowding:
            count = max(min(problem.limit or 2 * len(labels), 2 * len(labels)), int(labels.max(initial=0)) + 1)
        self._totals = sum_by(labels, count, problem.volumes)
        self._rules = _Rules(problem.crowding, count, bool(problem.limit), count if scattered else 1, False)
        self._chosen = np.empty_like(labels) if len(problem.layers) > 1 else labels

    def _phases(self, temperature: float) -> tuple[int, ...]:
        """Neighbours that move at once can undo each other. Only warm sweeps can afford that."""
        layers = self._problem.layers
        is_merged = len(self._problem.graph.neighbors) >= HUGE and temperature > TIES_ONLY and len(layers) > 4
        return (*layers[:3], layers[-1]) if is_merged else layers

    def sweep(self, temperatures: Reals, salt: int) -> None:
        """Offer every vertex a move once at each temperature, which is in units of weight."""
        (graph, volumes, *_), labels, space = self._problem, self._labels, self._space
        choose = functools.partial(_choose, graph, volumes, labels, self._totals)
        in_turn = functools.partial(choose, labels, self._rules._replace(is_in_turn=True))
        if len(self._problem.layers) == 1:
            in_turn(temperatures, salt, 0, graph.size)
            return
        for turn, temperature in enumerate(temperatures):
            now = temperatures[turn : turn + 1], salt + turn
            phases = self._phases(temperature)
            # Without volumes, the vertices of one layer cannot see each other's moves, and may make them at once.
            chosen = self._chosen if len(volumes) or phases != self._problem.layers else labels
            for start, stop in itertools.pairwise(phases):
                at_once = functools.partial(choose, chosen, self._rules, *now)
                space.starmap(at_once, space.ranges(graph.offsets, start, stop))
                if chosen is not labels:
                    space.spread(_commit, stop - start, volumes, labels, self._totals, chosen, start)
            in_turn(*now, self._problem.layers[-1], graph.size)


def sweep(problem: Problem, labels: Labels, temperatures: Reals, salt: int, space: Workspace) -> None:
    Mover(problem, labels, space).sweep(temperatures, salt)
