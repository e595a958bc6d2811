"""Put a summary, a night's changes and an explanation in plain words, for the terminal and the report."""

import math
from typing import Any

from graphc._phrases import counted
from graphc._verdict import AGAINST_CHANCE, validation_in_words
from graphc_pipeline.execution.resources.memory import format_bytes

_NEGATIVE_EDGES = {
    1: "negative edges repel: they fall between communities",
    0: "negative edges are ignored: they fall neither clearly inside communities nor clearly between",
    -1: "negative edges count as interest: they fall inside communities almost as often as positive ones",
}


def changes_in_words(changes: dict[str, Any]) -> list[str]:
    """Return a line on the vertices and one on the clusters that have changed since the previous run."""
    return [
        f"{things}: " + ", ".join(f"{count:,} {word}" for word, count in changes[things].items())
        for things in ("vertices", "clusters")
    ]


def _vertex(vertex: dict[str, Any]) -> str:
    """Return a vertex's kind, id and any name, on one line."""
    text = f"{vertex['kind']} {vertex['id']}" + (f" ({vertex['name']})" if vertex["name"] else "")
    return text.replace("\n", "\\n")


def _connection_lines(connection: dict[str, Any], own: int) -> list[str]:
    """Return the lines on a vertex's edges to one cluster, with a few of its neighbours there."""
    signs = (
        f"{connection[sign]:,} {sign}"
        + (f" weighing {connection[f'{sign}_weight']:,.6g}" if f"{sign}_weight" in connection else "")
        for sign in ("positive", "negative")
        if connection[sign]
    )
    which = "its own" if connection["cluster"] == own else f"size {connection['size']:,}"
    lines = [f"  cluster {connection['cluster']} ({which}): {', '.join(signs) or 'none'}"]
    lines += [f"    {'+' if one['sign'] > 0 else '-'} {_vertex(one)}" for one in connection["neighbors"]]
    hidden = connection["positive"] + connection["negative"] - len(connection["neighbors"])
    return lines + [f"    and {hidden:,} more"] * bool(hidden)


def _community_line(community: dict[str, Any]) -> str:
    """Return the line on one of the communities on a vertex's path."""
    evidence = "" if community["evidence"] is None else f", evidence {community['evidence']:.1f}"
    return (
        f"  level {community['level']}: community {community['community']} (size {community['size']:,}{evidence}) "
        f"holds {community['positive']:,} of its positive edges and {community['negative']:,} of its negative ones"
    )


def _constraints_in_words(counts: dict[str, int]) -> str:
    """Return how many constraints of each kind there are."""
    return f"{counted(counts['must'], 'must-link')} and {counted(counts['cannot'], 'cannot-link')}"


def _move_in_words(move: dict[str, Any] | None) -> str:
    """Return a sentence on a vertex's best other move."""
    if move is None:
        return "It has no other move."
    action = "to stand alone" if move["cluster"] is None else f"to join cluster {move['cluster']}"
    if not move["cost"]:
        return f"Its best other move, {action}, would cost nothing: its place is a tie."
    edges = f"{abs(move['positive_edges'] or 0):,.4g}"
    worth = f", the worth of {edges} positive edge{'s' * (edges != '1')}" if move["positive_edges"] else ""
    verb = "raise" if move["cost"] > 0 else "lower"
    return f"Its best other move, {action}, would {verb} the objective by {abs(move['cost']):.3g}{worth}."


