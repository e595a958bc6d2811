"""Tell which form a graph from Python has."""

import os
from collections.abc import Iterable, Mapping

import numpy as np

from graphc._adapters import frames, graphs, matrices, sequences
from graphc._adapters.given import Given
from graphc._calls import CutCall
from graphc_ingestion.errors import InputError


def _given(call: CutCall) -> Given:
    """Pass the caller's graph to the adapter for its form, which is known by its methods."""
    edges = call.edges
    if hasattr(edges, "tocoo"):
        return matrices.from_sparse(call)
    if hasattr(edges, "adjacency") and hasattr(edges, "nodes"):
        return graphs.from_networkx(call)
    if hasattr(edges, "get_edgelist"):
        return graphs.from_igraph(call)
    if isinstance(edges, np.ndarray):
        is_masked = isinstance(edges, np.ma.MaskedArray) and edges.dtype.kind in "biuf"
        return sequences.from_array(np.asarray(np.ma.filled(edges.astype(float), np.nan) if is_masked else edges), call)
    if isinstance(edges, str | bytes | os.PathLike) or hasattr(edges, "to_delayed"):
        raise InputError("cluster_edges takes a graph in memory; for files and Dask frames, call graphc.run.")
    if hasattr(edges, "collect"):
        raise InputError("This frame is lazy; pass what its collect() returns.")
    if isinstance(edges, Mapping) or hasattr(edges, "columns"):
        edges = frames.with_index(edges, call) if hasattr(edges, "iloc") else edges
        return frames.from_frame(frames.frame_of(edges), call)
    if isinstance(edges, Iterable):
        return sequences.from_sequence(edges if isinstance(edges, tuple) else list(edges), call)
    raise InputError(
        "The edges must be a frame, a matrix, a networkx or igraph graph, (source, target, value) triples "
        f"or three columns, not {type(edges).__name__}."
    )


def as_given(call: CutCall) -> Given:
    """Return the caller's graph as a table. Any failure in reading it becomes an `InputError`."""
    try:
        return _given(call)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The caller's objects may fail in any way as they are read.
        what = type(call.edges).__name__
        raise InputError(f"This {what} cannot be read as edges ({type(error).__name__}: {error}).") from error
