"""Simulated annealing: sweeps under a falling temperature, with checkpoints and an eye on the clock."""

import functools
import math
import time

import numpy as np

from graphc_core.graph.arrays import Reals
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.local import dense
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

_BATCH_ARCS = 1 << 23  # Arcs swept between looks at the clock.
_HUGE_BATCH = 4  # The fewest sweeps of a huge graph between those looks.
_CHECKPOINT_ARCS = 1 << 29  # Arcs swept between checkpoints.
_CHECKPOINT_BATCHES = 2, 8  # The fewest and the most batches between checkpoints.
_HOLD_BATCH = 8  # Sweeps of a hold between looks at the cost.
_STILL_FALLING = 3e-3  # A hold goes on while each batch lowers the cost by this share.
_LONGEST_HOLD = 4  # A hold is extended by at most this many times its own sweeps.


class _Cooling:
    """One annealing run. Short of time, it cools faster: a run that stops while hot is worthless."""

    def __init__(
        self, problem: Problem, temperatures: Reals, seed: int, is_scattered: bool, table: dense.TableMover | None
    ) -> None:
        self._problem, self._seed, self._is_scattered, self._table = problem, seed, is_scattered, table
        self._sweep_work = (problem.graph.arcs + 1.0) / (dense.SPEED_UP if table else 1)
        self._batch = max(_HUGE_BATCH if problem.graph.is_huge else 1, int(_BATCH_ARCS / self._sweep_work))
        self._batches = int(np.clip(_CHECKPOINT_ARCS / self._sweep_work / self._batch, *_CHECKPOINT_BATCHES))
        self._temperatures = temperatures  # Those of the sweeps that are still to come.

    def _sweep_batch(self, labels: Ref[Labels]) -> Ref[Labels]:
        now, seed = self._temperatures[: self._batch], derive(self._seed, len(self._temperatures))
        self._temperatures = self._temperatures[self._batch :]
        if self._table:
            return self._table.sweep(now, seed)
        return sweep(self._problem, labels, now, seed, is_scattered=self._is_scattered)

    def _sweep_to_checkpoint(self, labels: Ref[Labels]) -> Ref[Labels]:
        executor, space = self._problem.executor, self._problem.graph.space
        for _ in range(self._batches):
            if not len(self._temperatures) or space.is_out_of_time():
                break
            started, labels = time.monotonic(), self._sweep_batch(labels)
            if space.seconds_left() < math.inf:
                executor.fetch(executor.run(len, labels))  # So that the batch is done, wherever it runs.
                affordable = 0.7 * space.seconds_left() / (time.monotonic() - started + 1e-9) * self._batch
                if affordable < (left := len(self._temperatures)):
                    space.stopped_early = True
                    chosen = np.linspace(0, left - 1, max(int(affordable), 0), dtype=int)
                    self._temperatures = self._temperatures[chosen]
        return labels

    def run(self, labels: Ref[Labels]) -> Ref[Labels]:
        space = self._problem.graph.space
        while (left := len(self._temperatures)) and not space.is_out_of_time():
            work = functools.partial(self._sweep_to_checkpoint, labels)
            labels = self._problem.checkpoint(f"sweeps {self._seed} {left}", work)
            if len(self._temperatures) == left:  # The checkpoint was made before a crash.
                self._temperatures = self._temperatures[self._batches * self._batch :]
            space.advance((left - len(self._temperatures)) * self._sweep_work)
        return labels


def anneal(
    problem: Problem,
    labels: Ref[Labels],
    scale: Scale,
    heat: float,
    sweeps: int,
    seed: int,
    *,
    is_scattered: bool = False,
) -> Ref[Labels]:
    """Cool `labels` from `heat` in so many sweeps, and finish with greedy ones. The result may cost more than they."""
    table = None
    if width := dense.width_for(problem, labels):
        table, sweeps = dense.TableMover(problem, labels, width), sweeps * dense.SPEED_UP
        heat = heat if is_scattered else max(heat, scale.melting)  # A cooler run would end where it began.
    labels = _Cooling(problem, scale.cooling(heat, sweeps), seed, is_scattered, table).run(labels)
    return sweep(problem, labels, GREEDY[:2], seed, is_scattered=is_scattered and not table)


def hold(problem: Problem, labels: Ref[Labels], temperature: float, sweeps: int, seed: int) -> Ref[Labels]:
    """Sweep at one temperature, at least so many times, and then for as long as the cost keeps falling.

    Clusters whose edges are mostly noise form only just below their melting point. They start from a faint bias that
    grows with each sweep, so cooling at a fixed pace passes through that range too fast on a large graph.
    """

    def sweep_on(labels: Ref[Labels], count: int, number: int) -> Ref[Labels]:
        return _Cooling(problem, np.full(count, temperature), derive(seed, "hold", number), False, None).run(labels)

    labels = sweep_on(labels, max(sweeps - _HOLD_BATCH, 0), 0)
    cost = problem.cost(labels)
    for number in range(1, 1 + max(_LONGEST_HOLD * sweeps // _HOLD_BATCH, 1)):
        labels = sweep_on(labels, min(_HOLD_BATCH, sweeps), number)
        before, cost = cost, problem.cost(labels)
        if cost >= (1 - _STILL_FALLING) * before:
            break
    return labels
