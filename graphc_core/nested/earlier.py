"""Find how a previous run split a community, by the previous community that held most of its vertices."""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints
from graphc_core.nested.settings import LEAST_MAJOR
from graphc_core.nested.tree import Tree, Verdict
from graphc_core.runtime.executor import Executor, Ref


class EarlierSplit(NamedTuple):
    """What a previous run made of a community."""

    children: Ref[Ints]  # Of each vertex, or -1 for one that is free to go anywhere.
    verdict: Verdict | None  # None if it was left whole.


def _look_up(tree: Tree, leaves: Ints, depth: int) -> tuple[Ints, tuple[bool, Verdict | None]]:
    """Return the previous children of some vertices, whether most shared a set at this depth, and its verdict.

    Strays are set free, or they would pile up over the nights.
    """
    children = tree.ancestors_at(depth + 1, leaves)
    parents = tree.ancestors_at(depth, children)
    sets, sizes = np.unique(parents, return_counts=True)
    parent = int(sets[sizes.argmax()])
    is_known = parent >= 0 and 2 * int(sizes.max()) > len(leaves)
    if not is_known or (verdict := tree.verdict_on(parent)) is None:
        return np.empty(0, np.int32), (is_known, None)
    _, places, sizes = np.unique(children, return_inverse=True, return_counts=True)
    return np.where((children >= 0) & (sizes[places] >= LEAST_MAJOR), places, -1).astype(np.int32), (True, verdict)


def earlier_split(executor: Executor, tree: Ref[Tree], leaves: Ref[Ints], depth: int) -> EarlierSplit | None:
    """Return the previous split of the set at this depth whose vertices had these `leaves`, with -1 for new ones.

    Returns None if no set of the previous `tree` held most of them.
    """
    children, found = executor.unpack(executor.run(_look_up, tree, leaves, depth), 2)
    is_known, verdict = executor.fetch(found)
    return EarlierSplit(children, verdict) if is_known else None
