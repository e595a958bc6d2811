"""The public functions document every parameter, and their examples run."""

import doctest
import inspect
import re

import pytest

import graphc

FUNCTIONS = [item for name in graphc.__all__ if inspect.isfunction(item := getattr(graphc, name))]
FUNCTIONS += [graphc.Run.table, graphc.Run.labels]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_parameter_is_documented_once(function):
    text = inspect.getdoc(function)
    sections = re.findall(r"(?m)^(\w+)\n-+$", text)
    assert [name for name in sections if name != "Warns"] == ["Parameters", "Returns", "Raises", "Examples"]
    documented = re.findall(r"(?m)^(\w+) : .+\n {4}\S", text.partition("\nReturns\n")[0])
    assert sorted(documented) == sorted(inspect.signature(function).parameters.keys() - {"self"})


@pytest.mark.end_to_end
@pytest.mark.parametrize("function", [*FUNCTIONS, graphc.SignedClustering], ids=lambda function: function.__name__)
def test_the_example_runs_as_written(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), {"graphc": graphc}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
