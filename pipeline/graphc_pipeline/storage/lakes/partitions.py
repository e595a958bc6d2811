"""Choose the live files that a place inside a lake table stands for. Their paths may not show their partition."""

import posixpath
from collections.abc import Collection, Sequence

from graphc_ingestion.file_names import partition_values
from graphc_pipeline.storage.lakes.snapshot import LiveFile


def in_partition(files: Sequence[LiveFile], folder: str) -> set[str]:
    """Return the names of the files whose partition a `folder` of their table names, wherever they are stored."""
    wanted = partition_values(f"{folder}/").items()
    return {file.store.name for file in files if wanted and wanted <= file.partition.items()}


def warning_about_choice(table: str, files: Sequence[LiveFile], chosen: Collection[str]) -> str:
    """Return a warning if the `chosen` files of a table may lack rows of their own partitions, and else nothing.

    They may if the table has other files in another folder, and no partition value tells those apart.
    """
    folders = {posixpath.dirname(name) for name in chosen}
    partitions = [
        dict(found) for found in {tuple(file.partition.items()) for file in files if file.store.name in chosen}
    ]
    for file in files:
        if posixpath.dirname(file.store.name) not in folders and any(
            all(file.partition.get(key, value) == value for key, value in partition.items()) for partition in partitions
        ):
            return (
                f"{table}: only some files of this table were given, and {file.store} may hold more rows of the same "
                "partition; give the whole table, and choose its rows with --where"
            )
    return ""
