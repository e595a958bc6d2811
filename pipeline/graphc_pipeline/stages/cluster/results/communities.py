"""Number the communities of a nested run, with numbers that last from the previous run, and write `communities/`.

Its rows are the clusters in their order, which are the first level, and then the deeper sets in theirs.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.lineage import Overlaps, follow
from graphc_core.harary.ancestry import making_splits
from graphc_core.nested.tree import Tree
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.hierarchy.splits_table import read_tree
from graphc_pipeline.stages.cluster.previous import Joined, Previous
from graphc_pipeline.stages.cluster.results.label_parts import LabelPart, Paths
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import PART_ROWS, Table, TablePart

_BYTES_PER_GROUP = 160
_NOTABLE = 5  # Vertices.


class _Groups(NamedTuple):
    """Groups of vertices that have the same leaf, and had the same leaf in the previous run."""

    before: Ints  # It is -1 for new vertices.
    leaves: Ints
    clusters: Ints
    sizes: Longs


class _EarlierNumbers(NamedTuple):
    """The tables of a previous nested run that give the numbers of its communities."""

    splits: Table
    communities: Table


class _Written(TypedDict):
    """The parts of `communities/`, and what the summary says of them."""

    parts: list[TablePart]
    numbers: Part  # Of the sets below the first level.
    levels: list[dict[str, int]]
    next_number: int


class Communities(NamedTuple):
    """What `write_communities` has written."""

    parts: list[TablePart]
    paths: Paths
    stats: dict[str, Any]
    next_number: int  # The lowest that has never been used.


def _count_groups(context: TaskContext, part: LabelPart, before: Part | None) -> Part:
    """Save the `_Groups` of one part of the vertices."""
    columns = part.columns(context)
    leaves = columns["leaf"]
    old = context.array(before) if before else np.full(len(leaves), -1, np.int32)
    _, firsts, sizes = np.unique(old.astype(np.int64) << 32 | leaves, return_index=True, return_counts=True)
    return context.save_arrays("groups", old[firsts], leaves[firsts], columns["cluster"][firsts], sizes)


def _earlier_levels(earlier: _EarlierNumbers, leaves: Ints) -> Iterator[tuple[Ints, Longs]]:
    """Yield the place of each leaf's community, and the communities' numbers, for each level of a previous run.

    It starts at the second level. A place is -1 if the leaf is, or if its path is shorter.
    """
    tree = read_tree(earlier.splits)
    numbers = np.concatenate([column for (column,) in earlier.communities.arrays("community")])
    deep = numbers[len(numbers) - len(tree.deep_sets) :]
    for level in range(2, tree.levels + 1):
        own = tree.sets_at(level)
        first = own.start - tree.deep_sets.start
        yield tree.places_at(level, leaves), deep[first : first + len(own)]


def _number_deep_sets(
    tree: Tree, groups: _Groups, earlier: _EarlierNumbers | None, next_number: int
) -> tuple[Longs, Longs]:
    """Pass the previous run's numbers on to the sets below the first level, one level at a time.

    Returns the number and the size of each such set. Sets that inherit no number count from `next_number`.
    """
    numbers, sizes = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    earlier_levels = _earlier_levels(earlier, groups.before) if earlier else iter(())
    absent = np.full(len(groups.sizes), -1, np.int32), np.empty(0, np.int64)
    for level in range(2, tree.levels + 1):
        places, (old_places, old_numbers) = tree.places_at(level, groups.leaves), next(earlier_levels, absent)
        is_here, was_here = places >= 0, old_places >= 0
        sizes.append(np.bincount(places[is_here], groups.sizes[is_here]).astype(np.int64))
        both = is_here & was_here
        overlaps = Overlaps(old_places[both].astype(np.int64) << 32 | places[both], groups.sizes[both])
        old_sizes = np.bincount(old_places[was_here], groups.sizes[was_here], len(old_numbers)).astype(np.int64)
        lineage = follow([overlaps], old_numbers, old_sizes, sizes[-1], next_number)
        numbers.append(lineage.ids)
        next_number += lineage.counts["born"]
    return np.concatenate(numbers), np.concatenate(sizes)


def _write_communities(
    context: TaskContext,
    counted: Sequence[Part],
    splits: Table,
    cluster_ids: Part | None,
    earlier: _EarlierNumbers | None,
    next_number: int,
) -> _Written:
    """Number the communities below the first level from `next_number`, and write `communities/`.

    `cluster_ids` holds the lasting ids of the clusters, if there was a previous run.
    """
    tree, groups = read_tree(splits), _Groups(*map(np.concatenate, zip(*map(context.arrays, counted), strict=True)))
    deep_numbers, deep_sizes = _number_deep_sets(tree, groups, earlier, next_number)
    top_sizes = np.bincount(groups.clusters, groups.sizes).astype(np.int64)
    top_numbers = context.array(cluster_ids) if cluster_ids else np.arange(len(top_sizes))
    top_sets = np.empty(len(top_sizes), np.int32)
    top_sets[groups.clusters] = tree.ancestors_at(1, groups.leaves)

    sets, numbers = np.concatenate([top_sets, tree.deep_sets]).astype(np.int32), np.append(top_numbers, deep_numbers)
    number_of = np.empty(int(sets.max()) + 1, np.int64)
    number_of[sets] = numbers
    makers = making_splits(tree.first_children, sets)  # An undivided component has -1, and takes what is appended.
    levels, sizes = np.append(tree.depths + 1, 1)[makers], np.append(top_sizes, deep_sizes)
    parents, evidence = number_of[np.append(tree.sets, 0)[makers]], np.append(tree.evidence, np.nan)[makers]

    def write(start: int) -> TablePart:
        rows = slice(start, start + PART_ROWS)
        columns = {"community": numbers[rows], "level": levels[rows], "size": sizes[rows]}
        columns["parent"] = pa.array(parents[rows], mask=levels[rows] == 1)
        columns["evidence"] = pa.array(evidence[rows], from_pandas=True)
        return context.save_table("communities", columns, start // PART_ROWS)

    by_level = zip(*(np.bincount(levels, weights)[1:] for weights in (None, sizes >= _NOTABLE, sizes)), strict=True)
    return {
        "parts": [write(start) for start in range(0, len(sets), PART_ROWS)],
        "numbers": context.save_arrays("numbers", deep_numbers),
        "levels": [
            {"communities": int(count), "of_5_or_more": int(notable), "vertices": int(vertices)}
            for count, notable, vertices in by_level
        ],
        "next_number": max(next_number, int(numbers.max()) + 1),
    }


def _earlier_numbers(previous: Previous) -> _EarlierNumbers | None:
    """Return the tables that number a previous run's communities, or None if it was not a nested run."""
    return _EarlierNumbers(previous.splits, previous.communities) if previous.is_nested else None


def write_communities(
    engine: Engine,
    parts: Sequence[LabelPart],
    splits: Table,
    joined: Joined | None,
    cluster_ids: Part | None,
    next_number: int,
) -> Communities:
    """Write `communities/`. A community of the first level has its cluster's id as its number.

    Deeper ones inherit their numbers as clusters do, or else count from `next_number`.
    """
    before: Sequence[Part | None] = joined.leaves if joined and joined.leaves else [None] * len(parts)
    tasks = [part.task(_count_groups, own) for part, own in zip(parts, before, strict=True)]
    counted = engine.run("counting communities", tasks)
    memory = _BYTES_PER_GROUP * sum(part["bytes"] for part in counted) // 20
    arguments = counted, splits, cluster_ids, _earlier_numbers(joined.previous) if joined else None, next_number
    (written,) = engine.run("writing communities", [Task(_write_communities, arguments, memory)])
    stats = {"communities": Table(engine.store, written["parts"]).rows, "levels": written["levels"]}
    paths = Paths(splits, written["numbers"])
    return Communities(written["parts"], paths, stats, written["next_number"])
