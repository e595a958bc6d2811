"""Which columns are the source, target and value: by their names, and failing those by what they hold."""

from typing import NamedTuple

from graphc_ingestion.detection import names as naming
from graphc_ingestion.detection.sample import ANY_NUMBERS, NO_VALUES, SCALE, SIGNS, Column, Sample, overlap
from graphc_ingestion.dialect import Extra, Hints
from graphc_ingestion.errors import InputError, NoEdges
from graphc_ingestion.layouts import (
    AMAZON_ITEM,
    AMAZON_USER,
    EDGE_LIST,
    LAYOUTS,
    RATINGS_2014,
    RATINGS_2018,
    USER_ITEM,
    VALUE_NAMES,
    Layout,
    find,
    plain,
)

_NAME_THEM = "name them with --columns SOURCE,TARGET,VALUE"


class Choice(NamedTuple):
    layout: Layout
    places: tuple[int, ...]
    is_guess: bool = False
    is_by_words: bool = False  # Only a word in a name says that it is bipartite.
    rival: str = ""  # A doubt, which names other columns that would make a graph too.


def are_amazon_ids(users: Column, items: Column) -> bool:
    shares = (
        sum(bool(shape.fullmatch(text)) and not text.isalpha() for text in column.cells) / max(len(column.cells), 1)
        for shape, column in ((AMAZON_USER, users), (AMAZON_ITEM, items))
    )
    return all(share >= 0.6 for share in shares)


def _option(sample: Sample, places: tuple[int, ...]) -> str:
    names = [sample.names[place] for place in places] if sample.names else []
    are_plain = bool(names) and all(name.isidentifier() for name in names)
    return "--columns " + ",".join(names if are_plain else (str(place + 1) for place in places))


def _other_reading(sample: Sample, places: list[int]) -> tuple[tuple[int, ...], bool] | None:
    """Columns that make a likelier graph than the first three of `places`, and whether nothing else could."""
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
    is_odd_one = len(ends) > 2 and _likeness(*map(columns.__getitem__, ends[1:3])) > _likeness(
        *map(columns.__getitem__, ends[:2])
    )
    if is_odd_one or (has_index and (first.is_counter or len(first.cells) >= 8)):
        ends = ends[1:]
    is_alone = sum(columns[place].rank == columns[value].rank for place in later) == 1 and len(ends) == 2
    is_like_second = columns[value].rank > SCALE and overlap(columns[places[1]], third) > 0
    is_plain_index = is_indexed and len(first.cells) > 3 and (third.rank < SCALE or is_like_second)
    return (*ends[:2], value), is_alone and (third.rank == NO_VALUES or is_plain_index)


def _with_sign_earlier(sample: Sample, places: list[int]) -> tuple[tuple[int, ...], bool] | None:
    """As in `EGF -1 Ras`."""
    signs, third = [place for place in places[:2] if sample.columns[place].rank == SIGNS], sample.columns[places[2]]
    if len(signs) != 1 or third.rank == SIGNS or third.is_time or min(third.numbers, default=0) < 0:
        return None
    return (*(place for place in places[:3] if place != signs[0]), signs[0]), third.rank == NO_VALUES


def _by_content(sample: Sample, places: list[int], hints: Hints) -> Choice:
    """The first three of `places`, unless the third holds no values."""
    usual, third = tuple(places[:3]), sample.columns[places[2]]
    if other := _other_reading(sample, places) or _with_sign_earlier(sample, places):
        better, is_clear = other
        advice = f"if column {better[2] + 1} holds the values, pass {_option(sample, better)}"
        if is_clear:
            return Choice(EDGE_LIST, better, is_guess=True)
        if third.rank == NO_VALUES:
            raise NoEdges(f"{sample.file}: column {usual[2] + 1} holds no values; {advice}.")
        rival = f"column {usual[2] + 1} is taken for the values, but may be an id or a time; {advice}"
        return Choice(EDGE_LIST, usual, is_guess=True, rival=rival)
    if third.is_time:
        cause = f"column {usual[2] + 1} holds times, and no other column holds values"
        if not third.is_numeric or (hints.values is None and hints.threshold is None):
            raise NoEdges(f"{sample.file}: {cause}; a signed graph needs a sign or a rating in each row.")
        return Choice(EDGE_LIST, usual, is_guess=True, rival=f"{cause}; {_NAME_THEM}")
    if not third.numbers and not third.has_words:
        raise _no_values(sample)
    return Choice(EDGE_LIST, usual, is_guess=True)


