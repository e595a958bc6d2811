"""The coordinator: Algorithm 3 of the GraphC paper, a whole depth of the hierarchy at a time.

A split's gain does not depend on what happens elsewhere, so ruling on all open sets at once gives the
serial answer. Components are the sets 0 to C - 1, and each split numbers its pieces consecutively.
"""

import itertools
import time
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Longs
from graphc_core.graph.objective import Objective
from graphc_pipeline.events import log
from graphc_pipeline.stages.cluster.hierarchy.splitting import Splitter


class Splits(NamedTuple):
    """The committed splits, by depth and then by set."""

    sets: Longs
    sizes: Longs
    children: Longs
    pos_cut: Longs
    neg_cut: Longs
    depths: Longs
    first_children: Longs


NO_SPLITS = Splits(*np.empty((len(Splits._fields), 0), np.int64))


def coordinate(
    splitter: Splitter,
    objective: Objective,
    components: int,
    gamma: int,
    epsilon: float,
    deadline: float,
    *,
    is_quiet: bool = False,
) -> Splits:
    """Commit, depth by depth, each proposed split of more than `gamma` vertices that gains more than `epsilon`.

    Returns the committed splits. It stops when no set is open, or at the `deadline`.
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
        gains = objective.gain(proposals.pos_cut, proposals.neg_cut)
        accepted = np.flatnonzero((proposals.sizes > gamma) & (gains > epsilon))
        accepted = accepted[np.argsort(proposals.sets[accepted])]

        pieces = proposals.pieces[accepted]
        first_children = np.full(len(gains), -1)
        first_children[accepted] = next_set + np.cumsum(pieces) - pieces
        next_set += int(pieces.sum())
        splitter.commit(depth, first_children)

        columns = [*proposals, np.full(len(gains), depth), first_children]
        committed.append(Splits(*(column[accepted] for column in columns)))
        if not is_quiet:
            log.info(
                "depth %d: split %d of %d sets, gain %.4f", depth, len(accepted), len(gains), gains[accepted].sum()
            )
    return Splits(*map(np.concatenate, zip(*committed, strict=True)))
