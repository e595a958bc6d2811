"""Propose a split of one community. `propose_split` is the outline.

The split is searched without the held-out edges, at resolution 1 within the community. Modularity has a scale of its
own, and may give some large communities whole and others in pieces. So the children are then gathered into the
broadest groups that the held-out edges confirm, and the finer structure is left to the next level.
"""

from typing import NamedTuple

from graphc_core.graph.arrays import Ints, Longs, Shard
from graphc_core.graph.links import Links
from graphc_core.graph.ordering import count_up_to, take
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.nested.earlier import EarlierSplit
from graphc_core.nested.evidence import CONFIRMED, evidence_for, evidence_for_groups, inside_ratio
from graphc_core.nested.held_out import Unseen, training_graph, unseen_edges
from graphc_core.nested.negative_edges import IGNORE, REPEL, posed, repulsion_for, total_weights
from graphc_core.nested.polishing import count_major, polish
from graphc_core.nested.settings import NestedSettings
from graphc_core.nested.tree import Verdict
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.search.multilevel.agglomeration import multilevel_start
from graphc_core.search.outline import prepare, search_cold
from graphc_core.search.preparation import coloring
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem, square_volumes
from graphc_core.search.warm_search import with_newcomers

_LOWEST_RESOLUTION = 1e-3
_MANY_NEGATIVE = 0.15  # Of the edges. With fewer, there can hardly be camps that differ only in their signs.
_MOST_CAMPS = 6
_LUCK, _RETESTS = 1.5, 2  # Evidence varies by about 1 with the edges that are held out.
_CONFIRMED_AT_LAST = 6.0  # The evidence that splits a community which the previous run left whole.


class Proposal(NamedTuple):
    """A community's split, and what the held-out edges say of it."""

    verdict: Verdict
    children: Ref[Ints] | None = None  # Of each vertex, numbered from 0. None if the split is not confirmed.
    pieces: int = 1  # Polishing may merge even a confirmed split into one.


class _Candidate(NamedTuple):
    """A split that has not been polished yet."""

    children: Ref[Ints]
    verdict: Verdict
    camps: int = 0  # The limit on its children under which it was found, or 0.


@kernel
def _net_weight(shard: Shard, start: int, stop: int) -> int:
    """Return the sum of the signed costs of the arcs in a range of rows."""
    return int(shard.weights[shard.offsets[start] : shard.offsets[stop]].sum())


def _sum_of_products(volumes: Longs) -> float:
    """Return the sum of the products of the volumes of all pairs of different vertices, in both orders."""
    return float(volumes.sum()) ** 2 - square_volumes(count_up_to(len(volumes)), volumes)


def _quick_split(problem: Problem, scale: Scale, seed: int) -> Ref[Labels]:
    """Cluster a problem by the multilevel start alone."""
    problem, _, restore = coloring.for_threads(problem)
    return restore(multilevel_start(problem, scale, seed))


def _look_above(
    problem: Problem, children: Ref[Ints], count: int, scale: Scale, seed: int
) -> tuple[Ref[Ints], int, float]:
    """Gather the `count` children of a split into groups. Return each vertex's group, their number and the resolution.

    That is lowered to the mean density between children, so those join that are closer than the usual pair.
    """
    executor, (coarse, _) = problem.executor, problem.contracted(children, count)
    if coarse.graph.is_huge or not coarse.graph.arcs:
        return children, count, 1.0
    density = coarse.graph.total(_net_weight) / 2 / executor.compute(_sum_of_products, coarse.volumes)
    resolution = max(density / problem.resolution_penalty, _LOWEST_RESOLUTION)
    coarse = coarse._replace(resolution_penalty=resolution * problem.resolution_penalty)
    groups, count = connected_parts(coarse.graph, coarse.solve(_quick_split, scale, seed), positive_only=True)
    return executor.run(take, groups, children), count, resolution


def _search(training: Graph, held_out: Ref[Unseen], repulsion: int, settings: NestedSettings, seed: int) -> _Candidate:
    """Search the `training` graph for a split, and make it as broad as the held-out edges confirm."""
    reduction, scale = prepare(*posed(training, repulsion, settings.whole), is_warm=False)
    executor, problem = training.executor, reduction.problem
    labels = problem.solve(search_cold, None, scale, settings.budget, seed)
    reduced, count = connected_parts(problem.graph, labels, positive_only=True)
    children = reduction.lift(reduced)
    best = _Candidate(children, Verdict(executor.compute(evidence_for, held_out, children), repulsion))
    while best.verdict.evidence >= CONFIRMED and count > 2:
        reduced, fewer, resolution = _look_above(problem, reduced, count, scale, derive(seed, "above", count))
        groups = reduction.lift(reduced)
        if fewer == count or executor.compute(evidence_for_groups, held_out, best.children, groups) < CONFIRMED:
            break
        if (evidence := executor.compute(evidence_for, held_out, groups)) < CONFIRMED:
            break
        best, count = _Candidate(groups, Verdict(evidence, repulsion, min(resolution, 1.0))), fewer
    return best


def _as_camps(
    training: Graph, held_out: Ref[Unseen], free: _Candidate, settings: NestedSettings, seed: int
) -> _Candidate:
    """Return a split into a few camps if the held-out edges prefer that to the `free` one, which has no limit.

    Where signs are noisy, a search without a limit also fits clusters to the noise. The number of camps rises from 2
    for as long as the evidence does.
    """
    reduction, scale = prepare(*posed(training, REPEL, settings.whole), is_warm=False)
    executor, best, last = training.executor, free, 0.0
    for count in range(2, min(executor.compute(count_major, free.children), _MOST_CAMPS + 1)):
        limited = reduction.problem._replace(max_clusters=count)
        children = reduction.lift(
            limited.solve(search_cold, None, scale, settings.budget, derive(seed, "camps", count))
        )
        evidence = executor.compute(evidence_for, held_out, children)
        if evidence <= last:
            break
        last = evidence
        if evidence > best.verdict.evidence:
            best = _Candidate(children, Verdict(evidence, REPEL), count)
    return best


