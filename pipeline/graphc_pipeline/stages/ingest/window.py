"""Read only the rows within `--last` days of the newest, though which row that is shows only once they are read."""

import dataclasses
import datetime
import itertools
import math
import time
from collections.abc import Sequence

from graphc_ingestion import skipping
from graphc_ingestion.cleaning.filters import DAY
from graphc_ingestion.dialect import Hints
from graphc_ingestion.readers import containers, parquet
from graphc_pipeline.events import log
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.ingest.parsing import open_input
from graphc_pipeline.stages.ingest.reading import FILES_PER_PROBE, Inputs
from graphc_pipeline.storage.inputs import InputFile

_PLAUSIBLE = 1e8, 1e11  # Seconds since 1970: the years 1973 to 5138.


def _newest_by_footer(context: TaskContext, source: InputFile, hints: Hints) -> float:
    """Return a time that no wanted row of a file is newer than. Only a Parquet file can tell before it is read."""
    with open_input(context, source) as file:
        if not containers.is_parquet_file(file):
            return math.inf
        with parquet.opened(source.name, file) as table:
            places = parquet.locate_columns(source.name, table, source.in_table)
            return min(skipping.newest_in(table, places, hints), source.newest)


def _read_footers(context: TaskContext, files: Sequence[InputFile], hints: Hints) -> list[float]:
    """Return, for each file, a time that none of its wanted rows is newer than."""
    return [_newest_by_footer(context, source, hints) for source in files]


def _likely_start(files: Sequence[InputFile], days: float) -> float:
    """Return when the window starts if the newest row is as new as the files' statistics allow."""
    return max(filter(math.isfinite, (file.newest for file in files)), default=-math.inf) - days * DAY


def likely_window(
    engine: Engine, files: Sequence[InputFile], hints: Hints, days: float
) -> tuple[list[InputFile], float]:
    """Return the files with what their footers say of their newest row, and when the window starts by that.

    A file that its lake table already shows to be too old is not opened.
    """
    start = _likely_start(files, days)
    opened = [file for file in files if file.newest >= start]
    groups = [opened[first : first + FILES_PER_PROBE] for first in range(0, len(opened), FILES_PER_PROBE)]
    tasks = [Task(_read_footers, (group, hints), is_checkpointed=False) for group in groups]
    found = itertools.chain(*engine.run("finding the newest row", tasks))
    files = [file._replace(newest=next(found)) if file.newest >= start else file for file in files]
    return files, _likely_start(files, days)


def _warnings_about(newest: float) -> list[str]:
    """Log the time of the newest row, and return a warning if it is no time of the past."""
    if not _PLAUSIBLE[0] < newest < _PLAUSIBLE[1]:
        return [f"--last took the times for seconds since 1970, though the newest is {newest:g}"]
    log.info("the newest row is of %s", when := f"{datetime.datetime.fromtimestamp(newest, datetime.UTC):%F %T} UTC")
    advice = "if that is a mistake, leave such rows out with --where"
    return [f"--last counts back from a row of {when}, which is in the future; {advice}"] * (newest > time.time() + DAY)


def read_last_days(
    engine: Engine, files: Sequence[InputFile], hints: Hints, partition_size: int, days: float
) -> tuple[Inputs, list[str]]:
    """Parse the rows within `days` of the newest. Also return a warning if the newest time is doubtful.

    The window is first placed by the files' statistics. If the rows then show it to start elsewhere, as those of text
    files usually do, they are parsed again.
    """
    files, start = likely_window(engine, files, hints, days)
    while True:
        recent = [file for file in files if file.newest >= start]
        inputs = Inputs(engine, recent, dataclasses.replace(hints, since=start), partition_size)
        spans = [span for place in inputs.placed() if (span := place.parsed["time_span"])]
        oldest = min((span[0] for span in spans), default=math.inf)
        newest = max((span[1] for span in spans), default=-math.inf)
        used, start = start, newest - days * DAY
        if used == start or used < start <= oldest:  # The rows that were read are just those of the true window.
            break
    return inputs, _warnings_about(newest) if spans else []
