"""Describe what a folder holds, as its manifest records it. docs/format.md describes the stored form."""

import datetime
import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

from graphc_core import __version__
from graphc_ingestion.errors import InputError
from graphc_pipeline.options import ClusterOptions, GraphOptions, Options, flag, later_defaults
from graphc_pipeline.storage.parts import digest
from graphc_pipeline.storage.redaction import scrub, without_credentials
from graphc_pipeline.storage.store import PRIVATE, Store

FORMAT_VERSION = 1
MANIFEST = f"{PRIVATE}/manifest.json"
SUMMARY, SUCCESS, REPORT = "summary.json", "_SUCCESS", "report.html"
LATEST, RUNS = "_LATEST", "runs"
RUN_FOLDER = re.compile(rf"{RUNS}/(\d{{8}}T\d{{6}}Z-[0-9a-f]{{6}}|earlier-[0-9a-f]{{8}})/")  # It captures the run's id.
REPORT_MARK = b'<meta name="generator" content="graphc">'
TABLES = {
    "ingest": ("vertices", "edges", "rejects"),
    "components": ("components",),
    "cluster": ("labels", "clusters", "splits"),
    "validate": ("stability", "confidence"),
    "describe": ("profiles", "connections"),
    "consensus": ("consensus",),
}
CHANGES = "changes"  # The table that a clustering has only with `--previous`.
COMMUNITIES = "communities"  # The table that it has only with `--method nested`.
CONSTRAINTS = "constraints"  # And that which it has only with `--constraints`.
NAMES = "names"  # The table that a description has only with `--names`.
# These private tables let the next ingest read only the files that are new. A result is whole without them.
LEDGER, ROLES, ROWS = (f"{PRIVATE}/{name}" for name in ("ledger", "roles", "rows"))
ALL_TABLES = (*itertools.chain(*TABLES.values()), CHANGES, COMMUNITIES, CONSTRAINTS, NAMES)
RESULT = ("ingest", "components", "cluster")  # The stages that `_SUCCESS` vouches for.
_GROUPS = {"ingest": GraphOptions, "cluster": ClusterOptions}


class StageConfig(TypedDict):
    """Everything that decides a stage's result."""

    options: dict[str, Any]
    inputs: NotRequired[list[dict[str, Any]]]
    graph: NotRequired[str]  # The fingerprint of the ingest stage.
    labels: NotRequired[str]  # Of a validation or a description: `labels_fingerprint`.
    names: NotRequired[list[dict[str, Any]]]  # The files of `--names`, as `inputs` has its own.
    previous: NotRequired[str | None]  # With `--previous`: its `labels_fingerprint`, or None on the first night.
    constraints: NotRequired[str]  # A digest of them.
    first_new_id: NotRequired[int]  # Only if a discarded run has used ids that the previous one had not.


class StageResult(NamedTuple):
    """What a stage returns: the parts of its tables, and the statistics from which the summary is made."""

    tables: dict[str, list[Any]]
    stats: dict[str, Any]


class Stage(TypedDict):
    """A finished stage as the manifest stores it. The stored keys are those of the first release."""

    key: str  # The fingerprint: a digest of the config.
    recipe: StageConfig
    tables: dict[str, list[Any]]  # Their parts.
    facts: dict[str, Any]
    seconds: float


class Source(TypedDict):
    """Where the graph is, for a clustering kept apart from it."""

    folder: str
    stages: dict[str, Stage]


class RunRecord(TypedDict):
    """What the summary says of the run that made a result. Of an earlier release's, only an id is known."""

    run_id: str
    started: str | None
    finished: str | None
    peak_memory: int | None
    input_bytes_read: int | None


class Lineage(TypedDict):
    """The place of a kept run among those of its nightly folder."""

    number: int  # In the order of their publication.
    earlier: list[str]  # The ids of the run that it replaced, of the one that this replaced, and so on.


class Manifest(TypedDict):
    """The record of all that a folder holds."""

    format_version: int
    stages: dict[str, Stage]
    source: NotRequired[Source]
    was_validated: NotRequired[bool]  # Before the clustering was replaced.
    run: NotRequired[RunRecord]
    kept: NotRequired[Lineage]  # Only in a run's own folder.


def timestamp(moment: datetime.datetime) -> str:
    """Return a time as the summary writes it."""
    return moment.isoformat(timespec="milliseconds")


