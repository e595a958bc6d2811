"""Give each value its sign, as a star rating or as a signed weight.

Which of the two it is can be judged only from all the values. So a block's rows carry a value class, which is the range
that the value lies in, and from which either reading follows.
"""

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Reals
from graphc_ingestion.layouts import Values

MOST_STARS = 5
NEUTRAL_SIGNS = {"positive": 1, "negative": -1, "drop": 0}
NO_EDGE = 5  # The value class of a row that only makes vertices of its ids.

# By value class: below 0, 0, between 0 and 3, 3, above 3. Zero stands for neutral.
_SIGNS = {"stars": (-1, -1, -1, 0, 1), "sign": (-1, 0, 1, 1, 1)}


def value_classes_of(values: NDArray[np.float64]) -> Bytes:
    """Return the class of each value: below 0, 0, between 0 and 3, 3, or above 3."""
    value_classes = np.zeros(len(values), np.uint8)
    for is_above in (values >= 0, values > 0, values >= 3, values > 3):
        value_classes += is_above
    return value_classes


def signs_by_value_class(values: Values) -> NDArray[np.int8]:
    """Return the sign of each value class. It is 0 for a neutral value, and for `NO_EDGE`."""
    return np.array([*_SIGNS[values], 0], np.int8)


def weights_of(values: Reals, reading: Values) -> Reals:
    """Return the weight of each value: its size, or for stars 1 more than its distance from 3."""
    return 1 + np.abs(values - 3) if reading == "stars" else np.abs(values)
