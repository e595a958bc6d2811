"""Recognise the formats that are not read, so that they are refused by name and never half read."""

import itertools
import re

from graphc_ingestion.detection.sample import usual_width
from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.lines import is_comment

_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\x0b\x0c\x1a\x01\x02\x03\x1e\x1f"))
_BINARY = {
    rb"\x93NUMPY": "a NumPy file",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\x00-\x1f]": "an ORC file",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"SQLite format 3": "an SQLite database",
    rb"\xd0\xcf\x11\xe0": "an Office document",
    rb"\x80[\x02-\x05]": "a Python pickle",
}
_TEXT = {
    r"<.{0,2000}?graphml": "GraphML",
    r"<.{0,2000}?gexf": "GEXF",
    r"<(!doctype html|html)": "a web page",
    r"<(\?xml|!--)": "XML",
    r"((creator|version)\b[^\n]*\s+)*graph\s*\[": "GML",
    r"(strict\s+)?(di)?graph\b[^\n{]*\s*\{(?!\s*u?['\"][^\n]*:)": "Graphviz DOT",
    r"dl[\s,]+n[rcm]?\s*=": "UCINET DL",
    r"nodedef>": "GDF",
    r"@relation\b": "ARFF",
    r"leda\.graph": "LEDA",
    r"(c\b[^\n]*\n)*p [a-z]+ \d+ \d+\s*\n": "DIMACS",
    r"version https://git-lfs": "a Git LFS pointer to the data",
    r"\[\s*\[[^{]*$": "a JSON array of arrays",
    r"""\{.*"(nodes|links|edges|elements)"\s*:\s*\[\s*\{\s*"(id|source|data)"\s*:""": "one JSON document of a graph",
}
_WAY_OUT = "write it as an edge list of source, target and value, or load it and call graphc.cluster_edges"


def _refusal(file: str, what: str) -> InputError:
    """Return the error for a file that is in a format which we do not read."""
    return InputError(f"{file}: this is {what}, which is not read; {_WAY_OUT}.")


def refuse_binary(file: str, head: bytes, delimiter: str | None) -> None:
    """Raise an error if a file's first bytes are those of a known binary format, or are mostly not text."""
    for mark, what in _BINARY.items():
        if re.match(mark, head):
            raise _refusal(file, what)
    text = head.replace(delimiter.encode(), b" ") if delimiter else head
    if len(text) - len(text.translate(None, _CONTROLS)) > len(text) / 50:
        raise InputError(f"{file}: this is a binary file, not a text dump or Parquet.")


def refuse_text(file: str, lines: list[str]) -> None:
    """Raise an error if the lines, which are neither empty nor comments, start a known text format such as GML."""
    head = "\n".join(lines[:200])[:4000] + "\n"
    for pattern, what in _TEXT.items():
        if re.match(pattern, head, re.IGNORECASE | re.DOTALL):
            raise _refusal(file, what)


def _is_metis(top: list[int], rows: list[list[int]], is_whole: bool) -> bool:
    """Say whether a header and rows of integers are a METIS graph, in which line u lists the neighbours of u."""
    count, _, form, weights_of_vertex = [*top, 0, 1][:4] if len(top) == 2 else [*top, 1][:4]
    if form not in (0, 1, 10, 11, 100, 101, 110, 111) or len(rows) > count:
        return False
    skipped, step = form // 100 + form // 10 % 10 * weights_of_vertex, 1 + form % 10
    arcs = {(u, v) for u, row in enumerate(rows, 1) for v in row[skipped::step]}
    is_in_range = all(0 < v <= count and v != u for u, v in arcs)
    is_complete = len(arcs) == 2 * top[1] if is_whole else sum(v <= len(rows) for _, v in arcs) > 0
    return is_in_range and is_complete and all((v, u) in arcs for u, v in arcs if v <= len(rows))


def refuse_adjacency_lists(file: str, lines: list[str], is_whole: bool) -> None:
    """Raise an error if the lines list each vertex's neighbours. An empty line may be a vertex without edges."""
    lines = list(itertools.dropwhile(lambda line: not line, itertools.filterfalse(is_comment, lines)))
    if not all(re.fullmatch(r"(\s*-?\d{1,18}(\s+-?\d{1,18})*)?\s*", line) for line in lines):
        return
    top, *rows = [list(map(int, line.split())) for line in lines] or [[]]
    while rows and not rows[-1]:
        rows.pop()
    if 2 <= len(top) <= 4 and rows and _is_metis(top, rows, is_whole):
        raise _refusal(file, "a METIS graph")
    filled = [list(map(str, row)) for row in rows if row]
    widths, usual = set(map(len, filled)), usual_width(filled)
    is_ragged = len(widths) > 2 and sum(len(row) == usual for row in filled) < 0.6 * len(filled)
    if is_ragged and (max(widths) > 5 or all(min(row, default=0) >= 0 for row in rows)):
        raise _refusal(file, "a list of each vertex's neighbours")
