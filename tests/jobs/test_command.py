import json
import os
import pty
import subprocess
import sys
import termios

import pytest

from tests.support.graphs import as_text, random_graph
from tests.support.processes import GRAPHC, command


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in.csv").write_text(as_text(random_graph(0, 40, 80)))
    return tmp_path


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *GRAPHC[1:], "run", "--help"], capture_output=True, text=True
    )
    assert "--time-limit" in done.stdout
    assert "argparse" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "numba", "dask", "pyarrow", "fsspec"))


def test_results_go_to_standard_output_and_logs_to_standard_error(folder):
    done = command("run", "in.csv", "--out", "out", "--json", "--log-format", "json", cwd=folder)
    assert json.loads(done.stdout) == json.loads((folder / "out/summary.json").read_text())
    assert any(json.loads(line)["message"].startswith("detected source-target") for line in done.stderr.splitlines())
    assert all(json.loads(line)["level"] == "info" for line in done.stderr.splitlines())
    again = command("run", "in.csv", "--out", "out", "--quiet", cwd=folder)
    assert "no clustering can be below" in again.stdout
    assert not again.stderr


def test_flags_beat_variables_which_beat_the_file(folder):
    (folder / "job.toml").write_text(
        'seed = 1\ngamma = 3\nalpha = 0.25\ntime-limit = 999\nneutral = "drop"\njson = true\nout = "out"\n'
    )
    variables = {"GRAPHC_CONFIG": "job.toml", "GRAPHC_SEED": "2", "GRAPHC_GAMMA": "4"}
    options = json.loads(command("run", "in.csv", "--seed", 5, env=variables, cwd=folder).stdout)["options"]
    assert [options[name] for name in ("seed", "gamma", "alpha", "time_limit", "neutral")] == [5, 4, 0.25, 999, "drop"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run absent.csv --out out", "absent.csv: no such file"),
        ("run in.csv", "--out"),
        ("run in.csv --out in.csv", "is a file"),
        ("run in.csv --out out --alpha 7", "--alpha must be"),
        ("run in.csv --out out --config typo.toml", "no option 'sede'"),
        ("run in.csv --out out --memory-limit 100MB", "Raise --memory-limit"),
        ("run in.csv --out out --storage-options {secret=hunter22", "--storage-options must be"),
        ("run in.csv --out nowhere://user:hunter22@host/x", "nowhere"),
        ("cluster out", "no ingested graph"),
        ("generate 0 dump.csv", "ROWS"),
    ],
)
def test_a_wrong_call_exits_with_2(folder, arguments, cause):
    (folder / "typo.toml").write_text("sede = 1")
    done = command(*arguments.split(), code=2, cwd=folder)
    assert cause in done.stderr
    assert "hunter22" not in done.stderr
    assert not done.stdout


def test_a_terminal_gets_progress_bars_and_a_file_name_cannot_drive_it(folder):
    (folder / "\x1b[2J.csv").write_text("a b -1\n" * 2000 + "a b x\n")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with subprocess.Popen(
        [*GRAPHC, "ingest", "\x1b[2J.csv", "--out", "out"], cwd=folder, stderr=theirs, stdout=theirs
    ) as process:
        shown = b""
        while b"seconds " not in shown and b"error" not in shown:
            shown += os.read(ours, 4096)
    assert process.returncode == 0
    assert b"reading:   0%|" in shown
    assert b"\\x1b[2J.csv" in shown
    assert b"\x1b[2J" not in shown
