"""Turn the fields of each record into a valid row or a reject, whatever the syntax was."""

import dataclasses
import decimal
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Reals
from graphc_ingestion.cleaning.block_stats import ValueStats, value_stats_of
from graphc_ingestion.cleaning.filters import as_seconds, check_cells
from graphc_ingestion.cleaning.signs import MOST_STARS, NO_EDGE, value_classes_of
from graphc_ingestion.codes import canonical
from graphc_ingestion.conditions import parse_condition
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.readers.fields import coded_in, is_among, is_empty, numbers_in, times_in, to_number, undo_rounding
from graphc_ingestion.readers.records import SHOWN, Fault, Records
from graphc_ingestion.texts import as_bytes

_NO_BREAK_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{FIGURE SPACE}"
_NO_REJECTS = pa.schema({"line": pa.int64(), "reason": pa.string(), "text": pa.large_string()}).empty_table()
REASONS = {
    Fault.BROKEN_JSON: "broken JSON",
    Fault.BROKEN_QUOTE: "a quote is not closed",
    Fault.WRONG_WIDTH: "the number of fields differs from the header's",
    Fault.REPEATED_KEY: "a key is repeated within the block",
    Fault.NO_ID: "missing or empty id",
    Fault.ID_NOT_TEXT: "the id is not UTF-8 text (see --encoding)",
    Fault.NO_VALUE: "missing value",
    Fault.NOT_A_NUMBER: "the value is not a number",
    Fault.NOT_STARS: "stars outside 0 to 5",
    Fault.NO_TIME: "the time is neither a number nor a date such as 2024-01-31 13:00",
    Fault.NO_WEIGHT: "the weight beside the sign is not a number",
    Fault.NOT_COMPARABLE: "a field cannot be compared with the value in --where",
    Fault.NO_SUCH_CODE: "the value is not among --signs",
}


@dataclass(frozen=True)
class Rows:
    """The valid rows of one block, its rejects, and counts of the rest."""

    sources: pa.Array
    targets: pa.Array
    value_classes: Bytes
    values: Reals  # Less the threshold, if one was given. Empty unless weights are kept.
    times: Reals  # Empty unless they are needed.
    anonymous: int
    missing: int  # Among the rows.
    respaced: int  # Ids in which a no-break space has become a plain one.
    rejects: pa.Table  # line, reason, text
    non_values: list[str]  # A few of the texts that stood in place of a value.
    value_stats: ValueStats  # Of the values, with those that are no stars.
    first_negative: tuple[int, float] | None  # Its line and value.
    time_span: tuple[float, float] | None  # With `dialect.since`, the times of the oldest and the newest row.


def is_not_text(ids: pa.Array) -> NDArray[np.bool_]:
    """Return which ids are not UTF-8 text, or hold a zero byte."""
    try:
        ids.cast(pa.large_string())
        if np.count_nonzero(data := as_bytes(ids.buffers()[2] or b"")) == len(data):
            return np.zeros(len(ids), bool)
    except pa.ArrowInvalid:
        pass
    texts = ids.fill_null(b"").to_pylist()
    return np.array([b"\0" in text or text.decode(errors="ignore").encode() != text for text in texts], bool)


def as_integers(ids: pa.Array) -> pa.Array:
    """Rewrite the ids that are whole numbers written as floats, such as `2.0` and `2e+00`, as integers."""
    ids = pc.replace_substring_regex(ids, r"^(-?\d+)\.0*$", r"\1")
    has_power = pc.match_substring_regex(ids, r"^-?\d+(\.\d+[eE]\+?|[eE]\+)\d\d?$").fill_null(False)
    whole = [str(int(decimal.Decimal(text.decode()))).encode() for text in ids.filter(has_power).to_pylist()]
    return pc.replace_with_mask(ids, has_power, pa.array(whole, ids.type))


def with_plain_spaces(ids: pa.Array) -> tuple[pa.Array, int]:
    """Replace the no-break spaces within ids by plain ones. Return the ids, and how many have changed."""
    if as_bytes(ids.buffers()[2] or b"").max(initial=0) < 0xC2:
        return ids, 0
    plain = ids
    for space in _NO_BREAK_SPACES:
        plain = pc.replace_substring(plain, space.encode(), b" ")
    return plain, int(pc.sum(pc.not_equal(plain, ids)).as_py() or 0)


