"""What a worker must have to take part in a run: the driver's versions, and a view of the same files."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Sequence

import graphc_core
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.resources.machine import is_in_memory
from graphc_pipeline.execution.tasks.running import Outcome, caught
from graphc_pipeline.install import DISTRIBUTION, code_digest
from graphc_pipeline.storage.parts import digest
from graphc_pipeline.storage.store import WORK, Store

_LIBRARIES = (DISTRIBUTION, "distributed", "pyarrow", "numba", "numpy", "fsspec")
_CODE = code_digest()  # Of what was imported, even if it is upgraded on disk later.


def _versions() -> dict[str, str]:
    found = {"Python": ".".join(platform.python_version_tuple()[:2]), "graphc": graphc_core.__version__}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[library] = importlib.metadata.version(library)
    return found | {"graphc's code": _CODE}


class Requirements:
    def __init__(self, visible: Sequence[tuple[Store, str]], writable: Store | None, run: str) -> None:
        self._versions, self._visible, self._writable, self._run = _versions(), visible, writable, run

    def __repr__(self) -> str:
        return "requirements"

    def check(self, address: str, scratch_folder: str) -> Outcome:
        """On the worker at `address`. The result says whether its scratch space is really memory."""

        def check() -> Outcome:
            own = _versions()
            for name, wanted in self._versions.items():
                if own.get(name, wanted) != wanted:
                    raise GraphCError(
                        f"it has version {own[name]} of {name} and the driver has {wanted}; install the same"
                    )
            for store, path in self._visible:
                if store.entry(path) is None:
                    raise GraphCError(f"it cannot see {store}; use a shared file system or an object store")
            if self._writable:  # A file for each worker, since GCS allows one write a second to any one.
                self._writable.write(f"{WORK}/{digest([self._run, address])}.probe", [b""])
            return Outcome(is_in_memory(scratch_folder))

        return caught(check)
