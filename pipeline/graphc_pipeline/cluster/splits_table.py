"""The `splits/` table."""

import numpy as np
import pyarrow as pa

from graphc_core.ancestry import making_splits
from graphc_core.measures import Objective, fraction
from graphc_pipeline.cluster.coordinator import Splits
from graphc_pipeline.tables import TablePart
from graphc_pipeline.tasks import Site


def write_splits(site: Site, splits: Splits, objective: Objective) -> TablePart:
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
    return site.save_table("splits", columns)
