"""Choose the columns of the source, target and value: by their names, and failing those by what they hold."""

from graphc_ingestion.conditions import parse_condition
from graphc_ingestion.detection import names as naming
from graphc_ingestion.detection.choice import NAME_THEM, PRODUCT_METADATA, Choice, listed, no_values, option_for
from graphc_ingestion.detection.sample import ANY_NUMBERS, SIGNS, Column, Sample, likeness, overlap
from graphc_ingestion.detection.unnamed import by_content
from graphc_ingestion.dialect import Extra, Hints
from graphc_ingestion.errors import InputError, NoEdges
from graphc_ingestion.explained import asked_for, numbered
from graphc_ingestion.file_names import partition_values
from graphc_ingestion.layouts import (
    AMAZON_ITEM,
    AMAZON_USER,
    EDGE_LIST,
    LAYOUTS,
    RATINGS_2014,
    RATINGS_2018,
    USER_ITEM,
    VALUE_NAMES,
    find,
    plain,
)


def are_amazon_ids(users: Column, items: Column) -> bool:
    """Say whether most cells of two columns look like Amazon's ids of reviewers and of products."""
    shares = (
        sum(bool(shape.fullmatch(text)) and not text.isalpha() for text in column.cells) / max(len(column.cells), 1)
        for shape, column in ((AMAZON_USER, users), (AMAZON_ITEM, items))
    )
    return all(share >= 0.6 for share in shares)


def _by_words(sample: Sample, places: list[int], hints: Hints) -> Choice | None:
    """Choose among the columns at `places` by the words in their names, such as `userId,jokeId,rating`.

    Return None if the words do not show a source, a target and a value. Raise `NoEdges` if several columns could
    equally be the value.
    """
    names = sample.names
    named = [place for place in places if naming.is_value_name(names[place])]
    if hints.signs and (coded := [at for at in places if sample.columns[at].rank == SIGNS]):
        named = [place for place in coded if place in named] or coded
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
            f"choose one, as in {option_for(sample, (*ends, value))}."
        )
    layout = naming.layout_of_ends(*(names[place] for place in ends))
    return Choice(layout, (*ends, values[0]), is_guess=layout == EDGE_LIST)


def _are_one_kind(users: Column, others: Column, is_named_as_id: bool) -> bool:
    """Say whether the ids show that two columns hold the same kind of vertex, though only one is named as users."""
    if not users.is_numeric:
        return overlap(users, others) > 0.2
    has_self_pairs = any(one == other for one, other in zip(users.cells, others.cells, strict=True))
    return not is_named_as_id and not has_self_pairs and likeness(users, others) >= 0.5


def _with_signs_elsewhere(sample: Sample, choice: Choice) -> Choice:
    """Add a warning to a choice that takes a weight and leaves a column of signs unread."""
    value = sample.column(choice.places[2])
    if plain(sample.names[choice.places[2]]) in ("weight", "w", "value") and min(value.numbers, default=-1) >= 0:
        for place, name in enumerate(sample.names):
            if place not in choice.places and naming.is_value_name(name) and sample.column(place).rank == SIGNS:
                option = option_for(sample, (*choice.places[:2], place))
                return choice._replace(
                    alternative=f"the signs in {name} are not read; if they should be, pass {option}"
                )
    return choice


def _with_tables_unread(sample: Sample, choice: Choice, hints: Hints) -> Choice:
    """Add a warning to the user's choice of ids that are only unique within the tables that other columns name."""
    if "+" in "".join(hints.columns or ()) or not naming.tables_of_ends(sample.names, choice.places[:2])[0]:
        return choice
    advice = f"to tell them apart, pass {option_for(sample, choice.places)}"
    return choice._replace(alternative=f"equal ids of different tables are one vertex; {advice}")


