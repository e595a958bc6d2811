"""The search on a reduced graph: annealing runs, each polished by group moves and bred with the best.

A run starts from the best labels so far, and improves them in detail. It seldom changes which large
groups lie together, so short scouts start afresh from single vertices, and are bred in too.
"""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from graphc_core.graph.arrays import Reals
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from graphc_core.search import dense
from graphc_core.search.crossover import crossover
from graphc_core.search.moves import GREEDY, Mover, sweep
from graphc_core.search.problem import Labels, Problem
from graphc_core.search.temperatures import Scale
from graphc_core.search.v_cycles import agglomerate, move_groups, v_cycle

# Starting heats of successive runs. Hot runs find the coarse structure afresh, and cool ones keep it.
_HEATS = (3.0, 6.0, 1.5, 4.0, 2.0, 10.0, 1.0, 3.0)
_ENOUGH_TO_MELT = 100  # In fewer sweeps, communities that heat dissolves do not form again.
_RUN = 250  # Sweeps that a run should have before there are more runs.
_MOST_RUNS = 32
_SWEEPS_PER_V_CYCLE = 200
SCOUT_SWEEPS, _SCOUT_HEAT = 20, 1.5
_GROUP_SWEEPS, _FOLDING_HEAT = 40, 100.0  # A group weighs as much as many edges.
_SLICE = 1 << 23  # Arcs swept between looks at the clock.


@dataclass(frozen=True)
class Search:
    problem: Problem
    scale: Scale
    seed: int
    space: Workspace

    def _anneal(self, labels: Labels, heat: float, sweeps: int, salt: int, *, scattered: bool = False) -> None:
        """Short of time, cool faster: a run that stops while hot is worthless."""
        problem, space = self.problem, self.space
        work, width = len(problem.graph.neighbors) + 1.0, dense.width_for(problem, labels)
        mover: Mover | dense.TableMover
        if width:
            mover = dense.TableMover(problem, labels, width)
            sweeps, work = sweeps * dense.SPEED_UP, work / dense.SPEED_UP
            heat = heat if scattered else max(heat, self.scale.melting)  # A cooler run would end where it began.
        else:
            mover = Mover(problem, labels, space, scattered=scattered)
        temperatures, step = self.scale.cooling(heat, sweeps), max(1, int(_SLICE / work))
        while len(temperatures) and not space.is_out_of_time():
            started = time.monotonic()
            mover.sweep(temperatures[:step], derive(salt, len(temperatures)))
            space.advance(len(temperatures[:step]) * work)
            temperatures = temperatures[step:]
            affordable = 0.7 * space.seconds_left() / (time.monotonic() - started + 1e-9) * step
            if affordable < len(temperatures):
                space.stopped_early = True
                temperatures = temperatures[np.linspace(0, len(temperatures) - 1, max(int(affordable), 0), dtype=int)]
        (Mover(problem, labels, space) if width else mover).sweep(GREEDY[:2], salt)

    def _for_groups(self, heat: float) -> Reals:
        return np.append(self.scale.cooling(heat, _GROUP_SWEEPS), GREEDY)

    def _fresh_start(self, salt: int) -> Labels:
        problem = self.problem
        groups = agglomerate(problem, salt, self.space)
        labels, count = problem.labels_for(groups), int(groups.max(initial=-1)) + 1
        if 0 < problem.limit < count:
            return move_groups(problem, labels, (groups, count), salt, self.space, self._for_groups(_FOLDING_HEAT))
        return labels

    def _scout(self, _: Labels, number: int) -> Labels:
        labels = self._fresh_start(salt := derive(self.seed, "scout", number))
        self._anneal(labels, _SCOUT_HEAT, SCOUT_SWEEPS, salt, scattered=True)
        return v_cycle(self.problem, labels, salt, self.space)

    def _run(self, heats: Sequence[float], sweeps: int, start: Labels, number: int) -> Labels:
        problem, space, labels, salt = self.problem, self.space, start.copy(), derive(self.seed, "run", number)
        self._anneal(labels, heats[number % len(heats)], sweeps, salt)
        for cycle in range(min(sweeps // _SWEEPS_PER_V_CYCLE, 4)):
            labels = v_cycle(problem, labels, derive(salt, cycle), space)
        if not space.is_out_of_time():
            clusters = connected_parts(problem.graph.signs, labels, space, positive_only=True)
            labels = move_groups(problem, labels, clusters, salt, space)
            sweep(problem, labels, GREEDY, derive(salt), space)
        return labels

    def _breed(self, best: Labels, other: Labels, salt: int) -> Labels:
        """Anneal the groups that both labellings keep together."""
        problem, space = self.problem, self.space
        groups = connected_parts(problem.graph.signs, best.astype(np.int64) << 32 | other, space, positive_only=True)
        best = crossover(problem, best, other, space)
        child = move_groups(problem, best, groups, salt, space, self._for_groups(1.0))
        sweep(problem, child, GREEDY, salt, space)
        return crossover(problem, best, child, space)

    def _evolve(self, best: Labels, attempt: Callable[[Labels, int], Labels], count: int) -> Labels:
        """Two attempts at a time, whatever the threads. The first is not bred with what it was meant to replace."""
        for first in range(0, count, 2):
            if self.space.is_out_of_time():
                break
            pair, threads = range(first, min(first + 2, count)), 2 if len(self.problem.layers) == 1 else 1
            for number, labels in zip(
                pair, self.space.map(functools.partial(attempt, best), pair, threads), strict=True
            ):
                if number == 0 or self.space.is_out_of_time():
                    best = crossover(self.problem, best, labels, self.space)
                else:
                    best = self._breed(best, labels, derive(self.seed, "breed", number))
        return best

    def improve(self, best: Labels, sweeps: int, scouts: int) -> Labels:
        """Labels that cost no more than `best`, for about `sweeps` sweeps and the scouts."""
        runs = min(sweeps // _RUN, _MOST_RUNS) // 2 * 2 or 1
        heats = _HEATS if sweeps >= _ENOUGH_TO_MELT or not self.problem.crowding else (self.scale.gentle,)
        run = functools.partial(self._run, heats, sweeps // runs)
        if not self.problem.crowding and not self.problem.limit:  # Harary cuts are made for this, and start well.
            return self._evolve(self._evolve(best, run, runs), self._scout, scouts)
        if not scouts and not self.space.is_out_of_time():
            best = crossover(self.problem, best, self._fresh_start(derive(self.seed, "start")), self.space)
        return self._evolve(self._evolve(best, self._scout, scouts), run, runs)
