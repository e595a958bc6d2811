"""Compare `--center` with every threshold on planted tastes, and time it on a large dump."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

import graphc
from benchmarks import measuring
from benchmarks.measuring import print_header, print_row
from benchmarks.shapes import Array

THRESHOLDS = (1.5, 2.5, 3.5, 4.5)
_GROUPS = 4


def biased_tastes(seed: int, users: int = 1200, items: int = 400, each: int = 50) -> tuple[dict[str, Array], Array]:
    """Return ratings of random items, and each user's group. Kind users and good items outweigh a shared taste."""
    rng = np.random.default_rng(seed)
    user, item = np.divmod(rng.choice(users * items, users * each, replace=False), items)
    biases = rng.normal(0, 0.9, users)[user] + rng.normal(0, 0.9, items)[item]
    taste = np.where(user % _GROUPS == item % _GROUPS, 0.6, -0.2)
    stars = np.rint(3.3 + biases + taste + rng.normal(0, 0.5, len(user))).clip(1, 5)
    return {"user": user, "item": item, "rating": stars}, np.arange(users) % _GROUPS


def recovery(ratings: dict[str, Array], groups: Array, **options: Any) -> float:
    """Return the adjusted Rand index of the users' clusters against their planted groups."""
    run = graphc.cluster_edges(ratings, **options)
    is_user = run.kinds == "user"
    return float(adjusted_rand_score(groups[run.ids[is_user]], run.membership[is_user]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dump", nargs="?", type=Path, help="ratings to time the ingest on")
    dump = parser.parse_args().dump
    if dump:
        print_header(["ingest", "seconds", "GB"])
        for options in ([], ["--weighted"], ["--center"]):
            with tempfile.TemporaryDirectory() as out:
                run = measuring.graphc("ingest", dump.resolve(), "--out", out, *options)
            print_row(" ".join(options) or "default", f"{run.seconds:.1f}", f"{run.gigabytes:.2f}")
        return
    ratings, groups = biased_tastes(0)
    print_header(["options", "`--center`", "best threshold"])
    goals: list[dict[str, Any]] = [
        {"resolution": 1, "balance": "counts"},
        {"max_clusters": _GROUPS},
        {"method": "nested"},
    ]
    for goal in goals:
        ways = [
            {"threshold": threshold, "weighted": weighted} for threshold in THRESHOLDS for weighted in (False, True)
        ]
        best = max(recovery(ratings, groups, **goal, **way) for way in ways)
        print_row(goal, f"{recovery(ratings, groups, center=True, **goal):.3f}", f"{best:.3f}")


if __name__ == "__main__":
    main()
