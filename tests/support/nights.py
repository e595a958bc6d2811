"""Nights of planted camps, the ways in which they go wrong, and what a reader of their folder sees."""

import random

import pyarrow as pa
import pyarrow.parquet as pq

QUICK = {"effort": "low", "iterations": 4}
RESULT_TABLES = ("vertices", "edges", "rejects", "components", "labels", "clusters", "splits", "changes")


def votes(count=3000, people=400, camps=8):
    """The first rows of one endless stream. Half the votes are within a camp, and one in twenty has the wrong sign."""
    draw, rows = random.Random(0), {}
    while len(rows) < count:
        one = draw.randrange(people)
        other = draw.randrange(people) if draw.random() < 0.5 else (one + camps * draw.randrange(people)) % people
        sign = (1 if one % camps == other % camps else -1) * (-1 if draw.random() < 0.05 else 1)
        if one != other:
            rows.setdefault((min(one, other), max(one, other)), sign)
    return [(f"person{one}x", f"person{other}x", sign) for (one, other), sign in rows.items()]


BAD_NIGHTS = {
    "flipped": lambda rows: [(one, other, -sign) for one, other, sign in rows],
    "halved": lambda rows: rows[::2],
    "one row": lambda rows: rows[:1],
}


def as_csv(rows):
    return "source,target,sign\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def ids_in(labels):
    return dict(zip(labels["id"].to_pylist(), labels["cluster_id"].to_pylist(), strict=True))


def contents(folder):
    """The bytes of every file that a reader may look at, by its path."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {name: path.read_bytes() for path in files if "_graphc" not in (name := str(path.relative_to(folder)))}


def top_level(folder):
    return {path: content for path, content in contents(folder).items() if not path.startswith("runs/")}


def read_table(fs, folder):
    """Read a folder of Parquet files without graphc."""
    return pa.concat_tables(
        pq.read_table(pa.BufferReader(content)) for _, content in sorted(fs.cat(fs.find(folder)).items())
    )
