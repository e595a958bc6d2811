"""Suggest what to try next, from what a run and its validation show."""

import shlex
from collections.abc import Iterator
from typing import Any, NamedTuple

from graphc._phrases import percent
from graphc._verdict import are_mostly_unstable
from graphc_pipeline.options import NOT_FOR_NESTED, ClusterOptions, declared, flag
from graphc_pipeline.stages.survey import Survey

_DUST = 0.2  # Of the vertices, in clusters of under 5.
_WIDE_GAP = 0.05
_LONGEST_ID = 80
_FEWEST_TO_HALVE = 4  # Clusters.
_SEARCH = ("iterations", "gamma")  # The summary has their values even where the graph's size chose them.


class Advice(NamedTuple):
    """One suggestion, and the command that follows it."""

    reason: str
    command: str  # DIR is this run's folder, and GRAPH that of its graph.


def _options_after(options: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return a run's own options of clustering with some `changes`, without those that are at their defaults."""
    chosen = options | changes
    if chosen["method"] == "nested":
        chosen |= {name: getattr(ClusterOptions, name) for name in (*NOT_FOR_NESTED, "balance")}
    return {
        field.name: chosen[field.name]
        for field in declared(ClusterOptions)
        if chosen[field.name] != field.default and field.name not in _SEARCH
    }


def _other_goals(summary: dict[str, Any], survey: Survey) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the other kinds of clusters that are worth a look, each as a reason and the options to change."""
    options, validation = summary["options"], summary.get("validation", {})
    verdict, largest = validation.get("verdict"), survey["groups"][0]["size"] / summary["graph"]["vertices"]
    communities = {"method": "refined", "balance": "counts", "alpha": 0.5, "beta": 1.0, "max_clusters": None}
    second = survey["groups"][1]["size"] if len(survey["groups"]) > 1 else 0
    if largest > 0.5 and survey["groups"][0]["size"] > 2 * second:  # Two camps are no giant.
        reason = f"One cluster holds {percent(largest)} of the vertices. Look for communities within communities."
        yield reason, {"method": "nested"}
        reason = "For one level of smaller communities, raise the resolution."
        yield reason, communities | {"resolution": max(2 * options["resolution"], 1)}
    elif validation and are_mostly_unstable(validation):
        reason = (
            "Most of these clusters do not come back. The nested method keeps only splits that unseen edges confirm."
        )
        yield reason, {"method": "nested"}
    elif verdict in ("weak", "chance") and not options["resolution"]:
        reason = "The signs alone tell little here. Communities, which must also be dense, may tell more."
        yield reason, communities | {"resolution": 1}
    elif options["resolution"] and not options["max_clusters"] and verdict != "chance":
        yield "For finer communities, double the resolution.", {"resolution": 2 * options["resolution"]}
        # A lower resolution often gives one giant and dust. A limit on their number cannot.
        count = sum(count for size, count in survey["sizes"] if size >= summary["graph"]["vertices"] / 200)
        if count >= _FEWEST_TO_HALVE:
            yield "For fewer and broader ones, limit their number.", {"max_clusters": count // 2}


def _other_clusterings(summary: dict[str, Any], survey: Survey) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the other clusterings that are worth trying on this graph, each as a reason and the options to change."""
    options, quality = summary["options"], summary["quality"]
    if quality["stopped_early"]:
        yield "The time limit cut this run short. Let it finish.", {"time_limit": None}
    if options["method"] == "nested":
        return
    yield from _other_goals(summary, survey)
    dust, bound = survey["found"]["dust"] / summary["graph"]["vertices"], quality["lower_bound"]
    if dust > _DUST and options["min_size"] < 5 and summary.get("validation", {}).get("verdict") != "real":
        reason = f"{percent(dust)} of the vertices are in clusters of under 5 that have a friend outside."
        yield f"{reason} They can join larger ones.", {"method": "refined", "min_size": 5}
    if options["method"] == "paper":
        yield "The refined method usually finds a lower loss, and bounds it.", {"method": "refined"}
    elif options["effort"] != "high" and bound is not None and quality["loss"] - bound > _WIDE_GAP:
        yield (
            "The loss is far from its bound. A longer search may lower the one, and raise the other.",
            {"effort": "high"},
        )


def _cluster_command(options: dict[str, Any], has_constraints: bool, folder: str | None) -> str:
    """Return the command that clusters the graph in a `folder` with these options, or with None the Python call."""
    if folder is None:
        keywords = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"graphc.cluster_edges(edges{keywords}{', constraints=pairs' * has_constraints})"
    flags = (f" {flag(name)} {value:{'g' * isinstance(value, float)}}" for name, value in options.items())
    return f"graphc cluster {folder} --out OTHER{''.join(flags)}{' --constraints FILE' * has_constraints}"


def _explain_command(summary: dict[str, Any], survey: Survey, is_in_memory: bool) -> str:
    """Return the command that explains the busiest vertex."""
    vertex, is_bipartite = survey["vertices"][survey["busiest"][0]], summary["options"]["bipartite"]
    is_plain = len(vertex["id"]) < _LONGEST_ID and vertex["id"].isprintable() and not vertex["id"].startswith("-")
    if is_in_memory:
        kind = f", kind={vertex['kind']!r}" * is_bipartite
        return f"graphc.explain(result, {vertex['id']!r}{kind})" if is_plain else "graphc.explain(result, id)"
    kind = f" --kind {vertex['kind']}" * is_bipartite
    return f"graphc explain DIR {shlex.quote(vertex['id'])}{kind}" if is_plain else "graphc explain DIR ID"


def next_steps(summary: dict[str, Any], survey: Survey, *, is_apart: bool, is_in_memory: bool) -> Iterator[Advice]:
    """Yield all the suggestions for the report. A clustering that `is_apart` has its graph in another folder."""
    if "validation" not in summary:
        command = "graphc.validate(result)" if is_in_memory else "graphc validate DIR"
        yield Advice("Find out whether these clusters are real, and which of them are stable.", command)
    folder = None if is_in_memory else "GRAPH" if is_apart else "DIR"
    for reason, changes in _other_clusterings(summary, survey):
        options = _options_after(summary["options"], changes)
        yield Advice(reason, _cluster_command(options, "constraints" in summary, folder))
    if not summary["description"]["names"]:
        command = "graphc.report(result, names=titles)" if is_in_memory else "graphc report DIR --names FILE"
        yield Advice("Show titles in place of the ids, from a metadata dump or a table.", command)
    yield Advice("See why any one vertex is where it is.", _explain_command(summary, survey, is_in_memory))
