"""Describe how one file is to be read: what the user asked for, and what detection made of it."""

from dataclasses import dataclass
from typing import Literal

from graphc_ingestion.layouts import Syntax, Values

BLANKS = " "  # As a delimiter, any run of spaces and tabs.

Extra = Literal["time", "weight", "source", "target"]  # The last two are leading parts of an id.


@dataclass(frozen=True)
class Hints:
    """The user's options on reading, which override detection. None means that nothing was said."""

    format: str | None = None
    columns: tuple[str, ...] | None = None
    values: Values | None = None
    bipartite: bool | None = None
    encoding: str | None = None
    threshold: float | None = None
    is_distance: bool = False
    is_weighted: bool = False
    missing: tuple[str, ...] = ()
    signs: tuple[str, ...] = ()
    header: bool | None = None
    delimiter: str | None = None
    needs_time: str = ""  # The option that needs a time column, if any does.
    where: tuple[str, ...] = ()
    since: float | None = None  # Older rows are left out. It is in seconds since 1970.


@dataclass(frozen=True)
class Dialect:
    """All that a reader needs to know to turn one file into records."""

    layout: str
    syntax: Syntax

    # Which fields are read: the source, the target, the value, the extras, and then one for each of `where`.
    names: tuple[str, ...] = ()  # Where the file names them.
    positions: tuple[int, ...] = (0, 1, 2)
    extras: tuple[Extra, ...] = ()

    # Which rows count.
    where: tuple[str, ...] = ()  # The conditions on fields. Those on the file's partition values are not here.
    since: float | None = None

    # What they mean.
    values: Values | None = None  # None until all the values have been seen.
    is_sure_of_values: bool = False  # If so, a negative star rating is just a bad row.
    has_words: bool = False  # Signs are written as words or symbols.
    missing: tuple[str, ...] = ()
    signs: tuple[str, ...] = ()  # What each code means, if the user has said.
    is_unsigned: bool = False  # Rows have no value, and are all positive.
    threshold: float | None = None  # In place of 3 stars, or of weight 0.
    is_distance: bool = False  # Values below the threshold are positive.
    is_weighted: bool = False
    bipartite: bool | None = None
    anonymous: str | None = None
    has_float_ids: bool = False  # `2.0` is the id `2`.
    ticks: float = 1  # Of the time column in a second.

    # How the text is cut.
    delimiter: str = ","
    quoting: bool = False
    width: int = 0  # Columns in the header up to the last that has a name, if there is a header.
    unnamed: int = 0  # Columns in the header after those.
    comment: str = ""  # The mark that starts a comment line.
    marked_width: int = 0  # If set, a line of this many fields is a row even if it starts with the mark.
    first_key: str = ""  # The key that starts a `key: value` block.
    has_labels: tuple[bool, bool] = (False, False)  # Whether a matrix names its rows, and its columns.
    is_by_place: bool = False  # Its row n and its column n are one vertex, whatever they are called.
    keeps_zeros: bool = False  # A 0 in the matrix is a value, and not the lack of one.
    preamble_bytes: int = 0
    preamble_lines: int = 0
    row_bytes: int = 1  # On average, in the sample.

    @property
    def edge_fields(self) -> int:
        """The number of fields that make up an edge. Any after them are only read to be tested."""
        return 3 + len(self.extras)

    def is_id(self, field: int) -> bool:
        """Say whether the field at an index holds an id, or a part of one."""
        return field < 2 or (3 <= field < self.edge_fields and self.extras[field - 3] in ("source", "target"))
