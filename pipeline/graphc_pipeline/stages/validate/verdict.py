"""Judge whether a clustering is better than chance, by the rewired copy or else by the edges that were held out."""

import math
from collections.abc import Mapping
from typing import Any

from graphc_core.graph.measures import fraction
from graphc_core.graph.objective import Objective

_NO_BETTER, _LITTLE_BETTER = 0.02, 0.1  # The lead over chance, as a share of the most that it could be.
_FEWEST_NEGATIVE = 5  # Held-out edges that can tell anything.
_FAIR_COPY = 0.9  # Of the edges. A sparser copy is easier to cluster, and so hides a lead.


def _rate_lead(lead: float, most: float, noise: float) -> str:
    """Return "chance", "weak" or "real" for a lead over chance, given the `most` that it could be and its `noise`."""
    share = fraction(lead, most)
    return "chance" if share <= _NO_BETTER or lead <= noise else "weak" if share <= _LITTLE_BETTER else "real"


def _error(share: float, edges: int) -> float:
    """Return the standard error of a share of this many edges, if each fell on its side by itself."""
    return math.sqrt(fraction(max(share * (1 - share), 0), edges))


def _noise(rewired: Mapping[str, Any], objective: Objective) -> float:
    """Return two standard errors of the rewired copy's objective."""
    term_weights = (
        objective.value_of(positive_cut=objective.positives),
        objective.value_of(negative_inside=objective.negatives),
    )
    errors = (
        term_weight * _error(rewired[share], rewired[f"{sign}_within"] + rewired[f"{sign}_between"])
        for term_weight, share, sign in zip(term_weights, ("pos_in", "neg_out"), ("pos", "neg"), strict=True)
    )
    return 2 * math.hypot(*errors)


def _tells_signs_apart(held_out: Mapping[str, Any]) -> bool:
    """Say whether held-out positive edges fall inside clusters far more often than negative ones, if there are any.

    With shuffled signs both would do so alike, however dense the clusters are.
    """
    counts = held_out["positive_edges"], held_out["negative_edges"]
    if counts[1] < _FEWEST_NEGATIVE:
        return True
    shares = held_out["pos_in"], 1 - held_out["neg_out"]
    pooled = (shares[0] * counts[0] + shares[1] * counts[1]) / sum(counts)
    luck = 3 * math.hypot(*(_error(pooled, count) for count in counts))
    return _rate_lead(shares[0] - shares[1], 1 - shares[1], luck) == "real"


def judge(
    value: float, objective: Objective, rewired: Mapping[str, Any], held_out: Mapping[str, Any]
) -> dict[str, Any]:
    """Rate a clustering against chance as "real", "weak" or "chance", and say which test decided.

    `value` is the clustering's objective, which is compared with that in `rewired`, the measures of the rewired copy.
    That copy is no fair test if it lost many edges, or is so sparse that any signs can be clustered. So the held-out
    edges can raise the verdict. They lower "real" to "weak" if they do clearly worse than chance. The noise of the
    copy's objective is returned too.
    """
    noise = _noise(rewired, objective)
    verdict, basis = _rate_lead(rewired["objective"] - value, rewired["objective"], noise), "rewired"
    if held_out["positive_edges"]:
        chance = held_out["chance"]
        lead, luck = held_out["pos_in"] - chance, 3 * _error(chance, held_out["positive_edges"])
        unseen, is_unfair = _rate_lead(lead, 1 - chance, luck), rewired["edges"] < _FAIR_COPY * objective.edges
        if verdict != "real" and unseen == "real" and _tells_signs_apart(held_out):
            verdict, basis = "real", "held_out"
        elif is_unfair and (verdict == "chance" or (verdict, unseen) == ("weak", "real")):
            verdict, basis = unseen, "held_out"
        elif verdict == "real" and lead < -luck:
            verdict, basis = "weak", "held_out"
    return {"verdict": verdict, "verdict_basis": basis, "rewired_noise": noise}