def _probe(training: Graph, settings: NestedSettings, seed: int) -> Ref[Ints]:
    """Return a quick split of the `training` graph that ignores its negative edges."""
    reduction, scale = prepare(*posed(training, IGNORE, settings.whole), is_warm=False)
    return reduction.lift(reduction.problem.solve(_quick_split, scale, derive(seed, "probe")))


def _find_split(graph: Graph, names: Ref[Ints], settings: NestedSettings, seed: int) -> _Candidate | None:
    """Search a community for a split without its held-out edges. Returns None if no positive edge is left.

    Unless the settings give it, the repulsion follows from where negative edges fall in a quick split that has not seen
    them. The search is repeated with another repulsion if its own result calls for one.
    """
    executor, training = graph.executor, training_graph(graph, names, settings.held_out_seed)
    held_out = unseen_edges(graph, training, names, settings.held_out_seed)
    positives, negatives = total_weights(training.signs, 1.0)
    if not positives:
        return None
    has_many_negative = negatives >= _MANY_NEGATIVE * (positives + negatives)

    def ratio_in(children: Ref[Ints]) -> float | None:
        negative = unseen_edges(graph, training, names, settings.held_out_seed, negative=True)
        return executor.compute(inside_ratio, held_out, negative, children)

    repulsion, is_decided = settings.repulsion or IGNORE, settings.repulsion is not None
    if not is_decided and negatives and (ratio := ratio_in(_probe(training, settings, seed))) is not None:
        repulsion, is_decided = repulsion_for(ratio), True
    found, called_for = _search(training, held_out, repulsion, settings, seed), repulsion
    if found.verdict.evidence < CONFIRMED:
        called_for = REPEL if has_many_negative else repulsion  # Camps may show only in the signs.
    elif repulsion == IGNORE and negatives and (ratio := ratio_in(found.children)) is not None:
        called_for = repulsion_for(ratio) if ratio < 0 or not is_decided else IGNORE
    other = found if called_for == repulsion else _search(training, held_out, called_for, settings, seed)
    if called_for == REPEL and has_many_negative and not graph.is_huge:
        other = _as_camps(training, held_out, other, settings, seed)
    return other if other.verdict.evidence >= min(found.verdict.evidence, CONFIRMED) else found


def _retested(graph: Graph, names: Ref[Ints], first: _Candidate, settings: NestedSettings, seed: int) -> _Candidate:
    """Search again with other edges held out. Return the best split, with the mean evidence of all the searches."""
    again = [settings._replace(seed=derive(settings.seed, "retest", number)) for number in range(_RETESTS)]
    found = [first, *filter(None, (_find_split(graph, names, other, derive(seed, other.seed)) for other in again))]
    best, evidence = max(found, key=lambda one: one.verdict.evidence), sum(one.verdict.evidence for one in found)
    return best._replace(verdict=best.verdict._replace(evidence=evidence / len(found)))


def _carry_on(
    graph: Graph,
    names: Ref[Ints],
    children: Ref[Ints],
    verdict: Verdict,
    settings: NestedSettings,
    seed: int,
    links: Links,
) -> Proposal | None:
    """Return a previous run's split, mended for today's edges, or None if they no longer bear it out.

    That run has seen most of the edges that are held out today, so they can only show that its split has stopped
    holding. The split keeps the evidence with which it was first confirmed.
    """
    held_out = unseen_edges(
        graph, training_graph(graph.signs, names, settings.held_out_seed), names, settings.held_out_seed
    )
    evidence = graph.executor.compute(evidence_for, held_out, graph.executor.defer(with_newcomers, children))
    mended = polish(graph, children, verdict, settings, seed, links, is_earlier=True) if evidence >= CONFIRMED else None
    return Proposal(verdict, *mended) if mended and mended[1] > 1 else None


def propose_split(
    graph: Graph, names: Ref[Ints], settings: NestedSettings, seed: int, earlier: EarlierSplit | None, links: Links
) -> Proposal:
    """Return a split of a connected community, with its evidence. Only one that is confirmed is polished and kept.

    `names` are the vertices' numbers in the whole graph. An `earlier` split that the held-out edges still confirm is
    only mended. A community that was left whole before needs more evidence, or it would split some night by luck. A
    near miss is tested again, and so on a later night is a narrow pass.
    """
    if (
        earlier
        and earlier.verdict
        and (kept := _carry_on(graph, names, earlier.children, earlier.verdict, settings, seed, links))
    ):
        return kept
    needed = _CONFIRMED_AT_LAST if earlier and not earlier.verdict else CONFIRMED
    if (found := _find_split(graph, names, settings, seed)) is None:
        return Proposal(Verdict(0.0, IGNORE))
    if needed - _LUCK <= found.verdict.evidence < (needed + _LUCK if earlier else needed):
        found = _retested(graph, names, found, settings, seed)
    if found.verdict.evidence < needed:
        return Proposal(found.verdict)
    return Proposal(
        found.verdict, *polish(graph, found.children, found.verdict, settings, seed, links, camps=found.camps) or ()
    )
