"""Read the names of a few ids from an Amazon metadata dump, or from any table of ids and names. The file is
streamed.
"""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.errors import InputError, LineError
from graphc_ingestion.layouts import ITEMS, USERS, find
from graphc_ingestion.limits import LINE_TOO_LONG, LONGEST_LINE
from graphc_ingestion.readers import containers, json_lines, parquet

SAMPLE = 200  # The first rows, which are given whether they are wanted or not.
_IDS = f"{ITEMS} id node nodeid vertex key sku ticker symbol {USERS}"
_ITEM_NAMES = "producttitle productname itemname movietitle booktitle"  # In reviews, a bare `title` is the review's.
_NAMES = f"{_ITEM_NAMES} title name displayname label fullname description"
_DELIMITERS = ("\t", "::", ",", ";", "|")
_ROWS, _LONGEST_NAME = 1 << 16, 300
_SHAPE = "--names takes an Amazon metadata dump, or a table with a column of ids and one named title or name"


class Title(NamedTuple):
    """The name of one id."""

    id: str
    name: str
    kind: str | None  # None for an item or a node.


class _Columns(NamedTuple):
    """Where a table has its ids and names, and the kind of vertex if that is the same for all."""

    places: list[int]  # Of the id, the name and perhaps the kind.
    kind: str | None = None

    def title(self, values: Sequence[str]) -> Title:
        """Return the title in one row's values, with its white space tidied and its length limited."""
        name = " ".join(values[1].split())
        name = name[:_LONGEST_NAME] + "…" * (len(name) > _LONGEST_NAME)
        return Title(values[0].strip(), name, values[2].strip() if len(values) > 2 else self.kind)


def _columns_among(file: str, names: list[str]) -> _Columns | None:
    """Find the columns of ids and names by their names, or return None. A file of ratings is refused."""
    id_place, name_place, kind_place = find(_IDS, names), find(_NAMES, names), find("kind", names)
    has_pairs = find(USERS, names) is not None and find(ITEMS, names) is not None
    if has_pairs and find(_ITEM_NAMES, names) is None:
        raise InputError(f"{file}: this holds ratings or reviews, and no titles of items; {_SHAPE}.")
    if id_place is None and name_place is not None and len(names) == 2:
        id_place = 1 - name_place
    if id_place is None or name_place is None:
        return None
    kind = "user" if find(USERS, names) == id_place else None
    return _Columns([id_place, name_place, *([] if kind_place is None else [kind_place])], kind)


def _named_columns(file: str, names: list[str]) -> _Columns:
    """Find the columns of ids and names by their names, or raise an error that lists those there are."""
    if columns := _columns_among(file, names):
        return columns
    raise InputError(f"{file}: {_SHAPE}, but its columns are {', '.join(names)[:200]}.")


def _decoded(data: bytes | None) -> str:
    """Decode UTF-8, or else the Windows code page that old tables of titles often have."""
    try:
        return (data or b"").decode()
    except UnicodeError:
        return (data or b"").decode("cp1252", errors="replace")


def _lines(stream: containers.Stream) -> Iterator[bytes]:
    """Yield the lines of a stream. One that is too long is an error."""
    rest = b""
    while block := stream.read(1 << 20):
        *whole, rest = (rest + block).split(b"\n")
        if len(rest) > LONGEST_LINE:
            raise InputError(f"{stream.name}: {LINE_TOO_LONG}")
        yield from whole
    yield rest


def _from_json(file: str, lines: Iterator[bytes], wanted: Collection[str]) -> Iterator[Title]:
    """Yield the titles in the first JSON lines, and in the later ones that may hold a wanted id."""
    first = list(itertools.islice(filter(bytes.strip, lines), SAMPLE))
    records = [record for line in first for record in json_lines.sample(line)]
    keys = list(dict.fromkeys(key for record in records for key in record))
    columns = _named_columns(file, keys)
    keys = [keys[place] for place in columns.places]
    value = rb"""["']\s*:\s*(?:"([^"]*)"|u?'([^']*)'|([^\s,}]+))"""
    pattern, ids = re.compile(re.escape(keys[0].encode()) + value), {text.encode(errors="replace") for text in wanted}

    def may_be_wanted(line: bytes) -> bool:
        return any((text := b"".join(found).strip()) in ids or b"\\" in text for found in pattern.findall(line))

    later = (record for line in filter(may_be_wanted, lines) for record in json_lines.sample(line))
    for record in itertools.chain(records, later):
        yield columns.title([_decoded(json_lines.as_text(record.get(key), is_id=True)) for key in keys])


