"""The `kernel` decorator: numba without the GIL, behind a disk cache that is safe to share.

numba's own `cache=True` fails where nothing is writable, misses edits to callees in other files and
lets first-time writers race, and no two installs share it. Here each module's cache folder is named
after its source and that of the kernels it imports, writers take a lock, and a machine with no
writable folder just compiles.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.options import DefaultOptions

_Function = TypeVar("_Function", bound=Callable[..., Any])

compile_listeners: set[Callable[[], None]] = set()
"""Called whenever a kernel is missing from the cache and is about to be compiled."""

_module_keys: dict[str, str] = {}

# numba counts the references to each array that a call is given, atomically, which can take longer than the call.
# Only a private option turns that off. Without it, kernels give the same results more slowly.
_UNCOUNTED = {"_nrt": False} if hasattr(DefaultOptions, "_nrt") else {}


class _SharedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        """numba's own folder and stamp depend on where and when the source was installed."""
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        self._cache_path = str(folder)
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, folder.name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = super().load_overload(signature, context)
        except Exception:  # A damaged entry raises whatever unpickling it happens to.
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            for listener in compile_listeners.copy():
                listener()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError), (Path(self.cache_path) / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(signature, compiled)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _cache_root() -> Path | None:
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


def _module_key(function: Callable[..., Any]) -> str:
    if function.__module__ not in _module_keys:
        imported = {getattr(value, "__module__", "") for value in function.__globals__.values()}
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
        for name in sorted(imported & _module_keys.keys()):
            digest.update(_module_keys[name].encode())
        _module_keys[function.__module__] = digest.hexdigest()[:16]
    return _module_keys[function.__module__]


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use and keep the machine code between runs."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    key, root = _module_key(function), _cache_root()
    if root is not None:
        # numba may find nowhere to write after all, or have changed inside. Then each process compiles.
        with contextlib.suppress(RuntimeError, AttributeError, TypeError):
            dispatcher._cache = _SharedCache(function, root / key)
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """A function that only kernels call, compiled into each of them. It must neither make nor return an array."""
    _module_key(function)
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, **_UNCOUNTED)(function))
