"""Split single lines of delimited text in Python, for samples and for the formats that are held whole."""

import codecs
import csv
import re

from graphc_ingestion.dialect import BLANKS

_STAND_IN = "\x1f"


def decoded(line: bytes) -> str:
    """Return a line as text, without a byte order mark or surrounding blanks."""
    return line.replace(codecs.BOM_UTF8, b"").decode(errors="surrogateescape").strip(" \r\n\x1a")


def is_comment(line: str) -> bool:
    """Say whether a line starts with `#` or `%`. Amazon's ids that start with `#oc-` are no comments."""
    return re.match(r"\s*(#(?!oc-)|%)", line) is not None


def split(line: str, delimiter: str, most: int = -1) -> list[str]:
    """Return a line's fields without their padding. Any after the first `most` are left out."""
    if '"' not in line:
        fields = line.split(None if delimiter == BLANKS else delimiter, most)
    else:
        line = line.replace("\r", " ").replace(delimiter, _STAND_IN if len(delimiter) > 1 else delimiter)
        line = line.replace("\t", " ").strip() if delimiter == BLANKS else line
        mark = delimiter if len(delimiter) == 1 else _STAND_IN
        try:
            fields = next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
        except csv.Error:  # A field is longer than that module allows.
            fields = line.split(mark, most)
        fields = [field.replace(_STAND_IN, delimiter) for field in fields]
    return [field.strip() for field in (fields if most < 0 else fields[:most])]