def _fields(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split each line into fields, and yield them row by row.

    With `::`, quotes are ordinary characters. With tabs, they count as quoting only in a line that is validly quoted.
    Other delimiters follow the CSV rules, so a quoted field may span lines.
    """
    if delimiter not in ("\t", "::"):
        yield from csv.reader((f"{line}\n" for line in lines), delimiter=delimiter)
        return
    for line in lines:
        try:
            is_quoted = delimiter == "\t" and '"' in line
            yield next(csv.reader([line], delimiter="\t", strict=True)) if is_quoted else line.split(delimiter)
        except csv.Error:
            yield line.split(delimiter)


def _unnamed_columns(file: str, rows: Sequence[list[str]]) -> _Columns:
    """Take the first two columns of a table without a known header as its ids and names.

    Raise `InputError` if there is only one column, or if the rows look like ratings.
    """

    def is_numeric(place: int) -> bool:
        return all(re.fullmatch(r"[-+\d.eE\s]+", row[place]) for row in rows[1:] or rows if len(row) > place)

    width = max(map(len, rows))
    if (
        width < 2
        or is_numeric(1)
        or (width > 2 and is_numeric(2) and not any(" " in "".join(row[1:2]) for row in rows))
    ):
        raise InputError(f"{file}: {_SHAPE}, but its first line is {', '.join(rows[0])[:200]!r}.")
    return _Columns([0, 1])


def _from_delimited(file: str, lines: Iterator[bytes], wanted: Collection[str]) -> Iterator[Title]:
    """Yield the titles in the first `SAMPLE` rows of delimited text, and in the later ones that have a wanted id.

    The delimiter and columns are detected from the first rows. Rows that lack a needed column are skipped. A row with
    too many fields is skipped too, unless the name is the last column, which then takes in the extra fields.
    """
    texts = itertools.dropwhile(lambda text: not text.strip(), (_decoded(line).removesuffix("\r") for line in lines))
    first = next(texts, "")
    delimiter = min(_DELIMITERS, key=lambda mark: (mark not in first, len(mark) < 2 and mark != "\t", first.find(mark)))
    rows = filter(any, _fields(itertools.chain([first], texts), delimiter))
    if not (head := list(itertools.islice(rows, SAMPLE))):
        raise InputError(f"{file}: the file is empty; {_SHAPE}.")
    header = _columns_among(file, head[0])
    columns = header or _unnamed_columns(file, head)
    width = len(head[0]) if header else min(len(row) for row in head if len(row) > 1)
    for number, row in enumerate(itertools.chain(head[bool(header) :], rows)):
        if len(row) > max(columns.places) and (number < SAMPLE or row[columns.places[0]].strip() in wanted):
            if len(row) > width and columns.places[1] != width - 1:
                continue  # Nothing tells which of its fields has the stray delimiter.
            row[width - 1 :] = [delimiter.join(row[width - 1 :])]
            yield columns.title([row[place] for place in columns.places])


def _from_parquet(name: str, file: IO[bytes], lake: parquet.TableFile, wanted: Collection[str]) -> Iterator[Title]:
    """Yield the titles in the first rows of a Parquet file, and in the later ones that have a wanted id."""
    ids = pa.array([text.encode(errors="replace") for text in wanted], pa.large_binary())
    with parquet.opened(name, file) as table:
        places = parquet.locate_columns(name, table, lake)
        columns = _named_columns(name, names := list(places))
        names = [names[place] for place in columns.places]
        batches = parquet.batches(table, [places[column] for column in names], range(table.num_row_groups), _ROWS, lake)
        for number, (arrays, _) in enumerate(batches):
            rows = pa.table([parquet.as_text(name, *pair) for pair in zip(names, arrays, strict=True)], names=names)
            for some in (rows[: 0 if number else SAMPLE], rows.filter(pc.is_in(rows[0], ids))):
                yield from (columns.title(list(map(_decoded, row.values()))) for row in some.to_pylist())


def read_titles(name: str, file: IO[bytes], lake: parquet.TableFile, wanted: Collection[str]) -> Iterator[Title]:
    """Yield the titles of the `wanted` ids in a file, and of some others. A name may be empty."""
    if containers.is_parquet_file(file):
        yield from _from_parquet(name, file, lake, wanted)
        return
    for text in containers.texts(name, file, None):
        stream = text.stream
        if stream.peek(3) == b"\xef\xbb\xbf":
            stream.read(3)
        if b"\0" in (head := stream.peek(1 << 12)):
            raise InputError(f"{stream.name}: this is neither text nor Parquet; {_SHAPE}.")
        try:
            reader = _from_json if head.lstrip().startswith(b"{") else _from_delimited
            yield from reader(stream.name, _lines(stream), wanted)
        except (csv.Error, LineError) as error:
            cause = error.cause if isinstance(error, LineError) else error
            raise InputError(f"{stream.name}: cannot be read as a table of names ({cause}); {_SHAPE}.") from None
