"""Record what the installed release offers and stores: `python tests/release/record.py FOLDER`.

Run it once with each release, and commit FOLDER under tests/fixtures. The inputs and results pass through fsspec's
memory store, whose paths and times a test can put back exactly.
"""

import datetime
import functools
import inspect
import itertools
import json
import re
import subprocess
import sys
from pathlib import Path

import fsspec

import graphc

ROOT = "memory://release"
MODIFIED = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
COMMANDS = ("run", "ingest", "components", "cluster", "score", "validate", "explain", "report", "generate")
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

# The second release added what follows. Its inputs are in a subfolder, where the glob of "options" does not see them.
WEIGHTED = {"weighted": True, "threshold": 2.5, "missing": "NA,99", "header": True, "delimiter": "~"}
WEIGHTED |= {"duplicates": "latest", "columns": "who,what,verdict,when", "bipartite": True}
WEIGHTED |= {"resolution": 1, "balance": "counts"}
LIMITS = {"max_clusters": 4, "min_size": 3}
NIGHTS = (  # The camps of each night. In the end their ids are not their ranks, and the highest id has ended.
    ("abcdefg", "hijklm", "nopqr", "stu"),
    ("abcdefg", "hijklm", "nopqrABC", "stu", "vw"),
    ("abcdef", "ghijklm", "nopqrABCD", "stu"),
)


def run_night(number, **more):
    """Run one of `NIGHTS`, counted from 1, in the folder that the night before left."""
    place = f"{ROOT}/nightly"
    return graphc.run(f"{ROOT}/inputs/night-{number}.csv", place, previous=place, **more)


SECOND_CALLS = {
    "nightly": functools.partial(run_night, len(NIGHTS)),
    "following": lambda **more: graphc.run(
        f"{ROOT}/inputs/night-1.csv", f"{ROOT}/following", previous=f"{ROOT}/nightly", **more
    ),
    "weighted": lambda **more: graphc.run(f"{ROOT}/inputs/weighted.txt", f"{ROOT}/weighted", **WEIGHTED, **more),
    "limited": lambda **more: graphc.cluster(f"{ROOT}/defaults", f"{ROOT}/limited", **LIMITS, **more),
    "validated": lambda **more: graphc.run(f"{ROOT}/ratings.csv", f"{ROOT}/validated", **more),
}
ROUNDS = 2  # The folder "validated" is validated in this many rounds.


def camp_edges(camps):
    """Return the complete graph that is positive within each camp and negative between them. A letter is a vertex."""
    camp_of = {vertex: camp for camp in camps for vertex in camp}
    return [(u, v, 1 if camp_of[u] == camp_of[v] else -1) for u, v in itertools.combinations(sorted(camp_of), 2)]


def as_csv(edges):
    return "source,target,sign\n" + "".join(f"{source},{target},{sign}\n" for source, target, sign in edges)


def load(folder):
    """Put the recorded files into the memory store."""
    memory = fsspec.filesystem("memory")
    for path in (path for path in folder.rglob("*") if path.is_file()):
        memory.pipe(f"{ROOT}/{path.relative_to(folder)}", path.read_bytes())
    for path in ["/release/ratings.csv", *memory.find(f"{ROOT}/inputs")]:
        memory.store[path].created = MODIFIED
    return memory


def usage_of(command):
    text = subprocess.check_output([sys.executable, "-m", "graphc", command, "--help"], text=True)
    return text.partition("\n\n")[0]


def attributes_of(kind):
    """Return the public methods, properties and fields of a class."""
    return sorted(name for name in {*vars(kind), *inspect.get_annotations(kind)} if not name.startswith("_"))


@functools.cache
def interface():
    """Return the public names, parameters, attributes and flags of the installed release."""
    functions = {name: value for name in graphc.__all__ if inspect.isfunction(value := getattr(graphc, name))}
    functions |= {"Run.table": graphc.Run.table, "Run.labels": graphc.Run.labels, "HararyCut": graphc.HararyCut}

    commands = [command for command in COMMANDS if command in graphc.__all__]
    usages = {command: usage_of(command) for command in commands}

    def choices(usage):
        return {flag: listed.split("|") for flag, listed in re.findall(r"(--[a-z-]+)\s+(\w+(?:\|\w+)+)", usage)}

    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [f"{'*' * (each.kind == each.KEYWORD_ONLY)}{each.name}={each.default!r}" for each in found]

    return {
        "names": graphc.__all__,
        "parameters": {name: parameters(function) for name, function in functions.items()},
        "attributes": {kind.__name__: attributes_of(kind) for kind in (graphc.Run, graphc.HararyCut)},
        "flags": {command: sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]", usage))) for command, usage in usages.items()},
        "choices": {command: choices(usage) for command, usage in usages.items()},
    }


def write_second_inputs(folder):
    """Write each night's edges, and the ratings again in a form that needs the reading options of `WEIGHTED`."""
    (folder / "inputs").mkdir(exist_ok=True)
    for number, camps in enumerate(NIGHTS, 1):
        (folder / f"inputs/night-{number}.csv").write_text(as_csv(camp_edges(camps)))
    rows = (folder / "ratings.csv").read_text().splitlines()[:200]
    user, item = rows[0].split(",")[:2]
    repeats = [f"{user},{item},1.0,2000000000", f"{user},{item},5.0,1000000000"]
    unrated = [f"{user},0000000001,NA,1000000000", f"{user},0000000002,99,1000000000"]
    lines = ["who,what,verdict,when", *rows, *repeats, *unrated]
    (folder / "inputs/weighted.txt").write_text("\n".join(lines).replace(",", "~") + "\n")


def main(folder):
    graphc.generate(300, folder / "ratings.csv")
    with (folder / "ratings.csv").open("a") as file:
        file.write("A0000000000000,0000000000,3.0,1000000000\n")
    write_second_inputs(folder)
    memory = load(folder)
    for number in range(1, len(NIGHTS)):
        run_night(number)
    graphc.validate(f"{ROOT}/nightly", rounds=1)  # The last night outdates this validation, and its manifest says so.
    runs = {name: call() for name, call in (CALLS | SECOND_CALLS).items()}
    graphc.validate(f"{ROOT}/validated", rounds=ROUNDS)
    memory.get(f"{ROOT}/", f"{folder}/", recursive=True)
    tables = {"vertices", "edges", "rejects", "components", "labels", "clusters", "splits"}
    columns = {name: {field.name: str(field.type) for field in runs["defaults"].table(name).schema} for name in tables}
    (folder / "interface.json").write_text(json.dumps(interface() | {"columns": columns}, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
