"""Read the groups that get a profile: the clusters, or of a nested run all the communities.

A group is known by its row in `clusters/` or `communities/`. The clusters come first in both.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs
from graphc_pipeline.stages.cluster.hierarchy.splits_table import read_tree
from graphc_pipeline.storage.tables import Table


class Groups(NamedTuple):
    """The groups of a run, and the place of each vertex among them."""

    clusters: Ints  # Of each vertex.
    deepest: Ints  # The smallest group that each vertex is in.
    parents: Ints  # Of each group, or -1.
    numbers: Longs  # What the `cluster` column of `profiles/` calls each group.
    sizes: Ints


def read_groups(tables: Mapping[str, Table]) -> Groups:
    """Return the groups in the tables of a finished run."""
    clusters, count = tables["labels"].column("cluster"), tables["clusters"].rows
    if "communities" not in tables:
        sizes = tables["clusters"].column("size")
        return Groups(clusters, clusters, np.full(count, -1, np.int32), np.arange(count), sizes)
    communities = pa.concat_tables(tables["communities"].read(["community", "parent"]))
    numbers, parents = communities["community"].to_numpy(), np.full(len(communities), -1, np.int32)
    order = np.argsort(numbers)
    parents[count:] = order[np.searchsorted(numbers, communities["parent"][count:].to_numpy(), sorter=order)]
    deep, deepest = read_tree(tables["splits"]).deep_sets, clusters
    if deep:
        leaves = tables["labels"].column("leaf")
        deepest = np.where(leaves >= deep.start, leaves + np.int32(count - deep.start), clusters)
    return Groups(clusters, deepest, parents, numbers, tables["communities"].column("size"))


def add_up_to_ancestors(amounts: NDArray[Any], parents: Ints) -> NDArray[Any]:
    """Return each group's amount together with those of all the groups below it."""
    totals, groups = amounts.copy(), np.flatnonzero(parents >= 0)
    above = parents[groups]
    while len(groups):
        np.add.at(totals, above, amounts[groups])
        above = parents[above]
        groups, above = groups[above >= 0], above[above >= 0]
    return totals
