"""Stars or weights, and the sign of each.

That is judged by all the values, so a block's rows carry a grade, from which either reading follows.
"""

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Reals
from graphc_ingestion.layouts import Values

MOST_STARS = 5
NEUTRAL_SIGNS = {"positive": 1, "negative": -1, "drop": 0}
NO_EDGE = 5  # The grade of a row that only makes vertices of its ids.

# By grade: below 0, 0, between 0 and 3, 3, above 3. Zero stands for neutral.
_SIGNS = {"stars": (-1, -1, -1, 0, 1), "sign": (-1, 0, 1, 1, 1)}


def value_classes_of(values: NDArray[np.float64]) -> Bytes:
    value_classes = np.zeros(len(values), np.uint8)
    for is_above in (values >= 0, values > 0, values >= 3, values > 3):
        value_classes += is_above
    return value_classes


def signs_by_value_class(values: Values, neutral: str) -> NDArray[np.int8]:
    """0 is left only for `NO_EDGE`, and where neutral edges are to be dropped."""
    return np.array([sign or NEUTRAL_SIGNS[neutral] for sign in _SIGNS[values]] + [0], np.int8)


def weights_of(values: Reals, reading: Values) -> Reals:
    return 1 + np.abs(values - 3) if reading == "stars" else np.abs(values)
