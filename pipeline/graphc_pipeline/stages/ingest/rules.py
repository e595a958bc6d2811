"""Warn where a default rule of ours has decided enough edges to change a result."""

from collections.abc import Mapping, Sequence

from graphc_ingestion.detection.names import time_among
from graphc_pipeline.options import GraphOptions, is_unchosen
from graphc_pipeline.stages.ingest.reading import PlacedBlock

_MANY_DISAGREEING = 0.1  # Of the edges with the rarer sign, or where only their weights differ of all edges.
_MANY_NEUTRAL_SIGNS = 0.05  # Of all edges.
_MANY_NEUTRAL_RATINGS, _FEWEST_NEUTRAL_RATINGS = 1 / 3, 20  # The middle of any scale gets its share.


def _other_rule(place: PlacedBlock, is_bipartite: bool, options: GraphOptions) -> str:
    """Return the advice on repeated pairs that suits this input."""
    detection = place.detection
    has_time = time_among(list(detection.names)) is not None or (not detection.names and len(detection.kinds) == 4)
    if is_bipartite:
        return f"if a later rating replaces an earlier one, pass --duplicates {'latest' if has_time else 'last'}"
    advice = "if a complaint outweighs praise, pass --duplicates negative"
    return advice + "; to add up their weights, pass --duplicates majority" * options.weighted


def warnings_on_rules(
    graph: Mapping[str, int],
    placed: Sequence[PlacedBlock],
    is_bipartite: bool,
    is_unordered: bool,
    options: GraphOptions,
) -> list[str]:
    """Return a warning each on disagreeing rows, neutral edges and changed ids, unless they are few or were meant."""
    warnings, place = [], placed[0]
    rarer = min(graph["negative_edges"], graph["edges"] - graph["negative_edges"]) or graph["edges"]
    pairs = graph["disagreeing_pairs"]
    share = max(min(pairs, graph["inconsistent"]) / max(rarer, 1), pairs / max(graph["edges"], 1))
    if pairs and is_unordered and options.duplicates in ("first", "last"):
        warnings.append(
            f"the rows of {pairs:,} of the pairs disagree, and a shuffled frame has no first or last row; "
            "pass --duplicates latest if it has a time, or else --duplicates majority"
        )
    elif is_unchosen(options.duplicates) and share > _MANY_DISAGREEING:
        advice = _other_rule(place, is_bipartite, options)
        warnings.append(f"the rows of {pairs:,} of the pairs disagree, and the first counts; {advice}")
    is_rated = place.dialect.values == "stars" or options.threshold is not None
    many = (
        max(_MANY_NEUTRAL_RATINGS * graph["edges"], _FEWEST_NEUTRAL_RATINGS)
        if is_rated
        else _MANY_NEUTRAL_SIGNS * graph["edges"]
    )
    has_both_signs = 0 < graph["negative_edges"] < graph["edges"]  # Or else there has been a warning on the values.
    if is_unchosen(options.neutral) and graph["neutral_edges"] > many and has_both_signs and not options.center:
        warnings.append(
            f"{graph['neutral_edges']:,} of the {graph['edges']:,} edges are neutral, and count as positive; "
            "if they are passes or say nothing, pass --neutral drop"
        )
    if respaced := [place.name for place in placed if place.parsed["respaced"]]:
        warnings.append(f"{respaced[0]}: no-break spaces within ids are read as plain spaces")
    return warnings
