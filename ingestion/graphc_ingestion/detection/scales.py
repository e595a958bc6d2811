"""Decide what all the values of one data set are: stars, signed weights, or a scale that the user must split."""

from collections.abc import Sequence
from typing import NamedTuple

from graphc_ingestion.advice import SAY_CODES, WIDEST_SCALE, for_unknown_scale, threshold_for
from graphc_ingestion.cleaning.block_stats import ValueStats
from graphc_ingestion.cleaning.signs import MOST_STARS
from graphc_ingestion.detection.detect import Detection
from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import CERTAINLY_SIGNED, LOG_ODDS, USER_ITEM, Values, plain

_FEW_STRAYS = 0.05  # The share of odd values that typing errors could explain.
_NINES = (99, 999, 9999)
_MANY_ZEROS = 0.15  # More than one step of such a scale would get.


class RatingScale(NamedTuple):
    """How the values are read, and any warning that they could be meant otherwise."""

    values: Values  # With a threshold, stars only mean bipartite.
    warning: str = ""
    is_settled: bool = True  # If not, the warning is of so much that no other is worth telling.


def _outlier(stats: ValueStats, hints: Hints) -> str:
    """Return a warning if the greatest or the least value is all nines, and far from the rest."""
    is_high = stats.most in _NINES and 0 < stats.runner_up <= WIDEST_SCALE
    is_only_low = stats.most <= WIDEST_SCALE and not stats.least < stats.top_negative < -WIDEST_SCALE
    is_low = -stats.least in _NINES and is_only_low
    if hints.missing or hints.values or not (is_high or is_low):
        return ""
    value = stats.most if is_high else stats.least
    return f'{value:g} is far from the other values; if it means "not rated", pass --missing={value:g}'


def _marker(stats: ValueStats, is_rating: bool, hints: Hints) -> str:
    """Return a warning if the negative values may not be meant as negative edges, and else an empty string.

    Either the only negative value looks like a code for "not rated", or a few negative values among stars look like
    errors.
    """
    if hints.missing or hints.values:
        return ""
    is_scale = 3 <= stats.most <= WIDEST_SCALE and stats.rows > stats.negatives + stats.zeros
    is_rare = stats.negatives <= _FEW_STRAYS * stats.rows
    if (
        stats.negatives
        and is_scale
        and stats.least == stats.top_negative
        and (is_rare or (is_rating and stats.least in (-1, -9, -99, -999)))
    ):
        split = f" {threshold_for(stats)}" * (stats.most > MOST_STARS and hints.threshold is None)
        return (
            f"{stats.least:g} is the only negative value, and is taken for a negative edge; "
            f'if it means "not rated", pass --missing={stats.least:g}{split}'
        )
    if (
        hints.threshold is None
        and is_scale
        and 0 < stats.negatives <= 0.01 * stats.rows
        and not stats.above_five + stats.fractions
    ):
        return (
            "a few negative values make signed weights of what look like stars; if they are errors, pass --values stars"
        )
    return ""


def _of_zeros(stats: ValueStats, hints: Hints) -> str:
    """Return a warning if some ratings are 0, which may mean "not rated"."""
    if not stats.zeros or hints.missing or hints.values:
        return ""
    return '0 is taken for the lowest rating; if it means "not rated", pass --missing=0'


def _of_signs(stats: ValueStats, neutral: str) -> str:
    """Return a warning if signed weights all lie from 0 to 1, and so may be probabilities or likes and dislikes."""
    if stats.negatives or stats.most > 1:
        return ""
    if stats.fractions or stats.runner_up > 0:
        split = threshold_for(stats)
        return f"all values lie from 0 to 1, and are positive weights; if they are probabilities, pass {split}"
    if stats.zeros and neutral == "positive":
        return "the values are 0 and 1, and both count as positive; if 0 is a dislike, pass --neutral negative"
    return ""


def _refusal(file: str, stats: ValueStats, detections: Sequence[Detection]) -> InputError:
    """Return the error for values that are neither stars nor signed weights, with the option that would read them."""
    cause = f"the values run from {stats.least:g} to {stats.most:g}, so they are neither stars nor signed weights"
    if alternative := next((detection.alternative for detection in detections if detection.alternative), ""):
        return InputError(f"{file}: {cause}: {alternative}.")
    return InputError(f"{file}: {cause}. {for_unknown_scale(stats, detections[0].measure)}")


