"""Properties of the readers on their own, without Dask or a store."""

import csv
import io
import random

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphc
from graphc_ingestion.cleaning import ids
from graphc_ingestion.cleaning.rows import validate
from graphc_ingestion.detection import detect
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError, LineError
from graphc_ingestion.readers import containers, delimited, syntaxes
from graphc_ingestion.texts import from_arrow
from tests.support import forms

SAMPLES = {name: form for name, form in forms.every_form(forms.ratings(30)).items() if name != "parquet"}
NOISE = [*(bytes([byte]) for byte in b"\n\r\t ,;\"'#%{}[]:\\-0\x00\xff"), b"\xef\xbb\xbf", b""]


def random_edits(seed):
    """Where to cut, how much, and what to put there. Now and then the cut runs to the end."""
    draw = random.Random(seed)
    return [
        (draw.random(), draw.choice([0, 0, 1, 1, 2, 3, 6] * 3 + [10**6]), draw.choice([*NOISE, draw.randbytes(4)]))
        for _ in range(draw.randint(1, 5))
    ]


def mutated(content, edits):
    for place, length, noise in edits:
        at = int(place * len(content))
        content = content[:at] + noise + content[at + length :]
    return content


def read(content, size):
    """The valid rows, and the lines of the rejects."""
    rows, rejects = [], []
    for text in containers.texts("sample", io.BytesIO(content), None):
        detection, line = detect.in_text(text.stream, Hints()), 0
        if detection.refusal:
            raise InputError(detection.refusal)
        dialect = detection.dialect
        for read_block in syntaxes.block_readers(text.stream, size, dialect):
            records = read_block()
            valid = validate(records, dialect)
            assert len(records.lines) == len(valid.value_classes) + valid.anonymous + len(valid.rejects)
            rows += zip(valid.sources.to_pylist(), valid.targets.to_pylist(), valid.value_classes.tolist(), strict=True)
            rejects += [line + number for number in valid.rejects["line"].to_pylist()]
            line += records.line_count
    return rows, rejects


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_no_mutation_crashes_a_parser_or_makes_it_depend_on_the_block_size(name):
    rows, _ = read(SAMPLES[name], 1 << 20)
    assert rows
    accepted = 0
    for seed in range(14):
        content = mutated(SAMPLES[name], random_edits(f"{name} {seed}"))
        try:
            whole = read(content, 1 << 20)
        except (InputError, LineError):
            continue
        assert read(content, 150) == whole, seed
        accepted += 1
    is_packed = not next(containers.texts(name, io.BytesIO(SAMPLES[name]), None)).is_verbatim
    assert accepted >= 3 or is_packed  # Nearly any change breaks a checksum or an encoding.


def test_a_zip_whose_index_points_before_its_start():
    with pytest.raises(InputError, match="zip file cannot be read"):
        read(mutated(SAMPLES["zip"], [(0.0625, 1, b"")]), 150)


@pytest.mark.end_to_end
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ["2014 ratings", "aws", "2014 reviews"])
def test_every_line_is_accounted_for(client, tmp_path_factory, name, seed):
    edits = random_edits(seed)
    head, _, body = SAMPLES[name].partition(b"\n")
    body = mutated(body, [edit for edit in edits if not set(edit[2]) & set(b'"#\xef')])
    folder = tmp_path_factory.mktemp("mutant")
    (folder / "in").write_bytes(head + b"\n" + body)
    options = {"max_bad_rows": 1, "neutral": "drop", "values": "stars"}
    graph = graphc.ingest(folder / "in", folder / "out", client=client, **options).summary["graph"]
    padding = bytes(range(name != "2014 reviews", 33)) + b"," * (name == "2014 ratings")
    assert graph["rows"] == (name != "aws") + sum(bool(line.strip(padding)) for line in body.split(b"\n"))
    assert graph["rows"] == sum(
        graph[count] for count in ("edges", "duplicates", "self_loops", "neutral_dropped", "anonymous", "rejected")
    )


FIELDS = st.text('ab", ;\n', min_size=1, max_size=6).map(lambda text: f"x{text}x")


@given(
    st.lists(st.lists(FIELDS, min_size=4, max_size=4), max_size=6),
    st.sampled_from(",; "),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_the_tokenizer_reads_what_the_csv_module_writes(rows, delimiter, quoting):
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(rows)
    dialect = Dialect("", "csv", positions=(3, 0, 2), delimiter=delimiter, quoting=True, width=4, comment="#")
    records = delimited.read(text.getvalue().encode(), dialect)
    columns = [column.cast(pa.large_string()).to_pylist() for column in records.fields]
    assert columns == [[row[place] for row in rows] for place in dialect.positions]
    assert not records.faults.any()


def test_colliding_hashes_never_merge_ids_and_order_does_not_matter():
    texts = [f"id{n}".encode() for n in range(400_000)]
    shuffled = np.random.default_rng(0).permutation(np.tile(np.arange(len(texts)), 2))
    once, twice = (
        ids.number(from_arrow(pa.array([texts[n] for n in order], pa.large_binary())), np.zeros(len(order), np.uint8))
        for order in (range(len(texts)), shuffled)
    )
    assert len(np.unique(once.hashes)) < len(texts) == len(once.hashes)
    assert once.ids.arrow().take(once.numbers).to_pylist() == texts
    assert np.array_equal(twice.numbers, once.numbers[shuffled])
