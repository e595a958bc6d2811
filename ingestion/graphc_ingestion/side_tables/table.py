"""Open a table of any width, in Parquet, JSON or delimited text, for the same readers that take the ratings."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import IO, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from graphc_ingestion.cleaning.rows import REASONS, with_plain_spaces
from graphc_ingestion.detection.delimiters import DELIMITERS, table_of, trimmed
from graphc_ingestion.detection.names import is_id, words
from graphc_ingestion.detection.texts import first_lines_of
from graphc_ingestion.dialect import BLANKS, Dialect
from graphc_ingestion.errors import InputError, LineError
from graphc_ingestion.layouts import find, plain
from graphc_ingestion.readers import blocks, containers, delimited, json_lines, parquet
from graphc_ingestion.readers.fields import is_empty
from graphc_ingestion.readers.lines import decoded
from graphc_ingestion.readers.records import Fault, Records, from_fields

_Item = TypeVar("_Item")

SAMPLE = 200  # Rows.
_BLOCK_BYTES, _BLOCK_ROWS = 1 << 23, 1 << 18
_LONGEST_PREAMBLE = 30  # Lines.


class Source(NamedTuple):
    """An open file, and what is known of it."""

    name: str
    file: IO[bytes]
    lake: parquet.TableFile = parquet.TableFile()
    encoding: str | None = None


class SideTable(NamedTuple):
    """One table, whose rows are yet to be read."""

    file: str
    names: list[str]  # Empty if the columns have none.
    rows: list[list[str]]  # The first ones of delimited text.
    # Takes the indices of some columns, and yields them as text. Given ids, it may skip rows that start with others.
    read: Callable[[Sequence[int], Collection[str] | None], Iterator[Records]]
    framing: Dialect

    def listed(self) -> str:
        """Return what a message should say that the table has."""
        if self.names:
            return f"its columns are {', '.join(self.names)[:200]}"
        return f"its first line is {', '.join(self.rows[0])[:200]!r}"

    def whole_rows(self, columns: dict[str, int]) -> Iterator[list[pa.Array]]:
        """Yield some columns, a batch at a time. A broken row or an empty cell is an error that gives its line."""
        line = self.framing.preamble_lines + 1
        for records in self.read(list(columns.values()), None):
            for title, field in zip(columns, records.fields, strict=True):
                if len(bad := np.flatnonzero((records.faults != Fault.NONE) | is_empty(field))):
                    fault = Fault(records.faults[bad[0]])
                    cause = REASONS[fault] if fault else f"a row has no {title}; fill it in, or drop the row"
                    raise InputError(f"{self.file}, line {line + records.lines[bad[0]]}: {cause}.")
            line += records.line_count
            yield [
                field if self.framing.syntax == "parquet" else with_plain_spaces(field)[0] for field in records.fields
            ]


def _shape(cell: str) -> str:
    """Return a text with each run of letters and of digits shortened, so that ids of one form are equal."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", cell))


def _is_known(row: list[str], known: str) -> bool:
    """Say whether a row has a `known` column name, or is all words and has one such as `primaryTitle`."""
    are_words = len(row) > 1 and all(re.fullmatch(r"[A-Za-z_]+", cell) for cell in row)
    return find(known, row) is not None or (are_words and any(plain(cell).endswith(("title", "name")) for cell in row))


def _has_header(rows: list[list[str]]) -> bool:
    """Say whether the first row has no digit where every later row has one, as names above ids and numbers do."""
    columns = zip(*(row for row in rows if len(row) == len(rows[0])), strict=True)
    return any(
        len(cells) > 1 and "0" not in _shape(cells[0]) and all("0" in _shape(cell) for cell in cells[1:])
        for cells in columns
    )


def _header_line(table: dict[int, list[str]], known: str) -> int | None:
    """Return the line of a table's header, or None if it has none. `table` has the first rows by their line.

    A title may stand above the header. It has fewer fields, or in a table of one column it has several words or is
    above a name such as `unique_id`.
    """
    (first, top), *rest = list(table.items())[:_LONGEST_PREAMBLE]
    if any(len(row) > 1 for row in table.values()):
        candidates = [first, *itertools.takewhile(lambda at: len(top) < len(table[at]), (at for at, _ in rest))]
        is_plausible = True
    else:
        titles = list(itertools.takewhile(lambda at: " " in "".join(table[at]), table))
        candidates = list(table)[: len(titles) + 1][:_LONGEST_PREAMBLE]
        candidates += [at for at, row in rest[:4] if "id" in words("".join(row))]
        is_plausible = is_id("".join(top))  # Or else the first id would be lost.
    header = next((at for at in candidates if _is_known(table[at], known)), None)
    return first if header is None and is_plausible and _has_header(list(table.values())) else header


def _delimiter(lines: list[str], has_blanks: bool) -> str:
    """Return the delimiter that splits the most lines. A table of one column gets a tab."""
    marks = [mark for mark in DELIMITERS if mark != BLANKS]
    counts = {mark: sum(len(row) > 1 for row in table_of(lines, mark).values()) for mark in marks}
    best = max(
        marks, key=lambda mark: (counts[mark], mark in ("\t", "::", "||"), -lines[0].find(mark) * (mark in lines[0]))
    )
    return best if 2 * counts[best] >= len(lines) or best in lines[0] else BLANKS if has_blanks else "\t"


