"""Number the distinct ids of each hash bucket, with those of any stored graph, and write `vertices/`."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Bytes, Ints, offsets_of
from graphc_ingestion.cleaning import ids
from graphc_ingestion.cleaning.block_stats import IdOverlap
from graphc_ingestion.texts import Texts, as_bytes
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_arrays, regroup, save_segments, size_of
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.lookup import ordered_ids
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.manifest import ROLES
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import IS_NEW, ITEM, NODE, USER, Table, TablePart, kind_column

_BYTES_PER_STORED_ID = 60  # Besides its text.


class StoredIds(NamedTuple):
    """Some parts of a stored graph's `vertices/` with their roles, and the hash bucket that is wanted of them."""

    vertices: Table
    roles: Table
    bucket: int = 0
    buckets: int = 1

    def for_bucket(self, bucket: int, buckets: int) -> "StoredIds":
        """Return only the parts that overlap one of so many buckets."""
        vertices = self.vertices.overlapping_bucket(bucket, buckets)
        return StoredIds(vertices, self.roles.overlapping_bucket(bucket, buckets), bucket, buckets)

    def read(self) -> tuple[list[array_bytes.Arrays], Bytes]:
        """Return the ids in the bucket, in the form in which blocks send theirs, and the roles of those ids."""
        found, all_roles = list[array_bytes.Arrays](), []
        parts = zip(self.vertices.read(["id", "kind"], coded=["kind"]), self.roles.arrays("roles"), strict=True)
        for table, (roles,) in parts:
            (offsets, data), kinds, hashes = ordered_ids(table)
            start, stop = ids.bucket_starts(hashes, self.buckets)[self.bucket : self.bucket + 2].tolist()
            lengths = np.diff(offsets[start : stop + 1]).astype(np.int32)
            found.append([lengths, kinds[start:stop], data[offsets[start] : offsets[stop]]])
            all_roles.append(roles[start:stop].view(np.uint8))
        return found, np.concatenate(all_roles)


class Numbered(TypedDict):
    """The vertices of one bucket of ids."""

    vertices: int
    known: int  # Those of them that the stored graph has.
    sides: list[int]
    ids: Part
    roles: Part
    answers: ShuffleFile  # For each run of blocks, the numbers within this bucket of the ids that it sent.


def _roles(distinct: ids.Distinct, sent_as: Bytes, stored_roles: Bytes, is_bipartite: bool) -> Bytes:
    """Return the bits of each distinct id: `IS_NEW`, and unless its kind tells, whether it is a source or a target.

    The last ids that were numbered are the stored ones. The others were `sent_as` users or as items.
    """
    sent, roles = len(sent_as) - len(stored_roles), np.full(len(distinct.kinds), IS_NEW, np.uint8)
    roles[distinct.numbers[sent:]] = stored_roles & ~np.uint8(IS_NEW)
    for role in () if is_bipartite else (USER, ITEM):
        roles[distinct.numbers[:sent][sent_as[:sent] == role]] |= np.uint8(1 << role)
    return roles


def _sides(distinct: ids.Distinct, roles: Bytes, is_bipartite: bool) -> IdOverlap:
    """Count the distinct ids that are sources, targets and both.

    In a bipartite graph, equal hashes stand for equal ids. That is seldom wrong, and only a warning rests on it.
    """
    if is_bipartite:
        is_item, hashes = distinct.kinds == ITEM, distinct.hashes
        masks = ~is_item, is_item, (hashes[1:] == hashes[:-1]) & is_item[1:] & ~is_item[:-1]
    else:
        is_source, is_target = (roles & 1 << role > 0 for role in (USER, ITEM))
        masks = is_source, is_target, is_source & is_target
    return IdOverlap(*(int(np.count_nonzero(mask)) for mask in masks))


def number_bucket(
    context: TaskContext, segments: Sequence[Segment], runs: list[int], is_bipartite: bool, stored: StoredIds | None
) -> Numbered:
    """Number the distinct ids in one hash bucket, and save them and the number of each id that the blocks sent.

    The numbers are saved with a segment for each run of blocks that one task will link; `runs` has the first block of
    each. The result also counts the ids that are sources, targets and both.
    """
    found = list(read_arrays(context.store, segments))
    bounds = offsets_of(np.array([len(arrays[0]) for arrays in found]))[[*runs, len(found)]]
    old, stored_roles = stored.read() if stored else ([], np.empty(0, np.uint8))
    lengths, kinds, data = (np.concatenate(arrays) for arrays in zip(*found, *old, strict=True))
    del found, old
    distinct = ids.number(
        Texts(offsets_of(lengths), as_bytes(data)), kinds if is_bipartite else np.full_like(kinds, NODE)
    )
    del lengths, data
    answers = [array_bytes.encode(distinct.numbers[start:stop]) for start, stop in itertools.pairwise(bounds)]
    roles = _roles(distinct, kinds, stored_roles, is_bipartite)
    return {
        "vertices": len(distinct.kinds),
        "known": len(stored_roles),
        "sides": list(_sides(distinct, roles, is_bipartite)),
        "ids": context.save_arrays("ids", *distinct.ids, distinct.kinds),
        "roles": context.save_arrays("roles", roles),
        "answers": save_segments(context, "answers", answers),
    }


def number_vertices(
    engine: Engine,
    files: Sequence[ShuffleFile],
    runs: list[int],
    buckets: int,
    is_bipartite: bool,
    stored: StoredIds | None,
) -> list[Numbered]:
    """Run the tasks that number the distinct ids, one for each bucket."""
    tasks = []
    for bucket, segments in enumerate(regroup(engine, files, buckets)):
        own = stored.for_bucket(bucket, buckets) if stored else None
        more = sum(7 * part["bytes"] + _BYTES_PER_STORED_ID * part["rows"] for part in own.vertices.parts) if own else 0
        tasks.append(Task(number_bucket, (segments, runs, is_bipartite, own), 5 * size_of(segments) + more))
    return engine.run("numbering vertices", tasks)


def write_vertices(context: TaskContext, bucket: Numbered, first: int, with_roles: bool) -> dict[str, TablePart]:
    """Write the part of `vertices/` for one bucket of ids, whose numbers start at `first`, and that of their roles."""
    offsets, data, kinds = context.arrays(bucket["ids"])
    vertices = np.arange(first, first + len(kinds), dtype=np.int32)
    texts = Texts(offsets, data).arrow(pa.large_string())
    parts = {"vertices": context.save_table("vertices", {"vertex": vertices, "id": texts, "kind": kind_column(kinds)})}
    if with_roles:
        roles = context.save_table(ROLES, {"roles": context.array(bucket["roles"]).view(np.int8)})
        parts[ROLES] = {**roles, "known": bucket["known"]}
    return parts


def new_numbers(context: TaskContext, numbered: Sequence[Numbered]) -> Ints:
    """Return today's number of each vertex of the stored graph. Both graphs have their ids in the same order."""
    numbers = context.space.zeros(sum(bucket["known"] for bucket in numbered), np.int32)
    first = known = 0
    for bucket in numbered:
        numbers[known : known + bucket["known"]] = first + np.flatnonzero(context.array(bucket["roles"]) < IS_NEW)
        first, known = first + bucket["vertices"], known + bucket["known"]
    return numbers
