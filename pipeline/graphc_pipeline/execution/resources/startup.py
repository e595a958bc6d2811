"""Start faster in the processes that are entirely ours, by not importing libraries that we never use."""

import os
import sys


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
