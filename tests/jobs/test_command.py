import json
import logging
import os
import pty
import subprocess
import sys
import termios
import time

import pytest

import graphc
from tests.support.graphs import as_text, random_graph
from tests.support.processes import GRAPHC, command

pytestmark = pytest.mark.end_to_end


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
    stored = json.loads((folder / "out/summary.json").read_text())
    assert json.loads(done.stdout) == stored | {"run": stored["run"] | {"is_reused": False}}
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
        ("run in.csv --out out --method paper --resolution 1 --min-size 3", "cannot take --resolution and --min-size"),
        ("run in.csv --out out --method paper --balance counts --max-clusters 2", "--balance and --max-clusters"),
        ("run in.csv --out out --beta 0.5 --max-clusters 2", "--beta below 1 cannot go with --max-clusters"),
        ("run in.csv --out out --values stars --threshold 7", "--threshold 7 is outside the 0 to 5 of --values stars"),
        ("cluster out --weighted", "--weighted says how the input is read"),
        ("cluster out", "no ingested graph"),
        ("generate 0 dump.csv", "ROWS"),
        ("run in.csv --out /proc/x", "no file or folder can be made there"),
        ("generate 9 /proc/x/dump.csv", "no file or folder can be made there"),
        ("generate 9 in.csv/dump.csv", "in.csv is a file"),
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


def test_a_misspelt_variable_is_named_and_ignored(folder):
    env = {"GRAPHC_EFORT": "low", "GRAPHC_SEED": "1", "GRAPHC_PORT_80_TCP": "x"}
    warnings = command("generate", 9, "dump.csv", "--quiet", env=env, cwd=folder).stderr.splitlines()
    assert [line.partition("warning: ")[2] for line in warnings] == [
        "GRAPHC_EFORT is no option, and is ignored; did you mean GRAPHC_EFFORT?",
        "GRAPHC_PORT_80_TCP is no option, and is ignored",
    ]


def test_help_calls_required_only_what_is():
    assert ["required" in command(name, "--help").stdout for name in ("run", "cluster")] == [True, False]


def test_a_missing_extra_is_named_with_a_command_that_works_anywhere(folder, monkeypatch):
    monkeypatch.delitem(sys.modules, "graphc._report.page", raising=False)
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(graphc.InputError, match=r'report extra.* pip install "jinja2>=[\d.]+"\.$'):
        graphc.report(folder)


@pytest.mark.slow
def test_one_long_task_shows_moving_progress(bench, caplog, monkeypatch):
    from graphc_core.search import cold_search as annealing

    monkeypatch.setattr(annealing, "v_cycle", lambda *given, run=annealing.v_cycle: time.sleep(0.15) or run(*given))
    with caplog.at_level(logging.DEBUG, "graphc"):
        bench.run(as_text(random_graph(0, 400, 2000)))
    shown = [record.progress for record in caplog.records if record.getMessage().startswith("refining: ")]
    shares = [progress.share for progress in shown if progress.done < progress.total]
    assert shares == sorted(shares)
    assert len({share for share in shares if 0.05 < share < 1}) >= 3


def test_the_closing_summary_says_when_one_cluster_holds_most_vertices(folder):
    (folder / "ring.csv").write_text(as_text([(v, (v + 1) % 60, 1) for v in range(60)]))
    lumped = command("run", "ring.csv", "--out", "out", cwd=folder)
    assert (
        "one cluster holds 100% of the vertices; if you want smaller communities, try --resolution 1" in lumped.stdout
    )
    assert "one sign only" in lumped.stderr
    parted = command("run", "ring.csv", "--out", "parted", "--resolution", 1, cwd=folder)
    assert "objective 0.259" in parted.stdout  # Eight arcs: 8/60 + (4 * 7² + 4 * 8²) / 60².
    assert "one cluster" not in parted.stdout
    assert "warning" not in parted.stderr
