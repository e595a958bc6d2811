"""Lists of arrays as bytes, for temporary files. Lists can be laid end to end and read back in place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = list[NDArray[Any]]


def encode(*arrays: NDArray[Any]) -> list[Any]:
    """Chunks to write: a header of types and lengths, then each array padded to eight bytes."""
    header = [len(arrays), *(word for array in arrays for word in (ord(array.dtype.char), array.size))]
    chunks: list[Any] = [np.array(header, np.int64).data]
    for array in arrays:
        chunks += [np.ascontiguousarray(array).reshape(-1).data, bytes(-array.nbytes % 8)]
    return chunks


def decode(buffer: Any) -> list[Arrays]:
    """Flat views into `buffer`."""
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