def _named(sample: Sample, hints: Hints) -> Choice:
    """Choose among columns that have names, but not those of a known layout.

    Columns named as row numbers or times are left out. The rest are chosen by the words in their names, or else by what
    they hold. Raise `NoEdges` if the table is product metadata or no choice is plausible.
    """
    names = sample.names
    if find("asin parentasin", names) is not None and not any(map(naming.is_user, names)):
        raise NoEdges(f"{sample.file}: {PRODUCT_METADATA}")
    places = [at for at, name in enumerate(names) if not naming.is_index(name) and not naming.is_time(name)]
    if len(places) < 3 or any(layout.name == hints.format and layout.names for layout in LAYOUTS):
        raise no_values(sample)
    if naming.are_placeholders(names):
        return by_content(sample, places, hints)
    if not (choice := _by_words(sample, places, hints)):
        third = sample.columns[places[2]]
        has_sign_words = third.has_words and min(map(len, third.filled)) > 5  # Not just true and false.
        if (len(places) > 3 and not has_sign_words) or naming.is_id(names[places[2]]):
            raise no_values(sample)
        first, second = naming.ends_among(names, places[:2]) or places[:2]
        layout = naming.layout_of_ends(*(names[place] for place in places[:2]))
        choice = by_content(sample, [first, second, places[2]], hints)._replace(layout=layout)
    ends = [sample.columns[place] for place in choice.places[:2]]
    if sample.framing.syntax != "csv" and any(column.is_numeric and not column.is_whole for column in ends):
        raise NoEdges(
            f"{sample.file}: {listed(sample)} hold no two columns of ids. A matrix is read from text, "
            f"or by graphc.cluster_edges; or if they are there, {NAME_THEM}."
        )
    if choice.layout == USER_ITEM and _are_one_kind(ends[0], ends[1], naming.is_id(names[choice.places[1]])):
        return choice._replace(layout=EDGE_LIST)
    return choice._replace(is_by_words=choice.layout == USER_ITEM)


def _asked_for(sample: Sample, hints: Hints) -> Choice:
    """Return the columns that `--columns` gives by number, or raise an error that lists those there are."""
    places, last = numbered(hints), max(map(max, asked_for([], hints) or [[0]]))
    if places and sample.names and last < len(sample.names):
        return Choice(*naming.chosen(sample.names, places, hints))
    if places and not sample.names and any(len(row) > last for row in sample.rows):
        return Choice(sample.declared or EDGE_LIST, places)
    there = f"the columns are {listed(sample)}" if sample.names else f"there are {len(sample.columns)}, without names"
    raise NoEdges(f"{sample.file}: --columns asks for {', '.join(hints.columns or ())}, but {there}.")


def _unsigned(sample: Sample, hints: Hints) -> Choice:
    """Take a table of two columns for edges that are all positive, if it holds pairs.

    Its names or its ids may show that, or the user may say so with `--format edge-list`.
    """
    one, other = sample.columns
    has_other_names = len(sample.names) not in (0, 2)
    if hints.threshold is not None or hints.signs or hints.values == "stars" or not other.filled or has_other_names:
        raise no_values(sample)
    layout = naming.layout_of_ends(*sample.names) if sample.names else sample.declared or EDGE_LIST
    is_labelling = one.is_key and (not overlap(one, other) or 2 * len(set(other.cells)) <= len(one.cells))
    are_alike = one.is_numeric == other.is_numeric and one.is_whole == other.is_whole
    are_pairs = are_alike and not is_labelling and (not sample.names or (overlap(one, other) and not other.has_words))
    is_told = layout != EDGE_LIST and not any(map(naming.is_value_name, sample.names))
    if not (is_told or are_pairs or (are_alike and hints.format == EDGE_LIST.name)):
        way_out = " If each row is a positive edge between two ids, pass --format edge-list." if are_alike else ""
        raise NoEdges(f"{no_values(sample)}{way_out}")
    first, second = (naming.ends_among(sample.names, [0, 1]) if sample.names else None) or (0, 1)
    return Choice(layout, (first, second, second), is_guess=True)