def _no_values(sample: Sample) -> NoEdges:
    if sample.names and (len(sample.columns) > 2 or sample.frame.syntax != "csv"):
        return NoEdges(
            f"{sample.file}: cannot tell the source, target and value among the columns {_listed(sample)}; "
            f"{_NAME_THEM}."
        )
    return NoEdges(
        f"{sample.file}: no line holds a source, a target and a value, as a signed graph needs; "
        "if they are there, see --delimiter and --columns."
    )


def _listed(sample: Sample) -> str:
    return ", ".join(name[:40] for name in sample.names[:30])


def _by_words(sample: Sample, places: list[int]) -> Choice | None:
    """For names that no layout has, such as `userId,jokeId,rating` or `id_l,id_r,match_score`."""
    names = sample.names
    named = [place for place in places if naming.is_value(names[place])]
    values = [place for place in named if sample.columns[place].rank >= ANY_NUMBERS or not sample.rows]
    if len(values) > 1 and (best := find(VALUE_NAMES, [names[place] for place in values])) is not None:
        values = [values[best]]
    others = [place for place in places if place not in (values if len(places) == 3 else named)]
    if not values or not (ends := naming.ends_among(names, others)):
        return None
    if len(values) > 1:
        value = max(values, key=lambda place: sample.columns[place].rank)
        raise NoEdges(
            f"{sample.file}: any of {', '.join(names[place] for place in values)} could be the value; "
            f"choose one, as in {_option(sample, (*ends, value))}."
        )
    layout = naming.layout_of_ends(*(names[place] for place in ends))
    return Choice(layout, (*ends, values[0]), is_guess=layout == EDGE_LIST)


def _likeness(one: Column, other: Column) -> float:
    ones, others = set(one.cells), set(other.cells)
    return len(ones & others) / max(len(ones | others), 1)


def _are_one_kind(users: Column, others: Column, is_named_as_id: bool) -> bool:
    """Whether the ids gainsay a name that is not known for a person's. Numbers overlap in any case."""
    if not users.is_numeric:
        return overlap(users, others) > 0.2
    has_self_pairs = any(one == other for one, other in zip(users.cells, others.cells, strict=True))
    return not is_named_as_id and not has_self_pairs and _likeness(users, others) >= 0.5


def _with_signs_elsewhere(sample: Sample, choice: Choice) -> Choice:
    """As in `source,target,polarity,weight`."""
    value = sample.column(choice.places[2])
    if plain(sample.names[choice.places[2]]) in ("weight", "w", "value") and min(value.numbers, default=-1) >= 0:
        for place, name in enumerate(sample.names):
            if place not in choice.places and naming.is_value(name) and sample.column(place).rank == SIGNS:
                option = _option(sample, (*choice.places[:2], place))
                return choice._replace(rival=f"the signs in {name} are not read; if they should be, pass {option}")
    return choice


