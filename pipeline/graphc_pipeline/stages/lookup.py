"""Find vertices by id, in the parts of `vertices/` that their hashes name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.cleaning.ids import buckets_of
from graphc_ingestion.texts import from_arrow
from graphc_pipeline.storage.tables import Table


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