def choose(sample: Sample, hints: Hints) -> Choice:
    """Return the columns of the source, target and value. Raises `NoEdges` if there are none."""
    if sample.names and (match := naming.exact(sample.names, hints)):
        choice = Choice(*match)
        return _with_tables_unread(sample, choice, hints) if hints.columns else _with_signs_elsewhere(sample, choice)
    if hints.columns:
        return _asked_for(sample, hints)
    if len(sample.columns) == 2:
        return _unsigned(sample, hints)
    if sample.names:
        return _named(sample, hints)
    asked = next((layout for layout in LAYOUTS if layout.name == hints.format), None)
    if len(sample.columns) < 3 or (asked and asked.names):
        raise no_values(sample)
    if layout := asked or sample.declared:
        if not sample.columns[2].numbers and not sample.columns[2].has_words:
            raise no_values(sample)
        return Choice(sample.declared or layout, layout.positions)
    choice = by_content(sample, list(range(len(sample.columns))), hints)
    for layout in (RATINGS_2014, RATINGS_2018):
        users, items, _ = (choice.places[place] for place in layout.positions)
        if are_amazon_ids(sample.columns[users], sample.columns[items]):
            return Choice(layout, (users, items, choice.places[2]))
    return choice


def extras(sample: Sample, places: tuple[int, ...], hints: Hints) -> list[tuple[Extra, int]]:
    """Return the role and the index of each further column that is needed: a time, a weight, or a part of an id.

    `places` holds the indices of the source, target and value, and then that of the time if the user gave one. A time
    is looked for only if `hints.needs_time` is set: in `places`, then by name, then by content. If none is found,
    `InputError` is raised. A `weight` column is included, if there is one, when the run is weighted, the value column
    is named `sign`, and neither `--threshold` nor `--columns` was given.
    """
    asked = asked_for(sample.names, hints) or asked_for([], hints)
    leading = [parts[:-1] for parts in asked] if asked else naming.tables_of_ends(sample.names, places[:2])
    found: list[tuple[Extra, int]] = [("source", at) for at in leading[0]]
    found += [("target", at) for at in leading[1]]
    if hints.needs_time:
        others = [place for place in range(len(sample.columns)) if place not in places]
        times = [*places[3:], naming.time_among(sample.names), *(at for at in others if sample.columns[at].is_time)]
        times += [3] if naming.are_placeholders(sample.names) and others == [3] and sample.columns[3].is_numeric else []
        if (time := next((at for at in times if at is not None and at not in places[:3]), None)) is None:
            raise InputError(
                f"{sample.file}: {hints.needs_time} needs a time, and no column looks like one; "
                "name it as the fourth in --columns SOURCE,TARGET,VALUE,TIME."
            )
        found.append(("time", time))
    has_sign = bool(sample.names) and plain(sample.names[places[2]]) == "sign"
    if hints.is_weighted and has_sign and hints.threshold is None and not hints.columns:
        weight = find("weight", sample.names)
        found += [] if weight is None else [("weight", weight)]
    return found


def filtered(sample: Sample, hints: Hints) -> dict[str, int]:
    """Return the index of the column that each condition of `--where` tests, by the condition's text.

    A column is given by name or by number. A condition on a partition value in the file's path is left out. Raises
    `NoEdges` if any other has no column.
    """
    found = {}
    for condition in map(parse_condition, hints.where):
        if (name := condition.name_among(sample.names)) is not None:
            found[condition.text] = sample.names.index(name)
        elif condition.column.isdecimal() and 0 < int(condition.column) <= len(sample.names or sample.columns):
            found[condition.text] = int(condition.column) - 1
        elif condition.name_among(list(partition_values(sample.file))) is None:
            there = f"the columns are {listed(sample)}" if sample.names else "no column has a name; give its number"
            there = there if sample.rows or sample.names else "this layout has no columns"
            raise NoEdges(f"{sample.file}: --where {condition.text!r} asks for {condition.column}, but {there}.")
    return found
