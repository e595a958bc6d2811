"""The project as a whole: its layers and its wheel."""

import ast
import subprocess
import sys
import zipfile

import pytest

from tests.support.processes import ROOT

MAY_IMPORT = {
    "graphc_core": {"numpy", "numba", "llvmlite"},
    "ingestion/graphc_ingestion": {"graphc_core", "numpy", "pyarrow"},
    "pipeline/graphc_pipeline": {
        "graphc_core",
        "graphc_ingestion",
        "numpy",
        "numba",
        "pyarrow",
        "dask",
        "distributed",
        "fsspec",
        "gcsfs",
        "psutil",
        "deltalake",
        "pyiceberg",
    },
    "jobs/graphc": {
        "graphc_core",
        "graphc_ingestion",
        "graphc_pipeline",
        "numpy",
        "pyarrow",
        "dask",
        "tqdm",
        "jinja2",
        "sklearn",
    },
}


LAYERS = {  # Each may import only those before it.
    "graphc_core": ["__version__", "runtime", "graph", "harary", "search", "nested"],
    "graphc_core/search": [
        "problem",
        "effort",
        "preparation",
        "bound",
        "local",
        "multilevel",
        "agreement",
        "cold_search",
        "warm_search",
        "active_search",
        "constraints",
        "outline",
        "rehearsal",
    ],
    "pipeline/graphc_pipeline/execution": ["resources", "tasks", "dask_adapter", "sharding", "dask_engine", "clients"],
    "ingestion/graphc_ingestion": [
        "errors",
        "limits",
        "layouts",
        "codes",
        "dialect",
        "conditions",
        "file_names",
        "side_files",
        "texts",
        "readers",
        "cleaning",
        "advice",
        "explained",
        "detection",
        "siblings",
        "skipping",
        "side_tables",
    ],
    "pipeline/graphc_pipeline": [
        "events",
        "install",
        "option_parsers",
        "options",
        "storage",
        "execution",
        "stages",
        "metrics",
        "job",
        "plans",
        "nights",
        "preload",
    ],
}


def imports_in(place):
    """The dotted name of everything that a module, or the modules below a folder, import."""
    paths = place.rglob("*.py") if place.is_dir() else [place]
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from (f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way_between_packages(package):
    used = {name.partition(".")[0] for name in imports_in(ROOT / package)}
    assert used - sys.stdlib_module_names - {package.rpartition("/")[2]} == MAY_IMPORT[package]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way_between_folders(package):
    layers, own = LAYERS[package], package[package.index("graphc_") :].replace("/", ".") + "."
    for place in (ROOT / package).glob("[!_]*"):
        used = {name.removeprefix(own).partition(".")[0] for name in imports_in(place) if name.startswith(own)}
        assert used <= set(layers[: layers.index(place.stem) + 1]), place


def test_only_the_executors_know_of_dask():
    users = {
        str(path.relative_to(ROOT / "pipeline/graphc_pipeline"))
        for path in (ROOT / "pipeline").rglob("*.py")
        if any(name.startswith(("dask", "distributed")) for name in imports_in(path))
    }
    homes = {user.removeprefix("execution/").partition("/")[0] for user in users}
    assert homes == {"dask_adapter", "sharding", "dask_engine.py", "clients.py"}


def definitions_in(node):
    for child in node.body:
        if isinstance(child, ast.ClassDef):
            yield from (child, *definitions_in(child))
        elif isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef) and not child.name.startswith("__"):
            yield from [] if "overload" in map(ast.unparse, child.decorator_list) else [child]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_every_module_class_and_function_has_a_docstring(package):
    modules = {path: ast.parse(path.read_text()) for path in (ROOT / package).rglob("*.py")}
    assert [
        f"{path.name}: {getattr(node, 'name', 'the module')}"
        for path, module in modules.items()
        for node in (module, *definitions_in(module))
        if not ast.get_docstring(node)
    ] == []


@pytest.mark.end_to_end
def test_the_wheel_holds_the_four_packages_and_the_template(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {name.partition("/")[0] for name in names if "dist-info" not in name} == {
        path.rpartition("/")[2] for path in MAY_IMPORT
    }
    assert {"graphc/py.typed", "graphc/_report/page.html", "graphc/_report/page.css", "graphc/_report/page.js"} <= set(
        names
    )
