"""From the three fields of each record to valid rows and rejects, whatever the syntax was."""

import enum
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Longs, Reals
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.signs import MOST_STARS, Evidence, grades_of
from graphc_ingestion.texts import from_arrow, gather

_SHOWN = 200  # Bytes of a rejected row that are kept.
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")


class Fault(enum.IntEnum):
    NONE = 0
    BROKEN_JSON = 1
    BROKEN_QUOTE = 2
    WRONG_WIDTH = 3
    REPEATED_KEY = 4
    NO_ID = 5
    ID_NOT_TEXT = 6
    NO_VALUE = 7
    NOT_A_NUMBER = 8
    NOT_STARS = 9


REASONS = {
    Fault.BROKEN_JSON: "broken JSON",
    Fault.BROKEN_QUOTE: "a quote is not closed",
    Fault.WRONG_WIDTH: "the number of fields differs from the header's",
    Fault.REPEATED_KEY: "a key is repeated within the block",
    Fault.NO_ID: "missing or empty id",
    Fault.ID_NOT_TEXT: "the id is not UTF-8 text (see --encoding)",
    Fault.NO_VALUE: "missing value",
    Fault.NOT_A_NUMBER: "the value is not a number",
    Fault.NOT_STARS: "stars outside 0 to 5 (see --values)",
}


@dataclass(frozen=True)
class Records:
    """What a reader found in one block. Lines count from 0 at the block's start."""

    line_count: int
    lines: Longs
    sources: pa.Array  # Large binary, null or empty where missing.
    targets: pa.Array
    values: pa.Array  # The same, or float64.
    faults: Bytes
    show: Callable[[Longs], list[str]]  # The text of some records.


@dataclass(frozen=True)
class Rows:
    sources: pa.Array
    targets: pa.Array
    grades: Bytes
    values: Reals  # Less the threshold, if one was given. Empty unless weights are kept.
    anonymous: int
    rejects: pa.Table  # line, reason, text
    evidence: Evidence


def show_spans(data: Bytes, starts: Longs, stops: Longs) -> Callable[[Longs], list[str]]:
    def show(indices: Longs) -> list[str]:
        spans = gather(data, starts[indices], np.minimum(stops[indices], starts[indices] + _SHOWN))
        return [text.decode(errors="replace").rstrip("\r\n") for text in spans.arrow().to_pylist()]

    return show


def to_number(text: str) -> float:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if len(text) < 400 and _NUMBER.fullmatch(text) else math.nan


def _is_missing(column: pa.Array) -> NDArray[np.bool_]:
    is_missing = column.is_null() if pa.types.is_floating(column.type) else pc.equal(pc.binary_length(column), 0)
    return np.asarray(is_missing.fill_null(True).to_numpy(zero_copy_only=False))


def _numbers(values: pa.Array) -> NDArray[np.float64]:
    try:
        return np.asarray(values.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        encoded = values.fill_null(b"").dictionary_encode()
        distinct = np.array([to_number(text.decode(errors="replace")) for text in encoded.dictionary.to_pylist()])
        return np.asarray(distinct[encoded.indices.to_numpy()])


def _is_not_text(ids: pa.Array) -> NDArray[np.bool_]:
    try:
        ids.cast(pa.large_string())
        if from_arrow(ids).data.all():
            return np.zeros(len(ids), bool)
    except pa.ArrowInvalid:
        pass
    texts = ids.fill_null(b"").to_pylist()
    return np.array([b"\0" in text or text.decode(errors="ignore").encode() != text for text in texts], bool)


def validate(records: Records, dialect: Dialect) -> Rows:
    """Every record becomes a row, a reject or an anonymous review."""
    sources, targets, faults = records.sources, records.targets, records.faults.copy()
    values = _numbers(records.values)
    checks = {
        Fault.NO_ID: _is_missing(sources) | _is_missing(targets),
        Fault.ID_NOT_TEXT: _is_not_text(sources) | _is_not_text(targets),
        Fault.NO_VALUE: _is_missing(records.values),
        Fault.NOT_A_NUMBER: ~np.isfinite(values),
    }
    for fault, fails in checks.items():
        faults[fails & (faults == Fault.NONE)] = fault
    evidence = Evidence.of(values[faults == Fault.NONE], records.lines[faults == Fault.NONE])
    if dialect.values == "stars":
        faults[((values < 0) | (values > MOST_STARS)) & (faults == Fault.NONE)] = Fault.NOT_STARS

    bad = np.flatnonzero(faults)
    rejects = pa.table(
        {
            "line": records.lines[bad],
            "reason": pa.array([REASONS[fault] for fault in faults[bad].tolist()], pa.string()),
            "text": pa.array([text[:_SHOWN] for text in records.show(bad)], pa.large_string()),
        }
    )
    is_kept = faults == Fault.NONE
    if dialect.anonymous:
        is_kept &= pc.not_equal(sources, dialect.anonymous.encode()).fill_null(True).to_numpy(zero_copy_only=False)
    if not is_kept.all():
        sources, targets, values = sources.filter(is_kept), targets.filter(is_kept), values[is_kept]
    anonymous = len(faults) - len(bad) - len(values)
    if dialect.threshold:
        values = values - dialect.threshold
    return Rows(
        sources,
        targets,
        grades_of(values),
        values if dialect.is_weighted else values[:0].copy(),
        anonymous,
        rejects,
        evidence,
    )
