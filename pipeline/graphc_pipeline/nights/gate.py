"""The gate: measure how far a night is from the one before, and refuse it or warn if that is too far."""

from collections.abc import Mapping
from typing import Any

from graphc_ingestion.errors import ChangeError
from graphc_pipeline.storage.manifest import CHANGES, Stage

SUSPECT = 0.25  # Without `--max-change`, a greater change is published with a warning.


def shares_of(changes: Mapping[str, Any], before: Mapping[str, int], now: Mapping[str, int]) -> dict[str, float]:
    """Return the three shares that the gate looks at, from a night's `changes` and the counts of both graphs.

    New edges are a good reason for a vertex to move. So growth by some share of the edges excuses the moves of that
    share of the vertices.
    """
    edges, vertices = max(before["edges"], 1), changes["vertices"]
    excused = before["vertices"] * max(now["edges"] - before["edges"], 0) / edges
    negative_before, negative_now = (graph["negative_edges"] / max(graph["edges"], 1) for graph in (before, now))
    return {
        "edges_lost": changes["edges"]["lost"] / edges,
        "vertices_gone_or_moved": (vertices["gone"] + max(vertices["moved"] - excused, 0)) / before["vertices"],
        "negative_shift": negative_now - negative_before,
    }


def _excesses(shares: Mapping[str, float], limit: float) -> str:
    """Return in words the shares that are above a limit, or nothing if none is."""
    shift = shares.get("negative_shift", 0)
    words = {
        "edges_lost": "{:.1f}% of the previous edges are lost or have the other sign",
        "vertices_gone_or_moved": "{:.1f}% of the previous vertices are gone or moved",
        "negative_shift": f"the share of negative edges has {'risen' if shift > 0 else 'fallen'} by {{:.1f}} points",
    }
    return "; ".join(words[name].format(100 * abs(share)) for name, share in shares.items() if abs(share) > limit)


def review(stage: Stage, limit: float | None) -> Stage:
    """Return a night's cluster stage as it is to be published, or raise `ChangeError` if it has changed past `limit`.

    With no limit, a suspect night gets a warning.
    """
    shares = stage["facts"][CHANGES].get("shares", {})
    if not (what := _excesses(shares, SUSPECT if limit is None else limit)):
        return stage
    if limit is not None:
        raise ChangeError(
            f"Nothing was published, since more has changed than --max-change {limit:g} allows: {what}. Check the "
            "input. If it is right, run again with a larger --max-change or none, which reuses this work."
        )
    warning = f"this run differs much from the previous one: {what}. To refuse such runs, pass --max-change {SUSPECT}"
    return {**stage, "facts": stage["facts"] | {"warnings": [warning]}}
