"""A faster start for the processes that are entirely ours."""

import os
import sys


class _AsIfNotInstalled:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("pandas", "scipy", "bokeh"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def skip_unused_libraries() -> None:
    """Arrow, numba and Dask import these wherever they are installed, and BLAS starts threads; we use none."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _AsIfNotInstalled)
