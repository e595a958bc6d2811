"""Take a sample of a text, in whichever syntax it is."""

import dataclasses
import re
import statistics

from graphc_ingestion.detection import foreign, names
from graphc_ingestion.detection.delimited_texts import Head, sample_delimited
from graphc_ingestion.detection.sample import SAMPLE_ROWS, Sample, is_value
from graphc_ingestion.dialect import BLANKS, Dialect, Hints
from graphc_ingestion.errors import EmptyText, InputError, LineError
from graphc_ingestion.layouts import KONECT, MATRIX, MATRIX_MARKET, NETFLIX, NETWORKX, PAJEK
from graphc_ingestion.limits import LINE_TOO_LONG, LONGEST_LINE
from graphc_ingestion.readers import attributes, headed_blocks, json_lines, key_values, matrix_market, pajek
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.fields import to_date
from graphc_ingestion.readers.lines import decoded, is_comment, split

_SAMPLE_BYTES = 1 << 17


def first_lines_of(stream: Stream) -> tuple[list[bytes], bool]:
    """Return the first whole lines of a text, with their line ends, and whether they are all that there is.

    The stream is not advanced. Raise `InputError` if a line is over the length limit.
    """
    size = _SAMPLE_BYTES
    head = stream.peek(size)
    while len(head) == size and len(re.findall(rb"\S[ \t\r]*\n", head)) < 20 and size <= LONGEST_LINE:
        size = min(4 * size, LONGEST_LINE + 2)
        head = stream.peek(size)
    *lines, rest = head.split(b"\n")
    if len(rest) > LONGEST_LINE:
        foreign.refuse_text(stream.name, [decoded(head[:_SAMPLE_BYTES])])
        raise InputError(f"{stream.name}, line {len(lines) + 1}: {LINE_TOO_LONG}")
    return [line + b"\n" for line in lines] + ([rest] if rest and len(head) < size else []), len(head) < size


