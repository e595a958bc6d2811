import collections

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from graphc_core.graph.lineage import follow, overlaps_of


def ranked(labels):
    """Numbered by falling size, with -1 for a vertex that is not there."""
    order = [label for label, _ in collections.Counter(label for label in labels if label >= 0).most_common()]
    return np.array([order.index(label) if label >= 0 else -1 for label in labels], np.int32)


def ids_by_the_rule(before, now, old_ids, next_id):
    shared = collections.Counter((old, new) for old, new in zip(before, now, strict=True) if min(old, new) >= 0)
    heirs = {old: max((size, new) for (one, new), size in shared.items() if one == old) for old, _ in shared}
    ids = []
    for cluster in range(max(now) + 1):
        givers = sorted((-size, old) for old, (size, heir) in heirs.items() if heir == cluster)
        ids.append(old_ids[givers[0][1]] if givers else next_id)
        next_id += not givers
    return ids


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(-1, 5), st.integers(-1, 5)), max_size=40), st.integers(1, 3))
def test_ids_follow_the_rule_however_the_vertices_are_cut_into_parts(pairs, parts):
    before, now = (ranked(labels) for labels in zip(*pairs, (-1, 0), strict=True))
    old_sizes, sizes = (np.bincount(labels[labels >= 0]) for labels in (before, now))
    old_ids = 50 - 3 * np.arange(len(old_sizes))
    overlaps = [overlaps_of(before[at], now[at]) for at in np.array_split(np.flatnonzero(now >= 0), parts)]
    ids, counts, _ = follow(overlaps, old_ids, old_sizes, sizes, 70)
    assert ids.tolist() == ids_by_the_rule(before.tolist(), now.tolist(), old_ids.tolist(), 70)
    assert (counts["born"], counts["ended"]) == (len(set(ids) - set(old_ids)), len(set(old_ids) - set(ids)))