def _with_marker(file: str, stats: ValueStats, warning: str, are_weights: bool) -> RatingScale:
    """Return the scale, with `warning`, for values of which one seems to be a code for "not rated".

    They are signed weights if `are_weights` is set, and otherwise stars. Raise `InputError` if they are not stars even
    without the code, or if too many rows are above five stars.
    """
    if are_weights:
        return RatingScale("sign", warning, is_settled=False)
    are_stars = stats.runner_up <= MOST_STARS
    if are_stars and stats.above_five <= _FEW_STRAYS * stats.rows:
        return RatingScale("stars", warning)
    split = f" {threshold_for(stats._replace(most=stats.runner_up))}" * (not are_stars)
    raise InputError(f"{file}: {warning}{split}.")


def _as_stars(stats: ValueStats, is_weight: bool, hints: Hints) -> RatingScale:
    """Return the scale of stars, with a warning if these values make odd ones."""
    if stats.most == 1:
        warning = "every value is 1, and is taken for one star, a dislike; if it marks a like, pass --values sign"
    elif is_weight:
        warning = (
            "the weights are taken for stars, and those below 3 for dislikes; if all are likes, pass --values sign"
        )
    elif stats.most < 3:
        warning = (
            f"the values run from {stats.least:g} to {stats.most:g}, so as stars all are dislikes; if the higher are "
            f"likes, pass --threshold {(stats.least + stats.most) / 2:g}; if they are codes, {SAY_CODES}"
        )
    elif stats.above_five and stats.most <= WIDEST_SCALE:
        advice = f"if the scale runs higher, pass {threshold_for(stats)}"
        return RatingScale("stars", f"the values above 5 are rejected as no stars; {advice}")
    else:
        return RatingScale("stars", _of_zeros(stats, hints))
    return RatingScale("stars", warning, is_settled=False)


def _scale_of(file: str, detections: Sequence[Detection], stats: ValueStats, hints: Hints, neutral: str) -> RatingScale:
    """Decide by their range whether some values are stars or signed weights."""
    dialect, has_threshold = detections[0].dialect, hints.threshold is not None
    name = plain(dialect.names[2]) if dialect.names else ""
    is_weight = name in ("weight", "w") and dialect.layout != USER_ITEM.name
    is_sign = name in CERTAINLY_SIGNED.split() or dialect.has_words or (dialect.values == "sign" and not has_threshold)
    if not stats.rows or dialect.values == "stars" or dialect.signs or dialect.is_unsigned:
        return RatingScale(dialect.values or "sign")
    if warning := ("" if is_sign else _marker(stats, not is_weight, hints)) or _outlier(stats, hints):
        return _with_marker(file, stats, warning, bool(stats.negatives) or has_threshold or is_weight or is_sign)
    if has_threshold:
        is_rated = stats.least >= 0 and 1 < stats.most <= WIDEST_SCALE
        has_many_zeros = is_rated and stats.zeros >= _MANY_ZEROS * stats.rows
        warning = _of_zeros(stats, hints) if has_many_zeros and not hints.is_distance else ""
        return RatingScale("stars" if is_rated and not dialect.values and not is_weight else "sign", warning)
    if is_sign or stats.negatives:
        is_told = (hints.values or name in LOG_ODDS.split()) and (stats.fractions or stats.runner_up > 0)
        return RatingScale("sign", "" if is_told else _of_signs(stats, neutral))
    are_stars = (stats.least >= 1 or stats.most > 1) and stats.above_five <= max(1, _FEW_STRAYS * stats.rows)
    if is_weight and (not are_stars or stats.most == 1 or any(detection.has_shared_ids for detection in detections)):
        return RatingScale("sign", _of_signs(stats, neutral))
    if not are_stars:
        raise _refusal(file, stats, detections)
    return _as_stars(stats, is_weight, hints)


def scale_of(file: str, detections: Sequence[Detection], stats: ValueStats, hints: Hints, neutral: str) -> RatingScale:
    """Decide whether the values of files that name their columns alike are stars or signed weights.

    `stats` covers all those files, `file` is the name to use in errors, and `neutral` is the `--neutral` option. The
    result has a warning if another reading is plausible. Raise `InputError` if the values fit neither reading.
    """
    scale, measure = _scale_of(file, detections, stats, hints, neutral), detections[0].measure
    if measure == "distances" and not (hints.is_distance or hints.signs or stats.negatives):
        split = "--distances" if hints.threshold is not None else threshold_for(stats, measure)
        warning = f"greater values count as more positive; if they are distances, pass {split}"
        return RatingScale(scale.values, warning, is_settled=False)
    if measure == "codes" and not (hints.signs or hints.values or stats.negatives or stats.most <= MOST_STARS):
        return RatingScale(scale.values, f"the values are taken for a scale; if they are codes, {SAY_CODES}", False)
    return scale
