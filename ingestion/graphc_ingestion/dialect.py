"""How one file is to be read: what the user asked for, and what detection made of it."""

from dataclasses import dataclass

from graphc_ingestion.layouts import Syntax, Values

BLANKS = " "  # As a delimiter, any run of spaces and tabs.


@dataclass(frozen=True)
class Hints:
    format: str | None = None
    columns: tuple[str, ...] | None = None
    values: Values | None = None
    bipartite: bool | None = None
    encoding: str | None = None
    threshold: float | None = None
    is_weighted: bool = False


@dataclass(frozen=True)
class Dialect:
    layout: str
    syntax: Syntax
    names: tuple[str, ...] = ()  # Of the source, target and value, where the file names them.
    positions: tuple[int, ...] = (0, 1, 2)
    values: Values | None = None  # None until all the values have been seen.
    is_sure_of_values: bool = False  # If so, a negative star rating is just a bad row.
    threshold: float | None = None  # In place of 3 stars, or of weight 0.
    is_weighted: bool = False
    bipartite: bool | None = None
    anonymous: str | None = None
    delimiter: str = ","
    quoting: bool = False
    width: int = 0  # Columns in the header, if there is one.
    comment: str = ""  # The mark that starts a comment line.
    first_key: str = ""  # The key that starts a `key: value` block.
    preamble_bytes: int = 0
    preamble_lines: int = 0
    row_bytes: int = 1  # On average, in the sample.
