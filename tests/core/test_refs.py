"""A value that may be on another machine cannot be used as if it were here."""

import re
import subprocess
import sys

import numpy as np
import pytest

from graphc_core.runtime.executor import Remote
from tests.support.processes import ROOT

PROGRAM = """from graphc_core.graph.shards import Graph

def misuse(graph: Graph) -> None:
    degrees = graph.degrees()
    degrees.max()  # wrong
    degrees[0]  # wrong
    len(degrees)  # wrong
    degrees + 1  # wrong
    graph.shards[0].offsets  # wrong
    graph.executor.fetch(degrees).max()
    graph.executor.compute(len, degrees) + 1
"""


@pytest.mark.end_to_end
def test_mypy_refuses_to_treat_a_ref_as_its_value(tmp_path):
    (path := tmp_path / "misuse.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, "-m", "mypy", path], cwd=ROOT, capture_output=True, text=True)
    refused = {int(line) for line in re.findall(r"misuse.py:(\d+): error", done.stdout)}
    assert refused == {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}


@pytest.mark.parametrize("misuse", [bool, np.asarray, len, lambda remote: np.where(remote, 1, 0)])
def test_a_remote_value_is_not_silently_an_object(misuse):
    with pytest.raises(TypeError):
        misuse(Remote())
