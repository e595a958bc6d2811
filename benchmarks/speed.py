"""Time graphc beside DuckDB and Leiden on a synthetic dump the size of Amazon Books. Use an idle machine."""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.measuring import Measured, graphc, measure, print_header, print_row

_PARTS = ("peers", "stages", "communities", "cores", "workers", "small", "tenfold")
_DISK_PER_ROW = 130  # Bytes of the dump, the temporary files and the results together.
_REPEATS = 5  # Of commands that take seconds.


class _Bench:
    def __init__(self, folder: Path, dumps: Path, rows: int) -> None:
        self.folder, self.dumps, self.rows = folder, dumps, rows
        self.seconds: dict[str, float] = {}

    def dump(self, rows: int) -> Path:
        path = self.dumps / f"{rows}.csv"
        if not path.exists():
            if shutil.disk_usage(self.folder).free < _DISK_PER_ROW * rows:
                raise SystemExit(f"{rows:,} rows need {_DISK_PER_ROW * rows / 1e9:.0f} GB free in {self.folder}.")
            graphc("generate", rows, path)
        return path

    def fresh(self, name: str = "scratch") -> Path:
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return self.folder / name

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

    def peers(self) -> None:
        self.show("DuckDB", measure("benchmarks.peers", "duckdb", self.dump(self.rows), "--out", self.fresh()))
        graphc("ingest", self.dump(self.rows), "--out", folder := self.fresh())
        leiden = measure("benchmarks.peers", "leiden", folder)
        self.show("Leiden", leiden._replace(seconds=leiden.result["seconds"]))

    def stages(self) -> None:
        dump, folder = self.dump(self.rows), self.fresh("graph")
        self.show("`ingest`", graphc("ingest", dump, "--out", folder), "DuckDB")
        self.show("`components`", graphc("components", folder), "DuckDB")
        for options in ("--method paper --iterations 50 --gamma 40", "--effort low", ""):
            measured = graphc("cluster", folder, "--out", self.fresh(), *options.split())
            self.show(f"`{f'cluster {options}'.strip()}`", measured, "Leiden")
        for command, options in (("ingest", "--workers 2 --memory-limit 1GB"), ("cluster", "--memory-limit 1.5GB")):
            measured = graphc(command, dump if command == "ingest" else folder, "--out", self.fresh(), *options.split())
            self.show(f"`{command} {options}`", measured)

    def communities(self) -> None:
        ours = graphc("run", self.dump(self.rows), "--out", folder := self.fresh(), "--resolution", 1)
        leiden = measure("benchmarks.peers", "leiden", folder, "--resolution", 1)
        self.show("Leiden at resolution 1", leiden._replace(seconds=leiden.result["call_seconds"]))
        self.show("`run --resolution 1`", ours, "Leiden at resolution 1")

    def cores(self) -> None:
        self.show("`run`", graphc("run", self.dump(self.rows), "--out", self.fresh()))
        self.show("`run` on one core", graphc("run", self.dump(self.rows), "--out", self.fresh(), cores=1), "`run`")

    def workers(self) -> None:
        graphc("ingest", self.dump(self.rows // 10), "--out", folder := self.fresh("tenth"))
        graphc("components", folder)
        options = ["--method", "paper", "--iterations", "1024", "--threads", "1", "--workers"]
        two = self.median(lambda: graphc("cluster", folder, "--out", self.fresh(), *options, 2))
        one = self.median(lambda: graphc("cluster", folder, "--out", self.fresh(), *options, 1))
        self.show("two workers", two)
        self.show("one worker", one, "two workers")
        self.show("two workers, the stage alone", two._replace(seconds=two.result["seconds"]["cluster"]))
        self.show(
            "one worker, the stage alone",
            one._replace(seconds=one.result["seconds"]["cluster"]),
            "two workers, the stage alone",
        )

    def small(self) -> None:
        self.show("`run` on 10,000 rows", self.median(lambda: graphc("run", self.dump(10_000), "--out", self.fresh())))
        self.show("`run` on a tenth", graphc("run", self.dump(self.rows // 10), "--out", self.fresh()))

    def tenfold(self) -> None:
        if "`run`" not in self.seconds:
            self.show("`run`", graphc("run", self.dump(self.rows), "--out", self.fresh()))
        measured = graphc("run", self.dump(10 * self.rows), "--out", self.fresh())
        self.show("`run` on ten times the rows", measured, "`run`")
        print(f"\nTen times the rows: {measured.result['graph']}, seconds {measured.result['seconds']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=22_500_000)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS[:-1], help="default: all but tenfold")
    parser.add_argument("--dumps", help="a folder that keeps the dumps between runs (default: they are deleted)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = _Bench(Path(folder), Path(arguments.dumps or folder).resolve(), arguments.rows)
        graphc(
            "run", bench.dump(min(arguments.rows, 2_000_000)), "--out", bench.fresh(), "--effort", "low"
        )  # Compiles.
        print_header(["command", "seconds", "ratio", "memory GB", "disk GB", "objective", "lower bound"])
        for part in _PARTS:
            if part in arguments.parts:
                getattr(bench, part)()


if __name__ == "__main__":
    main()