def _of_records(file: str, framing: Dialect, records: list[dict[str, str]]) -> Sample:
    """Return the sample of some records that name their own fields."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    return Sample(file, framing, keys, [[record.get(key, "") for key in keys[:1000]] for record in records])


def _json(file: str, raw: list[bytes], hints: Hints) -> Sample:
    """Return the sample of JSON lines. A single JSON document is refused."""
    try:
        records = json_lines.sample(b"".join(raw))
    except LineError as error:
        raise InputError(f"{file}, line {error.line + 1}: {error.cause}.") from None
    is_document = len(records) == 1 and all(isinstance(value, dict | list) for value in records[0].values())
    if not records or (is_document and not hints.columns):
        raise InputError(
            f"{file}: this is one JSON document; write an array of records, or one on each line (JSON lines)."
        )
    texts = [
        {key: (json_lines.as_text(value, False) or b"")[:200].decode(errors="replace") for key, value in record.items()}
        for record in map(json_lines.flattened, records)
    ]
    return _of_records(file, Dialect("", "json"), texts)


def _blocks(file: str, lines: list[str], hints: Hints) -> Sample | None:
    """Return the sample of blocks of `key: value` lines, or None if the lines have no known keys."""
    for pattern in key_values.KEYS:
        found = [re.match(f"{pattern}(?!:)(.*)", line) for line in lines]
        keys = list(dict.fromkeys(pair[1].lower() for pair in found if pair))
        if names.exact(keys, hints):
            openers = (pair for before, pair in zip(lines, found[1:], strict=False) if pair and not before.strip())
            first_key = statistics.mode([keys[0], *(pair[1].lower() for pair in openers)])
            records: list[dict[str, str]] = []
            for key, text in ((pair[1].lower(), pair[2].strip()) for pair in found if pair):
                records += [{}] * (key == first_key or not records)
                records[-1].setdefault(key, text)
            return _of_records(file, Dialect("", "blocks", first_key=first_key), records)
    return None


def _attributes(file: str, lines: list[str], hints: Hints) -> Sample | None:
    """Return the sample of a networkx edge list, or None unless the first lines are two ids and a dictionary.

    Each key of the dictionaries becomes a column. Raise `InputError` if no edge in the sample has any attribute.
    """
    if not re.search(r"""\{(\s*u?['"].*)?\}$""", lines[0][:10_000]):
        return None
    for mark in [hints.delimiter] if hints.delimiter else ["\t", ",", ";", "|", BLANKS]:
        if all(len(split(line.partition("{")[0].rstrip(mark + " "), mark)) == 2 for line in lines[:5]):
            keys = list(dict.fromkeys(key for line in lines for key in re.findall(attributes.KEY, line)))[:100]
            patterns = [attributes.value_pattern(key) for key in keys]
            rows = [
                [ends[1], ends[2], *((re.search(pattern, line) or ["", ""])[1] for pattern in patterns)]
                for line in lines
                if (ends := re.match(attributes.ends_pattern(mark), line))
            ]
            if rows and not keys:
                raise InputError(f"{file}: these networkx edges have no attributes; give each a weight or a sign.")
            if rows:
                framing = Dialect("", "attributes", delimiter=mark)
                return Sample(file, framing, ["source", "target", *keys], rows, NETWORKX)
    return None


def _headed(file: str, lines: list[str]) -> Sample | None:
    """Return the sample of ratings in blocks under headings such as `17:`, or None if the lines are not those."""
    if not (heading := headed_blocks.HEADING.fullmatch(lines[0])):
        return None
    mark = max(",;\t", key="".join(lines[1:2]).count)
    rows = [[heading[1], *split(line, mark)] for line in lines if not headed_blocks.HEADING.fullmatch(line)]
    is_rating = rows and len(rows[0]) > 2 and is_value(rows[0][2]) and all(to_date(cell) > 0 for cell in rows[0][3:])
    framing = Dialect("", "netflix", delimiter=mark, quoting=True, comment="#")
    return Sample(file, framing, headed_blocks.NAMES, rows, NETFLIX) if is_rating else None


def _declaring(stream: Stream, filled: list[str], hints: Hints) -> Sample | None:
    """Return a sample without rows if the text starts as a Matrix Market or Pajek file, and else None.

    `filled` holds the first non-blank lines. The sample's dialect comes from the file's banner or `*Vertices` line.
    """
    if filled[0].lower().startswith("%%matrixmarket"):
        banner = matrix_market.banner_of(stream)
        is_square = banner.rows == banner.columns
        framing = Dialect(
            MATRIX_MARKET.name,
            "matrix-market",
            bipartite=not is_square,
            values="sign" if is_square or not banner.has_values else None,
            keeps_zeros=is_square and (hints.is_distance or 0 < abs(hints.threshold or 0) <= 1) and banner.is_symmetric,
            preamble_bytes=len(banner.head),
            preamble_lines=banner.head.count(b"\n"),
        )
        return Sample(stream.name, framing, [], [], MATRIX_MARKET)
    first = next((line for line in filled if not re.match(r"%|\*network", line, re.IGNORECASE)), "")
    if found := pajek.VERTICES.match(first):
        return Sample(stream.name, Dialect(PAJEK.name, "pajek", bipartite=bool(found[2]), values="sign"), [], [], PAJEK)
    return None


def sample_text(stream: Stream, hints: Hints) -> Sample:
    """Work out the syntax of a text and return a sample of it, leaving `stream` where it was.

    Raise `EmptyText` if the text is blank, and `InputError` if it is binary, is in a format that is not read, or
    contradicts `--format`.
    """
    foreign.refuse_binary(stream.name, stream.peek(_SAMPLE_BYTES), hints.delimiter)
    head, is_whole = first_lines_of(stream)
    raw = head[:SAMPLE_ROWS] if any(map(bytes.strip, head[:SAMPLE_ROWS])) else head
    lines = list(map(decoded, raw))
    filled = [line.lstrip() for line in lines if line.strip()]
    if not filled:
        raise EmptyText(f"{stream.name}: the file is empty; fetch it again, or leave it out.")
    if hints.format == "parquet":
        raise InputError(f"{stream.name}: --format parquet was given, but this is not a Parquet file.")
    data = [line for line in filled if not is_comment(line)]
    foreign.refuse_text(stream.name, data)
    is_json = any(re.match(r"""(\[\s*)*(\{\s*(u?["']|$)|\[?$)""", line) for line in filled[:5])
    if hints.format == "json" or (is_json and hints.format != "csv"):
        sample = _json(stream.name, raw, hints)
    elif filled[0].startswith("#!/"):
        sample = Sample(stream.name, Dialect("", "csv"), [], [])
    else:
        found = _declaring(stream, filled, hints) or _blocks(stream.name, lines, hints)
        found = found or _attributes(stream.name, data or filled, hints) or _headed(stream.name, data or filled)
        sample = found or sample_delimited(stream, Head(raw, lines, is_whole and len(raw) == len(head)), hints)
    if (
        hints.format in (MATRIX_MARKET.name, PAJEK.name, NETWORKX.name, NETFLIX.name)
        and hints.format != (sample.declared or KONECT).name
    ):
        raise InputError(
            f"{stream.name}: --format {hints.format} was given, but the file does not start as one; leave that out."
        )
    row_bytes = sum(map(len, head)) // len(head) * (4 if sample.framing.syntax == "blocks" else 1)
    if sample.declared == MATRIX:
        row_bytes = max(row_bytes // sample.framing.width, 1)
    return dataclasses.replace(sample, framing=dataclasses.replace(sample.framing, row_bytes=row_bytes))