def _named(sample: Sample, hints: Hints) -> Choice:
    names = sample.names
    if find("asin parentasin", names) is not None and not any(map(naming.is_user, names)):
        raise NoEdges(f"{sample.file}: this is product metadata, with no reviewers; give the reviews or ratings file.")
    places = [at for at, name in enumerate(names) if not naming.is_index(name) and not naming.is_time(name)]
    if len(places) < 3 or any(layout.name == hints.format and layout.names for layout in LAYOUTS):
        raise _no_values(sample)
    if naming.are_placeholders(names):
        return _by_content(sample, places, hints)
    if not (choice := _by_words(sample, places)):
        third = sample.columns[places[2]]
        has_sign_words = third.has_words and min(map(len, third.filled)) > 5  # Not just true and false.
        if (len(places) > 3 and not has_sign_words) or naming.is_id(names[places[2]]):
            raise _no_values(sample)
        first, second = naming.ends_among(names, places[:2]) or places[:2]
        layout = naming.layout_of_ends(*(names[place] for place in places[:2]))
        choice = _by_content(sample, [first, second, places[2]], hints)._replace(layout=layout)
    ends = [sample.columns[place] for place in choice.places[:2]]
    if sample.frame.syntax != "csv" and any(column.is_numeric and not column.is_whole for column in ends):
        raise NoEdges(
            f"{sample.file}: {_listed(sample)} hold no two columns of ids. A matrix is read from text, "
            f"or by graphc.cluster_edges; or if they are there, {_NAME_THEM}."
        )
    if choice.layout == USER_ITEM and _are_one_kind(ends[0], ends[1], naming.is_id(names[choice.places[1]])):
        return choice._replace(layout=EDGE_LIST)
    return choice._replace(is_by_words=choice.layout == USER_ITEM)


def _asked_for(sample: Sample, hints: Hints) -> Choice:
    places = naming.numbered(hints)
    if places and sample.names and max(places) < len(sample.names):
        return Choice(*naming.chosen(sample.names, places, hints))
    if places and not sample.names and any(len(row) > max(places) for row in sample.rows):
        return Choice(sample.declared or EDGE_LIST, places)
    there = f"the columns are {_listed(sample)}" if sample.names else f"there are {len(sample.columns)}, without names"
    raise NoEdges(f"{sample.file}: --columns asks for {', '.join(hints.columns or ())}, but {there}.")


def choose(sample: Sample, hints: Hints) -> Choice:
    if sample.names and (match := naming.exact(sample.names, hints)):
        return Choice(*match) if hints.columns else _with_signs_elsewhere(sample, Choice(*match))
    if hints.columns:
        return _asked_for(sample, hints)
    if sample.names:
        return _named(sample, hints)
    asked = next((layout for layout in LAYOUTS if layout.name == hints.format), None)
    if len(sample.columns) < 3 or (asked and asked.names):
        raise _no_values(sample)
    if layout := asked or sample.declared:
        if not sample.columns[2].numbers and not sample.columns[2].has_words:
            raise _no_values(sample)
        return Choice(sample.declared or layout, layout.positions)
    choice = _by_content(sample, list(range(len(sample.columns))), hints)
    for layout in (RATINGS_2014, RATINGS_2018):
        users, items, _ = (choice.places[place] for place in layout.positions)
        if are_amazon_ids(sample.columns[users], sample.columns[items]):
            return Choice(layout, (users, items, choice.places[2]))
    return choice


def extras(sample: Sample, places: tuple[int, ...], hints: Hints) -> dict[Extra, int]:
    """The places of the further columns that the options need."""
    found: dict[Extra, int] = {}
    if hints.needs_time:
        others = [place for place in range(len(sample.columns)) if place not in places]
        times = [*places[3:], naming.time_among(sample.names), *(at for at in others if sample.columns[at].is_time)]
        times += [3] if naming.are_placeholders(sample.names) and others == [3] and sample.columns[3].is_numeric else []
        if (time := next((at for at in times if at is not None and at not in places[:3]), None)) is None:
            raise InputError(
                f"{sample.file}: --duplicates latest needs a time, and no column looks like one; "
                "name it as the fourth in --columns SOURCE,TARGET,VALUE,TIME."
            )
        found["time"] = time
    has_sign = bool(sample.names) and plain(sample.names[places[2]]) == "sign"
    if hints.is_weighted and has_sign and hints.threshold is None and not hints.columns:
        weight = find("weight", sample.names)
        found |= {} if weight is None else {"strength": weight}
    return found