def explanation_text(found: dict[str, Any]) -> str:
    """Return the explanation of a vertex as lines for the terminal."""
    company = "alone" if found["size"] == 1 else f"with {found['size'] - 1:,} more"
    lasting = f" (cluster_id {found['cluster_id']})" * (found["cluster_id"] != found["cluster"])
    lines = [f"{_vertex(found)} is in cluster {found['cluster']}{lasting}, {company}."]
    if found["confidence"] is not None:
        lines.append(
            f"Its confidence is {found['confidence']:.2f}, and the cluster's stability {found['stability']:.2f}. "
            f"{AGAINST_CHANCE[found['verdict']]}."
        )
    if found["status"] is not None:
        lines.append(
            f"Its status is {found['status']:.2f}: how often it is on the larger side of its component, with ties as "
            f"half. Its influence is {found['influence']:.2f}: how often its neighbours are there with it."
        )
    if "path" in found:
        lines += ["Its communities, from the broadest down:", *map(_community_line, found["communities"])]
    lines += [found["note"]] if found["note"] else []
    connections, rest = (
        [connection for connection in found["edges"] if ("neighbors" in connection) == is_shown]
        for is_shown in (True, False)
    )
    lines += [
        "Its edges, by cluster:",
        *(line for connection in connections for line in _connection_lines(connection, found["cluster"])),
    ]
    if rest:
        positive, negative = (sum(connection[sign] for connection in rest) for sign in ("positive", "negative"))
        lines.append(f"  {counted(len(rest), 'other cluster')}: {positive:,} positive, {negative:,} negative")
    lines.append(_move_in_words(found["best_move"]))
    if "constraints" in found:
        lines.append(
            f"That takes no account of the run's constraints. It has {_constraints_in_words(found['constraints'])}."
        )
    return "\n".join(lines)


def _bounded(name: str, value: float, bound: float | None) -> str:
    """Return a measure with its lower bound, if there is one. The bound is rounded down, so that the words stay
    true.
    """
    if bound is None:
        return f"{name} {value:.3f}"
    floor = "that, so this one is optimal" if bound == value else f"{math.floor(bound * 1000) / 1000:.3f}"
    return f"{name} {value:.3f}; no clustering can be below {floor}"


def loss_in_words(quality: dict[str, Any]) -> str:
    """Return the loss with its lower bound."""
    return _bounded("loss", quality["loss"], quality.get("lower_bound"))


def objective_in_words(quality: dict[str, Any]) -> str:
    """Return the objective with its lower bound, or nothing if the objective is the loss."""
    if math.isclose(quality.get("objective", quality["loss"]), quality["loss"], rel_tol=1e-12):
        return ""
    return _bounded("objective", quality["objective"], quality.get("objective_bound"))


def advice(share: float, summary: dict[str, Any]) -> str:
    """Return advice on getting smaller clusters if the largest has more than half of the vertices, and else nothing.

    Of two camps one always has that, so they get none.
    """
    if share <= 0.5 or "nested" in summary or (summary["options"]["max_clusters"] == 2 and share < 1):
        return ""
    options = summary["options"]
    remedy = f"a --resolution above {options['resolution']:g}" if options["resolution"] else "--resolution 1"
    if options["balance"] != "counts":
        remedy += " with --balance counts"
    if options["method"] == "paper":
        remedy = f"--method refined and {remedy}"
    if options["max_clusters"]:
        remedy += ", and a larger --max-clusters"
    is_tuned = options["resolution"] or options["max_clusters"]
    remedy += ", or --method nested" + " in place of these options" * bool(is_tuned)
    if summary["quality"]["stopped_early"]:
        remedy = f"a longer --time-limit, or {remedy}"
    return f"one cluster holds {share:.0%} of the vertices; if you want smaller communities, try {remedy}"


def nesting_in_words(summary: dict[str, Any]) -> list[str]:
    """Return a line on the levels of a nested run, and one on what it made of the negative edges if there are any."""
    nested = summary["nested"]
    if not summary["quality"]["splits"]:
        why = "in time" if summary["quality"]["stopped_early"] else "by held-out edges"
        return [f"no split was confirmed {why}, so each component is one community"]
    counts = ", ".join(f"{level['of_5_or_more']:,}" for level in nested["levels"])
    lines = [f"{len(nested['levels'])}; communities with 5 or more vertices, from the broadest level down: {counts}"]
    is_told = summary["graph"]["negative_edges"] and nested["repulsion"] is not None
    return [*lines, _NEGATIVE_EDGES[nested["repulsion"]]] if is_told else lines


