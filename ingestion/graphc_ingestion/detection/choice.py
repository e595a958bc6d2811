"""A choice of columns, and the words with which messages offer another."""

import re
from typing import NamedTuple

from graphc_ingestion.advice import SAY_CODES
from graphc_ingestion.detection.names import tables_of_ends
from graphc_ingestion.detection.sample import Sample
from graphc_ingestion.errors import NoEdges
from graphc_ingestion.layouts import Layout

NAME_THEM = "name them with --columns SOURCE,TARGET,VALUE"
PRODUCT_METADATA = "this is product metadata, with no reviewers; give the reviews or ratings file."


class Choice(NamedTuple):
    """The columns that are taken for source, target and value, and the layout that they suggest."""

    layout: Layout
    places: tuple[int, ...]
    is_guess: bool = False
    is_by_words: bool = False  # Only a word in a name says that it is bipartite.
    alternative: str = ""  # A warning, which names other columns that would make a graph too.


def option_for(sample: Sample, places: tuple[int, ...]) -> str:
    """Return the `--columns` option that would choose these columns, by name where that is simple."""
    tables = tables_of_ends(sample.names, places[:2]) if sample.names else [[], []]
    entries = [[*tables[0], places[0]], [*tables[1], places[1]], *([place] for place in places[2:])]
    are_plain = bool(sample.names) and all(re.fullmatch(r"[\w.]+", sample.names[at]) for one in entries for at in one)
    return "--columns " + ",".join(
        "+".join(sample.names[at] if are_plain else str(at + 1) for at in entry) for entry in entries
    )


def no_values(sample: Sample) -> NoEdges:
    """Return the error for a sample in which no source, target and value could be found."""
    if_words = f"If the values are words, {SAY_CODES}."
    if sample.names and (len(sample.columns) > 2 or sample.framing.syntax != "csv"):
        return NoEdges(
            f"{sample.file}: cannot tell the source, target and value among the columns {listed(sample)}; "
            f"{NAME_THEM}. {if_words}"
        )
    return NoEdges(
        f"{sample.file}: no line holds a source, a target and a value, as a signed graph needs; "
        f"if they are there, see --delimiter and --columns. {if_words}"
    )


def listed(sample: Sample) -> str:
    """Return the first names of a sample's columns, as text for a message."""
    return ", ".join(name[:40] for name in sample.names[:30])
