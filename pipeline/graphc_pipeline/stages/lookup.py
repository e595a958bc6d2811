"""Find vertices by id, in the parts of `vertices/` that their hashes name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.cleaning.ids import Ordered, buckets_of, hashes_of
from graphc_ingestion.texts import from_arrow
from graphc_pipeline.storage.tables import Table, kind_codes


def ordered_ids(table: pa.Table) -> Ordered:
    """Return a table's ids and kinds with their hashes, in the form that can be merged."""
    ids = from_arrow(table["id"].cast(pa.large_binary()).combine_chunks())
    return Ordered(ids, kind_codes(table["kind"]), hashes_of(ids))


def find_vertices(vertices: Table, ids: Sequence[str], most_parts: int = 1) -> list[dict[str, Any]]:
    """Return the rows with these ids, of any kind. Ids that would take more than `most_parts` to be read are passed
    over.
    """
    wanted, found = pa.array([text.encode(errors="surrogateescape") for text in ids], pa.large_binary()), []
    for index in np.unique(buckets_of(from_arrow(wanted), len(vertices.parts)))[:most_parts].tolist():
        with vertices.opened(index) as file:
            part = file.read()
        found += part.filter(pc.is_in(part["id"].cast(pa.large_binary()), wanted)).to_pylist()
    return found
