"""Time `graphc cluster` on several sets of one-thread workers, and check that all give the same labels."""

import argparse
import statistics
import tempfile
import zlib
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.measuring import Measured, graphc, print_header, print_row


def _labels_checksum(folder: Path) -> int:
    checksum = 0
    for part in sorted((folder / "labels").glob("*.parquet")):
        checksum = zlib.crc32(pq.read_table(part, columns=["cluster"])["cluster"].to_numpy().tobytes(), checksum)
    return checksum


def _cluster(graph: str, workers: str, options: str) -> tuple[Measured, int]:
    count, _, limit = workers.partition("x")
    flags = ["--workers", count, "--threads", "1", *["--memory-limit", limit] * bool(limit), *options.split()]
    with tempfile.TemporaryDirectory() as out:
        return graphc("cluster", Path(graph).resolve(), "--out", out, *flags), _labels_checksum(Path(out))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", help="an ingested folder, with its components")
    parser.add_argument("workers", nargs="+", help="how many, and perhaps their memory: 1 2 8x800MB")
    parser.add_argument("--repeats", type=int, default=1, help="in turns; the median time is shown")
    parser.add_argument("--options", default="", help="of graphc cluster")
    given = parser.parse_args()
    turns = [[_cluster(given.graph, workers, given.options) for workers in given.workers] for _ in range(given.repeats)]
    seconds = [statistics.median(measured.seconds for measured, _ in runs) for runs in zip(*turns, strict=True)]
    print_header(["workers", "seconds", "speed-up", "largest process GB", "objective", "labels"])
    for workers, median, runs in zip(given.workers, seconds, zip(*turns, strict=True), strict=True):
        print_row(
            workers,
            f"{median:.1f}",
            f"{seconds[0] / median:.2f}",
            f"{max(measured.process_gigabytes for measured, _ in runs):.2f}",
            f"{runs[0][0].result['quality']['objective']:.4f}",
            " ".join(sorted({f"{checksum:08x}" for _, checksum in runs})),
        )


if __name__ == "__main__":
    main()
