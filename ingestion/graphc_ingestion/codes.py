"""Parse `--signs`, which says what each code or word among the values means."""

import contextlib
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

FORM = 'codes with their meanings, which are +, -, 0 or none, as in "1=+,6=-,9=none"'
_MEANINGS = {"+": 1.0, "-": -1.0, "0": 0.0, "none": math.nan}
_SPELLINGS = {"+1": "+", "1": "+", "-1": "-", "\N{MINUS SIGN}": "-"}


def canonical(code: Any) -> str:
    """Return the one spelling of a value by which it is compared: in lower case, and `1` for `1.0`."""
    text = "" if code is None else str(code).strip().lower()
    with contextlib.suppress(ValueError):
        text = repr(float(text) + 0.0).removesuffix(".0")
    return text


def parse_signs(value: Any) -> tuple[str, ...] | None:
    """Return each `CODE=MEANING` of a text, a list or a mapping, in one spelling and order."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif isinstance(value, Iterable):
        entries = value.split(",") if isinstance(value, str) else list(map(str, value))
        if not all("=" in entry for entry in entries):
            raise ValueError(FORM)
        pairs = [entry.rpartition("=")[::2] for entry in entries]
    else:
        raise ValueError(FORM)
    found: dict[str, str] = {}
    for code, given in pairs:
        text = str(given).strip().lower()
        meaning = _SPELLINGS.get(text, text)
        if meaning not in _MEANINGS:
            raise ValueError(FORM)
        if found.setdefault(canonical(code), meaning) != meaning:
            raise ValueError("one meaning for each code")
    return tuple(sorted(f"{code}={meaning}" for code, meaning in found.items())) or None


@functools.lru_cache(16)
def meanings_of(signs: tuple[str, ...]) -> dict[str, float]:
    """Return the value of each code that `parse_signs` has listed: 1, -1, 0, or NaN for one that is not rated."""
    return {code: _MEANINGS[meaning] for code, _, meaning in (entry.rpartition("=") for entry in signs)}
