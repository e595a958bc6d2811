"""Single lines of delimited text, split in Python: for samples, and for the forms that are held whole."""

import codecs
import csv
import re

from graphc_ingestion.dialect import BLANKS

_STAND_IN = "\x1f"


def decoded(line: bytes) -> str:
    return line.replace(codecs.BOM_UTF8, b"").decode(errors="surrogateescape").strip(" \r\n\x1a")


def is_comment(line: str) -> bool:
    return re.match(r"\s*(#(?!oc-)|%)", line) is not None


def split(line: str, delimiter: str, most: int = -1) -> list[str]:
    """The fields without their padding. Any after the first `most` are left out."""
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
