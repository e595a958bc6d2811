"""Keep the kernels' machine code on disk, in a cache that processes and installs can share.

numba's own `cache=True` fails where nothing is writable, misses edits to other files, lets first-time writers race, and
is never shared by two installs. Here a module's cache folder is named after its source and that of every module of ours
that it imports, directly or not, since numba compiles their functions and constants into it. Writers take a lock, and
a machine with no writable folder just compiles.
"""

import ast
import contextlib
import fcntl
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_OUR_IMPORT = re.compile(rb"^(?:from graphc\S* import \([^)]*\)|(?:from|import) graphc.*)", re.MULTILINE)


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """numba's cache of one function, in `folder`. It calls `on_miss` when the function has to be compiled."""

    def __init__(self, function: Callable[..., Any], folder: Path, on_miss: Callable[[], None]) -> None:
        # numba would choose a folder and a stamp that depend on where and when the source was installed.
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        self._cache_path, self._on_miss = str(folder), on_miss
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, folder.name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code for these argument types, or call `on_miss` and return None if there is none.

        A damaged entry counts as missing, and empties this function's cache.
        """
        try:
            loaded = super().load_overload(signature, context)
        except Exception:  # A damaged entry raises whatever unpickling it happens to.
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            self._on_miss()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Add newly compiled code to the cache, under a lock. If it cannot be written, it is just not kept."""
        with contextlib.suppress(OSError), (Path(self.cache_path) / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(signature, compiled)


def _is_writable(folder: Path) -> bool:
    """Create a folder if need be, and say whether a file can be made in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def cache_root() -> Path | None:
    """Return the folder of the kernel cache, creating it if need be, or None if no folder is usable.

    This is `graphc` under `NUMBA_CACHE_DIR` or the user's cache folder. If that is not writable, it is a temporary
    folder that this user owns. When that one is first created, the kernels already cached are copied into it.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "graphc"
    if chosen.is_absolute() and _is_writable(chosen):
        return chosen
    try:
        fallback = Path(tempfile.gettempdir()) / f"graphc-kernels-{os.getuid()}"
        is_new = not fallback.exists()
        # Cached kernels are code, so a folder that another user planted is never read.
        if not _is_writable(fallback) or fallback.lstat().st_uid != os.getuid():
            return None
    except OSError:
        return None
    if is_new:  # A read-only image may hold compiled kernels, and numba reads only where it can write.
        with contextlib.suppress(OSError):
            for source in chosen.rglob("*.nb[ic]"):
                copy = fallback / source.relative_to(chosen)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, copy)
    return fallback


def _imported_modules(source: bytes) -> set[str]:
    """Return the names of the modules of ours that a module imports at its top level.

    Only the imports are parsed, since parsing every module whole would slow the start of each process.
    """
    names = set()
    for statement in ast.parse(b"\n".join(_OUR_IMPORT.findall(source))).body:
        if isinstance(statement, ast.Import):
            names |= {alias.name for alias in statement.names}
        elif isinstance(statement, ast.ImportFrom):
            names |= {str(statement.module), *(f"{statement.module}.{alias.name}" for alias in statement.names)}
    return {name for name in names if name.startswith("graphc") and name in sys.modules}


@functools.cache
def _source_digest(module: str) -> str:
    """Return a digest of a module's source and of all the source of ours that it imports.

    The digest also covers numba's version and its bounds-checking setting.
    """
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    digest = hashlib.sha256(source)
    for name in sorted(_imported_modules(source)):
        digest.update(_source_digest(name).encode())
    digest.update(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    return digest.hexdigest()[:16]


def attach_cache(dispatcher: Any, on_miss: Callable[[], None]) -> None:
    """Give a numba function the shared cache, if there is anywhere to keep one."""
    function = dispatcher.py_func
    # The source may be unreadable, and numba may find nowhere to write after all, or have changed inside.
    with contextlib.suppress(OSError, RuntimeError, AttributeError, TypeError):
        if (root := cache_root()) is not None:
            dispatcher._cache = _SharedCache(function, root / _source_digest(function.__module__), on_miss)
