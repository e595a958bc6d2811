"""Import everything that a local worker needs, in the process that the workers are forked from."""

import contextlib
import gc
import importlib

from graphc_pipeline.execution.resources.startup import manage_memory_lazily, skip_unused_libraries


def _preload() -> None:
    """Import the stages and numba's compiler, and keep the garbage collector from touching their pages afterwards."""
    skip_unused_libraries()
    manage_memory_lazily()
    gc.disable()
    for name in ("stages.ingest.stage", "stages.components", "stages.cluster.stage", "execution.sharding.steps"):
        importlib.import_module(f"graphc_pipeline.{name}")
    # Most of numba is imported on first use. No public call does that early, and without it workers only start slower.
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
    gc.freeze()
    gc.enable()


_preload()