def _delimited(stream: containers.Stream, raw: list[bytes], known: str, has_blanks: bool) -> SideTable:
    """Find the delimiter and the header of a text, and pass over any title above them."""
    lines = ["" if re.match(r'"?sep=', line, re.IGNORECASE) else line for line in map(decoded, raw[:SAMPLE])]
    delimiter = _delimiter(list(filter(None, lines)) or [""], has_blanks)
    marked = [re.sub(r"^#(?=\S)|^%", "_", line) for line in lines]  # Ids may start like comments.
    table = {at: trimmed(row) for at, row in table_of(marked, delimiter).items()}
    is_wide = any(len(row) > 1 for row in table.values())
    table = dict(itertools.dropwhile(lambda pair: is_wide and len(pair[1]) < 2, table.items()))
    if not table:
        raise InputError(f"{stream.name}: the file is empty.")
    first, header = min(table), _header_line(table, known)
    start, names = (first, []) if header is None else (header + 1, table[header])
    rows = [row for at, row in table.items() if at >= start]
    width = len(names) or min((len(row) for row in rows if len(row) > 1), default=1)
    framing = Dialect("", "csv", delimiter=delimiter, quoting=delimiter != "::", comment="#", width=width)
    framing = dataclasses.replace(framing, preamble_lines=start, preamble_bytes=sum(map(len, raw[:start])))

    def read(places: Sequence[int], _: Collection[str] | None) -> Iterator[Records]:
        dialect = dataclasses.replace(framing, positions=tuple(places))
        return (delimited.read(block, dialect) for block in blocks.stream_blocks(stream, _BLOCK_BYTES, dialect))

    return SideTable(stream.name, names, rows, read, framing)


def _lines_with(key: str, wanted: Collection[str]) -> Callable[[bytes], bytes]:
    """Return a function that keeps the JSON lines of a block in which `key` may have a wanted value.

    A search for the key is many times as fast as parsing, above all for Python literals.
    """
    value = rb"""["']\s*:\s*(?:"([^"]*)"|u?'([^']*)'|([^\s,}]+))"""
    pattern = re.compile(re.escape(key.rpartition(".")[2].encode()) + value)
    ids = {text.encode(errors="replace") for text in wanted}

    def may_be_wanted(line: bytes) -> bool:
        return any((text := b"".join(found).strip()) in ids or b"\\" in text for found in pattern.findall(line))

    return lambda block: b"\n".join(line for line in block.split(b"\n") if may_be_wanted(line))


def _json(stream: containers.Stream, raw: list[bytes]) -> SideTable:
    """Find the keys of some JSON lines."""
    head, framing = b"".join(raw[:SAMPLE]), Dialect("", "json")
    names = list(dict.fromkeys(key for record in json_lines.sample(head) for key in json_lines.flattened(record)))

    def read(places: Sequence[int], wanted: Collection[str] | None) -> Iterator[Records]:
        dialect = dataclasses.replace(framing, names=tuple(names[at] for at in places))
        keep = (lambda block: block) if wanted is None else _lines_with(dialect.names[0], wanted)
        yield json_lines.read(stream.read(len(head)), dialect)
        for block in blocks.stream_blocks(stream, _BLOCK_BYTES, dialect):
            yield json_lines.read(keep(block), dialect)

    return SideTable(stream.name, names, [[decoded(head[:200])]], read, framing)


def _parquet(source: Source) -> Iterator[SideTable]:
    """Yield the one table of a Parquet file, which is open until the next is asked for."""
    with parquet.opened(source.name, source.file) as file:
        found = parquet.locate_columns(source.name, file, source.lake)
        names = list(found)

        def read(places: Sequence[int], _: Collection[str] | None) -> Iterator[Records]:
            chosen = [names[at] for at in places]
            groups = range(file.num_row_groups)
            for columns, is_live in parquet.batches(
                file, [found[name] for name in chosen], groups, _BLOCK_ROWS, source.lake
            ):
                texts = list(map(functools.partial(parquet.as_text, source.name), chosen, columns))
                yield from_fields(len(is_live), np.flatnonzero(is_live), texts)

        yield SideTable(source.name, names, [], read, Dialect("", "parquet"))


def _tables(source: Source, known: str, has_blanks: bool) -> Iterator[SideTable]:
    """Yield the table of a file, or that of each member of an archive."""
    if containers.is_parquet_file(source.file):
        yield from _parquet(source)
        return
    for text in containers.texts(source.name, source.file, source.encoding):
        if b"\0" in text.stream.peek(1 << 12):
            raise InputError(f"{text.stream.name}: this is neither text nor Parquet.")
        raw, _ = first_lines_of(text.stream)
        is_json = next(filter(None, map(decoded, raw)), "").lstrip().startswith("{")
        yield _json(text.stream, raw) if is_json else _delimited(text.stream, raw, known, has_blanks)


def read_tables(
    source: Source, known: str, read: Callable[[SideTable], Iterator[_Item]], *, has_blanks: bool = False
) -> Iterator[_Item]:
    """Yield what `read` finds in each table of a file.

    A line with one of the `known` column names, which spaces separate, is a header. Blanks separate fields only if the
    table `has_blanks` and no other delimiter.
    """
    try:
        for table in _tables(source, known, has_blanks):
            yield from read(table)
    except LineError as error:
        raise InputError(f"{source.name}: cannot be read as a table ({error.cause}).") from None
    except pa.ArrowException as error:
        raise InputError(f"{source.name}: the file is truncated or damaged ({error}); fetch it again.") from None
