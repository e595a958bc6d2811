"""Detect, from a sample, the dialect to read an input with, or why there is none."""

import dataclasses
import functools
import json
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from graphc_ingestion.advice import Measure
from graphc_ingestion.detection import columns, names
from graphc_ingestion.detection.choice import Choice
from graphc_ingestion.detection.sample import NO_VALUES, SAMPLE_ROWS, Sample, overlap
from graphc_ingestion.detection.texts import sample_text
from graphc_ingestion.dialect import BLANKS, Dialect, Hints
from graphc_ingestion.errors import EmptyText, NoEdges
from graphc_ingestion.explained import numbered, understood
from graphc_ingestion.layouts import CERTAINLY_SIGNED, CERTAINLY_STARS, EDGE_LIST, plain
from graphc_ingestion.readers import parquet
from graphc_ingestion.readers.containers import Stream

_MOST_COLUMNS = 100  # That are sampled for what they hold, where no name is known.


@dataclass(frozen=True)
class Detection:
    """What detection has made of one file: how to read it, and how sure that is."""

    dialect: Dialect  # Only right in how records are cut, if there is a refusal.
    refusal: str = ""
    warnings: tuple[str, ...] = ()
    alternative: str = ""  # A warning about the columns, which also explains any trouble with the values.
    is_guess: bool = False  # Neither names nor a banner say that these are edges.
    is_by_words: bool = False  # Only a word in a name says that it is bipartite.
    measure: Measure = ""  # Of the values.
    has_shared_ids: bool = False  # Some source in the sample is also a target.

    # What tells it from the other files in its folder.
    names: tuple[str, ...] = ()  # Of all columns, plain.
    kinds: str = ""  # For each column, `n` if it holds numbers and `t` if not.
    is_keyed: bool = False  # The first column names each row.
    has_values: bool = True  # Some column could hold values.
    is_empty: bool = False

    @functools.lru_cache(1 << 12)  # noqa: B019
    def to_json(self) -> str:
        """Return the detection as JSON, without the fields that have their defaults."""

        def said(item: Any) -> dict[str, Any]:
            return {
                field.name: value
                for field in dataclasses.fields(item)
                if (value := getattr(item, field.name)) != field.default
            }

        return json.dumps(self, default=said)

    @staticmethod
    @functools.lru_cache(1 << 12)  # The many parts of a table share a few detections.
    def from_json(text: str) -> "Detection":
        """Return the detection that `to_json` wrote."""

        def frozen(found: dict[str, Any]) -> dict[str, Any]:
            return {name: tuple(value) if isinstance(value, list) else value for name, value in found.items()}

        fields = json.loads(text, object_hook=frozen)
        return Detection(**fields | {"dialect": Dialect(**fields["dialect"])})


def _with_options(dialect: Dialect, hints: Hints) -> Dialect:
    """Return a dialect with the user's options applied on top."""
    values = dialect.values
    if hints.signs or (hints.threshold is not None and (values or dialect.layout != EDGE_LIST.name)):
        values = "sign"  # Any scale will do, so no value is a stray.
    return dataclasses.replace(
        dialect,
        values=hints.values or values,
        is_sure_of_values=dialect.is_sure_of_values or bool(hints.values),
        bipartite=dialect.bipartite if hints.bipartite is None else hints.bipartite,
        threshold=hints.threshold,
        is_distance=hints.is_distance,
        signs=hints.signs,
        is_weighted=hints.is_weighted,
        missing=hints.missing,
        since=hints.since,
    )


def _dialect(sample: Sample, choice: Choice, hints: Hints) -> Dialect:
    """Return the dialect for a sample and a choice of its columns."""
    layout = sample.declared if sample.framing.syntax != "csv" and sample.declared else choice.layout
    extras = columns.extras(sample, choice.places, hints)
    filtered = columns.filtered(sample, hints)
    places = (*choice.places[:3], *(place for _, place in extras), *filtered.values())
    chosen = [sample.names[place] for place in places] if sample.names else []
    sources, targets, value = (sample.column(place) for place in places[:3])
    values, bipartite, value_name = layout.values, layout.bipartite, plain(chosen[2]) if chosen else ""
    if columns.are_amazon_ids(sources, targets):
        values, bipartite = "stars", True
    is_unsigned, time = places[1] == places[2], dict(extras).get("time")
    if value_name in CERTAINLY_SIGNED.split() or value.has_words or is_unsigned:
        values = "sign"
    return dataclasses.replace(
        sample.framing,
        layout=layout.name,
        names=tuple(chosen),
        positions=places,
        extras=tuple(role for role, _ in extras),
        is_unsigned=is_unsigned,
        width=sample.framing.width or 2 * is_unsigned,  # So that a later row with a value is not read without it.
        where=tuple(filtered),
        values=values,
        is_sure_of_values=value_name in CERTAINLY_STARS.split(),
        has_words=value.has_words,
        bipartite=bipartite,
        anonymous=layout.anonymous,
        ticks=1 if time is None else sample.column(time).ticks or 1,
        quoting=layout.quoting or sample.framing.quoting or sample.framing.delimiter not in ("\t", BLANKS),
    )


