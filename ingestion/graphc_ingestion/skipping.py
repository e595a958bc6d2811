"""Find the files and row groups that hold no row for `--where` and `--last`, without reading their rows."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pyarrow.parquet as pq

from graphc_ingestion.cleaning.filters import Bounds, bounds_in_seconds, constant_passes, may_pass
from graphc_ingestion.conditions import parse_condition
from graphc_ingestion.detection import names as naming
from graphc_ingestion.dialect import Hints
from graphc_ingestion.explained import numbered
from graphc_ingestion.file_names import partition_values
from graphc_ingestion.readers import parquet


class Statistics(NamedTuple):
    """What is known of the columns of a file or a row group before it is read."""

    names: list[str]
    bounds_of: Callable[[str], Bounds | None]  # Takes one of the names.

    def may_pass(self, where: Sequence[str]) -> bool:
        """Say whether some row could pass all the conditions."""
        named = ((condition, condition.name_among(self.names)) for condition in map(parse_condition, where))
        return all(name is None or may_pass(condition, self.bounds_of(name)) for condition, name in named)

    def newest(self, hints: Hints) -> float:
        """Return a time that no row is newer than, in seconds since 1970. It is infinite if none is known."""
        match = naming.exact(self.names, hints)
        places = match.places if match else numbered(hints) or ()
        time = places[3] if len(places) > 3 else naming.time_among(self.names)
        if time is None or time in places[:3] or time >= len(self.names):
            return math.inf
        bounds = self.bounds_of(self.names[time])
        seconds = bounds_in_seconds(bounds) if bounds else None
        return seconds[1] if seconds else math.inf


def path_may_pass(path: str, where: Sequence[str]) -> bool:
    """Say whether the partition values in a file's path pass the conditions that are about them."""
    values = partition_values(path) if where else {}
    named = ((condition, condition.name_among(list(values))) for condition in map(parse_condition, where))
    return all(name is None or constant_passes(condition, values[name], path) for condition, name in named)


def _group_statistics(file: pq.ParquetFile, places: parquet.Places, group: int) -> Statistics:
    """Return what a Parquet file's footer says of one row group."""
    return Statistics(list(places), lambda name: parquet.bounds_in_group(file, group, places[name]))


def wanted_groups(file: pq.ParquetFile, places: parquet.Places, hints: Hints) -> list[int]:
    """Return the row groups of a Parquet file that may hold a row which passes `hints.where` and `hints.since`."""
    groups = (_group_statistics(file, places, group) for group in range(file.num_row_groups))
    return [
        group
        for group, known in enumerate(groups)
        if known.may_pass(hints.where) and (hints.since is None or known.newest(hints) >= hints.since)
    ]


def newest_in(file: pq.ParquetFile, places: parquet.Places, hints: Hints) -> float:
    """Return a time that no wanted row of a Parquet file is newer than, by its footer."""
    groups = wanted_groups(file, places, hints)
    return max((_group_statistics(file, places, group).newest(hints) for group in groups), default=-math.inf)
