"""Word the options that messages recommend for values that cannot be read as they are.

Each must give the right graph if its condition holds, so a threshold is named only where the values look like a scale.
"""

import math
from collections.abc import Iterable
from typing import Literal

from graphc_ingestion.cleaning.block_stats import ValueStats
from graphc_ingestion.readers.fields import NULLS

WIDEST_SCALE = 10  # Of those that people rate on.
SAY_CODES = "say what each means with --signs CODE=+,CODE=-,CODE=none"

Measure = Literal["", "codes", "distances", "similarities"]  # What a column's name or its gaps say that it holds.


def threshold_for(stats: ValueStats, measure: Measure = "") -> str:
    """Return the options that would split values of this range in the middle of their scale."""
    middle: float | str = 50 if stats.most <= 100 and measure != "distances" else "T"
    if stats.most <= 1:
        middle = 0.5 if stats.least < 0.5 < stats.most else "T"
    elif stats.most <= WIDEST_SCALE and measure != "distances":
        top = math.ceil(stats.most)
        middle = 5.5 if top == WIDEST_SCALE else ((0 if stats.zeros else 1) + top) / 2
    return "--distances " * (measure == "distances") + f"--threshold {middle:{'g' if middle != 'T' else ''}}"


def for_unknown_scale(stats: ValueStats, measure: Measure) -> str:
    """Return the sentences on how to read values that are neither stars nor signed weights."""
    split = f"{threshold_for(stats, measure)} to take those above that as"
    if measure == "codes":
        return f"They look like codes: {SAY_CODES}."
    if measure == "distances":
        return f"Pass {split} negative and those below as positive."
    split += " positive and those below as negative"
    if stats.most <= 1 and measure == "similarities":
        return f"Pass {split}."
    if stats.most <= 1:
        return f"If they are all positive weights, pass --values sign. If they are probabilities, pass {split}."
    if stats.most > 100 and not stats.fractions and stats.above_five > 0.9 * stats.rows:
        return (
            f"They may be ids or times. Name the column of values with --columns; or if it is this one, pass {split}."
        )
    sentences = [f"Pass {split}."]
    if stats.zeros:
        with_zeros, without = threshold_for(stats), threshold_for(stats._replace(zeros=0))
        other = f"pass --missing=0 {without} instead" if with_zeros != without else "add --missing=0"
        sentences.append(f'If 0 means "not rated", {other}.')
    if stats.most > WIDEST_SCALE or stats.fractions:
        sentences.append("If they are all positive weights, pass --values sign.")
    else:
        sentences.append(f"If they are codes and no scale, {SAY_CODES}.")
    return " ".join(sentences)


def for_bad_rows(texts: Iterable[str], has_signs: bool) -> str:
    """Return the way out if bad rows had these `texts` in place of values, or nothing if no option would help."""
    found = {text.lower() for text in texts}
    markers = sorted(found & {*NULLS, "unknown", "unrated", "missing", "?", "-", "."})
    words = ",".join(dict.fromkeys("NA" if word in ("", "\\n") else word for word in markers))
    if markers:
        return f'if they are "not rated", pass --missing={words}'
    if has_signs and found:
        return f"add {', '.join(sorted(found)[:10])} to --signs"
    return f"if they are words for signs, {SAY_CODES}" if any(word[:1].isalpha() for word in found) else ""