def _outline(sample: Sample) -> Detection:
    """Return a partial detection, with the facts that compare a file with the others in its folder.

    It describes the names and contents of the columns, but does not choose the source, target and value.
    """
    named = sample.names or [""] * len(sample.columns)
    found = [
        pair
        for pair in zip(named[:_MOST_COLUMNS], sample.columns, strict=False)
        if not sample.names or not names.is_index(pair[0])
    ]
    could_hold_values = [
        column.rank > NO_VALUES and not names.is_id(name) for name, column in (found if sample.names else found[2:])
    ]
    return Detection(
        sample.framing,
        warnings=tuple(sample.warnings),
        names=tuple(map(plain, sample.names[:_MOST_COLUMNS])),
        kinds="".join("n" if column.is_numeric else "t" for column in sample.columns[:_MOST_COLUMNS]),
        is_keyed=bool(found) and found[0][1].is_key,
        has_values=len(found) > 2 and any(could_hold_values),
    )


def in_sample(sample: Sample, hints: Hints) -> Detection:
    """Detect how to read the input that a sample was taken from.

    An input that holds no edges gets a detection with a `refusal`, and raises nothing. `InputError` is raised if the
    options need a time column and there is none, or filter a layout that has no columns.
    """
    if sample.framing.layout:  # It has no columns to choose from.
        columns.extras(sample, (0, 1, 2), hints)
        columns.filtered(sample, hints)
        return Detection(_with_options(sample.framing, hints), warnings=tuple(sample.warnings))
    sample = dataclasses.replace(sample, rows=[[understood(cell, hints) for cell in row] for row in sample.rows])
    outline = _outline(sample)
    try:
        choice = columns.choose(sample, hints)
        dialect = _dialect(sample, choice, hints)
    except NoEdges as error:
        return dataclasses.replace(outline, refusal=str(error))
    return dataclasses.replace(
        outline,
        dialect=_with_options(dialect, hints),
        alternative=choice.alternative,
        is_by_words=choice.is_by_words,
        measure="codes" if sample.column(choice.places[2]).has_gaps else names.measure_of("".join(dialect.names[2:3])),
        is_guess=choice.is_guess or (not sample.names and numbered(hints) is not None),
        has_shared_ids=overlap(*(sample.column(place) for place in choice.places[:2])) > 0,
    )


def in_text(stream: Stream, hints: Hints) -> Detection:
    """Detect how to read a text, and leave `stream` where it was."""
    try:
        return in_sample(sample_text(stream, hints), hints)
    except EmptyText as error:
        return Detection(Dialect("", "csv"), refusal=str(error), is_empty=True)


def cells_of(column: pa.Array) -> list[str]:
    """Return the values of a column as short texts, for a sample."""
    try:
        return ["" if cell is None else str(cell)[:200] for cell in column.to_pylist()]
    except (pa.ArrowException, ValueError, OverflowError):  # Such as a date that Python cannot hold.
        return ["?"] * len(column)


def in_parquet(
    name: str, file: pq.ParquetFile, places: parquet.Places, table: parquet.TableFile, first_group: int, hints: Hints
) -> Detection:
    """Detect how to read a Parquet file, from its column names and the first live rows from `first_group` on.

    `places` maps each column name to its name in the file, or to its one constant value. If the names match a layout or
    `--columns`, only the matched columns, those named like values and any needed time column are sampled. Otherwise, or
    if a needed time has no telling name, the first `_MOST_COLUMNS` are.
    """
    titles = list(places)
    match, time = names.exact(titles, hints), names.time_among(titles) if hints.needs_time else -1
    values = (place for place, title in enumerate(titles) if names.is_value_name(title))
    wanted = (
        sorted({*match.places, time, *values} - {-1})
        if match and time is not None
        else range(min(len(titles), _MOST_COLUMNS))
    )
    rows: list[list[str]] = []
    if file.metadata.num_rows:
        groups = range(first_group, file.num_row_groups)
        for batch in parquet.batches(file, [places[titles[at]] for at in wanted], groups, SAMPLE_ROWS, table):
            cells, count = dict(zip(wanted, map(cells_of, batch.columns), strict=True)), len(batch.columns[0])
            rows += [[cells[at][row] if at in cells else "" for at in range(len(titles))] for row in range(count)]
            if 2 * len(rows) >= SAMPLE_ROWS:
                break
    return in_sample(Sample(name, Dialect("", "parquet"), titles, rows), hints)
