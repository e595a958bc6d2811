"""Survey a finished run and write its page."""

from typing import Any

import jinja2

from graphc._calls import ReportCall
from graphc._jobs import finished, graph_of, run_alone, why_unvalidated
from graphc._names import add_names, name_files
from graphc._report import charts
from graphc._report.advice import next_steps
from graphc._report.connections import picture
from graphc._wording import counted, loss_in_words, nesting_in_words, objective_in_words, percent, validation_in_words
from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.plans import tables_of
from graphc_pipeline.stages.survey import Survey, survey
from graphc_pipeline.stages.validate.recurrence import LEAST_SIZE, STABLE
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.manifest import REPORT, REPORT_MARK, summary_of


def _in_tree_order(splits: list[dict[str, Any]], parent: int | None = None) -> list[dict[str, Any]]:
    """Return the splits below `parent`, with each followed by those of its own pieces."""
    children = [split for split in splits if split["parent"] == parent]
    return [row for child in children for row in (child, *_in_tree_order(splits, child["set"]))]


def _with_weights(found: Survey) -> list[dict[str, Any]]:
    """Return the rows of the largest clusters, after adding `weights` to each in place.

    `weights` holds a (sign, weight inside, weight leaving) triple for each sign. Clusters of one vertex are left out,
    except that the first is kept if there are no others.
    """
    rows = [row for row in found["largest"] if row["size"] > 1] or found["largest"][:1]
    for at, row in enumerate(rows):
        connections = zip(("positive", "negative"), (by_cluster[at] for by_cluster in found["between"]), strict=True)
        row["weights"] = [(sign, own[at], sum(own[:at] + own[at + 1 :])) for sign, own in connections]
    return rows


def _amount(weight: float) -> str:
    """Return a weight as short text."""
    return f"{weight:,.0f}" if weight >= 1000 else f"{weight:.4g}"


def _render(folder: Folder, found: Survey, has_names: bool) -> str:
    """Return the HTML of the report."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(str(__package__), ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"n": "{:,}".format, "share": "{:.3f}".format, "percent": percent, "amount": _amount}
    summary, is_apart = summary_of(folder.manifest), "source" in folder.manifest
    clusters, validation = summary["quality"]["clusters"], summary.get("validation")
    rows = _with_weights(found)
    nodes, connections = picture(found, len(rows), summary["graph"]["vertices"])
    return environment.get_template("page.html").render(
        summary | {"validation": validation, "changes": summary.get("changes")},
        nesting=nesting_in_words(summary) if "nested" in summary else None,
        mark=REPORT_MARK.decode(),
        findings=validation_in_words(validation) if validation else [why_unvalidated(folder)],
        loss=loss_in_words(summary["quality"]),
        objective=objective_in_words(summary["quality"]),
        survey=found,
        clusters=rows,
        least_stable=STABLE,
        least_size=LEAST_SIZE,
        counted=counted,
        is_apart=is_apart,
        nodes=nodes,
        connections=connections,
        steps=list(next_steps(summary, found, is_apart=is_apart, has_names=has_names)),
        tree=_in_tree_order(found["top_splits"]),
        charts={
            "progress": charts.progress(found, summary),
            "sizes": charts.sizes(found),
            "positive": charts.edge_map(found, clusters, is_negative=False),
            "negative": charts.edge_map(found, clusters, is_negative=True),
            "seconds": charts.seconds(summary),
        },
    )


def write_report(call: ReportCall) -> str:
    """Gather a finished run's statistics, write its report into its folder, and return the page's path or URL.

    Raises `InputError` rather than overwrite a page that graphc did not write, and `GraphCError` if the run is replaced
    meanwhile.
    """
    folder, files = finished(call.folder, call.storage_options), name_files(call)
    folder.refuse_if_kept()
    if folder.store.entry(REPORT) is not None and not folder.has_our_report():
        raise InputError(f"{folder.store}/{REPORT} was not written by graphc; move it out of the way.")
    graph = graph_of(folder, call.storage_options)
    tables, is_weighted = tables_of(graph), "grain" in graph["ingest"].stage["facts"]
    task = Task(survey, (tables, is_weighted), 16 * tables["labels"].rows, is_checkpointed=False)
    found = run_alone(call, folder, "surveying", task)
    add_names(files, [one for row in found["largest"] for one in row["members"] + row["popular"]], tables["vertices"])
    page = _render(folder, found, bool(files.files))
    if folder.is_replaced():
        raise GraphCError(f"{folder.store} was replaced while its report was made; run the same command again.")
    folder.store.write(REPORT, [page.encode(errors="replace")])
    return f"{folder.store}/{REPORT}"
