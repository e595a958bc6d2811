"""Choose columns by what they hold, where their names say nothing."""

from graphc_ingestion.detection.choice import NAME_THEM, Choice, no_values, option_for
from graphc_ingestion.detection.sample import NO_VALUES, SCALE, SIGNS, Sample, likeness, overlap
from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import NoEdges
from graphc_ingestion.layouts import EDGE_LIST


def _other_reading(sample: Sample, places: list[int]) -> tuple[tuple[int, ...], bool] | None:
    """Return columns that make a likelier graph than the first three of `places`, and whether that is certain, or
    None.
    """
    columns = {place: sample.columns[place] for place in places}
    first, third = columns[places[0]], columns[places[2]]
    is_indexed = first.is_counter and len(places) > 3 and third.rank <= SCALE and min(third.numbers, default=0) >= 0
    later = [place for place in places[3:] if columns[place].rank > (NO_VALUES if is_indexed else third.rank)]
    if not later:
        return None
    value = max(later, key=lambda place: columns[place].rank)
    ends = [place for place in places if place < value]
    timeless = [place for place in ends if not columns[place].is_time]
    ends = timeless if len(timeless) > 1 else ends
    has_index = len(ends) > 2 and ends[0] == places[0] and first.is_whole and first.is_key
    one, two, *rest = (columns[place] for place in ends)
    is_odd_one = bool(rest) and likeness(two, rest[0]) > likeness(one, two)
    if is_odd_one or (has_index and (first.is_counter or len(first.cells) >= 8)):
        ends = ends[1:]
    is_alone = sum(columns[place].rank == columns[value].rank for place in later) == 1 and len(ends) == 2
    is_like_second = columns[value].rank > SCALE and overlap(columns[places[1]], third) > 0
    is_plain_index = is_indexed and len(first.cells) > 3 and (third.rank < SCALE or is_like_second)
    return (*ends[:2], value), is_alone and (third.rank == NO_VALUES or is_plain_index)


def _with_sign_earlier(sample: Sample, places: list[int]) -> tuple[tuple[int, ...], bool] | None:
    """Return the columns of rows like `EGF -1 Ras`, whose sign is not last, and whether that is certain, or None."""
    signs, third = [place for place in places[:2] if sample.columns[place].rank == SIGNS], sample.columns[places[2]]
    if len(signs) != 1 or third.rank == SIGNS or third.is_time or min(third.numbers, default=0) < 0:
        return None
    return (*(place for place in places[:3] if place != signs[0]), signs[0]), third.rank == NO_VALUES


def by_content(sample: Sample, places: list[int], hints: Hints) -> Choice:
    """Choose the source, target and value among the columns at `places`, by what they hold.

    The first three are taken unless others are clearly better. If that is in doubt, the choice carries a warning that
    names the other reading. Raise `NoEdges` if the third holds no values and no other column clearly does.
    """
    usual, third = tuple(places[:3]), sample.columns[places[2]]
    if other := _other_reading(sample, places) or _with_sign_earlier(sample, places):
        better, is_clear = other
        advice = f"if column {better[2] + 1} holds the values, pass {option_for(sample, better)}"
        if is_clear:
            return Choice(EDGE_LIST, better, is_guess=True)
        if third.rank == NO_VALUES:
            raise NoEdges(f"{sample.file}: column {usual[2] + 1} holds no values; {advice}.")
        alternative = f"column {usual[2] + 1} is taken for the values, but may be an id or a time; {advice}"
        return Choice(EDGE_LIST, usual, is_guess=True, alternative=alternative)
    if third.is_time or (third.is_counter and len(third.cells) > 10):
        what = "holds times" if third.is_time else "counts the rows"
        cause = f"column {usual[2] + 1} {what}, and no other column holds values"
        if not third.is_numeric or (hints.values is None and hints.threshold is None):
            raise NoEdges(f"{sample.file}: {cause}; a signed graph needs a sign or a rating in each row.")
        return Choice(EDGE_LIST, usual, is_guess=True, alternative=f"{cause}; {NAME_THEM}")
    if not third.numbers and not third.has_words:
        raise no_values(sample)
    return Choice(EDGE_LIST, usual, is_guess=True)
