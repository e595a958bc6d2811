"""What a worker must have before it may take part in a run: the driver's versions, and a view of the same files."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Sequence

import graphc_core
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.install import DISTRIBUTION, code_digest
from graphc_pipeline.storage.parts import digest
from graphc_pipeline.storage.store import WORK, Store

_LIBRARIES = (DISTRIBUTION, "distributed", "pyarrow", "numba", "numpy", "fsspec")
_CODE = code_digest()  # It is taken on import, since the files may be upgraded under a running worker.


def _installed_versions() -> dict[str, str]:
    """Return the version of everything that must be the same on the driver and the workers, by name."""
    found = {"Python": ".".join(platform.python_version_tuple()[:2]), "graphc": graphc_core.__version__}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[library] = importlib.metadata.version(library)
    return found | {"graphc's code": _CODE}


class Requirements:
    """The conditions that a worker must meet to join a run. The driver makes this object and each worker checks it.

    A worker must have the driver's versions, see the `visible` files, and be able to write to any `writable` store.
    """

    def __init__(self, visible: Sequence[tuple[Store, str]], writable: Store | None, run_id: str) -> None:
        self._versions, self._visible, self._writable, self._run_id = _installed_versions(), visible, writable, run_id

    def __repr__(self) -> str:
        return "requirements"  # Dask logs the arguments of a failed call, and the stores may hold credentials.

    def check(self, address: str) -> None:
        """Check that this process, the worker at `address`, meets the requirements, or raise a `GraphCError`.

        Write access is tested by leaving an empty probe file in the writable store.
        """
        own = _installed_versions()
        for name, wanted in self._versions.items():
            if own.get(name, wanted) != wanted:
                raise GraphCError(f"it has version {own[name]} of {name} and the driver has {wanted}; install the same")
        for store, path in self._visible:
            if store.entry(path) is None:
                raise GraphCError(f"it cannot see {store}; use a shared file system or an object store")
        if self._writable:  # Each worker writes a file of its own, since GCS allows one write a second to any one.
            self._writable.write(f"{WORK}/{digest([self._run_id, address])}.probe", [b""])
