"""Time graphc beside DuckDB, Leiden and Louvain on a synthetic dump the size of Amazon Books. Use an idle machine."""

import argparse
import functools
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.measuring import Measured, graphc, measure, print_header, print_row

_USUAL = (
    "peers",
    "stages",
    "communities",
    "modularity",
    "validation",
    "nightly",
    "cores",
    "small",
    "files",
    "first_run",
)
_PARTS = (*_USUAL, "tenfold", "amazon")
_AMAZON_ROWS, _AMAZON_FILES = 571_000_000, 34  # Of the 2023 dump.
_DISK_PER_ROW = 110  # Bytes of the dump, the temporary files and the results together.
_WARM_UP_ROWS = 5_000_000  # Enough for a graph that is still huge once reduced.
_FILES, _FILE_ROWS = 1000, 1000
_REPEATS = 5  # Of commands that take seconds.


def _call_alone(peer: Measured) -> Measured:
    """Without the seconds of reading and building its graph."""
    return peer._replace(seconds=peer.result["call_seconds"])


class _Bench:
    def __init__(self, folder: Path, dumps: Path, rows: int) -> None:
        self.folder, self.dumps, self.rows = folder, dumps, rows
        self.seconds: dict[str, float] = {}

    def dump(self, rows: int, files: int = 1) -> Path:
        """Several `files` are compressed, in a folder."""
        path = self.dumps / (f"{rows}.csv" if files == 1 else f"{rows}-zstd")
        if not path.exists():
            if shutil.disk_usage(self.folder).free < _DISK_PER_ROW * rows:
                raise SystemExit(f"{rows:,} rows need {_DISK_PER_ROW * rows / 1e9:.0f} GB free in {self.folder}.")
            graphc("generate", rows, path, "--parts", files, "--compression", "none" if files == 1 else "zstd")
        return path

    def fresh(self, name: str = "scratch") -> Path:
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return self.folder / name

    def graph(self, source: Path) -> Path:
        """A folder that is ready to be clustered."""
        graphc("ingest", source, "--out", folder := self.fresh("graph"))
        graphc("components", folder)
        return folder

    def show(self, name: str, measured: Measured, against: str | None = None) -> None:
        self.seconds[name] = measured.seconds
        ratio = f"{measured.seconds / self.seconds[against]:.2f} × {against}" if against in self.seconds else ""
        quality = measured.result.get("quality") or {}
        loss, bound = (f"{quality[key]:.4f}" if quality.get(key) else "" for key in ("objective", "lower_bound"))
        print_row(
            name,
            f"{measured.seconds:.1f}",
            ratio,
            f"{measured.gigabytes:.2f}",
            f"{measured.disk_gigabytes:.1f}",
            loss,
            bound,
        )

    def median(self, run: Callable[[], Measured]) -> Measured:
        return sorted((run() for _ in range(_REPEATS)), key=lambda measured: measured.seconds)[_REPEATS // 2]

    def warm_up(self) -> None:
        """So that no timed command compiles kernels."""
        dump, out = self.dump(min(self.rows, _WARM_UP_ROWS)), self.fresh()
        for resolution in (0, 1):
            graphc("run", dump, "--out", out, "--effort", "low", "--resolution", resolution, "--overwrite")

    def peers(self) -> None:
        """A machine's speed may drift while Leiden runs, so the default is timed on both sides of it."""
        self.show("DuckDB", measure("benchmarks.peers", "duckdb", self.dump(self.rows), "--out", self.fresh()))
        self.show("`ingest`", graphc("ingest", self.dump(self.rows), "--out", folder := self.fresh()), "DuckDB")
        self.show("`components`", graphc("components", folder), "DuckDB")
        before = graphc("cluster", folder, "--out", self.fresh("graph"))
        self.show("Leiden", _call_alone(measure("benchmarks.peers", "leiden", folder)))
        self.show("`cluster`, just before", before, "Leiden")
        self.show("`cluster`, just after", graphc("cluster", folder, "--out", self.fresh("graph")), "Leiden")

    def stages(self) -> None:
        folder = self.graph(dump := self.dump(self.rows))
        for options in ("--method paper --iterations 50 --gamma 40", "--effort low"):
            measured = graphc("cluster", folder, "--out", self.fresh(), *options.split())
            self.show(f"`cluster {options}`", measured, "Leiden")
        for command, options in (("ingest", "--workers 2 --memory-limit 1GB"), ("cluster", "--memory-limit 1.5GB")):
            measured = graphc(command, dump if command == "ingest" else folder, "--out", self.fresh(), *options.split())
            self.show(f"`{command} {options}`", measured)

    def communities(self) -> None:
        ours = graphc("run", self.dump(self.rows), "--out", folder := self.fresh(), "--resolution", 1)
        leiden = measure("benchmarks.peers", "leiden", folder, "--resolution", 1)
        self.show("Leiden at resolution 1", _call_alone(leiden))
        self.show("`run --resolution 1`", ours, "Leiden at resolution 1")

    def modularity(self) -> None:
        """On the positive edges alone, where the objective is 1 minus modularity."""
        graphc("ingest", self.dump(self.rows), "--out", whole := self.fresh())
        friends = self.folder / "friends.parquet"
        pq.write_table(pq.read_table(whole / "edges", filters=pc.field("sign") > 0), friends)
        folder = self.graph(friends)
        self.show("Louvain", _call_alone(measure("benchmarks.peers", "louvain", folder, "--resolution", 1)))
        options = "--resolution 1 --effort low"
        self.show(f"`cluster {options}`", graphc("cluster", folder, *options.split()), "Louvain")

    def validation(self) -> None:
        folder = self.graph(self.dump(self.rows))
        self.show("`cluster`", graphc("cluster", folder))
        self.show("`validate`", graphc("validate", folder), "`cluster`")
        edges = pq.read_table(folder / "edges", columns=["source", "target"])
        for end, kind in (("source", "user"), ("target", "item")):
            hub = pc.field("vertex") == pc.mode(edges[end])[0]["mode"]
            name = pq.read_table(folder / "vertices", filters=hub)["id"][0].as_py()
            self.show(
                f"`explain`, the {kind} with most edges",
                self.median(functools.partial(graphc, "explain", folder, name)),
            )
        self.show("`describe`", graphc("describe", folder), "`cluster`")
        self.show("`report`", graphc("report", folder))

    def nightly(self) -> None:
        """Whole nights, in a folder that is its own `--previous`. Tonight's file is the dump's last hundredth."""
        (lake := self.fresh("lake")).mkdir()
        with self.dump(self.rows).open("rb") as rows:
            for path, count in ((lake / "1.csv", self.rows * 100 // 101), (self.folder / "2.csv", None)):
                with path.open("wb") as sink:
                    sink.writelines(itertools.islice(rows, count))
        for options in ("--resolution 1 --balance counts", "--duplicates latest"):
            line, home = ["run", lake, *options.split(), "--out"], self.fresh("nights")
            graphc(*line, home, "--previous", home)
            (self.folder / "2.csv").rename(lake / "2.csv")
            self.show(cold := f"`run {options}`", graphc(*line, self.fresh()))
            self.show("the night", warm := graphc(*line, home, "--previous", home), cold)
            print(warm.result["changes"]["vertices"], warm.result["seconds"], file=sys.stderr)
            (lake / "2.csv").rename(self.folder / "2.csv")

    def files(self) -> None:
        graphc("generate", _FILE_ROWS * _FILES, many := self.fresh("many"), "--parts", _FILES, "--compression", "none")
        for command in ("ingest", "run"):
            one = self.median(lambda: graphc(command, self.dump(_FILE_ROWS * _FILES), "--out", self.fresh()))  # noqa: B023
            self.show(whole := f"`{command}` of one file", one)
            self.show("of many", self.median(lambda: graphc(command, many, "--out", self.fresh())), whole)  # noqa: B023

    def first_run(self) -> None:
        """With an empty cache of kernels."""
        dump = self.dump(200_000)
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(self.fresh("kernels"))):
            self.show("the first `run`, on 200,000 rows", graphc("run", dump, "--out", self.fresh()))

    def cores(self) -> None:
        self.show("`run`", graphc("run", self.dump(self.rows), "--out", self.fresh()))
        self.show("`run` on one core", graphc("run", self.dump(self.rows), "--out", self.fresh(), cores=1), "`run`")

    def small(self) -> None:
        self.show("`run` on 10,000 rows", self.median(lambda: graphc("run", self.dump(10_000), "--out", self.fresh())))
        self.show("`run` on a tenth", graphc("run", self.dump(self.rows // 10), "--out", self.fresh()))

    def tenfold(self) -> None:
        if "`run`" not in self.seconds:
            self.show("`run`", graphc("run", self.dump(self.rows), "--out", self.fresh()))
        measured = graphc("run", self.dump(10 * self.rows), "--out", self.fresh())
        self.show("`run` on ten times the rows", measured, "`run`")
        print(f"\nTen times the rows: {measured.result['graph']}, seconds {measured.result['seconds']}")

    def amazon(self) -> None:
        dump = self.dump(_AMAZON_ROWS, _AMAZON_FILES)
        measured = graphc("run", dump, "--out", self.fresh(), "--memory-limit", "20GB")
        self.show("`run --memory-limit 20GB` at the size of all Amazon", measured)
        print(f"\nAll Amazon: {measured.result['graph']}, seconds {measured.result['seconds']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=22_500_000)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_USUAL, help="default: all but the last two")
    parser.add_argument("--dumps", help="a folder that keeps the dumps between runs (default: they are deleted)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = _Bench(Path(folder), Path(arguments.dumps or folder).resolve(), arguments.rows)
        bench.warm_up()
        print_header(["command", "seconds", "ratio", "memory GB", "disk GB", "objective", "lower bound"])
        for part in _PARTS:
            if part in arguments.parts:
                getattr(bench, part)()


if __name__ == "__main__":
    main()
