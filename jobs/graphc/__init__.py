"""Cluster huge signed graphs by recursive Harary cuts. These names are the public interface."""

from graphc._api import (
    cluster,
    components,
    consensus,
    describe,
    explain,
    forget,
    generate,
    history,
    ingest,
    open,
    report,
    rollback,
    run,
    score,
    validate,
)
from graphc._estimator import SignedClustering
from graphc._memory import HararyCut, cluster_edges, harary_cut
from graphc._result import Run
from graphc_core import __version__
from graphc_ingestion.errors import ChangeError, GraphCError, InputError, InputWarning

__all__ = [
    "ChangeError",
    "GraphCError",
    "HararyCut",
    "InputError",
    "InputWarning",
    "Run",
    "SignedClustering",
    "__version__",
    "cluster",
    "cluster_edges",
    "components",
    "consensus",
    "describe",
    "explain",
    "forget",
    "generate",
    "harary_cut",
    "history",
    "ingest",
    "open",
    "report",
    "rollback",
    "run",
    "score",
    "validate",
]
