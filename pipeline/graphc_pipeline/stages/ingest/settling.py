"""Settle what could not be known before all was read, and gather the warnings that remain."""

import collections
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from graphc_ingestion.cleaning.block_stats import IdOverlap, merge_value_stats
from graphc_ingestion.detection import folders, scales, sides
from graphc_ingestion.detection.detect import Detection
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import plain
from graphc_pipeline.stages.ingest.reading import Inputs, PlacedBlock

_MOST_WARNINGS = 3  # About single files.


class Settled(NamedTuple):
    """The parsed blocks once their values and the kind of graph have been decided."""

    placed: list[PlacedBlock]  # Each with a dialect that says stars or sign.
    is_bipartite: bool
    warnings: list[str]
    open_sides: PlacedBlock | None  # Of a file whose kind of graph was only told by its values.

    def warnings_with(self, found: IdOverlap) -> list[str]:
        """Return all the warnings, with one on the kind of graph if the overlap of its ids speaks against it."""
        if not (place := self.open_sides):
            return self.warnings
        warning = sides.warning_about(
            place.dialect, self.is_bipartite, found, [place.id_stats for place in self.placed]
        )
        return self.warnings + [f"{place.name}: {warning}"] * bool(warning)


def _pool(dialect: Dialect) -> tuple[Any, ...]:
    """Return a key that is equal for files that name their columns alike, whose values are judged together."""
    return dialect.layout, tuple(map(plain, dialect.names[:3])), dialect.values


def _refuse_negative_stars(placed: Sequence[PlacedBlock]) -> None:
    """Raise an error at the first negative value in a file that was only guessed to hold stars."""
    for place in placed:
        if place.dialect.values == "stars" and not place.dialect.is_sure_of_values and place.parsed["first_negative"]:
            line, value = place.parsed["first_negative"]
            raise InputError(
                f"{place.name}, line {place.first_line + line}: the value {value:g} is not a star rating, though the "
                "file's names or ids say stars. If this column holds signed weights, pass --values sign; to reject "
                f'such rows, pass --values stars; if it means "not rated", pass --missing={value:g}.'
            )


def _is_bipartite(placed: Sequence[PlacedBlock]) -> bool:
    """Say whether the graph is bipartite, and raise `InputError` if the files disagree.

    Unless a file's dialect says which it is, star ratings count as bipartite and signed weights do not.
    """
    verdicts = {}
    for place in (place for place in placed if place.parsed["rows"]):
        is_bipartite = place.dialect.bipartite
        verdicts[place.dialect.values == "stars" if is_bipartite is None else is_bipartite] = place.name
    if len(verdicts) > 1:
        raise InputError(
            f"{verdicts[True]} links users to items, but {verdicts[False]} links vertices of one kind; "
            "give only the files that belong together, or pass --bipartite or --no-bipartite."
        )
    return True in verdicts


def _file_warnings(inputs: Inputs, placed: Sequence[PlacedBlock]) -> list[str]:
    """Return the first few warnings about single files, and any that the files do not belong together."""
    warnings = [
        f"{member.name}: {warning}"
        for member in inputs.members
        for warning in (*member.detection.warnings, member.detection.alternative)
        if warning
    ]
    warnings += [f"{place.name}: {warning}" for place in placed if (warning := sides.rounding(place.id_stats))][:1]
    by_file = collections.defaultdict(list)
    for place in placed:
        by_file[place.name].append(place.value_stats)
    stats_by_part = {name: merge_value_stats(found) for name, found in by_file.items()}
    with_rows = [
        member for member in inputs.members if member.name in stats_by_part and stats_by_part[member.name].rows
    ]
    return warnings[:_MOST_WARNINGS] + folders.mixing(with_rows, stats_by_part)


def settle(inputs: Inputs, hints: Hints, neutral: str) -> Settled:
    """Decide what the values and the ids are, now that all have been seen, and parse again what that changes."""
    placed = inputs.placed()
    warnings, pools = _file_warnings(inputs, placed), collections.defaultdict(list)
    for place in placed:
        pools[_pool(place.dialect)].append(place)
    try:
        _refuse_negative_stars(placed)
        verdicts = {
            key: scales.scale_of(
                pool[0].name,
                [place.detection for place in pool],
                merge_value_stats(place.value_stats for place in pool),
                hints,
                neutral,
            )
            for key, pool in pools.items()
        }
    except InputError as error:
        raise folders.refusal_with(
            str(error), [warning for warning in warnings if warning.partition(": ")[2] not in str(error)]
        ) from None
    is_settled = not warnings and all(verdict.is_settled for verdict in verdicts.values())
    has_likelier_cause = any(member.detection.warnings or member.detection.alternative for member in inputs.members)
    if not has_likelier_cause:
        warnings += [f"{pools[key][0].name}: {verdict.warning}" for key, verdict in verdicts.items() if verdict.warning]

    @functools.cache
    def settled(detection: Detection) -> Detection:
        values = detection.dialect.values or verdicts[_pool(detection.dialect)].values
        return dataclasses.replace(detection, dialect=dataclasses.replace(detection.dialect, values=values))

    def with_values(place: PlacedBlock) -> PlacedBlock:
        return place._replace(detection=settled(place.detection))

    is_bipartite = _is_bipartite([with_values(place) for place in placed])
    has_floats = bool(placed) and sides.have_floats([place.id_stats for place in placed], is_bipartite)

    def amend(place: PlacedBlock) -> Dialect:
        """Return the dialect that a block should have been parsed with.

        It differs if the ids turned out to be written as floats, or if values above 5 were accepted in what turned out
        to be star ratings.
        """
        dialect = with_values(place).dialect
        has_strays = dialect.values == "stars" and place.value_stats.above_five and hints.threshold is None
        if has_floats or has_strays:
            return dataclasses.replace(dialect if hints.threshold is None else place.dialect, has_float_ids=has_floats)
        return place.dialect

    inputs.read_again(amend)
    placed = list(map(with_values, inputs.placed()))
    is_open = (
        is_settled
        and hints.bipartite is None
        and all(place.dialect.bipartite is None or place.detection.is_by_words for place in placed)
    )
    return Settled(placed, is_bipartite, warnings, next(iter(placed), None) if is_open else None)
