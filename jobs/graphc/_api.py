"""One function for each command. Each imports what it needs, so that `import graphc` is instant."""

from collections.abc import Mapping
from typing import Any

from graphc._calls import (
    ClusterCall,
    ComponentsCall,
    ExplainCall,
    GenerateCall,
    IngestCall,
    Place,
    ReportCall,
    RunCall,
    ScoreCall,
    ValidateCall,
    takes,
)
from graphc._result import Run
from graphc_ingestion.errors import InputError


@takes(RunCall)
def run(call: RunCall) -> Run:
    """Ingest, find components and cluster, in one go. Finished work in `out` is kept."""
    from graphc._jobs import from_inputs

    return from_inputs(call, call)


@takes(IngestCall)
def ingest(call: IngestCall) -> Run:
    """Turn dumps into the tables vertices, edges and rejects."""
    from graphc._jobs import from_inputs

    return from_inputs(call, None)


@takes(ComponentsCall)
def components(call: ComponentsCall) -> Run:
    """Label the connected components of an ingested graph."""
    from graphc._jobs import from_folder

    return from_folder(call, None, None)


@takes(ClusterCall)
def cluster(call: ClusterCall) -> Run:
    """Cluster an ingested graph into the tables labels, clusters and splits."""
    from graphc._jobs import from_folder

    return from_folder(call, call, call.out)


@takes(ScoreCall)
def score(call: ScoreCall) -> dict[str, Any]:
    """Measure anyone's labels on an ingested graph. The result's `quality` is as in a summary."""
    from graphc._jobs import score_labels

    return {"quality": score_labels(call)}


@takes(ValidateCall)
def validate(call: ValidateCall) -> dict[str, Any]:
    """Test whether a run's clusters are real, into the tables stability and confidence. Returns the findings."""
    from graphc._inspection import validate_run

    return validate_run(call)


@takes(ExplainCall)
def explain(call: ExplainCall) -> dict[str, Any]:
    """Show one vertex's cluster, where its edges go, and what its best other move would cost."""
    from graphc._inspection import explain_vertex

    return explain_vertex(call)


@takes(ReportCall)
def report(call: ReportCall) -> str:
    """Write report.html, one self-contained page on a finished run. Returns where it is."""
    try:
        from graphc._report.page import write_report
    except ModuleNotFoundError as error:
        from graphc_pipeline.install import how_to_install

        raise InputError(f"The report needs {error.name}: {how_to_install('report')}.") from None
    return write_report(call)


@takes(GenerateCall)
def generate(call: GenerateCall) -> str:
    """Write a synthetic ratings dump shaped like Amazon Books, for trying and benchmarking. Returns where it is."""
    from graphc._synthetic import write_dump

    return write_dump(call)


def open(folder: Place, *, storage_options: Mapping[str, Any] | None = None) -> Run:
    """Read a finished run."""
    from graphc._jobs import finished, run_in

    return run_in(finished(folder, storage_options), storage_options)
