"""What all the values of one data set are: stars, signed weights, or a scale that the user must split."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from graphc_ingestion.cleaning.census import Spread
from graphc_ingestion.cleaning.signs import MOST_STARS
from graphc_ingestion.detection.findings import Finding
from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import USER_ITEM, Values, plain
from graphc_ingestion.readers.fields import NULLS

_FEW_STRAYS = 0.05  # The share of odd values that typing errors could explain.
_WIDEST = 10  # Of the scales that people rate on.
_NINES = (99, 999, 9999)
_MANY_ZEROS = 0.15  # More than one step of such a scale would get.


class RatingScale(NamedTuple):
    values: Values  # With a threshold, stars only mean bipartite.
    doubt: str = ""
    is_settled: bool = True  # If not, the doubt is of so much that no other is worth telling.


def _threshold_for(spread: Spread) -> str:
    middle = 0.5 if spread.most <= 1 else 5.5 if spread.most <= _WIDEST else 50 if spread.most <= 100 else "T"
    return f"--threshold {middle}"


def _outlier(spread: Spread, hints: Hints) -> str:
    """A doubt if the greatest or the least value is all nines, and far from the rest."""
    is_high = spread.most in _NINES and 0 < spread.runner_up <= _WIDEST
    is_low = -spread.least in _NINES and spread.most <= _WIDEST and not spread.least < spread.top_negative < -_WIDEST
    if hints.missing or hints.values or not (is_high or is_low):
        return ""
    value = spread.most if is_high else spread.least
    return f'{value:g} is far from the other values; if it means "not rated", pass --missing={value:g}'


def _marker(spread: Spread, is_rating: bool, hints: Hints) -> str:
    """A doubt if one value stands apart from a scale, as "not rated" does."""
    if hints.missing or hints.values:
        return ""
    is_scale = 3 <= spread.most <= _WIDEST and spread.rows > spread.negatives + spread.zeros
    is_rare = spread.negatives <= _FEW_STRAYS * spread.rows
    if (
        spread.negatives
        and is_scale
        and spread.least == spread.top_negative
        and (is_rare or (is_rating and spread.least in (-1, -9, -99, -999)))
    ):
        split = f" {_threshold_for(spread)}" * (spread.most > MOST_STARS and hints.threshold is None)
        return (
            f"{spread.least:g} is the only negative value, and is taken for a negative edge; "
            f'if it means "not rated", pass --missing={spread.least:g}{split}'
        )
    if (
        hints.threshold is None
        and is_scale
        and 0 < spread.negatives <= 0.01 * spread.rows
        and not spread.above_five + spread.fractions
    ):
        return (
            "a few negative values make signed weights of what look like stars; if they are errors, pass --values stars"
        )
    return ""


def _of_zeros(spread: Spread, hints: Hints) -> str:
    if not spread.zeros or hints.missing or hints.values:
        return ""
    return '0 is taken for the lowest rating; if it means "not rated", pass --missing=0'


def _of_signs(spread: Spread, neutral: str) -> str:
    """For signed weights of which none is negative."""
    if spread.negatives or spread.most > 1:
        return ""
    if spread.fractions or spread.runner_up > 0:
        return "all values lie from 0 to 1, and are positive weights; if they are probabilities, pass --threshold 0.5"
    if spread.zeros and neutral == "positive":
        return "the values are 0 and 1, and both count as positive; if 0 is a dislike, pass --neutral negative"
    return ""


def _refusal(file: str, spread: Spread, rival: str) -> InputError:
    cause = (
        f"{file}: the values run from {spread.least:g} to {spread.most:g}, so they are neither stars nor signed weights"
    )
    if rival:
        return InputError(f"{cause}: {rival}.")
    if spread.most <= 1:
        return InputError(
            f"{cause}. Pass --threshold 0.5 to take those above that as positive and those below as negative."
        )
    if spread.most > 100 and not spread.fractions and spread.above_five > 0.9 * spread.rows:
        return InputError(
            f"{cause}, and may be ids or times. Name the column of values with --columns; "
            "or if it is this one, pass --threshold T to take those above T as positive and those below as negative."
        )
    unrated = ' Add --missing=0 if 0 means "not rated".' * bool(spread.zeros)
    weights = " If they are all positive weights, pass --values sign." * bool(spread.most > _WIDEST or spread.fractions)
    return InputError(
        f"{cause}. Pass {_threshold_for(spread)} to take those above that as positive and those below as negative."
        f"{unrated}{weights}"
    )


def _with_marker(file: str, spread: Spread, doubt: str, are_weights: bool) -> RatingScale:
    if are_weights:
        return RatingScale("sign", doubt, is_settled=False)
    are_stars = spread.runner_up <= MOST_STARS
    if are_stars and spread.above_five <= _FEW_STRAYS * spread.rows:
        return RatingScale("stars", doubt)
    split = f" {_threshold_for(spread._replace(most=spread.runner_up))}" * (not are_stars)
    raise InputError(f"{file}: {doubt}{split}.")


def _as_stars(spread: Spread, is_weight: bool, hints: Hints) -> RatingScale:
    if spread.most == 1:
        doubt = "every value is 1, and is taken for one star, a dislike; if it marks a like, pass --values sign"
    elif is_weight:
        doubt = "the weights are taken for stars, and those below 3 for dislikes; if all are likes, pass --values sign"
    elif spread.most < 3:
        doubt = (
            f"the values run from {spread.least:g} to {spread.most:g}, so as stars all are dislikes; if the higher are "
            f"likes, pass --threshold {(spread.least + spread.most) / 2:g}; if they are codes, write them as 1 and -1"
        )
    elif spread.above_five and spread.most <= _WIDEST:
        split = _threshold_for(spread)
        return RatingScale(
            "stars", f"the values above 5 are rejected as no stars; if the scale runs to 10, pass {split}"
        )
    else:
        return RatingScale("stars", _of_zeros(spread, hints))
    return RatingScale("stars", doubt, is_settled=False)


def scale_of(file: str, findings: Sequence[Finding], spread: Spread, hints: Hints, neutral: str) -> RatingScale:
    """`findings` are of files that name their columns alike, and `spread` is of all their values."""
    dialect, has_threshold = findings[0].dialect, hints.threshold is not None
    name = plain(dialect.names[2]) if dialect.names else ""
    is_weight = name in ("weight", "w") and dialect.layout != USER_ITEM.name
    is_sign = name == "sign" or dialect.has_words or (dialect.values == "sign" and not has_threshold)
    if not spread.rows or dialect.values == "stars":
        return RatingScale(dialect.values or "sign")
    if doubt := ("" if is_sign else _marker(spread, not is_weight, hints)) or _outlier(spread, hints):
        return _with_marker(file, spread, doubt, bool(spread.negatives) or has_threshold or is_weight or is_sign)
    if has_threshold:
        is_rated = spread.least >= 0 and 1 < spread.most <= _WIDEST
        doubt = _of_zeros(spread, hints) if is_rated and spread.zeros >= _MANY_ZEROS * spread.rows else ""
        return RatingScale("stars" if is_rated and not dialect.values and not is_weight else "sign", doubt)
    if is_sign or spread.negatives:
        is_told = bool(hints.values) and (spread.fractions or spread.runner_up > 0)
        return RatingScale("sign", "" if is_told else _of_signs(spread, neutral))
    are_stars = (spread.least >= 1 or spread.most > 1) and spread.above_five <= max(1, _FEW_STRAYS * spread.rows)
    if is_weight and (not are_stars or spread.most == 1 or any(finding.has_shared_ids for finding in findings)):
        return RatingScale("sign", _of_signs(spread, neutral))
    if not are_stars:
        raise _refusal(file, spread, next((finding.rival for finding in findings if finding.rival), ""))
    return _as_stars(spread, is_weight, hints)


def not_rated(markers: Iterable[str]) -> list[str]:
    """A doubt, if some of the values of bad rows are words for "not rated"."""
    found = sorted({marker.lower() for marker in markers} & {*NULLS, "unknown", "unrated", "missing", "?", "-", "."})
    words = ",".join(dict.fromkeys("NA" if word in ("", "\\n") else word for word in found))
    return [f'if they are "not rated", pass --missing={words}'] * bool(found)