def _graph_lines(graph: dict[str, int], options: dict[str, Any]) -> list[str]:
    """Return the summary's lines on what was read, and on the graph that it made."""
    dropped = {"duplicates": "duplicates", "self_loops": "self-loops", "neutral_dropped": "neutral"}
    dropped |= {"missing": "not rated", "anonymous": "anonymous", "rejected": "rejected"}
    drops = ", ".join(f"{word} {graph[name]:,}" for name, word in dropped.items() if graph.get(name))
    edges = f"{counted(graph['edges'], 'edge')} ({graph['negative_edges']:,} negative)"
    components = f", {counted(graph['components'], 'component')}" if "components" in graph else ""
    lines = [f"read      {counted(graph['rows'], 'row')}" + f"; dropped: {drops}" * bool(drops)]
    if "neutral_edges" in graph:  # Earlier releases did not count these.
        neutral = counted(graph["neutral_edges"] + graph["neutral_dropped"], "neutral edge")
        disagreeing = counted(graph["disagreeing_pairs"], "pair")
        lines.append(
            f"rules     {neutral} (--neutral {options['neutral']}), "
            f"{disagreeing} whose rows disagree (--duplicates {options['duplicates']})"
        )
    return [*lines, f"graph     {graph['vertices']:,} vertices, {edges}{components}"]


def _quality_lines(quality: dict[str, Any], has_harary_tree: bool) -> list[str]:
    """Return the summary's lines on the clusters and their measures."""
    sizes = f"{quality['clusters_of_5_or_more']:,} with 5 or more vertices, {quality['singletons']:,} alone"
    splits = f", from {counted(quality['splits'], 'Harary split')}" if quality.get("splits") and has_harary_tree else ""
    lines = [
        f"clusters  {quality['clusters']:,} ({sizes}){splits}",
        f"quality   pos_in {quality['pos_in']:.3f}, neg_out {quality['neg_out']:.3f}, {loss_in_words(quality)}",
    ]
    if objective := objective_in_words(quality):
        lines.append(f"          {objective}")
        lines.append(f"          disagreement {quality['disagreement']:,.10g}, chance {quality['chance']:.3f}")
    if "adjusted_rand_index" in quality:
        covered = f"{quality['truth_vertices']:,} vertices"
        lines.append(f"truth     adjusted Rand index {quality['adjusted_rand_index']:.4f}, on {covered}")
        precision, recall, f1 = (quality[f"pairwise_{name}"] for name in ("precision", "recall", "f1"))
        lines.append(f"          of pairs: precision {precision:.4f}, recall {recall:.4f}, F1 {f1:.4f}")
    if quality.get("stopped_early"):
        lines.append("          stopped at the time limit")
    return lines


def _kind_in_words(kind: dict[str, Any]) -> str:
    """Return how one kind of input file would be read."""
    columns = f", columns {', '.join(kind['columns'])}" * bool(kind["columns"])
    values = {"stars": "star ratings", "sign": "signed weights", None: "stars or weights, as all the values will show"}
    return f"{counted(kind['files'], 'file')} of {kind['layout']} ({kind['syntax']}){columns}: {values[kind['values']]}"


def _dry_run_lines(plan: dict[str, Any]) -> list[str]:
    """Return the lines on what a command would read, reuse and need."""
    lines = (
        [f"input     {counted(plan['files'], 'file')}, {format_bytes(plan['input_bytes'])}"] if "files" in plan else []
    )
    lines += [f"          {_kind_in_words(kind)}" for kind in plan.get("detected", ())]
    lines += [f"warning   {warning}" for warning in plan.get("warnings", ())]
    graph = f"{plan['graph']['vertices']:,} vertices, {counted(plan['graph']['edges'], 'edge')}"
    return [
        *lines,
        f"graph     {graph}" + ", estimated from a sample, before rows are filtered" * plan["is_estimate"],
        "stages    " + ", ".join(f"{verb} {name}" for name, verb in plan["stages"].items()),
        f"needs     up to about {format_bytes(plan['memory'])} of memory and {format_bytes(plan['disk'])} of disk",
        "dry run   nothing was written",
    ]


