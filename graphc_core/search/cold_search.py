"""The search on a reduced graph: annealing runs, each polished by group moves and bred with the best.

A run starts from the best labels so far, and improves them in detail. It seldom changes which large
groups lie together, so short scouts start afresh from single vertices, and are bred in too.
"""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Reals
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.local import dense
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.recombination import crossover
from graphc_core.search.multilevel.v_cycles import agglomerate, common_groups, move_groups, v_cycle
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

# Starting heats of successive runs. Hot runs find the coarse structure afresh, and cool ones keep it.
_HEATS = (3.0, 6.0, 1.5, 4.0, 2.0, 10.0, 1.0, 3.0)
_ENOUGH_TO_MELT = 100  # In fewer sweeps, communities that heat dissolves do not form again.
_RUN = 250  # Sweeps that a run should have before there are more runs.
_MOST_RUNS = 32
_COOL_HEAT, _COOL_SHARE = 1.0, 4  # Of a run that must keep its start; it has this many times fewer sweeps.
_SWEEPS_PER_V_CYCLE = 200
SCOUT_SWEEPS, _SCOUT_HEAT = 20, 1.5
_SLICE, _HUGE_SLICE = 1 << 23, 4  # Between looks at the clock: arcs swept, and sweeps of a huge graph.
_KEPT_ARCS, _KEPT_SLICES = 1 << 29, (2, 8)  # Between checkpoints: arcs swept, within so many slices.


class _Schedule(NamedTuple):
    heat: float
    sweeps: int


# For annealing groups. Runs differ in few of them, so breeding those is cheap, and can afford to be thorough.
_BREEDING_RUNS, _BREEDING_SCOUTS = _Schedule(4.0, 200), _Schedule(1.0, 40)
_FOLDING = _Schedule(100.0, 40)  # Whole clusters into fewer labels. Each weighs as much as many edges.

_Attempt = Callable[[Labels, int], Labels]  # From the best labels so far, and its own number.


def _count_groups(groups: Ints) -> int:
    return int(groups.max(initial=-1)) + 1


class _Cooling:
    """One annealing run. Short of time, it cools faster: a run that stops while hot is worthless."""

    def __init__(
        self, problem: Problem, temperatures: Reals, salt: int, is_scattered: bool, table: dense.TableMover | None
    ) -> None:
        self._problem, self._salt, self._is_scattered, self._table = problem, salt, is_scattered, table
        self._work = (problem.graph.arcs + 1.0) / (dense.SPEED_UP if table else 1)  # Of a sweep.
        self._step = max(_HUGE_SLICE if problem.graph.is_huge else 1, int(_SLICE / self._work))
        self._slices = int(np.clip(_KEPT_ARCS / self._work / self._step, *_KEPT_SLICES))
        self._temperatures = temperatures

    def _slice(self, labels: Ref[Labels]) -> Ref[Labels]:
        now, salt = self._temperatures[: self._step], derive(self._salt, len(self._temperatures))
        self._temperatures = self._temperatures[self._step :]
        if self._table:
            return self._table.sweep(now, salt)
        return sweep(self._problem, labels, now, salt, is_scattered=self._is_scattered)

    def _stretch(self, labels: Ref[Labels]) -> Ref[Labels]:
        """The labels at the next checkpoint."""
        executor, space = self._problem.executor, self._problem.graph.space
        for _ in range(self._slices):
            if not len(self._temperatures) or space.is_out_of_time():
                break
            started, labels = time.monotonic(), self._slice(labels)
            if space.seconds_left() < math.inf:
                executor.fetch(executor.run(len, labels))  # So that the slice is done, wherever it runs.
                affordable = 0.7 * space.seconds_left() / (time.monotonic() - started + 1e-9) * self._step
                if affordable < (left := len(self._temperatures)):
                    space.stopped_early = True
                    self._temperatures = self._temperatures[
                        np.linspace(0, left - 1, max(int(affordable), 0), dtype=int)
                    ]
        return labels

    def run(self, labels: Ref[Labels]) -> Ref[Labels]:
        space = self._problem.graph.space
        while (left := len(self._temperatures)) and not space.is_out_of_time():
            labels = self._problem.keep(f"sweeps {self._salt} {left}", functools.partial(self._stretch, labels))
            if len(self._temperatures) == left:  # They were made before a crash.
                self._temperatures = self._temperatures[self._slices * self._step :]
            space.advance((left - len(self._temperatures)) * self._work)
        return labels


