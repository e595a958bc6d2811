"""Simulated annealing: sweeps under a falling temperature, with checkpoints and an eye on the clock."""

import math
import time
from dataclasses import dataclass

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


@dataclass(frozen=True)
class _Cooling:
    """One annealing run. Short of time, it cools faster: a run that stops while hot is worthless."""

    problem: Problem
    seed: int
    is_scattered: bool = False
    table: dense.TableMover | None = None  # It makes the sweeps of a small dense graph.

    @property
    def _sweep_work(self) -> float:
        """The work of one sweep, in arcs."""
        return (self.problem.graph.arcs + 1.0) / (dense.SPEED_UP if self.table else 1)

    @property
    def _batch_sweeps(self) -> int:
        """The number of sweeps between two looks at the clock."""
        return max(_HUGE_BATCH if self.problem.graph.is_huge else 1, int(_BATCH_ARCS / self._sweep_work))

    def _sweep_batch(self, labels: Ref[Labels], temperatures: Reals) -> Ref[Labels]:
        """Make one batch of sweeps, at the first of the `temperatures` that are still to come."""
        now, seed = temperatures[: self._batch_sweeps], derive(self.seed, len(temperatures))
        if self.table:
            return self.table.sweep(now, seed)
        return sweep(self.problem, labels, now, seed, is_scattered=self.is_scattered)

    def _sweep_to_checkpoint(self, labels: Ref[Labels], temperatures: Reals) -> tuple[Ref[Labels], list[float]]:
        """Make a few batches of sweeps. Return the labels, and the temperatures that are then still to come."""
        executor, space = self.problem.executor, self.problem.graph.space
        for _ in range(int(np.clip(_CHECKPOINT_ARCS / self._sweep_work / self._batch_sweeps, *_CHECKPOINT_BATCHES))):
            if not len(temperatures) or space.is_out_of_time():
                break
            started = time.monotonic()
            labels, temperatures = self._sweep_batch(labels, temperatures), temperatures[self._batch_sweeps :]
            if space.seconds_left() < math.inf:
                executor.compute(len, labels)  # So that the batch is done, wherever it runs.
                affordable = 0.7 * space.seconds_left() / (time.monotonic() - started + 1e-9) * self._batch_sweeps
                if affordable < len(temperatures):
                    space.stopped_early = True
                    temperatures = temperatures[
                        np.linspace(0, len(temperatures) - 1, max(int(affordable), 0), dtype=int)
                    ]
        return labels, temperatures.tolist()

    def run(self, labels: Ref[Labels], temperatures: Reals) -> Ref[Labels]:
        """Make a sweep at each temperature, and return the labels.

        If time is short, temperatures are skipped evenly and the workspace is marked as stopped early.
        """
        space = self.problem.graph.space
        while len(temperatures) and not space.is_out_of_time():
            labels, left = self.problem.checkpoint(self._sweep_to_checkpoint, labels, temperatures)
            space.advance((len(temperatures) - len(left)) * self._sweep_work)
            temperatures = np.array(left)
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
    """Cool `labels` from `heat` in `sweeps` sweeps, and end with greedy ones. The result may be worse than `labels`.

    A small dense graph is swept by table, and gets `dense.SPEED_UP` times as many sweeps. Unless `is_scattered`, it
    also starts no cooler than `scale.melting`. See `sweep` for what else `is_scattered` does.
    """
    table = None
    if width := dense.width_for(problem, labels):
        table, sweeps = dense.TableMover(problem, problem.executor.fetch(labels), width), sweeps * dense.SPEED_UP
        heat = heat if is_scattered else max(heat, scale.melting)  # A cooler run would end where it began.
    labels = _Cooling(problem, seed, is_scattered, table).run(labels, scale.cooling(heat, sweeps))
    return sweep(problem, labels, GREEDY[:2], seed, is_scattered=is_scattered and not table)


def hold(problem: Problem, labels: Ref[Labels], temperature: float, sweeps: int, seed: int) -> Ref[Labels]:
    """Sweep at one temperature, at least this many times, and then for as long as the cost keeps falling.

    Clusters whose edges are mostly noise form only just below their melting point. They start from a faint bias that
    grows with each sweep, so cooling at a fixed pace passes through that range too fast on a large graph.
    """

    def sweep_on(labels: Ref[Labels], count: int, number: int) -> Ref[Labels]:
        return _Cooling(problem, derive(seed, "hold", number)).run(labels, np.full(count, temperature))

    labels = sweep_on(labels, max(sweeps - _HOLD_BATCH, 0), 0)
    cost = problem.cost(labels)
    for number in range(1, 1 + max(_LONGEST_HOLD * sweeps // _HOLD_BATCH, 1)):
        labels = sweep_on(labels, min(_HOLD_BATCH, sweeps), number)
        before, cost = cost, problem.cost(labels)
        if cost >= (1 - _STILL_FALLING) * before:
            break
    return labels
