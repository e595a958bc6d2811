"""Suggest what to try next, from what a run and its validation show."""

import shlex
from collections.abc import Iterator
from typing import Any, NamedTuple

from graphc._wording import percent
from graphc_pipeline.options import NOT_FOR_NESTED, ClusterOptions, declared, flag
from graphc_pipeline.stages.survey import Survey

_DUST = 0.2  # Of the vertices, in clusters of under 5.
_WIDE_GAP = 0.05
_LONGEST_ID = 80
_SEARCH = ("iterations", "gamma")  # The summary has their values even where the graph's size chose them.


class Advice(NamedTuple):
    """One suggestion, and the command that follows it."""

    reason: str
    command: str  # DIR is this run's folder, and GRAPH that of its graph.


def _again(options: dict[str, Any], folder: str, **changes: Any) -> str:
    """Return the command that clusters `folder` again with the run's own options, overridden by `changes`.

    It leaves out options at their defaults, and also `iterations` and `gamma`, which the graph's size may have chosen.
    """
    chosen = options | changes
    if chosen["method"] == "nested":
        chosen |= {name: getattr(ClusterOptions, name) for name in (*NOT_FOR_NESTED, "balance")}
    flags = (
        f" {flag(field.name)} {value:g}" if isinstance(value, float) else f" {flag(field.name)} {value}"
        for field in declared(ClusterOptions)
        if (value := chosen[field.name]) != field.default and field.name not in _SEARCH
    )
    return f"graphc cluster {folder} --out OTHER{''.join(flags)}"


def _other_clusterings(summary: dict[str, Any], survey: Survey, folder: str) -> Iterator[Advice]:
    """Yield the other clusterings that are worth trying on this graph."""
    options, quality, vertices = summary["options"], summary["quality"], summary["graph"]["vertices"]
    verdict, largest = summary.get("validation", {}).get("verdict"), survey["largest"][0]["size"] / vertices
    communities = {"method": "refined", "balance": "counts", "beta": 1.0, "max_clusters": None}
    if quality["stopped_early"]:
        yield Advice("The time limit cut this run short. Let it finish.", _again(options, folder, time_limit=None))
    if options["method"] == "nested":
        return
    if largest > 0.5:
        reason = f"One cluster holds {percent(largest)} of the vertices. Look for communities within communities."
        yield Advice(reason, _again(options, folder, method="nested"))
        reason = "For one level of smaller communities, raise the resolution."
        yield Advice(reason, _again(options, folder, **communities, resolution=2 * options["resolution"] or 1))
    elif verdict in ("weak", "chance") and not options["resolution"]:
        reason = "The signs alone tell little here. Communities, which must also be dense, may tell more."
        yield Advice(reason, _again(options, folder, **communities, resolution=1))
    elif options["resolution"] and not options["max_clusters"] and verdict != "chance":
        reason = "For finer communities, double the resolution. For coarser ones, halve it."
        yield Advice(reason, _again(options, folder, resolution=2 * options["resolution"]))
    dust = sum(size * count for size, count in survey["sizes"] if size < 5) / vertices
    if dust > _DUST and options["min_size"] < 5:
        reason = f"{percent(dust)} of the vertices are in clusters of under 5. They can join their neighbours."
        yield Advice(reason, _again(options, folder, method="refined", min_size=5))
    bound = quality["lower_bound"]
    if options["method"] == "paper":
        reason = "The refined method usually finds a lower loss, and bounds it."
        yield Advice(reason, _again(options, folder, method="refined"))
    elif options["effort"] != "high" and bound is not None and quality["loss"] - bound > _WIDE_GAP:
        reason = "The loss is far from its bound. A longer search may lower the one, and raise the other."
        yield Advice(reason, _again(options, folder, effort="high"))


def next_steps(summary: dict[str, Any], survey: Survey, *, is_apart: bool, has_names: bool) -> Iterator[Advice]:
    """Yield all the suggestions for the report. A clustering that `is_apart` has its graph in another folder."""
    if "validation" not in summary:
        yield Advice("Find out whether these clusters are real, and which of them are stable.", "graphc validate DIR")
    yield from _other_clusterings(summary, survey, "GRAPH" if is_apart else "DIR")
    if not has_names:
        yield Advice("Show titles beside the ids, from a metadata dump or a table.", "graphc report DIR --names FILE")
    member = survey["largest"][0]["members"][0]
    is_plain = len(member["id"]) < _LONGEST_ID and member["id"].isprintable() and not member["id"].startswith("-")
    kind = f" --kind {member['kind']}" * summary["options"]["bipartite"]
    command = f"graphc explain DIR {shlex.quote(member['id'])}{kind}" if is_plain else "graphc explain DIR ID"
    yield Advice("See why any one vertex is where it is.", command)
