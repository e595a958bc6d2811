"""Parse the text of a field as a number, a sign or a time."""

import contextlib
import datetime
import math
import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_core.graph.arrays import Reals
from graphc_ingestion.codes import canonical, meanings_of
from graphc_ingestion.texts import from_arrow

NULLS = ("", "na", "n/a", "nan", "null", "none", "\\n")  # In lower case. Only where a number belongs.
INFINITIES = tuple(f"{sign}{word}" for sign in ("", "+", "-") for word in ("inf", "infinity"))
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_OPPOSITES = (
    "+/- positive/negative pos/neg p/n true/false t/f yes/no y/n like/dislike liked/disliked likes/dislikes up/down "
    "upvote/downvote trust/distrust trusts/distrusts friend/foe friend/enemy friends/enemies ally/enemy allies/enemies "
    "friendly/hostile support/oppose agree/disagree for/against yea/nay aye/no good/bad activation/inhibition "
    "activates/inhibits activate/inhibit activation/repression activator/repressor"
)
OPPOSITES = [tuple(pair.split("/")) for pair in _OPPOSITES.split()]
SIGN_WORDS = {word: sign for pair in OPPOSITES for word, sign in zip(pair, (1.0, -1.0), strict=True)}
SIGN_WORDS |= {"\N{MINUS SIGN}": -1.0, "neutral": 0.0, "abstain": 0.0}
_DATE_FORMS = ("%Y/%m/%d %H:%M:%S", "%Y/%m/%d", "%H:%M, %d %B %Y", "%d %B %Y", "%B %d, %Y", "%d-%b-%Y")


def to_number(text: str) -> float:
    """Parse a number, which may have a decimal comma, or return NaN."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if len(text) < 400 and _NUMBER.fullmatch(text) else math.nan


def to_value(text: str) -> float:
    """Parse a number, or a word that stands for a sign, or return NaN."""
    sign = SIGN_WORDS.get(text.strip().lower())
    return to_number(text) if sign is None else sign


def to_date(text: str) -> float:
    """Parse a date into seconds since 1970, in UTC unless it has a zone. An ambiguous one such as 01/02/2024 gives
    NaN.
    """
    text = text.strip().removesuffix(" UTC")
    for form in (None, *_DATE_FORMS) if len(text) < 40 else ():
        with contextlib.suppress(ValueError, OverflowError):
            when = datetime.datetime.strptime(text, form) if form else datetime.datetime.fromisoformat(text)
            return when.replace(tzinfo=when.tzinfo or datetime.UTC).timestamp()
    return math.nan


def _each_distinct(field: pa.Array, parse: Callable[[str], float]) -> Reals:
    """Parse each distinct text of a field once, and return the result for every row."""
    encoded = field.fill_null(b"").dictionary_encode()
    distinct = np.array([parse(text.decode(errors="replace")) for text in encoded.dictionary.to_pylist()])
    return np.asarray(distinct[encoded.indices.to_numpy()])


def numbers_in(field: pa.Array, has_words: bool = False) -> Reals:
    """Return the number in each row of a field, or NaN where there is none. With `has_words`, signs may be words."""
    try:
        return np.asarray(field.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return _each_distinct(field, to_value if has_words else to_number)


def coded_in(field: pa.Array, signs: tuple[str, ...]) -> Reals:
    """Return the value that `--signs` gives each row of a field: NaN if it is not rated, and infinite if not listed."""
    meanings = meanings_of(signs)

    def meaning(text: str) -> float:
        number = to_number(text)
        return meanings.get(canonical(text if math.isnan(number) else number), math.inf)

    if pa.types.is_floating(field.type):
        field = field.cast(pa.large_string()).cast(pa.large_binary())
    return _each_distinct(field, meaning)


def undo_rounding(values: Reals, numbers: Iterable[float]) -> Reals:
    """Return the values, in which each that is one of the `numbers` as a 32-bit float is that number exactly."""
    for number in numbers:
        if abs(number) < 1e6 and (rounded := float(np.float32(number))) != number:
            values = np.where(values == rounded, number, values)
    return values


def times_in(field: pa.Array, ticks: float) -> Reals:
    """Return the time in each row of a field in seconds, or NaN where there is none.

    A number is divided by `ticks`, the file's units per second. A date becomes seconds since 1970.
    """
    with contextlib.suppress(pa.ArrowInvalid):
        return np.asarray(field.cast(pa.float64()).to_numpy(zero_copy_only=False) / ticks)
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            moments = field.cast(pa.large_string()).cast(pa.timestamp("us", zone)).cast(pa.int64())
            return np.asarray(moments.to_numpy(zero_copy_only=False) / 1e6)
    return _each_distinct(field, lambda text: to_date(text) if math.isnan(at := to_number(text)) else at / ticks)


def is_empty(field: pa.Array) -> NDArray[np.bool_]:
    """Return which rows of a field are empty or null."""
    if not field.null_count and field.type == pa.large_binary():
        return np.asarray(np.diff(from_arrow(field).offsets) == 0)
    found = field.is_null() if pa.types.is_floating(field.type) else pc.equal(pc.binary_length(field), 0)
    return np.asarray(found.fill_null(True).to_numpy(zero_copy_only=False))


def is_among(field: pa.Array, numbers: Reals, markers: tuple[str, ...]) -> NDArray[np.bool_]:
    """Return which rows of a field hold one of the `markers`. `numbers` is the same field, parsed as numbers.

    Numeric markers match by value, and words match whatever their letter case. A marker in `NULLS` also matches an
    empty field, or NaN in a field of floats.
    """
    found = np.isin(numbers, [to_number(marker) for marker in markers])
    words = {marker.lower() for marker in markers}
    if pa.types.is_floating(field.type):
        return found | (np.isnan(numbers) & bool(words & set(NULLS)))
    words |= {""} if words & set(NULLS) else set()
    if any(math.isnan(to_number(word)) for word in words):
        found |= _each_distinct(field, lambda text: text.strip().lower() in words).astype(bool)
    return found
