"""The manual: its commands run as written and print what it shows, its reference is current, and its site builds."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import nbclient
import nbformat
import pandas as pd
import pytest

import graphc
from examples import make_ratings
from graphc import _cli
from graphc_ingestion.layouts import LAYOUTS
from graphc_pipeline.options import declared, flag
from graphc_pipeline.storage.tables import SCHEMAS
from tests.support.processes import ROOT, free_port
from tools import write_reference

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "deploy/README.md", *sorted(DOCS.rglob("*.md"))]
RUNNABLE = [ROOT / "README.md", DOCS / "tutorial.md", *sorted(DOCS.glob("how-to/*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


class Step(NamedTuple):
    note: str
    language: str
    code: str
    shown: str  # The output that the page shows before its next step.


def steps_of(page):
    steps = []
    for note, language, code in BLOCK.findall(page.read_text()):
        if language in ("sh", "python"):
            steps.append(Step(note, language, code, ""))
        elif language == "text" and steps and not note:
            steps[-1] = steps[-1]._replace(shown=steps[-1].shown + code)
    return [step for step in steps if not step.note.startswith("not tested")]


def is_shown_in(printed, shown):
    """Each line that is shown was printed, in that order. `...` stands for any text, or alone for any lines."""
    lines = iter(printed.splitlines())
    patterns = [".*".join(map(re.escape, line.split("..."))) for line in shown.splitlines() if line.strip(" .")]
    return all(any(re.fullmatch(pattern, line.rstrip()) for line in lines) for pattern in patterns)


def test_shown_output_must_match_in_order():
    assert is_shown_in("a 1\nb 2\nc 3\n", "a ...\n...\nc 3\n")
    assert not is_shown_in("a 1\nb 2\n", "b 2\na 1\n")
    assert not is_shown_in("a 12\n", "a 1\n")


def run_steps(steps, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    (folder / "pipeline.py").write_text("raise SystemExit('the user has a module of this name')")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for step in steps:
        code = step.code.replace("8786", str(free_port()))
        program = ["sh", "-ec", code] if step.language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(program, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert done.returncode == 0, f"{code}\n{done.stdout}"
        assert is_shown_in(done.stdout, step.shown), f"{code}\nprinted:\n{done.stdout}\nThe page shows:\n{step.shown}"


def pages_with(note):
    return [page for page in RUNNABLE if any(step.note == note for step in steps_of(page))]


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with(""), ids=name_of)
def test_a_page_runs_as_written(page, tmp_path):
    run_steps([step for step in steps_of(page) if not step.note], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("tested on public data"), ids=name_of)
def test_a_page_runs_as_written_on_the_public_data(page, tmp_path, data):
    for folder in ("amazon", "labelled", "networks", "records"):
        for file in (data / folder).iterdir():
            (tmp_path / file.name).symlink_to(file)
    run_steps([step for step in steps_of(page) if step.note], tmp_path)


def test_every_step_is_tested_or_says_why_not():
    assert {step.note for page in RUNNABLE for step in steps_of(page)} == {"", "tested on public data"}


@pytest.mark.slow
def test_the_notebook_runs_and_finds_the_nine_genres(tmp_path):
    notebook = nbformat.read(ROOT / "examples/communities.ipynb", as_version=4)
    (tmp_path / "make_ratings.py").symlink_to(ROOT / "examples/make_ratings.py")
    notebook.cells.append(nbformat.v4.new_code_cell("assert (communities['level'] == 2).sum() == 9"))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output for output in outputs if output.get("name") == "stderr" and "Warning" in output["text"]] == []
    assert any("<iframe" in output.get("data", {}).get("text/html", "") for output in outputs)


@pytest.mark.end_to_end
def test_the_site_builds_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, "warning" in done.stderr.lower()) == (0, False), done.stderr
    assert "graphc.cluster_edges" in (tmp_path / "reference/python/index.html").read_text()


def test_the_reference_is_what_the_code_gives():
    stale = [path.name for path, text in write_reference.pages().items() if path.read_text() != text]
    assert stale == [], "Run make reference."


def test_the_reference_names_every_option_layout_and_column():
    commands, inputs, stored = (
        (DOCS / f"reference/{page}.md").read_text() for page in ("commands", "inputs", "format")
    )
    flags = {flag(field.name) for _, call in _cli._COMMANDS.values() for field in declared(call)}
    assert [name for name in flags if f"`{name}" not in commands] == []
    assert [layout.name for layout in LAYOUTS if f"`{layout.name}`" not in inputs] == []
    assert [name for schema in SCHEMAS.values() for name in schema.names if f"`{name}`" not in stored] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_named_files_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    files = re.findall(r"\b(?:deploy|examples|tools|benchmarks)/[\w/.-]*\w", page.read_text())
    assert [file for file in files if not (ROOT / file).exists()] == []


@pytest.mark.end_to_end
def test_the_readme_shows_true_rows_in_and_out(tmp_path):
    make_ratings.main(tmp_path)
    labels = graphc.cluster_edges(pd.read_csv(tmp_path / "ratings.csv"), method="nested").labels().to_pandas()
    (shown,) = (code for note, _, code in BLOCK.findall((ROOT / "README.md").read_text()) if "three rows" in note)
    rows = [line.split(maxsplit=6) for line in shown.splitlines()[2:]]
    first = (tmp_path / "ratings.csv").read_text().splitlines()[1:4]
    assert [row[:3] for row in rows] == [line.split(",")[:3] for line in first]
    for row in rows:
        label = labels.set_index("id").loc[row[3]]
        assert row[4:] == [label["kind"], str(label["cluster"]), str(label["path"].tolist())]
