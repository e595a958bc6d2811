"""Compile kernels with numba, to run without the GIL, and keep their machine code in a cache that is safe to share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

compile_listeners: set[Callable[[], None]] = set()
"""Each is called whenever a kernel is missing from the cache and is about to be compiled."""

# numba's cache can be replaced only through its private modules. If those have changed, every process compiles.
try:
    from graphc_core.runtime.kernel_cache import attach_cache
except ImportError:

    def attach_cache(dispatcher: Any, on_miss: Callable[[], None]) -> None:
        """Leave the kernel without a cache."""


def _private_options(**options: bool) -> dict[str, bool]:
    """Return those of some private options that this numba has. Without them, kernels give the same results."""
    try:
        from numba.core.options import DefaultOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(DefaultOptions, name)}


# The wrapper through which C could call a function takes long to compile. And numba counts the references
# to each array that a call is given, atomically, which can take longer than the call.
_FOR_KERNELS = _private_options(no_cfunc_wrapper=True)
_FOR_INLINED = _private_options(no_cfunc_wrapper=True, _nrt=False)


def _announce_compiling() -> None:
    """Tell the listeners that a kernel is about to be compiled."""
    for listener in compile_listeners.copy():
        listener()


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use and keep the machine code between runs."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", **_FOR_KERNELS)(function)
    attach_cache(dispatcher, _announce_compiling)
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """Compile `function` into each kernel that calls it. Only kernels may, and it must not make or return an array."""
    return cast(_Function, register_jitable(error_model="numpy", forceinline=True, **_FOR_INLINED)(function))
