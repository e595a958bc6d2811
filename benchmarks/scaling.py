"""Time `graphc cluster` on several sets of one-thread workers, and check that all give the same labels.

The limit for two workers is half the time of two one-worker runs side by side, which slow each other as the workers do.
"""

import argparse
import statistics
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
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


def _limit(graph: str, options: str) -> float:
    with ThreadPoolExecutor(2) as pool:
        return max(measured.seconds for measured, _ in pool.map(lambda _: _cluster(graph, "1", options), range(2))) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", help="an ingested folder, with its components")
    parser.add_argument("workers", nargs="+", help="how many, and perhaps their memory: 1 2 8x800MB")
    parser.add_argument("--repeats", type=int, default=1, help="in turns; the median time is shown")
    parser.add_argument("--options", default="", help="of graphc cluster")
    parser.add_argument("--limit", action="store_true", help="also find the limit for two workers, in each turn")
    given, turns, limits = parser.parse_args(), [], []
    for _ in range(given.repeats):
        turns.append([_cluster(given.graph, workers, given.options) for workers in given.workers])
        limits += [_limit(given.graph, given.options)] if given.limit else []
    seconds = [statistics.median(measured.seconds for measured, _ in runs) for runs in zip(*turns, strict=True)]
    print_header(["workers", "seconds", "speed-up", "over the limit", "largest process GB", "objective", "labels"])
    for workers, median, runs in zip(given.workers, seconds, zip(*turns, strict=True), strict=True):
        print_row(
            workers,
            f"{median:.1f}",
            f"{seconds[0] / median:.2f}",
            f"{median / statistics.median(limits):.2f}" if limits else "",
            f"{max(measured.process_gigabytes for measured, _ in runs):.2f}",
            f"{runs[0][0].result['quality']['objective']:.4f}",
            " ".join(sorted({f"{checksum:08x}" for _, checksum in runs})),
        )


if __name__ == "__main__":
    main()