@dataclass(frozen=True)
class Search:
    problem: Problem
    scale: Scale
    seed: int

    @property
    def _space(self) -> Workspace:
        return self.problem.graph.space

    def _anneal(
        self, labels: Ref[Labels], heat: float, sweeps: int, salt: int, *, is_scattered: bool = False
    ) -> Ref[Labels]:
        problem, table = self.problem, None
        if width := dense.width_for(problem, labels):
            table, sweeps = dense.TableMover(problem, labels, width), sweeps * dense.SPEED_UP
            heat = heat if is_scattered else max(heat, self.scale.melting)  # A cooler run would end where it began.
        labels = _Cooling(problem, self.scale.cooling(heat, sweeps), salt, is_scattered, table).run(labels)
        return sweep(problem, labels, GREEDY[:2], salt, is_scattered=is_scattered and not table)

    def _for_groups(self, schedule: _Schedule) -> Reals:
        return np.append(self.scale.cooling(*schedule), GREEDY)

    def _grow_afresh(self, salt: int) -> Ref[Labels]:
        problem, executor = self.problem, self.problem.executor
        groups = agglomerate(problem, salt)
        labels, count = problem.labels_for(groups), executor.fetch(executor.run(_count_groups, groups))
        if 0 < problem.limit < count:
            return move_groups(problem, labels, (groups, count), salt, self._for_groups(_FOLDING))
        return labels

    def _fresh_start(self, salt: int) -> Ref[Labels]:
        return self.problem.keep(f"start {salt}", functools.partial(self._grow_afresh, salt))

    def _scout(self, _: Ref[Labels], number: int) -> Ref[Labels]:
        salt = derive(self.seed, "scout", number)
        labels = self._anneal(self._fresh_start(salt), _SCOUT_HEAT, SCOUT_SWEEPS, salt, is_scattered=True)
        return v_cycle(self.problem, labels, salt)

    def _run(self, heats: Sequence[float], sweeps: int, start: Ref[Labels], number: int) -> Ref[Labels]:
        problem, salt = self.problem, derive(self.seed, "run", number)
        labels = self._anneal(start, heats[number % len(heats)], sweeps, salt)
        for cycle in range(min(sweeps // _SWEEPS_PER_V_CYCLE, 4)):
            labels = problem.keep(
                f"cycle {salt} {cycle}", functools.partial(v_cycle, problem, labels, derive(salt, cycle))
            )
        if not self._space.is_out_of_time():
            labels = move_groups(problem, labels, connected_parts(problem.graph, labels, positive_only=True), salt)
            labels = sweep(problem, labels, GREEDY, derive(salt))
        return labels

    def _breed(self, best: Ref[Labels], other: Ref[Labels], breeding: _Schedule, salt: int) -> Ref[Labels]:
        """Anneal the groups that both labellings keep together."""
        problem = self.problem
        groups = common_groups(problem, best, other)
        best = crossover(problem, best, other)
        child = sweep(problem, move_groups(problem, best, groups, salt, self._for_groups(breeding)), GREEDY, salt)
        return crossover(problem, best, child)

    def _try_pair(self, best: Ref[Labels], attempt: _Attempt, breeding: _Schedule, pair: range) -> Ref[Labels]:
        """The first attempt of all is not bred with what it was meant to replace."""
        found = self._space.map(functools.partial(attempt, best), pair, 2 if len(self.problem.layers) == 1 else 1)
        for number, labels in zip(pair, found, strict=True):
            if number == 0 or self._space.is_out_of_time():
                best = crossover(self.problem, best, labels)
            else:
                best = self._breed(best, labels, breeding, derive(self.seed, "breed", number))
        return best

    def _evolve(self, name: str, best: Ref[Labels], attempt: _Attempt, count: int, breeding: _Schedule) -> Ref[Labels]:
        """Two attempts at a time, whatever the threads."""
        for first in range(0, count, 2):
            if self._space.is_out_of_time():
                break
            pair = range(first, min(first + 2, count))
            try_pair = functools.partial(self._try_pair, best, attempt, breeding, pair)
            best = self.problem.keep(f"{name} {first}", try_pair)
        return best

    def _salvage(self, start: Ref[Labels], best: Ref[Labels], sweeps: int, number: int) -> Ref[Labels]:
        """Molten clusters can freeze together. If greedy sweeps from `start` beat `best`, go on from those."""
        problem = self.problem
        if self._space.is_out_of_time():
            return best
        greedy = sweep(problem, start, GREEDY, derive(self.seed, "greedy"))
        if problem.cost(best) <= problem.cost(greedy):
            return best
        cooled = self._run((_COOL_HEAT,), max(sweeps // _COOL_SHARE, 1), greedy, number)
        return crossover(problem, best, crossover(problem, greedy, cooled))

    def improve(self, best: Ref[Labels], sweeps: int, scouts: int) -> Ref[Labels]:
        """Labels that cost no more than `best`, for about `sweeps` sweeps and the scouts."""
        runs = min(sweeps // _RUN, _MOST_RUNS) // 2 * 2 or 1
        heats = _HEATS if sweeps >= _ENOUGH_TO_MELT or not self.problem.crowding else (self.scale.gentle,)
        run = functools.partial(self._run, heats, sweeps // runs)
        by_runs = functools.partial(self._evolve, "runs", attempt=run, count=runs, breeding=_BREEDING_RUNS)
        by_scouts = functools.partial(
            self._evolve, "scouts", attempt=self._scout, count=scouts, breeding=_BREEDING_SCOUTS
        )
        if not self.problem.crowding and not self.problem.limit:  # Harary cuts are made for this, and start well.
            return by_scouts(self._salvage(best, by_runs(best), sweeps // runs, runs))
        if not scouts and not self._space.is_out_of_time():
            best = crossover(self.problem, best, self._fresh_start(derive(self.seed, "start")))
        return by_runs(by_scouts(best))
