"""The kernel cache never serves code that its source no longer says, and kernels work without it."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.end_to_end

KERNEL = """from graphc_core.runtime.jit import kernel
from graphc_example.derived import LIMIT

@kernel
def limit():
    return LIMIT
"""


def run_kernel(folder, base, prelude=""):
    """The kernel's constant comes, through a second module, from one that has no kernel."""
    (folder / "graphc_example").mkdir(exist_ok=True)
    sources = {"__init__": "", "base": f"BASE = {base}", "kernels": KERNEL}
    sources["derived"] = "from graphc_example.base import BASE\nLIMIT = BASE + 1"
    for name, source in sources.items():
        (folder / f"graphc_example/{name}.py").write_text(source)
    program = f"{prelude}\nfrom graphc_example.kernels import limit\nprint(limit(), len(limit.stats.cache_hits))"
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, "-Bc", program], cwd=folder, env=env, text=True).split()


def test_a_changed_constant_in_a_module_without_kernels_is_compiled_anew(tmp_path):
    assert [run_kernel(tmp_path, base) for base in (1, 1, 2)] == [["2", "0"], ["2", "1"], ["3", "0"]]


def test_kernels_run_if_numba_has_moved_its_private_classes(tmp_path):
    prelude = "import numba; del numba.core.caching.IndexDataCacheFile, numba.core.options.DefaultOptions"
    assert run_kernel(tmp_path, 4, prelude) == ["5", "0"]
