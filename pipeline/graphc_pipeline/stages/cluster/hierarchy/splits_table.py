"""Write the `splits/` table, and read that of a nested run as a tree."""

import numpy as np
import pyarrow as pa

from graphc_core.graph.measures import fraction
from graphc_core.graph.objective import Objective
from graphc_core.harary.ancestry import making_splits
from graphc_core.nested.tree import Tree
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.stages.cluster.hierarchy.coordinator import Splits
from graphc_pipeline.storage.tables import Table, TablePart


def write_splits(context: TaskContext, splits: Splits, objective: Objective, is_nested: bool) -> TablePart:
    """Write the committed splits, each with its gain and with the measures once it is made."""
    makers = making_splits(splits.first_children, splits.sets)
    columns = {
        "split": np.arange(len(splits.sets)),
        "set": splits.sets,
        "parent": pa.array(splits.sets[makers], pa.int32(), mask=makers < 0),
        "depth": splits.depths,
        "size": splits.sizes,
        "children": splits.children,
        "first_child": splits.first_children,
        "pos_cut": splits.pos_cut,
        "neg_cut": splits.neg_cut,
        "gain": objective.gain(splits.pos_cut, splits.neg_cut),
        "pos_in": 1 - fraction(np.cumsum(splits.pos_cut), objective.positives),
        "neg_out": 1 - fraction(objective.negatives - np.cumsum(splits.neg_cut), objective.negatives),
    }
    if is_nested:
        columns["evidence"] = pa.array(splits.evidence, pa.float64(), from_pandas=True)
        columns |= {"repulsion": splits.repulsion, "resolution": splits.resolution}
    return context.save_table("splits", columns)


def tree_of(splits: pa.Table) -> Tree:
    """Return the tree that the `splits` table of a nested run holds."""
    names = ("set", "depth", "first_child", "children", "evidence", "repulsion", "resolution")
    return Tree(*(splits[name].to_numpy() for name in names))


def read_tree(splits: Table) -> Tree:
    """Read the tree of a nested run."""
    return tree_of(pa.concat_tables(splits.read()))