def history_text(history: dict[str, Any]) -> str:
    """Return a folder's kept runs as a table for the terminal. A star marks the current one."""
    counts = ("vertices", "edges", "negative_edges", "clusters", "moved")
    rows = [["", "run_id", "finished", *counts, "objective"]]
    for run in history["runs"]:
        cells = ["" if run[name] is None else f"{run[name]:,}" for name in counts]
        ended = (run["finished"] or "")[:19].replace("T", " ")
        rows.append(["*" * run["is_current"], run["run_id"], ended, *cells, f"{run['objective']:.4f}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)


def erasure_text(erasure: dict[str, Any]) -> str:
    """Return what `forget` did, in a sentence."""
    if not erasure["was_found"]:
        return "No run in the folder holds these ids. They must be written exactly as the input had them."
    dropped = counted(len(erasure["dropped_runs"]), "kept run")
    return f"The folder no longer holds these ids. Dropped {dropped}; the current run is {erasure['run_id']}."


def consensus_text(found: dict[str, Any]) -> str:
    """Return the result of a consensus in a sentence."""
    trees = counted(found["iterations"], f"{found['trees']} tree")
    return f"The controversy, or mean status, is {found['controversy']:.4f} over {trees}; 1 means that nobody dissents."


def description_text(summary: dict[str, Any]) -> str:
    """Return what `describe` has written, and the largest clusters by name."""
    found = summary["description"]
    tables = ", ".join(f"{name} {found[name]:,}" for name in ("profiles", "connections", "names") if found[name])
    lines = [f"rows      {tables or 'none'}", "cluster      size  typical of it"]
    names = ("; ".join(text[:60] for text in row["typical"]).replace("\n", "\\n") for row in found["largest"])
    lines += [f"{row['cluster']:7} {row['size']:9,}  {name}" for row, name in zip(found["largest"], names, strict=True)]
    return "\n".join(lines)


def closing_summary(summary: dict[str, Any]) -> str:
    """Return the summary that a command prints when it ends."""
    if "dry_run" in summary:
        return "\n".join(_dry_run_lines(summary))
    lines = _graph_lines(summary["graph"], summary["options"]) if "graph" in summary else []
    has_harary_tree = not summary.get("options", {}).get("resolution")  # With one, the cuts only start the search.
    lines += _quality_lines(summary["quality"], has_harary_tree) if "quality" in summary else []
    if "constraints" in summary:
        lines.append(f"obeyed    {_constraints_in_words(summary['constraints'])}")
    if "nested" in summary:
        levels, *signs = nesting_in_words(summary)
        lines += [f"levels    {levels}", *(f"signs     {line}" for line in signs)]
    if "options" in summary and (note := advice(summary.get("quality", {}).get("largest_share", 0), summary)):
        lines.append(f"note      {note}")
    if changes := summary.get("changes"):
        vertices, clusters = changes_in_words(changes)
        lines += [f"changes   {vertices}", f"          {clusters}"]
    if validation := summary.get("validation"):
        lines.append(f"verdict   {validation_in_words(validation)[0]}")
    if changes and (run := summary.get("run")):
        lines.append(f"run       {run['run_id']}" + ", reused: nothing is new" * run.get("is_reused", False))
    if seconds := summary.get("seconds"):
        lines.append("seconds   " + ", ".join(f"{name} {value:.1f}" for name, value in seconds.items()))
    return "\n".join(lines)
