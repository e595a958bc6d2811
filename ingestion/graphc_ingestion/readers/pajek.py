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
from graphc_ingestion.readers.fields import to_number
from graphc_ingestion.readers.lines import decoded, split
from graphc_ingestion.readers.matrices import as_field
from graphc_ingestion.readers.records import Records, declared_vertices, from_fields, numbers_as_ids

VERTICES = re.compile(r"\*vertices\s+(\d{1,18})(?:\s+(\d{1,18}))?", re.IGNORECASE)  # All, and those of the first mode.
_EDGES = ("*edges", "*arcs", "*matrix")
_OF_VERTICES = ("*partition", "*vector", "*permutation", "*cluster")  # In a project file.
_MOST_VERTICES = LARGEST_DOCUMENT // 8
_ROWS = 1 << 18  # In one block.


def _lines(document: bytes) -> Iterator[str]:
    """Yield the lines of the file as text."""
    return (decoded(line).lstrip() for line in io.BytesIO(document))


def _lines_under(sections: tuple[str, ...], name: str, document: bytes) -> Iterator[tuple[int, str, str]]:
    """Yield the line number, section and text of each line in these sections, except blank lines and comments.

    An unknown section, or a second network or relation, is an error wherever it is in the file.
    """
    section, networks, relations = "", 0, set()
    for number, line in enumerate(_lines(document)):
        if line.startswith("*"):
            heading, *more = line.split()
            section = section if heading.lower() == "*vertices" and section in _OF_VERTICES else heading.lower()
            networks += section == "*vertices"
            relations |= {word for word in more[:1] if word.startswith(":")}
            is_known = section in ("*network", "*vertices", *_EDGES, *_OF_VERTICES)
            if not is_known or networks > 1 or len(relations) > 1:
                what = "a second network or relation" if is_known else heading[:40]
                raise InputError(
                    f"{name}, line {number + 1}: {what} is not read from Pajek files; "
                    "save one list of *Edges or *Arcs, with signed weights."
                )
        elif section in sections and line.strip() and not line.startswith("%"):
            yield number, section, line


def _edges(name: str, document: bytes, first_mode: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the fields (two vertex numbers and perhaps a value) of each edge.

    A `*Matrix` section gives an edge for each cell that is not zero. Its columns are numbered from `first_mode + 1`,
    where `first_mode` is the number of vertices on the first side of a two-mode (bipartite) network, or else 0.
    """
    rows = itertools.count(1)
    for number, section, line in _lines_under(_EDGES, name, document):
        if section == "*matrix":
            row, cells = str(next(rows)), enumerate(line.split(), first_mode + 1)
            yield from ((number, [row, str(column), cell]) for column, cell in cells if to_number(cell) != 0)
        else:
            yield number, split(line, BLANKS, 3)


def read(stream: Stream, dialect: Dialect, _size: int) -> Iterator[Records]:
    """Yield the edges of a Pajek file in blocks, and then records that declare all its vertices.

    The file is held whole. An edge without a value gets 1, and in a two-mode network the end with the lower number
    becomes the source. An edge that does not name two declared vertices is an error.
    """
    document = stream.read_document("the Pajek file", "write its edges as an edge list")
    declared = next(filter(None, map(VERTICES.match, _lines(document))))
    count, first_mode = int(declared[1]), int(declared[2] or 0)
    if count > _MOST_VERTICES:
        raise InputError(
            f"{stream.name}: the Pajek file has more than {_MOST_VERTICES:,} vertices; write an edge list."
        )

    def place_of(text: str) -> int:
        return int(text) - 1 if re.fullmatch(r"[0-9]{1,18}", text) and 0 < int(text) <= count else -1

    listed = (split(line, BLANKS, 2) for *_, line in _lines_under(("*vertices",), stream.name, document))
    labels = {place_of(row[0]): row[1] for row in listed if row[1:]}
    labels.pop(-1, None)
    is_labelled = len(set(labels.values()) - {""}) == count
    ids = as_field([labels[at] for at in range(count)]) if is_labelled else numbers_as_ids(np.arange(1, count + 1))
    found, first_line = _edges(stream.name, document, first_mode), 0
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
