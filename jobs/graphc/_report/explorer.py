"""Name the groups, and pack the data that the page's script shows, within a limit on its size."""

import json
from typing import Any, NamedTuple

from graphc_pipeline.stages.describe.profiles import ROLES
from graphc_pipeline.stages.survey import DRAWN, LISTED, Survey
from graphc_pipeline.stages.validate.recurrence import LEAST_SIZE

MOST_BYTES = 4_000_000
_LONGEST_TEXT, _LONGEST_IN_NAME, _IN_NAME = 200, 60, 3
_ALWAYS_SHOWN = DRAWN + 3 * LISTED  # The page refers to these groups outside the script's list too.
_SHRINKING = 0.7
_ESCAPES = {ord(character): f"\\u{ord(character):04x}" for character in "<>&\u2028\u2029"}


class Packed(NamedTuple):
    """The script's data, and how much of the run it holds."""

    json: str  # It has no character that means something in HTML.
    groups: int
    vertices: int


def _shortened(text: str, longest: int = _LONGEST_TEXT) -> str:
    """Return a text, cut short with an ellipsis if it is too long."""
    return text if len(text) <= longest else text[: longest - 1] + "…"


def label_of(vertex: dict[str, Any]) -> str:
    """Return a vertex's title, or else its id. A word before the id keeps a number from looking like a count."""
    word = f"{vertex['kind']} " if vertex["kind"] != "node" else "id " * vertex["id"].isdecimal()
    return _shortened(vertex["name"] or word + vertex["id"], _LONGEST_IN_NAME)


def name_of(group: dict[str, Any], survey: Survey) -> str:
    """Return a group's name: its most typical vertices, or else its main members."""
    numbers = [one["vertex"] for one in group["typical"]] or group["main"]
    vertices = [survey["vertices"][number] for number in numbers[:_IN_NAME]]
    return " · ".join(label_of(vertex) for vertex in vertices) or "Nothing typical"


def _group_record(group: dict[str, Any], survey: Survey, places: dict[int, int]) -> dict[str, Any]:
    """Return what the script knows of a group. `places` has each vertex's place in the page's list."""
    record = {"name": name_of(group, survey), "number": group.get("community", group.get("cluster"))}
    known = ("parent", "size", "users", "items", "cluster_id", "pos_inside", "neg_inside", "pos_leaving", "neg_leaving")
    record |= {key: group[key] for key in known if key in group}
    if "stability" in group and group["size"] >= LEAST_SIZE:
        record["stability"] = int(100 * group["stability"]) / 100
    lists = {role: [[places[one["vertex"]], one["positive"], one["negative"]] for one in group[role]] for role in ROLES}
    return record | lists


def _pack(survey: Survey, group_count: int, vertex_count: int) -> Packed:
    """Pack so many of the groups, the vertices that they refer to, and so many of the busiest ones."""
    groups = survey["groups"][:group_count]
    wanted = [one["vertex"] for group in groups for role in ROLES for one in group[role]]
    wanted += [number for group in groups for number in group["main"]] + survey["busiest"][:vertex_count]
    wanted += [number for ring in survey["distrusted"] for number in ring["members"]]
    places, vertices = {number: place for place, number in enumerate(dict.fromkeys(wanted))}, []
    for vertex in map(survey["vertices"].__getitem__, places):
        home = vertex["group"]
        while home >= len(groups):
            home = survey["groups"][home]["parent"]
        texts = [_shortened(vertex["id"]), _shortened(vertex["name"] or ""), vertex["kind"]]
        vertices.append([*texts, home, vertex["cluster_size"], vertex["positive"], vertex["negative"]])
    data = {"groups": [_group_record(group, survey, places) for group in groups], "vertices": vertices}
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":")).translate(_ESCAPES)
    return Packed(text, len(groups), len(vertices))


def pack(survey: Survey) -> Packed:
    """Return as much of a survey as fits `MOST_BYTES`, as JSON that is safe within a script element."""
    groups, vertices = len(survey["groups"]), len(survey["busiest"])
    while len((packed := _pack(survey, groups, vertices)).json.encode()) > MOST_BYTES:
        if groups <= _ALWAYS_SHOWN and not vertices:
            break
        groups = max(int(groups * _SHRINKING), _ALWAYS_SHOWN)
        if groups < vertices / 20 or groups == _ALWAYS_SHOWN:  # Being found matters more than a tiny cluster's card.
            vertices = int(vertices * _SHRINKING)
    return packed