def run_of(manifest: Manifest) -> RunRecord:
    """Return the record of the run that made a folder's result. For an earlier release's, the id is a digest of it."""
    if "run" in manifest:
        return manifest["run"]
    result = labels_fingerprint(manifest["stages"]) or manifest["stages"]["ingest"]["key"]
    return RunRecord(
        run_id=f"earlier-{result[:8]}", started=None, finished=None, peak_memory=None, input_bytes_read=None
    )


def public_tables(stage: Stage) -> dict[str, list[Any]]:
    """Return the parts of a stage's tables, without the private ones."""
    return {name: parts for name, parts in stage["tables"].items() if not name.startswith(PRIVATE)}


def tables_made(stage: str, config: StageConfig) -> tuple[str, ...]:
    """Return the names of the tables that a stage with this config writes."""
    tables = TABLES[stage]
    if config["options"].get("method") == "nested":
        tables += (COMMUNITIES,)
    tables += tuple(table for table in (CONSTRAINTS, NAMES) if table in config)
    return (*tables, CHANGES) if "previous" in config else tables


def next_id_after(stats: Mapping[str, Any]) -> int:
    """Return the lowest number that no cluster or community of a run has had, nor any of the runs that it followed.

    `stats` are those of its cluster stage, or its summary.
    """
    if CHANGES in stats:
        return int(stats[CHANGES]["next_cluster_id"])
    return int(stats["nested"]["communities"] if "nested" in stats else stats["quality"]["clusters"])


def labels_fingerprint(stages: Mapping[str, Stage]) -> str | None:
    """Return a digest of the stored labels, or None if there are none.

    The config alone would not do: it may give other labels under a time limit, or in another release.
    """
    if (stage := stages.get("cluster")) is None:
        return None
    return digest([stage["key"], [(part["bytes"], part["crc32"]) for part in stage["tables"]["labels"]]])


def current_stages(stages: Mapping[str, Stage]) -> dict[str, Stage]:
    """Return the stages without those that were made from other labels than the present ones.

    A folder may hold such a stage because an earlier release keeps what it does not know when it replaces a clustering.
    """
    labels = labels_fingerprint(stages)
    return {name: stage for name, stage in stages.items() if stage["recipe"].get("labels", labels) == labels}


def validation_of(manifest: Manifest) -> Stage | None:
    """Return the validate stage if it was made from the labels that the folder holds now, or else None."""
    return current_stages(manifest["stages"]).get("validate")


def has_stale_validation(manifest: Manifest) -> bool:
    """Say whether an earlier clustering in this folder was validated, and the present one is not."""
    return not validation_of(manifest) and ("validate" in manifest["stages"] or "was_validated" in manifest)


def load_versioned(store: Store, path: str) -> Any:
    """Return a JSON file of ours, None if there is none, or {} if it is damaged. One from a later release is
    refused.
    """
    if (data := store.read_if_present(path)) is None:
        return None
    try:
        content = json.loads(data)
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError):
        return {}
    if version > FORMAT_VERSION:
        raise InputError(
            f"{store} has format version {version}, and graphc {__version__} reads up to {FORMAT_VERSION}; "
            "it was written by a newer release, so upgrade graphc."
        )
    return content


def without_secrets(manifest: Manifest) -> Manifest:
    """Remove, in place, the tokens that release 1.0 stored with the inputs' paths. Fingerprints stay as they are."""
    for stages in (manifest["stages"], manifest["source"]["stages"] if "source" in manifest else {}):
        if ingest := stages.get("ingest"):
            for file in ingest["recipe"]["inputs"]:
                file["path"] = without_credentials(file["path"])
            ingest["facts"]["first_rejects"] = list(map(scrub, ingest["facts"]["first_rejects"]))
    return manifest


