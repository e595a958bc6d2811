"""Derive the labels at one depth of a run's splits, or at one level of its communities."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc_core.harary.ancestry import ancestors
from graphc_ingestion.errors import InputError


def _ranks_by_size(groups: NDArray[Any]) -> NDArray[np.int32]:
    """Return the rank of each vertex's group, where the largest has 0."""
    _, places, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int32)[places]


def _replaced(labels: pa.Table, **columns: NDArray[Any]) -> pa.Table:
    """Return the labels with other values in some columns. A column that they lack stays absent."""
    for name, values in columns.items():
        if name in labels.column_names:
            labels = labels.set_column(labels.column_names.index(name), name, [values])
    return labels


def at_depth(labels: pa.Table, splits: pa.Table, depth: int) -> pa.Table:
    """Return the labels that the splits above a depth give."""
    if depth < 0:
        raise InputError(f"The depth must be at least 0, not {depth}.")
    split_sets, depths, first_children = (splits[name].to_numpy() for name in ("set", "depth", "first_child"))
    sets = ancestors(labels["leaf"].to_numpy(), split_sets, depths, first_children, depth)
    ranks = _ranks_by_size(sets)
    return _replaced(labels, leaf=sets, cluster=ranks, cluster_id=ranks.astype(np.int64))


def at_level(labels: pa.Table, level: int) -> pa.Table:
    """Return the labels of a nested run, with each vertex's community at a level or else its deepest."""
    if "path" not in labels.column_names:
        raise InputError('This run has no levels; cluster it with method="nested".')
    if not hasattr(level, "__index__") or level < 1:
        raise InputError(f"The level must be a whole number of at least 1, not {level!r}.")
    if level == 1:
        return labels
    communities = []
    for paths in labels["path"].chunks:
        starts = paths.offsets.to_numpy()
        communities.append(
            paths.values.to_numpy()[starts[:-1] + np.minimum(np.diff(starts), min(level, len(labels))) - 1]
        )
    numbers = np.concatenate(communities)
    return _replaced(labels, cluster=_ranks_by_size(numbers), cluster_id=numbers)
