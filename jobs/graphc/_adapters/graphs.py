"""Adapt the graphs of networkx and igraph, which are known by their methods so that neither need be installed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from graphc._adapters.given import TITLE, Given, to_arrow, unlinked_among, vertices_named
from graphc._calls import CutCall
from graphc_ingestion.detection import names
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import VALUE_NAMES, find, plain
from graphc_pipeline.options import ObjectiveOptions

Attributes = Mapping[str, Sequence[Any]]  # For each name, its value on every edge, or None.


def by_name(records: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """Turn a dictionary for each edge into a list for each key, with None where an edge lacks it."""
    keys = dict.fromkeys(key for record in records for key in record)
    return {str(key): [record.get(key) for record in records] for key in keys}


def _value_name(attributes: Attributes, call: CutCall) -> str | None:
    """Return the name of the attribute that holds the edges' values, or None if they have none.

    Raises `InputError` if `call.columns` names an attribute that no edge has, or if there are numeric attributes and it
    is unclear which one is meant.
    """
    found = list(attributes)
    if call.columns:
        if missing := [str(name) for name in call.columns[2:] if name not in attributes]:
            raise InputError(f"No edge has the attribute {missing[0]}; they have {', '.join(found) or 'none'}.")
        return str(call.columns[2])
    if (place := find(VALUE_NAMES, found)) is not None:
        return found[place]
    likely = [name for name in found if names.is_value_name(name)]
    numeric = [
        name for name in found if any(isinstance(value, int | float | np.number) for value in attributes[name][:100])
    ]
    if len(likely) != 1 and numeric:
        raise InputError(
            f"Cannot tell which attribute of the edges is their value, among {', '.join(found)}; "
            f'name it, as in columns="source,target,{(likely or numeric)[0]}".'
        )
    return likely[0] if len(likely) == 1 else None


def _on_ignored_weights(weights: Sequence[Any], call: CutCall) -> list[str]:
    """Return a warning if a graph's weights differ in size, though only their signs will count."""
    numbers = {float(weight) for weight in weights if isinstance(weight, int | float | np.number)}
    if len({abs(number) for number in numbers if number}) < 2:
        return []
    is_one_cluster = (
        min(numbers) >= 0 and isinstance(call, ObjectiveOptions) and not call.terms_in_force()["resolution"]
    )
    advice = '. None is negative, so for communities also pass resolution=1 or method="nested"' * is_one_cluster
    return [f"{TITLE}: their weights count only by sign; to cluster by their size, pass weighted=True{advice}"]


def _given(nodes: Sequence[Any], ends: np.ndarray, attributes: Attributes, call: CutCall) -> Given:
    """Build the table of edges of a graph, from its nodes, its edges as pairs of indices, and their attributes.

    A node without edges gets a self-loop, so that it is labelled. A missing weight counts as 1, and if no attribute
    holds values, all edges are positive. Raises `InputError` for `bipartite=True`.
    """
    if call.bipartite:
        raise InputError("The nodes of a graph object are distinct already; leave out bipartite=True.")
    vertices, name = vertices_named(nodes), _value_name(attributes, call)
    unlinked = unlinked_among(len(nodes), ends)
    wanted = [key for key in attributes if key == name or (plain(key) == "weight" and call.weighted)]
    if call.duplicates == "latest":
        wanted += (
            [str(call.columns[3])] if call.columns and call.columns[3:] else list(filter(names.is_time, attributes))
        )
    columns = {
        end: vertices.texts.take(np.append(ends[:, at], unlinked)) for at, end in enumerate(("source", "target"))
    }
    for key in sorted(wanted, key=lambda key: key != name):
        found = [1 if value is None and plain(key) == "weight" else value for value in attributes[key]]
        columns[key] = to_arrow(found + [next((value for value in found if value is not None), 1)] * len(unlinked))
    if name is None:
        columns["sign"] = to_arrow(np.ones(len(ends) + len(unlinked)))
    is_rating = name is not None and plain(name) in ("rating", "stars")
    chosen = ["source", "target", *map(str, call.columns[2:])] if call.columns else None
    options = {"bipartite": False, "values": call.values or (None if is_rating else "sign"), "columns": chosen}
    has_gaps = name is not None and plain(name) == "weight" and any(value is None for value in attributes[name])
    warnings = [f"{TITLE}: some have no {name}, and count as 1; give each its own"] * has_gaps
    if (
        name
        and plain(name) == "weight"
        and not (call.weighted or call.values or call.signs or call.threshold is not None)
    ):
        warnings += _on_ignored_weights(attributes[name], call)
    return Given(pa.table(columns), options | {"format": None}, warnings, [vertices])


def from_edge_data(edges: Sequence[Any], call: CutCall, nodes: Sequence[Any] = ()) -> Given:
    """Adapt edges as networkx lists them, each with a dictionary of attributes."""
    nodes = nodes or list(dict.fromkeys(end for edge in edges for end in edge[:2]))
    places = {node: place for place, node in enumerate(nodes)}
    ends = np.array([(places[source], places[target]) for source, target, _ in edges], np.int64).reshape(-1, 2)
    return _given(nodes, ends, by_name([data for *_, data in edges]), call)


def from_networkx(call: CutCall) -> Given:
    """Adapt a networkx graph."""
    return from_edge_data(list(call.edges.edges(data=True)), call, list(call.edges.nodes))


def from_igraph(call: CutCall) -> Given:
    """Adapt an igraph graph, whose ids are its vertices' names if they have any."""
    graph = call.edges
    nodes = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    return _given(nodes, ends, {name: graph.es[name] for name in graph.es.attributes()}, call)