def _is_alike(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """Say whether an input's record agrees with all that was stored of it.

    Of a web input, release 1.0 stored no query, and no stamp unless there was an ETag.
    """
    return all(value in ("", wanted.get(name)) for name, value in stored.items())


def _same_inputs(stored: StageConfig, wanted: StageConfig) -> bool:
    """Say whether `wanted` has the inputs of `stored`, in order. A field that `stored` lacks matches anything."""
    old, new = stored.get("inputs", []), wanted.get("inputs", [])
    return len(old) == len(new) and all(map(_is_alike, old, new))


def fits(stored: StageConfig, wanted: StageConfig) -> bool:
    """Say whether two configs are equal, comparing their inputs only on what the stored one records of them."""
    return _same_inputs(stored, wanted) and {**stored, "inputs": None} == {**wanted, "inputs": None}


def difference(stored: StageConfig, wanted: StageConfig) -> str:
    """Say in words how two unequal configs differ."""
    old, new = ({file["path"]: file for file in config.get("inputs", ())} for config in (stored, wanted))
    changes = [f"the input {path} is new" for path in new if path not in old]
    changes += [f"the input {path} is no longer given" for path in old if path not in new]
    for path in (path for path in new if not _is_alike(old.get(path, {}), new[path])):
        has_other_query = old[path].get("query", new[path].get("query")) != new[path].get("query")
        changes.append(f"the input {path} has {'another query' if has_other_query else 'changed'}")
    if not changes and not _same_inputs(stored, wanted):
        changes.append("the inputs come in another order, or with other queries")
    changes = changes[:3] + [f"{len(changes) - 3} more inputs differ"] * (len(changes) > 3)
    defaults = later_defaults(GraphOptions) | later_defaults(ClusterOptions)
    for name in wanted["options"] | stored["options"]:
        before, value = (config["options"].get(name, defaults.get(name)) for config in (stored, wanted))
        if before != value:
            was, now = ("unset" if shown is None else shown for shown in (before, value))
            changes.append(f"{flag(name)} was {was} and is now {now}")
    if stored.get("constraints") != wanted.get("constraints"):
        changes.append("the --constraints differ")
    if stored.get("previous", "") != wanted.get("previous", ""):
        had, has = ("previous" in config for config in (stored, wanted))
        changes.append(
            "--previous holds other labels now" if had and has else f"it was made with{'' if had else 'out'} --previous"
        )
    return "; ".join(changes) or "it was made from another graph"


def summary_of(manifest: Manifest) -> dict[str, Any]:
    """Return the content of `summary.json` for the stages so far."""
    stages = (manifest["source"]["stages"] if "source" in manifest else {}) | manifest["stages"]
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "graphc_version": __version__}
    summary |= {"inputs": stages["ingest"]["recipe"]["inputs"], "options": {}, "graph": {}}
    for stage_name in (name for name in RESULT if name in stages):
        stage = stages[stage_name]
        summary["options"] |= later_defaults(_GROUPS.get(stage_name, Options))
        summary["options"] |= stage["recipe"]["options"] | stage["facts"].get("options", {})
        summary["graph"] |= stage["facts"].get("graph", {})
        summary |= {
            name: stage["facts"][name]
            for name in ("detected", "quality", "nested", CONSTRAINTS, CHANGES)
            if name in stage["facts"]
        }
        if "warnings" in stage["facts"]:
            summary["warnings"] = summary.get("warnings", []) + stage["facts"]["warnings"]
    if validated := validation_of(manifest):
        summary["validation"] = validated["facts"]["validation"] | {"seconds": validated["seconds"]}
    if "describe" in (current := current_stages(manifest["stages"])):
        summary["description"] = current["describe"]["facts"]["description"] | {
            "seconds": stages["describe"]["seconds"]
        }
    if stage_of_consensus := stages.get("consensus"):
        summary["consensus"] = stage_of_consensus["facts"]["consensus"] | {"seconds": stage_of_consensus["seconds"]}
    seconds = {name: stages[name]["seconds"] for name in RESULT if name in stages}
    return summary | {"seconds": {**seconds, "total": round(sum(seconds.values()), 3)}, "run": run_of(manifest)}


def refuse_bad_rows(counts: Mapping[str, int], examples: Sequence[str], share: float, way_out: str = "") -> None:
    """Raise an error with examples if more than this `share` of the rows were rejected, now or by a stored ingest."""
    if counts["rejected"] > share * counts["rows"] * (1 + 1e-12):
        needed = math.ceil(1000 * counts["rejected"] / counts["rows"]) / 1000
        way_out = way_out or f"to go on without them, pass --max-bad-rows {needed:g}" * (needed <= 0.25)
        headline = f"{counts['rejected']:,} of {counts['rows']:,} rows are bad, more than --max-bad-rows allows"
        headline += f" ({way_out}):" if way_out else ":"
        raise InputError("\n  ".join([headline, *examples]))
