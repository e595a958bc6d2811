"""Record what the installed release offers and stores: `python tests/release/record.py FOLDER`.

Run it once with each release, and commit FOLDER under tests/fixtures. The inputs and results pass through fsspec's
memory store, whose paths and times a test can put back exactly.
"""

import datetime
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import fsspec

import graphc

ROOT = "memory://release"
MODIFIED = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
COMMANDS = ("run", "ingest", "components", "cluster", "score", "report", "generate")
READING = {"neutral": "drop", "duplicates": "majority", "format": "csv", "columns": "1,2,3", "values": "stars"}
READING |= {"bipartite": True, "encoding": "cp1252", "max_bad_rows": 0.5, "partition_size": "1MB"}
CLUSTERING = {"method": "paper", "effort": "low", "iterations": 70, "gamma": 3, "alpha": 0.3, "beta": 0.9}
CLUSTERING |= {"epsilon": 1e-6, "trees": "dfs", "time_limit": 3600, "seed": 5}
CALLS = {  # Each stored folder, and the call that made it.
    "defaults": lambda **more: graphc.run(f"{ROOT}/ratings.csv", f"{ROOT}/defaults", **more),
    "options": lambda **more: graphc.run([f"{ROOT}/*.csv"], f"{ROOT}/options", **READING, **CLUSTERING, **more),
    "ingested": lambda **more: graphc.ingest(f"{ROOT}/ratings.csv", f"{ROOT}/ingested", **more),
    "apart": lambda **more: graphc.cluster(f"{ROOT}/defaults", f"{ROOT}/apart", seed=1, **more),
}


def load(folder):
    """Put the recorded files into the memory store."""
    memory = fsspec.filesystem("memory")
    for path in (path for path in folder.rglob("*") if path.is_file()):
        memory.pipe(f"{ROOT}/{path.relative_to(folder)}", path.read_bytes())
    memory.store["/release/ratings.csv"].created = MODIFIED
    return memory


def interface():
    functions = {name: value for name in graphc.__all__ if inspect.isfunction(value := getattr(graphc, name))}
    functions |= {"Run.table": graphc.Run.table, "Run.labels": graphc.Run.labels, "HararyCut": graphc.HararyCut}

    def flags(command):
        text = subprocess.check_output([sys.executable, "-m", "graphc", command, "--help"], text=True)
        return sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]", text.partition("\n\n")[0])))

    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [f"{'*' * (each.kind == each.KEYWORD_ONLY)}{each.name}={each.default!r}" for each in found]

    return {
        "names": graphc.__all__,
        "parameters": {name: parameters(function) for name, function in functions.items()},
        "flags": {command: flags(command) for command in COMMANDS},
    }


def main(folder):
    graphc.generate(300, folder / "ratings.csv")
    with (folder / "ratings.csv").open("a") as file:
        file.write("A0000000000000,0000000000,3.0,1000000000\n")
    memory = load(folder)
    runs = {name: call() for name, call in CALLS.items()}
    memory.get(f"{ROOT}/", f"{folder}/", recursive=True)
    tables = {"vertices", "edges", "rejects", "components", "labels", "clusters", "splits"}
    columns = {name: {field.name: str(field.type) for field in runs["defaults"].table(name).schema} for name in tables}
    (folder / "interface.json").write_text(json.dumps(interface() | {"columns": columns}, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
