"""Read the ids of `--vertices` into the same hash buckets as those of the rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphc_ingestion.cleaning import ids
from graphc_ingestion.cleaning.rows import as_integers
from graphc_ingestion.side_tables.vertices import vertex_batches
from graphc_ingestion.texts import from_arrow
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile, save_segments
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.ingest.parsed_blocks import id_segments
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.tables import ITEM, NODE, USER

_MEMORY = 1 << 27  # For one batch of ids.


class IdForm(NamedTuple):
    """What the rows of the input have shown of their ids."""

    is_bipartite: bool
    are_floats: bool  # Whole numbers are also written as `12.0`.
    are_composite: bool


def _read_vertices(
    context: TaskContext, file: InputFile, encoding: str | None, form: IdForm, buckets: int
) -> list[ShuffleFile]:
    """Save the distinct ids of each batch of a file, with a segment for each bucket."""
    files = []
    with file.as_side_table(encoding) as source:
        for number, (texts, is_item) in enumerate(vertex_batches(source, form.is_bipartite, form.are_composite)):
            kinds = np.where(is_item, ITEM, USER) if form.is_bipartite else np.full(len(texts), NODE)
            distinct = ids.number(from_arrow(as_integers(texts) if form.are_floats else texts), kinds.astype(np.uint8))
            files.append(save_segments(context, f"ids-{number}", id_segments(distinct, buckets)[1]))
    return files


def declared_ids(
    engine: Engine, files: Sequence[InputFile], encoding: str | None, form: IdForm, buckets: int
) -> list[ShuffleFile]:
    """Run the tasks that read the files of `--vertices`, and return their shuffle files."""
    tasks = [Task(_read_vertices, (file, encoding, form, buckets), _MEMORY) for file in files]
    return [one for some in engine.run("reading vertices", tasks) for one in some]