def joined_id(parts: Sequence[pa.Array]) -> pa.Array:
    """Return the id that several fields make, such as `crm/7`. It is missing if any part is.

    A slash or a backslash in a leading part is escaped by a backslash, so that different parts never give one id.
    """
    if len(parts) == 1:
        return parts[0]
    *leading, last = (as_integers(pc.if_else(is_empty(part), None, part)) for part in parts)
    escaped = [pc.replace_substring(pc.replace_substring(part, b"\\", b"\\\\"), b"/", b"\\/") for part in leading]
    return pc.binary_join_element_wise(*escaped, last, pa.scalar(b"/", pa.large_binary()))


def _ids_in(records: Records, dialect: Dialect, end: int) -> tuple[pa.Array, int]:
    """Return the sources of some records, or for `end` 1 their targets, and how many had a no-break space."""
    extras = zip(dialect.extras, records.fields[3:], strict=False)
    ids = joined_id([*(field for role, field in extras if role == ("source", "target")[end]), records.fields[end]])
    return (ids, 0) if dialect.syntax == "parquet" else with_plain_spaces(ids)


def _values_in(written: pa.Array, dialect: Dialect) -> tuple[Reals, NDArray[np.bool_]]:
    """Return the value of each record, which is not finite if it is bad, and which records are rated at all."""
    if dialect.is_unsigned:
        return np.ones(len(written)), np.ones(len(written), bool)
    values = numbers_in(written, dialect.has_words)
    values = undo_rounding(values, [dialect.threshold or 0, *map(to_number, dialect.missing)])
    is_rated = ~is_among(written, values, dialect.missing) if dialect.missing else np.ones(len(written), bool)
    if dialect.signs:
        values = coded_in(written, dialect.signs)
        is_rated &= ~np.isnan(values)
    return values, is_rated


def _rejects(records: Records, faults: Bytes) -> pa.Table:
    """Return the line, reason and text of each record that has a fault."""
    if not len(bad := np.flatnonzero(faults)):
        return _NO_REJECTS
    return pa.table(
        {
            "line": records.lines[bad],
            "reason": pa.array([REASONS[fault] for fault in faults[bad].tolist()], pa.string()),
            "text": pa.array([text[:SHOWN] for text in records.show(bad)], pa.large_string()),
        }
    )


def _non_values(written: pa.Array, faults: Bytes) -> list[str]:
    """Return a few of the short texts that stood where a value belongs, such as `n/a`."""
    places = np.flatnonzero(faults)[:SHOWN]
    places = places[np.isin(faults[places], (Fault.NO_VALUE, Fault.NOT_A_NUMBER, Fault.NO_SUCH_CODE))]
    texts = (
        cell.decode(errors="replace") if isinstance(cell, bytes) else canonical(cell)
        for cell in written.take(places).to_pylist()
    )
    return sorted({text for text in texts if len(text) < 30})[:10]


def _wanted(records: Records, dialect: Dialect) -> Records:
    """Return the records that pass the dialect's conditions and are new enough, without the fields that were tested.

    A record that is broken, or has a field that cannot be tested, stays unless another field rules it out. It will be
    rejected.
    """
    if not dialect.where and dialect.since is None:
        return records
    is_wanted, faults = np.ones(len(records.lines), bool), records.faults.copy()
    for text, field in zip(dialect.where, records.fields[dialect.edge_fields :], strict=True):
        passes, is_unreadable = check_cells(parse_condition(text), field)
        is_wanted &= passes | is_unreadable
        faults[is_unreadable & (faults == Fault.NONE)] = Fault.NOT_COMPARABLE
    if dialect.since is not None:
        times = times_in(records.fields[3 + dialect.extras.index("time")], dialect.ticks)
        is_wanted &= ~(as_seconds(times) < dialect.since)
    tested = dataclasses.replace(records, fields=records.fields[: dialect.edge_fields], faults=faults)
    return tested.only(is_wanted | (records.faults != Fault.NONE))


