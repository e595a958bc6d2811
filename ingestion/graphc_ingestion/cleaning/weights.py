"""Add up a graph's weights exactly, so that the totals do not depend on how the edges are cut into parts."""

import collections
import math
import sys
from collections.abc import Sequence
from fractions import Fraction
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Reals
from graphc_ingestion.errors import InputError

_LEAST_TOTAL, _MOST_TOTAL = 1e-200, 1e200
_FAINT = 2**-54  # Of all the weight. The search gives a lighter edge the right sign, but not the right weight.
_FEW = 0.01  # The share of such edges that rounding errors in the data could explain.


class Weighed(TypedDict):
    """The exact totals and the range of the weights in one part of the edges."""

    totals: list[str]  # Positive and negative, as fractions.
    weight_quantum: float  # The largest power of 2 that divides every weight.
    least: float
    most: float
    zeros: int
    powers: list[tuple[int, int]]  # How many weights lie just below each power of 2.


def _exact_sum(digits: NDArray[np.int64], powers: NDArray[np.int32]) -> Fraction:
    """Return the exact sum of floats, given as their 53-bit mantissas and their exponents."""
    lowest, total = int(powers.min(initial=0)), 0
    for shift in (0, 18, 36):  # Sums of 18 bits stay exact as floats.
        sums = np.bincount(powers - lowest, digits >> shift & (1 << 18) - 1)
        total += sum(int(sums[place]) << place + shift for place in np.flatnonzero(sums).tolist())
    return total * Fraction(2) ** (lowest - 53)


def weigh(signs: NDArray[np.int8], weights: Reals) -> Weighed:
    """Return the exact totals by sign of some edges' weights, with their range and the other fields of `Weighed`.

    Zero weights are counted, but left out of the other fields. A weight that is not finite is an error.
    """
    if not np.isfinite(weights).all():
        raise InputError("--weighted: some weights add up to more than a float can hold; scale the values down.")
    signs, kept = signs[weights > 0], weights[weights > 0]
    fractions, powers = np.frexp(kept)
    digits = np.ldexp(fractions, 53).astype(np.int64)
    return {
        "totals": [str(_exact_sum(digits[signs == sign], powers[signs == sign])) for sign in (1, -1)],
        "weight_quantum": float(np.ldexp(digits & -digits, powers - 53).min(initial=_MOST_TOTAL)),
        "least": float(kept.min(initial=sys.float_info.max)),
        "most": float(kept.max(initial=0)),
        "zeros": len(weights) - len(kept),
        "powers": list(zip(*(column.tolist() for column in np.unique(powers, return_counts=True)), strict=True)),
    }


class Totals(TypedDict):
    """The totals of a whole graph's weights."""

    positive_weight: float
    negative_weight: float
    weight_quantum: float
    is_uniform: bool


def total(parts: Sequence[Weighed]) -> Totals:
    """Combine the parts' weight statistics into the totals of the whole graph.

    Raise `InputError` if a total is too near the limits of a float, or if more than 1% of the nonzero weights are too
    light beside the total for 64-bit integer costs to represent them.
    """
    positive, negative = (sum(Fraction(part["totals"][sign]) for part in parts) for sign in (0, 1))
    least, most = min(part["least"] for part in parts), max(part["most"] for part in parts)
    span = f"--weighted: the weights run from {least:g} to {most:g}"
    if any(weight and not _LEAST_TOTAL < weight < _MOST_TOTAL for weight in (positive, negative)):
        raise InputError(f"{span}, which is too near the limits of a float; scale the values.")
    counts: collections.Counter[int] = collections.Counter()
    for part in parts:
        counts.update(dict(part["powers"]))
    faint = sum(count for power, count in counts.items() if math.ldexp(1, power) < _FAINT * (positive + negative))
    if faint > _FEW * counts.total():
        raise InputError(
            f"{span}, and {faint:,} of them are too light to count beside the heaviest. "
            "Cap the values or take their logarithms, or leave out --weighted."
        )
    weight_quantum = min(part["weight_quantum"] for part in parts) if most else 1.0
    return {
        "positive_weight": float(positive),
        "negative_weight": float(negative),
        "weight_quantum": weight_quantum,
        "is_uniform": least == most and not any(part["zeros"] for part in parts),
    }
