"""Search a reduced graph from nothing. `ColdSearch.run` is the outline.

No one start suits every graph. Harary cuts start well where one cluster holds most vertices, as in ratings, and are a
trap where there are many clusters; growing clusters from single vertices does the reverse. No one temperature does
either. So every candidate is recombined with the best clustering so far, which keeps the better of the two in each
region, and the cost never rises.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from graphc_core.graph.arrays import Ints, Reals
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.agreement import Agreement
from graphc_core.search.local.annealing import anneal, hold
from graphc_core.search.local.crossover import crossover
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.agglomeration import multilevel_start
from graphc_core.search.multilevel.giants import Outsiders, sound_giant, start_beside
from graphc_core.search.multilevel.recombination import common_groups, move_groups, recombine
from graphc_core.search.multilevel.side_swaps import swap_sides
from graphc_core.search.multilevel.v_cycles import v_cycle
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

# The starting heats of successive runs, as `temperatures` defines them. Hot runs find the coarse structure afresh,
# and cool ones keep it.
_HEATS = (3.0, 6.0, 1.5, 0.75, 4.0, 1.0, 2.0, 0.6)
_SWEEPS_PER_RUN, _FEWEST_RUNS, _MOST_RUNS = 125, 4, 32
_COOL_HEAT = 0.6  # Just below the heat at which the clusters of a sparse, noisy graph melt.
_HOT_HEAT = 3.0  # Well above that, so that a trial finds other clusters than it starts from.
_UNEVEN = 2.0  # From this `Scale.heavy` on, edges differ so much in weight that there is no one melting point.
_ABOVE_HEAVY = 4 / 3  # A geometric run starts at so many times the heat of the heavy edges.
_TRIAL_SHARE, _PAIRED_TRIAL_SHARE = 1 / 8, 1 / 4  # These and the next two are of the sweeps of a single run.
_HOLD_SHARE, _GROUP_SHARE = 1 / 2, 1 / 6
_SETTLED = 5e-3  # Clusters are settled if the trial lowers their cost by less than this share.
_SWEEPS_PER_V_CYCLE, _MOST_V_CYCLES = 60, 4
_MOST_POLISHING_CYCLES = 6
# The shares of the cost that a recombination, or else a V-cycle, must gain for a V-cycle to follow it.
_WORTH_A_V_CYCLE, _WORTH_ANOTHER = 1e-2, 3e-3
RESTART_SWEEPS, _RESTART_HEAT = 20, 1.5
# The heat and the sweeps with which a recombination anneals the common groups. The best clustering and a long run
# have few of those, so they can afford more sweeps.
_AFTER_RUN, _AFTER_RESTART, _BESIDE_GIANT = (8.0, 200), (4.0, 100), (1.0, 16)

_Attempt = Callable[[Ref[Labels], int], Ref[Labels]]  # From the best labels so far and a number to a candidate.


class _Priced(NamedTuple):
    """A clustering and its cost."""

    labels: Ref[Labels]
    cost: float


def _cheapest(*candidates: _Priced) -> _Priced:
    """Return the first of the cheapest candidates."""
    return min(candidates, key=lambda candidate: candidate.cost)


@dataclasses.dataclass(frozen=True)
class ColdSearch:
    """The search of one problem, at one scale of temperatures and with one seed."""

    problem: Problem
    scale: Scale
    seed: int
    is_hasty: bool = False  # As in `Budget`.

    def run(self, given: Ref[Labels] | None, sweeps: int, restarts: int, floor: int = 0) -> Ref[Labels]:
        """Return the best labels found from the multilevel start and from those `given`, usually the Harary start.

        `floor` is a lower bound on the cost. The search ends early if it meets that, or if its attempts agree.
        """
        runs = min(sweeps // _SWEEPS_PER_RUN, _MOST_RUNS) // 2 * 2
        if given is not None and not self._is_out_of_time():
            given = sweep(self.problem, given, GREEDY, derive(self.seed, "start"))
            if self.problem.graph.is_huge and runs < _FEWEST_RUNS and not restarts:
                start = self._priced(given)
                if outsiders := sound_giant(self.problem, *start):
                    return self._run_beside_giant(start, outsiders, sweeps)
        (best, *others), is_grown = self._starts(given)
        agreement = Agreement(self.problem.cost(best), floor, sweeps)
        best = self._in_pairs("restarts", best, self._restart, restarts, self.scale.cooling(*_AFTER_RESTART), agreement)
        if agreement.is_proven:
            return best
        if runs >= _FEWEST_RUNS:
            best = self._recombine(best, others, "starts") if others else best
            run = functools.partial(self._annealing_run, sweeps // runs)
            best = self._in_pairs("runs", best, run, runs, self.scale.cooling(*_AFTER_RUN), agreement)
        else:
            best = self._polish(*self._single_run(best, others, sweeps), is_grown=is_grown)
        return swap_sides(self.problem, best, self.seed) if self.problem.max_clusters else best

    def _is_out_of_time(self) -> bool:
        """Say whether the time limit has passed."""
        return self.problem.graph.space.is_out_of_time()

    def _priced(self, labels: Ref[Labels]) -> _Priced:
        """Return the labels with their cost, which takes a pass over the graph."""
        return _Priced(labels, self.problem.cost(labels))

    def _starts(self, given: Ref[Labels] | None) -> tuple[list[Ref[Labels]], bool]:
        """Return the starting labellings, cheapest first, and whether the first is the multilevel start.

        They are the multilevel start and any labels `given`. If time has run out, given labels are returned alone.
        """
        problem, seed = self.problem, derive(self.seed, "start")
        if given is not None and self._is_out_of_time():
            return [given], False
        grown = problem.checkpoint(multilevel_start, problem, self.scale, seed)
        if given is None:
            return [grown], True
        starts = sorted([given, grown], key=problem.cost)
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

        A short trial comes first where there is one. If that gains next to nothing, the clusters are settled and the
        run is skipped.
        """
        if trials := self._trials(start, sweeps):
            best, *rest = sorted(map(self._priced, trials), key=lambda trial: trial.cost)
            if best.cost >= (1 - _SETTLED) * self.problem.cost(start):
                return self._recombine_run([start, best.labels], [*(trial.labels for trial in rest), *others])
            start = best.labels
        return self._recombine_run([start, self._long_run(start, sweeps)], others)

    def _trials(self, start: Ref[Labels], sweeps: int) -> list[Ref[Labels]]:
        """Make the short runs that tell whether a long one would pay. With a resolution they cannot, so there are none.

        A huge graph gets a cool one. A hasty search also makes a hot one, on a second thread.
        """
        problem, seed = self.problem, derive(self.seed, "single")
        if problem.resolution_penalty or not (self.is_hasty or problem.graph.is_huge):
            return []
        heats, share = ([_COOL_HEAT, _HOT_HEAT], _PAIRED_TRIAL_SHARE) if self.is_hasty else ([_COOL_HEAT], _TRIAL_SHARE)
        length = max(int(share * sweeps), 1)
        return problem.graph.space.map(lambda heat: anneal(problem, start, self.scale, heat, length, seed), heats)

    def _long_run(self, start: Ref[Labels], sweeps: int) -> Ref[Labels]:
        """Anneal once with all these sweeps. Where there is a melting point, the run lingers there."""
        if self.scale.heavy >= _UNEVEN:
            heat = self.scale.heavy * (_ABOVE_HEAVY if self.scale.is_geometric else 1)
            return self._annealing_run(sweeps, start, 0, heat)
        heat, hold_sweeps = _COOL_HEAT * self.scale.heavy, int(_HOLD_SHARE * sweeps)
        held = hold(self.problem, start, heat * self.scale.unit, hold_sweeps, derive(self.seed, "single"))
        return self._annealing_run(sweeps - hold_sweeps, held, 0, heat)

    def _run_beside_giant(self, given: _Priced, outsiders: Outsiders, sweeps: int) -> Ref[Labels]:
        """Spend a small budget on labels that have a sound giant, and grow only its `outsiders` from single vertices.

        The run then has few groups in common with its start. Annealing those gains more than its last sweeps would.
        """
        problem, seed = self.problem, derive(self.seed, "giant")
        start = _cheapest(given, self._priced(problem.checkpoint(start_beside, problem, outsiders, self.scale, seed)))
        steady = dataclasses.replace(self, scale=self.scale._replace(is_geometric=self.scale.heavy >= _UNEVEN))
        found = [steady._long_run(start.labels, sweeps - int(_GROUP_SHARE * sweeps))]
        if not self._is_out_of_time():
            groups, temperatures = common_groups(problem, found[0], start.labels), self.scale.cooling(*_BESIDE_GIANT)
            found.insert(0, problem.checkpoint(move_groups, problem, found[0], groups, seed, temperatures))
        return _cheapest(*map(self._priced, found), start).labels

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
        self, name: str, best: Ref[Labels], attempt: _Attempt, count: int, temperatures: Reals, agreement: Agreement
    ) -> Ref[Labels]:
        """Make up to `count` attempts, two at a time whatever the threads, and recombine each with the best.

        It stops once the attempts agree, but never before the first pair, which may be of a new kind.
        """
        for first in range(0, count, 2):
            if agreement.is_proven or (first and agreement.is_reached) or self._is_out_of_time():
                break
            numbers = range(first, min(first + 2, count))
            best, costs = self.problem.checkpoint(self._try_pair, name, best, attempt, numbers, temperatures)
            agreement.note(costs, self.problem.cost(best))
        return best

    def _try_pair(
        self, name: str, best: Ref[Labels], attempt: _Attempt, numbers: range, temperatures: Reals
    ) -> tuple[Ref[Labels], list[float]]:
        """Make the attempts with these numbers from the same labels, and recombine each with the best, unless all tie.

        Returns the best labels, and the cost of each attempt.
        """
        problem = self.problem
        threads = 2 if len(problem.class_starts) == 1 else 1  # A coloured graph's sweeps use all the threads.
        candidates = problem.graph.space.map(functools.partial(attempt, best), numbers, threads)
        costs = [problem.cost(candidate) for candidate in candidates]
        if set(costs) != {problem.cost(best)}:
            for number, candidate in zip(numbers, candidates, strict=True):
                best = recombine(problem, best, [candidate], derive(self.seed, name, number), temperatures)
        return best, costs


def start_from_sides(problem: Problem, sides: Ref[Ints], seed: int) -> Ref[Labels]:
    """Return the Harary start of a problem with a limit on clusters: a cut's two sides, improved by swaps."""
    two_sided = Problem(problem.graph, max_clusters=2, class_starts=problem.class_starts)
    labels = sweep(two_sided, two_sided.labels_for(sides), GREEDY, seed)
    return swap_sides(two_sided, labels, derive(seed, "sides"))
