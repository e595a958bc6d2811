"""Put a validation in plain words, for the terminal and for the report's banner."""

import textwrap
from typing import Any, NamedTuple

from graphc._phrases import counted, percent

AGAINST_CHANCE = {
    "real": "The clusters are better than chance",
    "weak": "The clusters are little better than chance",
    "chance": "The clusters are no better than chance",
}
_FEW_EDGES = 20
_WIDTH = 110
_ENOUGH_VERTICES, _ENOUGH_CLUSTERS = 0.25, 0.5  # Of all, in stable clusters. Either will do.
_MEANINGS = {
    "real": "They show structure that a random graph does not have.",
    "weak": "A random graph can be clustered almost as well, so treat them as leads and not as findings.",
    "chance": "A random graph can be clustered as well, so do not act on them.",
}


class Banner(NamedTuple):
    """The verdict at the top of a report."""

    tone: str  # `real` is green, `weak` amber and `chance` red. Without one it is grey.
    headline: str
    sentences: list[str]


def are_mostly_unstable(found: dict[str, Any]) -> bool:
    """Say whether a validation had clusters that are large enough to test, and few of them came back."""
    stable, among = found["stable_clusters"], found["clusters_of_5_or_more"]
    return bool(found["stable_share"] < _ENOUGH_VERTICES and stable < _ENOUGH_CLUSTERS * among)


def _headline(found: dict[str, Any]) -> str:
    """Return the verdict in a sentence."""
    if found["verdict"] == "real" and are_mostly_unstable(found):
        return f"{AGAINST_CHANCE['real']}, but {'few are' if found['stable_clusters'] else 'none is'} stable."
    return f"{AGAINST_CHANCE[found['verdict']]}."


def _on_unseen_edges(held_out: dict[str, Any]) -> str:
    """Return a sentence on how the clusters did on the edges that were held out."""
    if held_out["positive_edges"] + held_out["negative_edges"] < _FEW_EDGES:
        return "The graph has too few edges to test the clusters on unseen ones."
    signs = [
        ("positive", "inside", held_out["pos_in"], held_out["chance"]),
        ("negative", "between", held_out["neg_out"], 1 - held_out["chance"]),
    ]
    clauses = [
        f"{percent(share)} of the {sign} ones fell {where} clusters"
        + f" ({percent(chance)} by chance)" * bool(held_out["positive_edges"])
        for sign, where, share, chance in signs
        if held_out[f"{sign}_edges"]
    ]
    return f"Of the edges that were held out, {', and '.join(clauses)}."


def _on_bits(held_out: dict[str, Any]) -> str:
    """Return a sentence on the held-out bits, or nothing if they were not measured, as by earlier releases."""
    if "bits" not in held_out or held_out["positive_edges"] < _FEW_EDGES:
        return ""
    bits = f"{held_out['bits']:.2f} bits"
    return f" Given one end of a positive edge, the clusters tell {bits} of the other, where chance tells 0."


def _on_stability(found: dict[str, Any]) -> str:
    """Return a sentence on how many clusters came back in the rounds of a validation."""
    stable, among = found["stable_clusters"], found["clusters_of_5_or_more"]
    rounds, share = counted(found["rounds"], "round"), percent(found["stable_share"])
    if not among:
        return "The clusters are too small to be called stable: none has 5 or more vertices."
    if not stable:
        return f"No cluster is stable: of the {among:,} with 5 or more vertices, none came back over {rounds}."
    if stable == 1 and found["is_largest_stable"]:
        return f"Only the largest cluster came back over {rounds}. It holds {share} of the vertices."
    return (
        f"{stable:,} of the {counted(among, 'cluster')} with 5 or more vertices came back over {rounds}"
        f"{'' if found['is_largest_stable'] else ', but not the largest'}. "
        f"{'It is stable, and holds' if stable == 1 else 'They are stable, and hold'} {share} of the vertices."
    )


def validation_in_words(found: dict[str, Any]) -> list[str]:
    """Return a validation's results as sentences, of which the first is the verdict."""
    verdict, lead = found["verdict"], found["rewired_objective"] - found["objective"]
    objectives = f"{found['objective']:.3f}, and {found['rewired_objective']:.3f} on a randomly rewired copy"
    caveat, held_out = "", found["held_out"]
    if verdict == "weak" and found["verdict_basis"] == "held_out" and held_out["pos_in"] < held_out["chance"]:
        caveat = " But the clusters did worse than chance on unseen edges, as when most vertices have only one."
    elif found["verdict_basis"] == "held_out":
        caveat = (
            " That copy is too easy to be a fair test, being sparse or having lost many edges,"
            " so the verdict is by the held-out edges."
        )
    elif 0 < lead <= found["rewired_noise"]:
        caveat = f" On a graph of this size, luck can make a difference of {found['rewired_noise']:.3f}."
    is_hollow = verdict != "real" and found["stable_clusters"] > found["is_largest_stable"]
    return [
        _headline(found),
        f"The objective, where lower is better, is {objectives} of the graph.{caveat}",
        _on_unseen_edges(held_out) + _on_bits(held_out),
        _on_stability(found) + " A random graph can have stable clusters too." * is_hollow,
        *["The run's time limit cut some of these clusterings short."] * found["stopped_early"],
    ]


def validation_text(found: dict[str, Any]) -> str:
    """Return a validation's results as wrapped lines for the terminal."""
    return "\n".join(textwrap.fill(sentence, _WIDTH) for sentence in validation_in_words(found))


def banner_of(found: dict[str, Any] | None, why_none: str) -> Banner:
    """Return the banner for a validation, or for a run without one. It is green only over stable clusters."""
    if found is None:
        return Banner("", "It is not known whether these clusters are real.", [why_none])
    tone, meaning = found["verdict"], _MEANINGS[found["verdict"]]
    if tone == "real" and are_mostly_unstable(found):
        tone, meaning = "weak", "There is structure here, but slightly other data would give other clusters."
    elif tone == "real" and not found["stable_clusters"]:
        tone = ""
    test = "To test them, the graph was clustered again with a tenth of its edges hidden."
    return Banner(
        tone, _headline(found), [meaning, f"{test} {_on_unseen_edges(found['held_out'])}", _on_stability(found)]
    )
