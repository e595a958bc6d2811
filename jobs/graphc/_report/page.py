"""Survey a described run and write its page."""

import base64
import hashlib
from importlib import resources
from typing import Any

import jinja2

from graphc._jobs import graph_of, run_alone, why_unvalidated
from graphc._phrases import counted, percent
from graphc._report import charts, explorer
from graphc._report.advice import next_steps
from graphc._report.connections import picture
from graphc._verdict import banner_of, validation_in_words
from graphc._wording import loss_in_words, nesting_in_words, objective_in_words
from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.options import EngineOptions
from graphc_pipeline.plans import tables_of
from graphc_pipeline.stages.survey import DRAWN, Survey, survey
from graphc_pipeline.stages.validate.recurrence import STABLE
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.manifest import REPORT, REPORT_MARK, summary_of

_SURVEY_BYTES = 200 << 20  # Of what the page shows, as Python objects.


def _in_tree_order(splits: list[dict[str, Any]], parent: int | None = None) -> list[dict[str, Any]]:
    """Return the splits below `parent`, with each followed by those of its own pieces."""
    children = [split for split in splits if split["parent"] == parent]
    return [row for child in children for row in (child, *_in_tree_order(splits, child["set"]))]


def _render(folder: Folder, found: Survey, is_in_memory: bool) -> str:
    """Return the HTML of the report."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(str(__package__), ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"n": "{:,}".format, "share": "{:.3f}".format, "percent": percent}
    environment.filters |= {"label": explorer.label_of, "named": lambda group: explorer.name_of(group, found)}
    summary, is_apart = summary_of(folder.manifest), "source" in folder.manifest
    validation, script = summary.get("validation"), (resources.files(str(__package__)) / "page.js").read_text("utf-8")
    largest = [group for group in found["groups"][:DRAWN] if group["parent"] < 0 and group["size"] > 1]
    nodes, connections = picture(found, len(largest), summary["graph"]["vertices"]) if len(largest) > 1 else ([], [])
    return environment.get_template("page.html").render(
        summary | {"validation": validation, "changes": summary.get("changes"), "nested": summary.get("nested")},
        nesting=nesting_in_words(summary) if "nested" in summary else None,
        mark=REPORT_MARK.decode(),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        banner=banner_of(validation, why_unvalidated(folder)),
        findings=validation_in_words(validation)[1:] if validation else [],
        loss=loss_in_words(summary["quality"]),
        objective=objective_in_words(summary["quality"]),
        survey=found,
        packed=explorer.pack(found),
        least_stable=STABLE,
        counted=counted,
        is_apart=is_apart,
        is_in_memory=is_in_memory,
        nodes=nodes,
        connections=connections,
        steps=list(next_steps(summary, found, is_apart=is_apart, is_in_memory=is_in_memory)),
        tree=_in_tree_order(found["top_splits"]),
        progress=charts.progress(found, summary),
        bands=charts.size_bands(found),
    )


def write_report(folder: Folder, options: EngineOptions, *, is_in_memory: bool) -> tuple[str, str]:
    """Write a described run's report into its folder, and return the page's path or URL, and its HTML.

    Raises `GraphCError` if the run is replaced meanwhile.
    """
    tables, graph = tables_of(graph_of(folder, options.storage_options)), summary_of(folder.manifest)["graph"]
    task = Task(survey, (tables, graph), 56 * graph["vertices"] + _SURVEY_BYTES, is_checkpointed=False)
    page = _render(folder, run_alone(options, folder, "surveying", task), is_in_memory)
    if folder.is_replaced():
        raise GraphCError(f"{folder.store} was replaced while its report was made; run the same command again.")
    folder.store.write(REPORT, [page.encode(errors="replace")])
    return f"{folder.store}/{REPORT}", page
