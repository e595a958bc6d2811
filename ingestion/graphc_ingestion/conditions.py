"""Split the text of a `--where` condition into its column, operator and values. Nothing in it is ever run."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from graphc_ingestion.layouts import find, plain

FORM = "COLUMN OP VALUE, where OP is =, !=, <, <=, >, >= or in, and in takes values with commas between"
_QUOTED = r"'(?:[^']|'')*'" + '|"(?:[^"]|"")*"'
_CONDITION = re.compile(
    rf"\s*({_QUOTED}|[^=!<>]+?)\s*([=!<>]+|(?<=\s)in(?=[\s(\[]))\s*(\S.*?)\s*", re.IGNORECASE | re.DOTALL
)
_LIST_ITEM = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*,", re.DOTALL)
_LOOKS_COMPOUND = re.compile(r"\s(and|or)\s.*([=<>]|\sin\b)|&&|\|\||,", re.IGNORECASE)
_OPERATORS = {name: name for name in ("=", "!=", "<", "<=", ">", ">=")} | {"==": "=", "<>": "!=", "in": "="}


class Value(NamedTuple):
    """A value that cells are compared with, as it was written."""

    text: str
    is_quoted: bool


class Condition(NamedTuple):
    """A test of one column. A cell passes if it compares rightly with any of the `values`; only `in` has several."""

    text: str  # As the user wrote it.
    column: str
    operator: str
    values: tuple[Value, ...]

    @property
    def warning(self) -> str:
        """A warning if an unquoted value looks like several values or conditions, and else nothing."""
        suspects = [text for text, is_quoted in self.values if not is_quoted and _LOOKS_COMPOUND.search(text)]
        return "".join(
            f"--where {self.text!r} takes {text!r} as one value; give each condition its own --where, list values "
            "after `in`, or put the value in quotes if it is meant"
            for text in suspects[:1]
        )

    def name_among(self, names: Sequence[str]) -> str | None:
        """Return the name that stands for the condition's column, in any case and punctuation, or None."""
        if self.column in names:
            return self.column
        place = find(plain(self.column), list(names))
        return None if place is None else names[place]


def _value(text: str) -> Value:
    """Return a value without the quotes that enclose it, if any do."""
    if re.fullmatch(_QUOTED, text):
        return Value(text[1:-1].replace(2 * text[0], text[0]), is_quoted=True)
    return Value(text, is_quoted=False)


@functools.lru_cache(1 << 8)
def parse_condition(text: str) -> Condition:
    """Return the condition that a text states. Raises ValueError, which says what was expected."""
    found = _CONDITION.fullmatch(text)
    if not found or found[2].lower() not in _OPERATORS or found[1].lower().endswith(" not"):
        raise ValueError(FORM)
    column, operator, rest = found.groups()
    items = [rest]
    if operator.lower() == "in":
        items = _LIST_ITEM.findall((rest[1:-1] if rest[0] + rest[-1] in ("()", "[]") else rest) + ",")
    if not all(items):
        raise ValueError(FORM)
    return Condition(text, _value(column).text, _OPERATORS[operator.lower()], tuple(map(_value, items)))
