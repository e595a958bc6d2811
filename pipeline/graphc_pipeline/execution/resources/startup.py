"""Set up the processes that are entirely ours: import no library that we never use, and reuse freed memory."""

import contextlib
import ctypes
import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.
_KEPT_BYTES, _LARGEST_REUSED_BYTES = 1 << 27, 1 << 25
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


class _AsIfNotInstalled:
    """An import finder that hides pandas, SciPy and Bokeh."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        """Refuse the hidden modules, and leave all others to the usual finders."""
        if name in ("pandas", "scipy", "bokeh"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def skip_unused_libraries() -> None:
    """Keep Arrow, numba and Dask from importing optional libraries, and BLAS from starting threads."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _AsIfNotInstalled)


def manage_memory_lazily() -> None:
    """Collect garbage seldom, and make the C library keep freed arrays of moderate size for the next ones.

    A full collection walks all the objects of numba and Dask, and fresh pages are slow to touch.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with contextlib.suppress(AttributeError):  # Only glibc has this call.
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        set_option(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
