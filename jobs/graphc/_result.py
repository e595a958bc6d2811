"""A run's results, as Python sees them."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from graphc._phrases import counted
from graphc._wording import closing_summary
from graphc_ingestion.errors import InputError, InputWarning

if TYPE_CHECKING:
    import pyarrow as pa
    from numpy.typing import NDArray

    from graphc._adapters.alignment import Aligned
    from graphc_pipeline.storage.manifest import Manifest
    from graphc_pipeline.storage.store import Store


class InMemory(NamedTuple):
    """All of a result that has no folder."""

    manifest: "Manifest"  # Its parts are not anywhere.
    tables: dict[str, "pa.Table"]
    matrix_rows: int | None  # If the graph was given as a matrix of users by items.


class Run:
    """The summary and the tables of a run. Get one from `graphc.open` or from any stage; do not construct it.

    Attributes
    ----------
    summary : dict
        What `summary.json` holds: the inputs, the options, the graph's counts and the clustering's measures.
    is_reused : bool
        Whether the call that returned this found it finished, as a night with no new input does.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        names: Collection[str],
        load: Callable[[str], "pa.Table"],
        *,
        home: "Store | None" = None,
        memory: InMemory | None = None,
        aligned: "Aligned | None" = None,
        absent: Mapping[str, str] | None = None,
        is_reused: bool = False,
    ) -> None:
        self.summary, self.is_reused = summary, is_reused
        self._names, self._load, self._home, self._aligned = names, load, home, aligned
        self._memory = memory
        self._absent = absent or {}  # Why it might lack a table.

    def _vertices(self) -> "Aligned":
        """Return the ids, clusters and kinds of the vertices, reading the labels on first use."""
        if self._aligned is None:
            from graphc._adapters.alignment import in_vertex_order

            self._aligned = in_vertex_order(self.labels())
        return self._aligned

    @property
    def ids(self) -> "NDArray[Any]":
        """The vertices' ids: after `cluster_edges` the caller's own, in the caller's order, and else text in vertex
        order.
        """
        return self._vertices().ids

    @property
    def membership(self) -> "NDArray[Any]":
        """The cluster of each of `ids`."""
        return self._vertices().membership

    @property
    def kinds(self) -> "NDArray[Any]":
        """Whether each of `ids` is a `user`, an `item` or a `node`. A user and an item may have the same id."""
        return self._vertices().kinds

    def __repr__(self) -> str:
        graph, quality = self.summary["graph"], self.summary.get("quality")
        result = f", {counted(quality['clusters'], 'cluster')}, loss {quality['loss']:.4f}" if quality else ""
        if quality and quality.get("objective", quality["loss"]) != quality["loss"]:
            result += f", objective {quality['objective']:.4f}"
        result += ", in a dry run" * ("dry_run" in self.summary)
        return f"<graphc.Run: {graph['vertices']:,} vertices, {counted(graph['edges'], 'edge')}{result}>"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """Show in a notebook what the command prints."""
        printer.text(f"{self!r}\n{closing_summary(self.summary)}")

    def _repr_html_(self) -> str | None:
        """Show in a notebook the summary and the report, if that is at hand or quickly made."""
        from graphc._inspection import shown_in_notebook

        return shown_in_notebook(self)

    def table(self, name: str) -> "pa.Table":
        """Read one whole table, and verify it against the manifest.

        Parameters
        ----------
        name : str
            The table's name, such as `labels`, `clusters`, `edges` or `splits`.

        Returns
        -------
        pyarrow.Table
            All its rows.

        Raises
        ------
        InputError
            The run has no such table.
        GraphCError
            A part of it is damaged, or the run has been replaced since it was opened.

        Examples
        --------
        >>> edges = [("a", "b", 1), ("b", "c", -1), ("a", "c", -1), ("c", "d", 1)]
        >>> graphc.cluster_edges(edges).table("clusters")["size"].to_pylist()
        [2, 2]
        """
        if name not in self._names and self._names:
            why = f" {self._absent[name]}" if name in self._absent else ""
            raise InputError(f"This run has no table {name!r}; it has {', '.join(self._names)}.{why}")
        return self._load(name)

    def labels(self, depth: int | None = None, *, level: int | None = None) -> "pa.Table":
        """Read the `labels` table, or the same for a depth of the splits or a level of a nested run.

        Parameters
        ----------
        depth : int, optional
            Depth 0 is the connected components, and a depth past the last split is the leaves. `leaf` is then each
            vertex's set at that depth, and `cluster` and `cluster_id` number those sets by falling size.
        level : int, optional
            A level of a nested run, from 1. `cluster_id` is then each vertex's community at that level, or its deepest
            if its path is shorter, and `cluster` numbers those communities by falling size.

        Returns
        -------
        pyarrow.Table
            One row for each vertex.

        Raises
        ------
        InputError
            The run has no clustering, the depth or the level is too low, or the run is not nested and has no levels.

        Examples
        --------
        >>> edges = [("a", "b", 1), ("b", "c", -1), ("a", "c", -1), ("c", "d", 1)]
        >>> graphc.cluster_edges(edges).labels(depth=0)["cluster"].to_pylist()
        [0, 0, 0, 0]
        """
        labels = self.table("labels")
        if depth is None and level is None:
            return labels
        from graphc._levels import at_depth, at_level

        if level is None:
            if depth and self.summary["options"]["resolution"] and "nested" not in self.summary:
                message = "With a resolution, the splits only start the search, and are no hierarchy of the clusters"
                warnings.warn(f'{message}; for one, use method="nested" and level=.', InputWarning, stacklevel=2)
            return at_depth(labels, self.table("splits"), depth or 0)
        if depth is not None:
            raise InputError("Give either a depth or a level, not both.")
        return at_level(labels, level)


def home_of(run: Run) -> "Store":
    """Return the store of a run's folder. A run that is only in memory is refused."""
    if run._home is None:
        raise InputError(
            "This needs a folder, and the result is only in memory. To cluster the graph anew, call cluster_edges; to "
            "get a folder, call graphc.run on files or a Dask frame."
        )
    return run._home


def memory_of(place: object) -> InMemory | None:
    """Return the content of a run that is only in memory, or None for anything else."""
    return place._memory if isinstance(place, Run) else None


def rows_of_matrix(run: Run) -> int | None:
    """Return the number of rows of the matrix of users by items that a run was made from, or None if it was not."""
    return run._memory.matrix_rows if run._memory else None
