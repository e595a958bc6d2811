"""Read Pajek networks. A vertex's id is its label if all have different ones, and else its number."""

import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from graphc_ingestion.dialect import BLANKS, Dialect
from graphc_ingestion.errors import InputError
from graphc_ingestion.limits import LARGEST_DOCUMENT
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.lines import decoded, split
from graphc_ingestion.readers.matrices import as_field
from graphc_ingestion.readers.records import Records, declared_vertices, from_fields, numbers_as_ids

VERTICES = re.compile(r"\*vertices\s+(\d{1,18})(?:\s+(\d{1,18}))?", re.IGNORECASE)  # All, and those of the first mode.
_EDGES = ("*edges", "*arcs")
_OF_VERTICES = ("*partition", "*vector", "*permutation", "*cluster")  # In a project file.
_MOST_VERTICES = LARGEST_DOCUMENT // 8
_ROWS = 1 << 18  # In one block.


def _rows_under(sections: tuple[str, ...], name: str, document: bytes) -> Iterator[tuple[int, list[str]]]:
    section, networks = "", 0
    for number, line in enumerate(map(decoded, io.BytesIO(document))):
        if line.startswith("*"):
            heading = line.split()[0].lower()
            section = section if heading == "*vertices" and section in _OF_VERTICES else heading
            networks += section == "*vertices"
            if section not in ("*network", "*vertices", *_EDGES, *_OF_VERTICES) or networks > 1:
                what = "a second network" if networks > 1 else line.split()[0][:40]
                raise InputError(
                    f"{name}, line {number + 1}: {what} is not read from Pajek files; save *Edges or *Arcs."
                )
        elif section in sections and line.strip() and not line.startswith("%"):
            yield number, split(line, BLANKS, 3)


def read(stream: Stream, dialect: Dialect, _size: int) -> Iterator[Records]:
    document = stream.read_document("the Pajek file", "write its edges as an edge list")
    declared = next(filter(None, (VERTICES.match(decoded(line)) for line in io.BytesIO(document))))
    count, first_mode = int(declared[1]), int(declared[2] or 0)
    if count > _MOST_VERTICES:
        raise InputError(
            f"{stream.name}: the Pajek file has more than {_MOST_VERTICES:,} vertices; write an edge list."
        )

    def place_of(text: str) -> int:
        return int(text) - 1 if re.fullmatch(r"[0-9]{1,18}", text) and 0 < int(text) <= count else -1

    labels = {place_of(row[0]): row[1] for _, row in _rows_under(("*vertices",), stream.name, document) if row[1:]}
    labels.pop(-1, None)
    is_labelled = len(set(labels.values()) - {""}) == count
    ids = as_field([labels[at] for at in range(count)]) if is_labelled else numbers_as_ids(np.arange(1, count + 1))
    found, first_line = _rows_under(_EDGES, stream.name, document), 0
    while batch := list(itertools.islice(found, _ROWS)):
        lines, rows = np.array([number for number, _ in batch]), [row for _, row in batch]
        ends = np.array([[place_of(text) for text in [*row, ""][:2]] for row in rows])
        if len(unknown := np.flatnonzero(ends.min(axis=1) < 0)):
            raise InputError(
                f"{stream.name}, line {lines[unknown[0]] + 1}: an edge needs two of the {count:,} vertices."
            )
        if first_mode:
            ends.sort()
        values = as_field([row[2] if row[2:] else "1" for row in rows])
        yield from_fields(
            int(lines[-1]) + 1 - first_line, lines - first_line, [*(ids.take(end) for end in ends.T), values]
        )
        first_line = int(lines[-1]) + 1
    yield declared_vertices(*((ids[:first_mode], ids[first_mode:]) if first_mode and dialect.bipartite else (ids, ids)))