def _time_span(times: Reals) -> tuple[float, float] | None:
    """Return the first and the last of some times in seconds since 1970, or None if there are none."""
    seconds = as_seconds(times[np.isfinite(times)])
    return (float(seconds.min()), float(seconds.max())) if len(seconds) else None


def validate(records: Records, dialect: Dialect) -> Rows:
    """Check every record of a block, and return the valid rows, the rejects and statistics of the values.

    Rows that a filter leaves out are not counted, and anonymous reviews are only counted. A row whose value is marked
    as missing, or which only declares vertices, is kept with the class `NO_EDGE`. As the dialect asks, the threshold is
    subtracted from the values, a weight column replaces them once their classes are known, and ids written as floats
    become integers.
    """
    records = _wanted(records, dialect)
    (_, _, written, *more), faults = records.fields, records.faults.copy()
    (values, is_rated), extras = _values_in(written, dialect), dict(zip(dialect.extras, more, strict=False))
    (sources, respaced), (targets, more_respaced) = (_ids_in(records, dialect, end) for end in (0, 1))
    is_rated &= not records.are_vertices
    times = times_in(extras["time"], dialect.ticks) if "time" in extras else np.empty(0)

    def mark(fault: Fault, fails: NDArray[np.bool_]) -> None:
        if fails.any():
            faults[fails & (faults == Fault.NONE)] = fault

    is_anonymous = np.zeros(len(faults), bool)
    if dialect.anonymous is not None:
        is_anonymous = pc.equal(sources.fill_null(b""), dialect.anonymous.encode()).to_numpy(zero_copy_only=False)
    mark(Fault.NO_ID, (is_empty(sources) & ~is_anonymous) | is_empty(targets))
    mark(Fault.ID_NOT_TEXT, is_not_text(sources) | is_not_text(targets))
    mark(Fault.NO_VALUE, is_empty(written) & is_rated)
    mark(Fault.NO_SUCH_CODE if dialect.signs else Fault.NOT_A_NUMBER, ~np.isfinite(values) & is_rated)
    if "time" in extras:
        mark(Fault.NO_TIME, ~np.isfinite(times) & is_rated & ~is_anonymous)
    if "weight" in extras:
        mark(Fault.NO_WEIGHT, ~np.isfinite(edge_weights := numbers_in(extras["weight"])) & is_rated)
    is_counted = (faults == Fault.NONE) & is_rated
    value_stats, first_negative = value_stats_of(values if is_counted.all() else values[is_counted]), None
    if value_stats.negatives:
        first = np.argmax((values < 0) & is_counted)
        first_negative = int(records.lines[first]), float(values[first])
    if dialect.values == "stars" and (value_stats.negatives or value_stats.above_five):
        mark(Fault.NOT_STARS, ((values < 0) | (values > MOST_STARS)) & is_rated)

    if dialect.is_distance:
        values = (dialect.threshold or 0) - values
    elif dialect.threshold:
        values = values - dialect.threshold
    value_classes = value_classes_of(values)
    if not is_rated.all():
        value_classes[~is_rated] = NO_EDGE
    if "weight" in extras:
        values = edge_weights
    is_valid = faults == Fault.NONE
    if not (is_kept := is_valid & ~is_anonymous).all():
        sources, targets = sources.filter(is_kept), targets.filter(is_kept)
        value_classes, values, times = value_classes[is_kept], values[is_kept], times[is_kept[: len(times)]]
    if dialect.has_float_ids:
        sources, targets = as_integers(sources), as_integers(targets)
    return Rows(
        sources,
        targets,
        value_classes,
        values if dialect.is_weighted else values[:0].copy(),
        times,
        anonymous=int(np.count_nonzero(is_valid & is_anonymous)),
        missing=0 if records.are_vertices else int(np.count_nonzero(is_kept & ~is_rated)),
        respaced=respaced + more_respaced,
        rejects=_rejects(records, faults),
        non_values=_non_values(written, faults) if faults.any() else [],
        value_stats=value_stats,
        first_negative=first_negative,
        time_span=None if dialect.since is None else _time_span(times),
    )
