"""Work out how the files of one run belong together: parts of one table, tables beside the edges, or different
kinds.
"""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from graphc_ingestion.cleaning.block_stats import ValueStats
from graphc_ingestion.detection import names
from graphc_ingestion.detection.choice import PRODUCT_METADATA
from graphc_ingestion.detection.detect import Detection
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import EDGE_LIST, plain

_FEWEST_ALIKE = 10  # Equal values that show a file to have no others.


class Member(NamedTuple):
    """One input file, or one member of an archive, with its detection."""

    name: str
    detection: Detection
    is_chosen: bool  # Given by its own name, and not found in a folder, an archive or a glob.


def are_parts(one: str, other: str) -> bool:
    """Say whether two names suggest parts of one table, such as `part-1` and `part-12`, or `xaa` and `xab`."""
    one, other = (re.sub(r"[0-9a-f-]{16,}|\d+", "0", name) for name in (one, other))
    return len(one) == len(other) and sum(a != b for a, b in zip(one, other, strict=True)) <= 2


def may_lead(detection: Detection) -> bool:
    """Say whether a file is readable delimited text with a header or `%` banner that later parts could share."""
    return (
        detection.dialect.syntax == "csv"
        and not detection.refusal
        and bool(detection.names or detection.dialect.comment == "%")
    )


def following(member: Member, lead: Member | None) -> Detection:
    """Return the detection to read `member` with: its own, or that of `lead` if it is a part without a header.

    `lead` is an earlier file with a header or banner. Its detection is used only if the delimiters and columns agree,
    keeps the member's own preamble and row size, and has a warning unless the file names suggest parts of one table.
    """
    own = member.detection
    is_bare = own.dialect.syntax == "csv" and not own.names and own.dialect.layout in ("", EDGE_LIST.name)
    if lead is None or own.is_empty or not is_bare or own.dialect.delimiter != lead.detection.dialect.delimiter:
        return own
    is_part = are_parts(member.name, lead.name)
    if own.kinds != lead.detection.kinds and not (is_part and len(own.kinds) == len(lead.detection.kinds)):
        return own
    kept = {name: getattr(own.dialect, name) for name in ("preamble_bytes", "preamble_lines", "row_bytes")}
    warning = f"it has no header, and is read as a part of {lead.name}; if it is other data, give it a run of its own"
    return dataclasses.replace(
        lead.detection, dialect=dataclasses.replace(lead.detection.dialect, **kept), warnings=(warning,) * (not is_part)
    )


def _form(detection: Detection) -> tuple[Any, ...]:
    """Return a key that is equal for files with the same columns and delimiter."""
    return detection.names, detection.dialect.delimiter, "" if detection.names else detection.kinds


def _is_about_vertices(detection: Detection) -> bool:
    """Say whether a table's names suggest that it describes vertices, as a list of titles or tags does."""
    first = next((name for name in detection.names if not names.is_index(name)), "")
    is_tagging = any(re.match("tag|genre", name) for name in detection.names[:3])
    return is_tagging or (detection.is_keyed and (names.is_id(first) or first in ("label", "key")))


def _may_continue(member: Member, edges: Member) -> bool:
    """Say whether a member may be another part of the table `edges`, going by their file names.

    One with a header of its own is not, unless both hold pairs of ids: there a first edge can pass for a header.
    """
    own, other = member.detection, edges.detection
    is_bare = not own.names or (other.dialect.is_unsigned and own.kinds == other.kinds)
    return is_bare and bool(own.kinds) and are_parts(member.name, edges.name)


def _is_side_table(member: Member, edges: Sequence[Member]) -> bool:
    """Say whether a member is plainly some other table than the `edges`, or is an empty part."""
    own = member.detection
    if member.is_chosen or not (own.refusal or own.is_guess):
        return False
    if own.is_empty:
        return True
    if any(_form(own) == _form(other.detection) or _may_continue(member, other) for other in edges):
        return False
    if not own.has_values or _is_about_vertices(own) or own.refusal.endswith(PRODUCT_METADATA):
        return True
    ends = {other.detection.kinds[:2] for other in edges}
    return own.is_keyed and (
        bool(own.refusal) or (not own.names and not own.has_shared_ids and own.kinds[:2] not in ends)
    )


def passed_over(members: Sequence[Member]) -> set[str]:
    """Return the names of the files to skip: empty ones, and tables that plainly hold something other than edges.

    Nothing is skipped unless some file seems to hold edges, and a file that the user named is never skipped. Raise
    `InputError` for the first file that has a refusal and is not skipped.
    """
    read = [member for member in members if not member.detection.refusal]
    sure = [member for member in read if not member.detection.is_guess]
    likely = [member for member in read if member.detection.has_values and not _is_about_vertices(member.detection)]
    edges = sure or [member for member in likely if not member.detection.is_keyed] or likely
    edges = edges or [member for member in read if member.detection.dialect.is_unsigned]
    edges = list({_form(member.detection): member for member in edges}.values())
    side_tables = {member.name for member in members if edges and _is_side_table(member, edges)}
    for member in members:
        if member.detection.refusal and member.name not in side_tables:
            raise refusal_with(member.detection.refusal, member.detection.warnings)
    return side_tables


def refusal_with(message: str, warnings: Iterable[str]) -> InputError:
    """Return an error that lists these warnings after its message, since one may be the cause."""
    return InputError("\n  ".join([message, *(f"Also: {warning}." for warning in warnings)]))


def _kind(detection: Detection) -> tuple[Any, ...]:
    """Return a key that is equal for files that hold the same kind of graph."""
    dialect = detection.dialect
    if dialect.values == "stars" and dialect.bipartite and not detection.is_guess:
        return ("ratings",)
    return dialect.layout, tuple(map(plain, dialect.names[:3])) or detection.kinds


def _are_scales_apart(one: ValueStats, other: ValueStats) -> bool:
    """Say whether the values of `other` seem to be on a different scale from those of `one`.

    They do if they are all equal, or if none is negative while some of `one` are. A few rows are too few to tell.
    """
    if other.least == other.most:
        return other.rows >= _FEWEST_ALIKE
    return one.least < 0 <= other.least and other.rows > 2


def mixing(members: Sequence[Member], stats_by_part: Mapping[str, ValueStats]) -> list[str]:
    """Return a warning if files of different kinds make one graph. `stats_by_part` are of each file's values."""
    others = [member for member in members if _kind(member.detection) != _kind(members[0].detection)]
    pair = (members[0], others[0]) if others else None
    varied = [member for member in members if stats_by_part[member.name].least < stats_by_part[member.name].most]
    if (
        not pair
        and varied
        and (first := min(varied, key=lambda member: stats_by_part[member.name].least)).detection.is_guess
    ):
        apart = (
            member for member in members if _are_scales_apart(stats_by_part[first.name], stats_by_part[member.name])
        )
        pair = next(((first, member) for member in apart if not are_parts(member.name, first.name)), None)
    if not pair:
        return []
    return [
        f"{pair[0].name} and {pair[1].name} are files of different kinds, and are merged into one graph; "
        "if that is not meant, give only the files that belong together"
    ]
