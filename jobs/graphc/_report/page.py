"""Survey a finished run and write its page."""

from importlib import resources
from typing import Any

import jinja2

from graphc._calls import ReportCall
from graphc._display import advice, loss_in_words, objective_in_words
from graphc._jobs import finished, graph_of, run_alone
from graphc._report import charts
from graphc_ingestion.errors import InputError
from graphc_pipeline.execution.tasks import Task
from graphc_pipeline.plans import tables_of
from graphc_pipeline.stages.survey import Survey, survey
from graphc_pipeline.storage.manifest import REPORT, REPORT_MARK, summary_of


def _in_tree_order(splits: list[dict[str, Any]], parent: int | None = None) -> list[dict[str, Any]]:
    children = [split for split in splits if split["parent"] == parent]
    return [row for child in children for row in (child, *_in_tree_order(splits, child["set"]))]


def _render(summary: dict[str, Any], found: Survey) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"n": "{:,}".format, "share": "{:.3f}".format}
    template = environment.from_string((resources.files(__package__) / "page.html").read_text(encoding="utf-8"))
    clusters = summary["quality"]["clusters"]
    return template.render(
        **summary,
        mark=REPORT_MARK.decode(),
        verdict=loss_in_words(summary["quality"]),
        objective=objective_in_words(summary["quality"]),
        advice=advice(found["largest"][0]["size"] / summary["graph"]["vertices"], summary),
        survey=found,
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
    folder = finished(call.folder, call.storage_options)
    if folder.store.entry(REPORT) is not None and not folder.has_our_report():
        raise InputError(f"{folder.store}/{REPORT} was not written by graphc; move it out of the way.")
    tables = tables_of(graph_of(folder, call.storage_options))
    task = Task(survey, (tables,), 16 * tables["labels"].rows, has_receipt=False)
    page = _render(summary_of(folder.manifest), run_alone(call, folder, "surveying", task))
    folder.store.write(REPORT, [page.encode(errors="replace")])
    return f"{folder.store}/{REPORT}"
