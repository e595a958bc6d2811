"""The search on a reduced graph: annealing runs, each polished by group moves and bred with the best."""

import functools
import time

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.crossover import crossover
from graphc_core.search.moves import Colors, Layered, sweep
from graphc_core.search.v_cycles import GREEDY, move_groups, v_cycle

# Starting temperatures of successive runs, in positive edges. Hot runs find the coarse structure
# afresh, and cool ones keep it.
_HEATS = (3.0, 6.0, 1.5, 4.0, 2.0, 10.0, 1.0, 3.0)
_COLD = 0.1
_RUN = 250  # Sweeps that a run should have before there are more runs.
_MOST_RUNS = 32
_SWEEPS_PER_V_CYCLE = 200
_SLICE = 1 << 23  # Arcs swept between looks at the clock.


def _cooling(heat: float, sweeps: int) -> NDArray[np.float64]:
    """Between linear and geometric: most of the settling happens below one positive edge."""
    return np.linspace(heat**0.5, _COLD**0.5, sweeps) ** 2


def _anneal(layered: Layered, colors: Colors, temperatures: NDArray[np.float64], salt: int, space: Workspace) -> None:
    """Short of time, cool faster: a run that stops while hot is worthless."""
    step = max(1, _SLICE // (len(layered.graph.neighbors) + 1))
    while len(temperatures) and not space.is_out_of_time():
        started = time.monotonic()
        sweep(layered, colors, temperatures[:step], derive(salt, len(temperatures)), space)
        space.advance(len(temperatures[:step]) * len(layered.graph.neighbors))
        temperatures = temperatures[step:]
        affordable = 0.7 * space.seconds_left() / (time.monotonic() - started + 1e-9) * step
        if affordable < len(temperatures):
            space.stopped_early = True
            temperatures = temperatures[np.linspace(0, len(temperatures) - 1, max(int(affordable), 0), dtype=int)]
    sweep(layered, colors, GREEDY[:2], salt, space)


def _run(layered: Layered, start: Colors, unit: int, sweeps: int, seed: int, space: Workspace, run: int) -> Colors:
    colors, salt = start.copy(), derive(seed, "run", run)
    _anneal(layered, colors, unit * _cooling(_HEATS[run % len(_HEATS)], sweeps), salt, space)
    for cycle in range(min(sweeps // _SWEEPS_PER_V_CYCLE, 4)):
        colors = v_cycle(layered, colors, derive(salt, cycle), space)
    if not space.is_out_of_time():
        clusters = connected_parts(layered.graph.signs, colors, space, positive_only=True)
        colors = move_groups(layered.graph, colors, clusters, salt, space)
        sweep(layered, colors, GREEDY, derive(salt), space)
    return colors


def _breed(layered: Layered, best: Colors, other: Colors, unit: int, salt: int, space: Workspace) -> Colors:
    """Anneal the groups that both colourings keep together."""
    graph = layered.graph
    both = (best.astype(np.uint32) << 16 | other).view(np.int32)
    groups = connected_parts(graph.signs, both, space, positive_only=True)
    best = crossover(graph, best, other, space)
    child = move_groups(graph, best, groups, salt, space, np.append(unit * _cooling(1.0, 40), GREEDY))
    sweep(layered, child, GREEDY, salt, space)
    return crossover(graph, best, child, space)


def search(layered: Layered, best: Colors, unit: int, sweeps: int, seed: int, space: Workspace) -> Colors:
    """Colours that cost no more than `best`, for about `sweeps` sweeps. A positive edge weighs `unit`."""
    runs = min(sweeps // _RUN, _MOST_RUNS) // 2 * 2 or 1
    for first in range(0, runs, 2):
        if space.is_out_of_time():
            break
        anneal = functools.partial(_run, layered, best, unit, sweeps // runs, seed, space)
        pair = range(first, min(first + 2, runs))
        found = space.map(anneal, pair) if len(layered.layers) == 1 else [anneal(run) for run in pair]
        for run, colors in zip(pair, found, strict=True):
            if run == 0 or space.is_out_of_time():
                best = crossover(layered.graph, best, colors, space)
            else:
                best = _breed(layered, best, colors, unit, derive(seed, "breed", run), space)
    return best
