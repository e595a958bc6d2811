"""Search a reduced graph from nothing. `ColdSearch.run` is the outline.

No one start suits every graph. Harary cuts start well where one cluster holds most vertices, as in ratings, and are a
trap where there are many clusters; growing clusters from single vertices does the reverse. No one temperature does
either. So every candidate is recombined with the best clustering so far, which keeps the better of the two in each
region, and the cost never rises.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from graphc_core.graph.arrays import Ints, Reals
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.annealing import anneal, hold
from graphc_core.search.local.crossover import crossover
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.agglomeration import multilevel_start
from graphc_core.search.multilevel.recombination import recombine
from graphc_core.search.multilevel.side_swaps import swap_sides
from graphc_core.search.multilevel.v_cycles import v_cycle
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

# The starting heats of successive runs, as `temperatures` defines them. Hot runs find the coarse structure afresh,
# and cool ones keep it.
_HEATS = (3.0, 6.0, 1.5, 0.75, 4.0, 1.0, 2.0, 0.6)
_SWEEPS_PER_RUN, _FEWEST_RUNS, _MOST_RUNS = 125, 4, 32
_COOL_HEAT = 0.6  # Just below the heat at which the clusters of a sparse, noisy graph melt.
_UNEVEN = 2.0  # From this `Scale.heavy` on, edges differ so much in weight that there is no one melting point.
_TRIAL_SHARE, _HOLD_SHARE = 1 / 8, 1 / 2  # Of the sweeps of a single run.
_SETTLED = 5e-3  # Clusters are settled if the trial lowers their cost by less than this share.
_SWEEPS_PER_V_CYCLE, _MOST_V_CYCLES = 60, 4
_MOST_POLISHING_CYCLES = 6
# The shares of the cost that a recombination, or else a V-cycle, must gain for a V-cycle to follow it.
_WORTH_A_V_CYCLE, _WORTH_ANOTHER = 1e-2, 3e-3
RESTART_SWEEPS, _RESTART_HEAT = 20, 1.5
# The heat and the sweeps with which a recombination anneals the common groups. The best clustering and a long run
# have few of those, so they can afford more sweeps.
_AFTER_RUN, _AFTER_RESTART = (8.0, 200), (4.0, 100)

_Attempt = Callable[[Ref[Labels], int], Ref[Labels]]  # From the best labels so far and a number to a candidate.


@dataclass(frozen=True)
class ColdSearch:
    """The search of one problem, at one scale of temperatures and with one seed."""

    problem: Problem
    scale: Scale
    seed: int

    def run(self, given: Ref[Labels] | None, sweeps: int, restarts: int) -> Ref[Labels]:
        """Return the best labels found from the multilevel start and from those `given`, usually the Harary start."""
        runs = min(sweeps // _SWEEPS_PER_RUN, _MOST_RUNS) // 2 * 2
        (best, *others), is_grown = self._starts(given)
        best = self._in_pairs("restarts", best, self._restart, restarts, self.scale.cooling(*_AFTER_RESTART))
        if runs >= _FEWEST_RUNS:
            best = self._recombine(best, others, "starts") if others else best
            run = functools.partial(self._annealing_run, sweeps // runs)
            best = self._in_pairs("runs", best, run, runs, self.scale.cooling(*_AFTER_RUN))
        else:
            best = self._polish(*self._single_run(best, others, sweeps), is_grown=is_grown)
        return swap_sides(self.problem, best, self.seed) if self.problem.max_clusters else best

    def _is_out_of_time(self) -> bool:
        """Say whether the time limit has passed."""
        return self.problem.graph.space.is_out_of_time()

    def _starts(self, given: Ref[Labels] | None) -> tuple[list[Ref[Labels]], bool]:
        """Return the starting labellings, cheapest first, and whether the first is the multilevel start.

        They are the multilevel start and, after greedy sweeps, any labels `given`. If time has run out, given labels
        are returned alone and unchanged.
        """
        problem, seed = self.problem, derive(self.seed, "start")
        if given is not None and self._is_out_of_time():
            return [given], False
        grown = problem.checkpoint(multilevel_start, problem, self.scale, seed)
        if given is None:
            return [grown], True
        starts = sorted([sweep(problem, given, GREEDY, seed), grown], key=problem.cost)
        return starts, starts[0] is grown

    def _restart(self, _: Ref[Labels], number: int) -> Ref[Labels]:
        """Make a short run from a multilevel start of its own, which finds other coarse structure than the best has."""
        problem, seed = self.problem, derive(self.seed, "restart", number)
        labels = multilevel_start(problem, self.scale, seed, converge=False)
        labels = anneal(problem, labels, self.scale, _RESTART_HEAT, RESTART_SWEEPS, seed, is_scattered=True)
        return v_cycle(problem, labels, seed)

    def _annealing_run(self, sweeps: int, labels: Ref[Labels], number: int, heat: float | None = None) -> Ref[Labels]:
        """Anneal from `labels`, and follow a long run with V-cycles. Unless it is given, `number` decides the heat."""
        problem, seed = self.problem, derive(self.seed, "run", number)
        labels = anneal(problem, labels, self.scale, heat or _HEATS[number % len(_HEATS)], sweeps, seed)
        for cycle in range(min(sweeps // _SWEEPS_PER_V_CYCLE, _MOST_V_CYCLES)):
            labels = self._v_cycle(labels, derive(seed, cycle))
        return labels

    def _v_cycle(self, labels: Ref[Labels], seed: int) -> Ref[Labels]:
        """Improve `labels` by one V-cycle, under a checkpoint."""
        return self.problem.checkpoint(v_cycle, self.problem, labels, seed)

    def _recombine(self, best: Ref[Labels], others: Sequence[Ref[Labels]], name: str) -> Ref[Labels]:
        """Recombine the best labels with the others, under a checkpoint. `name` decides the seed."""
        return self.problem.checkpoint(recombine, self.problem, best, others, derive(self.seed, name))

    def _single_run(self, start: Ref[Labels], others: Sequence[Ref[Labels]], sweeps: int) -> tuple[Ref[Labels], float]:
        """Spend a small budget on one run and one recombination. Return the labels, and the cost before recombining.

        Where there is a melting point, the run lingers there. A huge graph gets a short trial first. If that gains next
        to nothing, the clusters are settled and the run is skipped. With a resolution, a trial cannot tell.
        """
        problem, seed = self.problem, derive(self.seed, "single")
        if problem.graph.is_huge and not problem.resolution_penalty:
            cooled = anneal(problem, start, self.scale, _COOL_HEAT, max(int(_TRIAL_SHARE * sweeps), 1), seed)
            if problem.cost(cooled) >= (1 - _SETTLED) * problem.cost(start):
                return self._recombine_run([start, cooled], others)
            start = cooled
        heat, hold_sweeps, found = self.scale.heavy, 0, start
        if heat < _UNEVEN:
            heat, hold_sweeps = _COOL_HEAT * heat, int(_HOLD_SHARE * sweeps)
            found = hold(problem, start, heat * self.scale.unit, hold_sweeps, seed)
        found = self._annealing_run(sweeps - hold_sweeps, found, 0, heat)
        return self._recombine_run([start, found], others)

    def _recombine_run(
        self, candidates: Sequence[Ref[Labels]], others: Sequence[Ref[Labels]]
    ) -> tuple[Ref[Labels], float]:
        """Recombine two candidates and the `others`. Return the labels, and the cost of the cheaper candidate."""
        costs = [self.problem.cost(labels) for labels in candidates]
        best, second = candidates if costs[0] <= costs[1] else reversed(candidates)
        return self._recombine(best, [second, *others], "runs"), min(costs)

    def _polish(self, labels: Ref[Labels], cost_before: float, *, is_grown: bool) -> Ref[Labels]:
        """Improve `labels` by V-cycles until one gains little, `_MOST_POLISHING_CYCLES` are made, or time runs out.

        None is made unless `labels` cost clearly less than `cost_before`, the cost before recombination, or `is_grown`
        says that they come from the multilevel start. There a label that spreads can take over several clusters at
        once, and neither single moves nor annealing can part those again.
        """
        problem, cost = self.problem, self.problem.cost(labels)
        is_worthwhile = is_grown or cost < (1 - _WORTH_A_V_CYCLE) * cost_before
        for cycle in range(_MOST_POLISHING_CYCLES):
            if not is_worthwhile or self._is_out_of_time():
                break
            labels = crossover(problem, labels, self._v_cycle(labels, derive(self.seed, "polish", cycle)))
            cost_before, cost = cost, problem.cost(labels)
            is_worthwhile = cost < (1 - _WORTH_ANOTHER) * cost_before
        return labels

    def _in_pairs(
        self, name: str, best: Ref[Labels], attempt: _Attempt, count: int, temperatures: Reals
    ) -> Ref[Labels]:
        """Make `count` attempts, two at a time whatever the threads, and recombine each with the best."""
        for first in range(0, count, 2):
            if self._is_out_of_time():
                break
            numbers = range(first, min(first + 2, count))
            best = self.problem.checkpoint(self._try_pair, name, best, attempt, numbers, temperatures)
        return best

    def _try_pair(
        self, name: str, best: Ref[Labels], attempt: _Attempt, numbers: range, temperatures: Reals
    ) -> Ref[Labels]:
        """Make the attempts with these numbers from the same labels, and then recombine each with the best."""
        threads = 2 if len(self.problem.class_starts) == 1 else 1  # A coloured graph's sweeps use all the threads.
        candidates = self.problem.graph.space.map(functools.partial(attempt, best), numbers, threads)
        for number, candidate in zip(numbers, candidates, strict=True):
            best = recombine(self.problem, best, [candidate], derive(self.seed, name, number), temperatures)
        return best


def start_from_sides(problem: Problem, sides: Ref[Ints], seed: int) -> Ref[Labels]:
    """Return the Harary start of a problem with a limit on clusters: a cut's two sides, improved by swaps."""
    two_sided = Problem(problem.graph, max_clusters=2, class_starts=problem.class_starts)
    labels = sweep(two_sided, two_sided.labels_for(sides), GREEDY, seed)
    return swap_sides(two_sided, labels, derive(seed, "sides"))
