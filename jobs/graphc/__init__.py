"""Cluster huge signed graphs by recursive Harary cuts. These names are the public interface."""

from graphc._api import cluster, components, explain, generate, ingest, open, report, run, score, validate
from graphc._memory import HararyCut, cluster_edges, harary_cut
from graphc._result import Run
from graphc_core import __version__
from graphc_ingestion.errors import GraphCError, InputError, InputWarning

__all__ = [
    "GraphCError",
    "HararyCut",
    "InputError",
    "InputWarning",
    "Run",
    "__version__",
    "cluster",
    "cluster_edges",
    "components",
    "explain",
    "generate",
    "harary_cut",
    "ingest",
    "open",
    "report",
    "run",
    "score",
    "validate",
]
