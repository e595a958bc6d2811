"""The coordinator: Algorithm 3 of the GraphC paper, a whole depth of the hierarchy at a time.

Neither a split's gain nor its evidence depends on what happens elsewhere, so ruling on all open sets at once gives the
serial answer. Components are the sets 0 to C - 1, and each split numbers its pieces consecutively.
"""

import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Longs, Reals
from graphc_core.graph.objective import Objective
from graphc_core.nested.evidence import CONFIRMED
from graphc_pipeline.events import log
from graphc_pipeline.stages.cluster.hierarchy.splitter import Proposals, Splitter


class Splits(NamedTuple):
    """The committed splits, by depth and then by set."""

    sets: Longs
    sizes: Longs
    children: Longs
    pos_cut: Longs
    neg_cut: Longs
    evidence: Reals
    repulsion: Reals
    resolution: Reals
    depths: Longs
    first_children: Longs


NO_SPLITS = Splits(*np.empty((len(Splits._fields), 0), np.int64))


Rule = Callable[[Proposals], NDArray[np.bool_]]  # Marks the proposals to commit.


def epsilon_rule(objective: Objective, gamma: int, epsilon: float) -> Rule:
    """Return the paper's rule: commit the split of a set of more than `gamma` vertices that gains over `epsilon`."""
    return lambda proposals: (
        (proposals.sizes > gamma) & (objective.gain(proposals.pos_cut, proposals.neg_cut) > epsilon)
    )


def evidence_rule(proposals: Proposals) -> NDArray[np.bool_]:
    """Mark the splits that held-out edges confirm, and those that constraints force, which have no evidence."""
    return (proposals.pieces > 1) & ((proposals.evidence >= CONFIRMED) | np.isnan(proposals.evidence))


def coordinate(splitter: Splitter, rule: Rule, components: int, deadline: float, *, is_quiet: bool = False) -> Splits:
    """Commit, depth by depth, each proposed split that the `rule` accepts, and return the committed splits.

    It stops when no set is open, or at the `deadline`.
    """
    committed = [NO_SPLITS]
    next_set = components
    for depth in itertools.count():
        if not splitter.has_open_sets():
            break
        if time.monotonic() >= deadline:
            splitter.stopped_early = True
            break
        proposals = splitter.propose(depth)
        accepted, count = np.flatnonzero(rule(proposals)), len(proposals.sets)
        accepted = accepted[np.argsort(proposals.sets[accepted])]

        pieces = proposals.pieces[accepted]
        first_children = np.full(count, -1)
        first_children[accepted] = next_set + np.cumsum(pieces) - pieces
        next_set += int(pieces.sum())
        splitter.commit(depth, first_children)

        columns = [*proposals, np.full(count, depth), first_children]
        committed.append(Splits(*(column[accepted] for column in columns)))
        if not is_quiet:
            log.info("depth %d: split %d of %d sets into %d", depth, len(accepted), count, pieces.sum())
    return Splits(*map(np.concatenate, zip(*committed, strict=True)))
