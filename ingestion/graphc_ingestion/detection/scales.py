"""What all the values of one data set are: stars, signed weights, or a scale that the user must split."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from graphc_ingestion.cleaning.block_stats import ValueStats
from graphc_ingestion.cleaning.signs import MOST_STARS
from graphc_ingestion.detection.detect import Detection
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
    warning: str = ""
    is_settled: bool = True  # If not, the doubt is of so much that no other is worth telling.


def _threshold_for(value_stats: ValueStats) -> str:
    middle = (
        0.5 if value_stats.most <= 1 else 5.5 if value_stats.most <= _WIDEST else 50 if value_stats.most <= 100 else "T"
    )
    return f"--threshold {middle}"


def _outlier(value_stats: ValueStats, hints: Hints) -> str:
    """A doubt if the greatest or the least value is all nines, and far from the rest."""
    is_high = value_stats.most in _NINES and 0 < value_stats.runner_up <= _WIDEST
    is_low = (
        -value_stats.least in _NINES
        and value_stats.most <= _WIDEST
        and not value_stats.least < value_stats.top_negative < -_WIDEST
    )
    if hints.missing or hints.values or not (is_high or is_low):
        return ""
    value = value_stats.most if is_high else value_stats.least
    return f'{value:g} is far from the other values; if it means "not rated", pass --missing={value:g}'


def _marker(value_stats: ValueStats, is_rating: bool, hints: Hints) -> str:
    """A doubt if one value stands apart from a scale, as "not rated" does."""
    if hints.missing or hints.values:
        return ""
    is_scale = 3 <= value_stats.most <= _WIDEST and value_stats.rows > value_stats.negatives + value_stats.zeros
    is_rare = value_stats.negatives <= _FEW_STRAYS * value_stats.rows
    if (
        value_stats.negatives
        and is_scale
        and value_stats.least == value_stats.top_negative
        and (is_rare or (is_rating and value_stats.least in (-1, -9, -99, -999)))
    ):
        split = f" {_threshold_for(value_stats)}" * (value_stats.most > MOST_STARS and hints.threshold is None)
        return (
            f"{value_stats.least:g} is the only negative value, and is taken for a negative edge; "
            f'if it means "not rated", pass --missing={value_stats.least:g}{split}'
        )
    if (
        hints.threshold is None
        and is_scale
        and 0 < value_stats.negatives <= 0.01 * value_stats.rows
        and not value_stats.above_five + value_stats.fractions
    ):
        return (
            "a few negative values make signed weights of what look like stars; if they are errors, pass --values stars"
        )
    return ""


def _of_zeros(value_stats: ValueStats, hints: Hints) -> str:
    if not value_stats.zeros or hints.missing or hints.values:
        return ""
    return '0 is taken for the lowest rating; if it means "not rated", pass --missing=0'


def _of_signs(value_stats: ValueStats, neutral: str) -> str:
    """For signed weights of which none is negative."""
    if value_stats.negatives or value_stats.most > 1:
        return ""
    if value_stats.fractions or value_stats.runner_up > 0:
        return "all values lie from 0 to 1, and are positive weights; if they are probabilities, pass --threshold 0.5"
    if value_stats.zeros and neutral == "positive":
        return "the values are 0 and 1, and both count as positive; if 0 is a dislike, pass --neutral negative"
    return ""


def _refusal(file: str, value_stats: ValueStats, alternative: str) -> InputError:
    cause = f"{file}: the values run from {value_stats.least:g} to {value_stats.most:g}, so they are neither stars nor signed weights"
    if alternative:
        return InputError(f"{cause}: {alternative}.")
    if value_stats.most <= 1:
        return InputError(
            f"{cause}. Pass --threshold 0.5 to take those above that as positive and those below as negative."
        )
    if value_stats.most > 100 and not value_stats.fractions and value_stats.above_five > 0.9 * value_stats.rows:
        return InputError(
            f"{cause}, and may be ids or times. Name the column of values with --columns; "
            "or if it is this one, pass --threshold T to take those above T as positive and those below as negative."
        )
    unrated = ' Add --missing=0 if 0 means "not rated".' * bool(value_stats.zeros)
    weights = " If they are all positive weights, pass --values sign." * bool(
        value_stats.most > _WIDEST or value_stats.fractions
    )
    return InputError(
        f"{cause}. Pass {_threshold_for(value_stats)} to take those above that as positive and those below as negative."
        f"{unrated}{weights}"
    )


def _with_marker(file: str, value_stats: ValueStats, warning: str, are_weights: bool) -> RatingScale:
    if are_weights:
        return RatingScale("sign", warning, is_settled=False)
    are_stars = value_stats.runner_up <= MOST_STARS
    if are_stars and value_stats.above_five <= _FEW_STRAYS * value_stats.rows:
        return RatingScale("stars", warning)
    split = f" {_threshold_for(value_stats._replace(most=value_stats.runner_up))}" * (not are_stars)
    raise InputError(f"{file}: {warning}{split}.")


def _as_stars(value_stats: ValueStats, is_weight: bool, hints: Hints) -> RatingScale:
    if value_stats.most == 1:
        warning = "every value is 1, and is taken for one star, a dislike; if it marks a like, pass --values sign"
    elif is_weight:
        warning = (
            "the weights are taken for stars, and those below 3 for dislikes; if all are likes, pass --values sign"
        )
    elif value_stats.most < 3:
        warning = (
            f"the values run from {value_stats.least:g} to {value_stats.most:g}, so as stars all are dislikes; if the higher are "
            f"likes, pass --threshold {(value_stats.least + value_stats.most) / 2:g}; if they are codes, write them as 1 and -1"
        )
    elif value_stats.above_five and value_stats.most <= _WIDEST:
        split = _threshold_for(value_stats)
        return RatingScale(
            "stars", f"the values above 5 are rejected as no stars; if the scale runs to 10, pass {split}"
        )
    else:
        return RatingScale("stars", _of_zeros(value_stats, hints))
    return RatingScale("stars", warning, is_settled=False)


def scale_of(
    file: str, detections: Sequence[Detection], value_stats: ValueStats, hints: Hints, neutral: str
) -> RatingScale:
    """`detections` are of files that name their columns alike, and `value_stats` is of all their values."""
    dialect, has_threshold = detections[0].dialect, hints.threshold is not None
    name = plain(dialect.names[2]) if dialect.names else ""
    is_weight = name in ("weight", "w") and dialect.layout != USER_ITEM.name
    is_sign = name == "sign" or dialect.has_words or (dialect.values == "sign" and not has_threshold)
    if not value_stats.rows or dialect.values == "stars":
        return RatingScale(dialect.values or "sign")
    if warning := ("" if is_sign else _marker(value_stats, not is_weight, hints)) or _outlier(value_stats, hints):
        return _with_marker(
            file, value_stats, warning, bool(value_stats.negatives) or has_threshold or is_weight or is_sign
        )
    if has_threshold:
        is_rated = value_stats.least >= 0 and 1 < value_stats.most <= _WIDEST
        warning = (
            _of_zeros(value_stats, hints) if is_rated and value_stats.zeros >= _MANY_ZEROS * value_stats.rows else ""
        )
        return RatingScale("stars" if is_rated and not dialect.values and not is_weight else "sign", warning)
    if is_sign or value_stats.negatives:
        is_told = bool(hints.values) and (value_stats.fractions or value_stats.runner_up > 0)
        return RatingScale("sign", "" if is_told else _of_signs(value_stats, neutral))
    are_stars = (value_stats.least >= 1 or value_stats.most > 1) and value_stats.above_five <= max(
        1, _FEW_STRAYS * value_stats.rows
    )
    if is_weight and (
        not are_stars or value_stats.most == 1 or any(detection.has_shared_ids for detection in detections)
    ):
        return RatingScale("sign", _of_signs(value_stats, neutral))
    if not are_stars:
        raise _refusal(
            file, value_stats, next((detection.alternative for detection in detections if detection.alternative), "")
        )
    return _as_stars(value_stats, is_weight, hints)


def not_rated(markers: Iterable[str]) -> list[str]:
    """A doubt, if some of the values of bad rows are words for "not rated"."""
    found = sorted({marker.lower() for marker in markers} & {*NULLS, "unknown", "unrated", "missing", "?", "-", "."})
    words = ",".join(dict.fromkeys("NA" if word in ("", "\\n") else word for word in found))
    return [f'if they are "not rated", pass --missing={words}'] * bool(found)
