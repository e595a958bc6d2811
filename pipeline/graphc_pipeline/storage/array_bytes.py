"""Turn lists of arrays into bytes for temporary files. Lists can be laid end to end, and read back without copying."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = list[NDArray[Any]]


def encode(*arrays: NDArray[Any]) -> list[Any]:
    """Return the chunks of bytes for a list of arrays: a header of types and lengths, then each padded to eight
    bytes.
    """
    header = [len(arrays), *(word for array in arrays for word in (ord(array.dtype.char), array.size))]
    chunks: list[Any] = [np.array(header, np.int64).data]
    for array in arrays:
        chunks += [np.ascontiguousarray(array).reshape(-1).data, bytes(-array.nbytes % 8)]
    return chunks


def decode(buffer: Any) -> list[Arrays]:
    """Return all the lists of arrays in `buffer`, as flat views into it."""
    lists, position, view = [], 0, memoryview(buffer)
    while position < len(view):
        count = view[position : position + 8].cast("q")[0]
        header = view[position + 8 : position + 8 + 16 * count].cast("q")
        position += 8 + 16 * count
        arrays = []
        for code, size in zip(header[::2], header[1::2], strict=True):
            arrays.append(np.frombuffer(buffer, chr(code), size, position))
            position += arrays[-1].nbytes + -arrays[-1].nbytes % 8
        lists.append(arrays)
    return lists
