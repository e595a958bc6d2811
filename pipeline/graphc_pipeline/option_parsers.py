"""Parse and check the values of options, which come as text from a command line or as objects from Python."""

import codecs
import contextlib
import datetime
import json
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import Any, NamedTuple

from graphc_ingestion.codes import canonical
from graphc_ingestion.conditions import FORM, parse_condition

Location = str | os.PathLike[str]  # A path or an fsspec URL.
Parser = Callable[[Any], Any]  # Takes text or a value; its ValueError says what was expected.
AsOf = int | datetime.datetime  # A version of a lake table, or a time with its zone.


def number(kind: type[int] | type[float], least: float, most: float = math.inf) -> Parser:
    """Return a parser for finite numbers of this kind, from `least` to `most`."""

    def parse(value: Any) -> float:
        try:
            if isinstance(value, str | numbers.Integral if kind is int else str | numbers.Real):
                parsed = kind(value)
                if least <= parsed <= most and math.isfinite(parsed) and not isinstance(value, bool):
                    return parsed
        except (ValueError, OverflowError):
            pass
        limits = f" from {least} to {most}" if most < math.inf else f" of at least {least}" * (least > -math.inf)
        raise ValueError(f"{'a whole number' if kind is int else 'a number'}{limits}")

    return parse


def switch(value: Any) -> bool:
    """Parse a value that is true or false, which may be written as yes, no, 1 or 0."""
    words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if str(value).lower() not in words:
        raise ValueError("true or false")
    return words[str(value).lower()]


def location(value: Any) -> Location:
    """Check that a value is a path or a URL, and return it."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a path or URL")
    return value


def table(value: Any) -> Any:
    """Check that a value is a path, a URL, or something in memory that has rows, and return it."""
    return value if isinstance(value, Iterable | Sized) and not isinstance(value, str) else location(value)


def byte_size(value: Any) -> int:
    """Parse a size such as 64MB or 2GiB into bytes."""
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:e\+?\d\d?)?)\s*([kmgt]?)(i?)b?\s*", str(value).lower())
    size = found and int(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " "))
    if not size:
        raise ValueError("a size such as 64MB")
    return size


def _listed(value: Any) -> tuple[str, ...]:
    """Return the items of a sequence, or of a text with commas, as texts."""
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, Sequence) else ()
    return tuple(str(part).strip() for part in parts)


def edge_columns(value: Any) -> tuple[str, ...]:
    """Parse three or four different column names or numbers, from a sequence or from text with commas."""
    names = _listed(value)
    if len(names) not in (3, 4) or len(set(names)) != len(names) or not all(names):
        raise ValueError("three or four different names or numbers, as SOURCE,TARGET,VALUE[,TIME]")
    return names


def name_columns(value: Any) -> tuple[str, ...]:
    """Parse two different column names or numbers, from a sequence or from text with a comma."""
    if len(set(names := _listed(value))) != 2 or len(names) != 2 or not all(names):
        raise ValueError("two different names or numbers, as ID,NAME")
    return names


def missing_markers(value: Any) -> tuple[str, ...] | None:
    """Parse the values that mean "not rated" into one spelling and order, so that equal sets give equal configs."""
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    found = set()
    for part in parts:
        if not isinstance(part, str | numbers.Real | None) or isinstance(part, bool):
            raise ValueError("numbers or words, as V[,V]")
        found.add(canonical(part))
    return tuple(sorted(found)) or None


def conditions(value: Any) -> tuple[str, ...] | None:
    """Check one condition of `--where` or several, and return them in one order. A text may be a JSON list."""
    if isinstance(value, str) and value.startswith("["):
        with contextlib.suppress(ValueError):
            value = json.loads(value)
    texts = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError(FORM)
    return tuple(sorted({parse_condition(text.strip()).text for text in texts})) or None


def version_or_time(value: Any) -> AsOf:
    """Parse the version of a lake table, or a time. One without a zone is in UTC, and a date is its first moment."""
    if str(value).isdecimal():
        return int(value)
    try:
        when = datetime.datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError("a Delta version, an Iceberg snapshot id, or a time such as 2024-01-31T13:00Z") from None
    return when.replace(tzinfo=when.tzinfo or datetime.UTC)


class CatalogTable(NamedTuple):
    """The name of a table in an Iceberg catalog."""

    catalog: str
    identifier: tuple[str, ...]  # The levels of its namespace, and then its own name.

    def __str__(self) -> str:
        return f"iceberg:{'.'.join((self.catalog, *self.identifier))}"


def catalog_table(text: str) -> CatalogTable:
    """Parse the name of a table in an Iceberg catalog."""
    catalog, *identifier = names = text.removeprefix("iceberg:").split(".")
    if not text.startswith("iceberg:") or len(names) < 3 or not all(names) or "/" in text:
        raise ValueError("iceberg:CATALOG.NAMESPACE.TABLE")
    return CatalogTable(catalog, tuple(identifier))


def publish_target(value: Any) -> str:
    """Check the name of a lake table to publish to."""
    with contextlib.suppress(ValueError):
        if isinstance(value, str) and (re.match("delta:.", value) or catalog_table(value)):
            return value
    raise ValueError("delta:LOCATION or iceberg:CATALOG.NAMESPACE.TABLE")


def delimiter_text(value: Any) -> str:
    """Parse a field delimiter, which may be written as a word or an escape."""
    spellings = {"tab": "\t", "\\t": "\t", "space": " ", "^A": "\x01", "\\001": "\x01", "\\u0001": "\x01"}
    if isinstance(value, str):
        value = re.sub(r"\\x([0-7][0-9a-fA-F])", lambda found: chr(int(found[1], 16)), spellings.get(value, value))
    if not isinstance(value, str) or not re.fullmatch(r'[^\r\n"\0\ud800-\udfff]{1,16}', value):
        raise ValueError(r"a short text without quotes or line breaks, such as :: or \t")
    return value


def encoding_name(value: Any) -> str:
    """Return Python's own name for a text encoding."""
    try:
        "a".encode(value)
    except (LookupError, TypeError):
        raise ValueError("the name of a text encoding, such as cp1252") from None
    return codecs.lookup(value).name


def json_object(value: Any) -> dict[str, Any]:
    """Parse a JSON object, or copy a mapping."""
    try:
        value = json.loads(value) if isinstance(value, str) else value
    except ValueError:
        value = None
    if not isinstance(value, Mapping):
        raise ValueError("a JSON object or a table")
    return dict(value)
