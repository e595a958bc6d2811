"""One function for each command. Each imports what it needs, so that `import graphc` is instant."""

from collections.abc import Mapping
from typing import Any

from graphc._calls import (
    ClusterCall,
    ComponentsCall,
    ConsensusCall,
    DescribeCall,
    ExplainCall,
    ForgetCall,
    GenerateCall,
    HistoryCall,
    IngestCall,
    Place,
    ReportCall,
    RollbackCall,
    RunCall,
    ScoreCall,
    ValidateCall,
    takes,
)
from graphc._result import Run, memory_of


@takes(RunCall)
def run(call: RunCall) -> Run:
    """Ingest, find components and cluster, in one go.

    Work that is finished in `out` is kept, so a repeated call returns at once and an interrupted one resumes.

    Parameters
    ----------
    inputs : str or PathLike or iterable or dask.dataframe.DataFrame
        Files, folders, globs or lake tables, as paths or fsspec URLs, or a Dask frame of edges.
    out : str or PathLike or Run
        The folder for the results, as a path or an fsspec URL.

    Returns
    -------
    Run
        The summary and the tables of the clustering.

    Raises
    ------
    InputError
        An option or the input is wrong, the workers are too small, or `out` holds another result.
    ChangeError
        The run differs from `previous` by more than `max_change`, so nothing was published.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Warns
    -----
    InputWarning
        The input could also be meant another way, or the run differs much from `previous`. The text names the option.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> result = graphc.run(dump, "results", effort="low")
    >>> result.labels().column_names
    ['id', 'kind', 'vertex', 'component', 'leaf', 'cluster', 'cluster_id']
    """
    from graphc._jobs import from_inputs

    return from_inputs(call, call)


@takes(IngestCall)
def ingest(call: IngestCall) -> Run:
    """Turn dumps into the tables vertices, edges and rejects.

    Parameters
    ----------
    inputs : str or PathLike or iterable or dask.dataframe.DataFrame
        Files, folders, globs or lake tables, as paths or fsspec URLs, or a Dask frame of edges.
    out : str or PathLike or Run
        The folder for the results, as a path or an fsspec URL.

    Returns
    -------
    Run
        The summary and the tables of the graph, which `cluster` takes as its `folder`.

    Raises
    ------
    InputError
        An option or the input is wrong, or `out` holds another result.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Warns
    -----
    InputWarning
        The input was read, but could also be meant another way. The text names the option for that.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> graph = graphc.ingest(dump, "graph")
    >>> graph.summary["graph"]["rows"]
    2000
    """
    from graphc._jobs import from_inputs

    return from_inputs(call, None)


@takes(ComponentsCall)
def components(call: ComponentsCall) -> Run:
    """Label the connected components of an ingested graph.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of an ingested graph.

    Returns
    -------
    Run
        The graph, which now also has the table components.

    Raises
    ------
    InputError
        The folder holds no ingested graph.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> graph = graphc.ingest(dump, "graph")
    >>> graphc.components(graph).table("components").column_names
    ['vertex', 'component']
    """
    from graphc._jobs import from_folder

    return from_folder(call, None, None)


@takes(ClusterCall)
def cluster(call: ClusterCall) -> Run:
    """Cluster an ingested graph into the tables labels, clusters and splits.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of an ingested graph.
    out : str or PathLike or Run, optional
        Another folder for the clustering, so that one graph can have several.

    Returns
    -------
    Run
        The summary and the tables of the clustering.

    Raises
    ------
    InputError
        An option is wrong, the folder holds no graph, the workers are too small, or another result is in the way.
    ChangeError
        The run differs from `previous` by more than `max_change`, so nothing was published.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> graph = graphc.ingest(dump, "graph")
    >>> camps = graphc.cluster(graph, "camps", max_clusters=2, effort="low")
    >>> camps.summary["quality"]["clusters"]
    2
    """
    from graphc._jobs import from_folder

    return from_folder(call, call, call.out)


@takes(ScoreCall)
def score(call: ScoreCall) -> dict[str, Any]:
    """Measure anyone's labels on an ingested graph.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of an ingested graph, or a result in memory.
    labels : str or PathLike or Run or object
        A run; Parquet, CSV or a frame with the columns id, cluster and, for a bipartite graph, kind; a mapping from
        ids; or a list in the order of the `ids` of the run that is given as `folder`.
    truth : str or PathLike or Run or object, optional
        True labels in the same form, for the adjusted Rand index. They may leave vertices out.

    Returns
    -------
    dict
        Its `quality` holds the measures, as in a summary.

    Raises
    ------
    InputError
        The labels cannot be read, or do not label each vertex of the graph once.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> result = graphc.run(dump, "results", effort="low")
    >>> graphc.score(result, result, truth=result)["quality"]["adjusted_rand_index"]
    1.0
    """
    from graphc._jobs import score_labels
    from graphc._lending import with_folders

    with with_folders(call) as stored:
        return {"quality": score_labels(stored)}


@takes(ValidateCall)
def validate(call: ValidateCall) -> dict[str, Any]:
    """Test whether a run's clusters are real, into the tables stability and confidence.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of a finished run, or a result in memory.

    Returns
    -------
    dict
        The verdict and its evidence, which the run's summary then holds as `validation`.

    Raises
    ------
    InputError
        The folder holds no finished clustering.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> result = graphc.run(dump, "results", effort="low")
    >>> graphc.validate(result, rounds=1)["verdict"] in ("real", "weak", "chance")
    True
    """
    from graphc._inspection import validate_run

    return validate_run(call)


@takes(ConsensusCall)
def consensus(call: ConsensusCall) -> dict[str, Any]:
    """Measure how often each vertex sides with the majority over many balanced states, into the table consensus.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of an ingested graph, or a result in memory.

    Returns
    -------
    dict
        The `controversy`, which is the mean status, and the options. A result in memory gains the table. A folder has
        it once it is opened again, by `open` or, if it has no clustering, by `components`.

    Raises
    ------
    InputError
        An option is wrong, or the folder holds no ingested graph.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Examples
    --------
    >>> result = graphc.cluster_edges([("a", "b", 1), ("b", "c", 1), ("c", "d", -1)])
    >>> graphc.consensus(result)["controversy"]
    0.75
    """
    from graphc._inspection import take_consensus

    return take_consensus(call)


@takes(DescribeCall)
def describe(call: DescribeCall) -> Run:
    """Write what each cluster likes and dislikes, into the tables profiles and connections.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of a finished run, or a result in memory.

    Returns
    -------
    Run
        The run with those tables, and with names if there are any. A result in memory gains them itself.

    Raises
    ------
    InputError
        The folder holds no finished clustering, or `names` names no vertex.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Examples
    --------
    >>> result = graphc.cluster_edges([("a", "b", 1), ("b", "c", -1), ("a", "c", -1), ("c", "d", 1)])
    >>> graphc.describe(result).table("connections").select(["positive", "negative"]).to_pylist()
    [{'positive': 0, 'negative': 2}]
    """
    from graphc._inspection import describe_run

    return describe_run(call)


@takes(ExplainCall)
def explain(call: ExplainCall) -> dict[str, Any]:
    """Show one vertex's cluster, where its edges go, and what its best other move would cost.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of a finished run, or a result in memory.
    id : str or int
        The vertex's id, as the input has it. If no vertex has that id, it is looked for among the titles.

    Returns
    -------
    dict
        The vertex's `cluster`, its `edges` by cluster, and its `best_move`.

    Raises
    ------
    InputError
        The folder holds no finished clustering, no vertex has the id, or two do and `kind` is not given.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> result = graphc.run(dump, "results", effort="low")
    >>> found = graphc.explain(result, result.ids[0], kind=result.kinds[0])
    >>> found["cluster"] == int(result.membership[0])
    True
    """
    from graphc._inspection import explain_vertex

    return explain_vertex(call)


@takes(ReportCall)
def report(call: ReportCall) -> str:
    """Write report.html, one self-contained page on a finished run.

    It runs `describe` first, unless that has been done and no other names are given.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of a finished run, or a result in memory.

    Returns
    -------
    str
        The path or URL of the page, which for a result in memory is in a temporary folder. A notebook shows the page.

    Raises
    ------
    InputError
        The folder holds no finished clustering, or the `report` extra is not installed.
    GraphCError
        The cluster or the store failed. The same call resumes where this one stopped.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> result = graphc.run(dump, "results", effort="low")
    >>> graphc.report(result).endswith("results/report.html")
    True
    """
    from graphc._inspection import report_on

    return report_on(call)


@takes(HistoryCall)
def history(call: HistoryCall) -> dict[str, Any]:
    """List the runs that a nightly folder keeps, newest first.

    Parameters
    ----------
    folder : str or PathLike or Run
        A folder that is its own `previous`.

    Returns
    -------
    dict
        Its `runs` each have `run_id`, `finished`, `path` within the folder, `is_current`, and their main counts.

    Raises
    ------
    InputError
        The folder holds no finished clustering.

    Examples
    --------
    >>> first = graphc.run(graphc.generate(2000, "lake.csv"), "nights", previous="nights", effort="low")
    >>> second = graphc.run("lake.csv", "nights", previous="nights", effort="low", seed=1)
    >>> [run["is_current"] for run in graphc.history("nights")["runs"]]
    [True, False]
    """
    from graphc._nights import list_history

    return list_history(call)


@takes(RollbackCall)
def rollback(call: RollbackCall) -> Run:
    """Make a kept run the current one again, top-level tables included.

    The lake table that the folder publishes to follows. Cluster ids that later runs used are never used again.

    Parameters
    ----------
    folder : str or PathLike or Run
        A folder that is its own `previous`.

    Returns
    -------
    Run
        The run that is now the current one.

    Raises
    ------
    InputError
        No such run is kept, or it is damaged.
    GraphCError
        The store failed. The same call finishes the rollback, and does not go back further.

    Examples
    --------
    >>> first = graphc.run(graphc.generate(2000, "lake.csv"), "nights", previous="nights", effort="low")
    >>> second = graphc.run("lake.csv", "nights", previous="nights", effort="low", seed=1)
    >>> graphc.rollback("nights").summary == first.summary
    True
    """
    from graphc._nights import roll_back_folder

    return roll_back_folder(call)


@takes(ForgetCall)
def forget(call: ForgetCall) -> dict[str, Any]:
    """Erase ids that are no longer vertices from a folder and its kept runs.

    The kept runs that hold them are dropped, and the current one is published anew without their rows.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of a run.
    ids : str or int or iterable
        One id or several, as the input had them.

    Returns
    -------
    dict
        The `run_id` of the current run, the ids of the `dropped_runs`, and whether any of the ids `was_found`.

    Raises
    ------
    InputError
        One of the ids is still a vertex. Nothing has been erased.
    GraphCError
        The store failed. The same call finishes the erasure.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("votes.csv").write_text("source,target,sign\\nann,bo,1\\nbo,cy,-1\\nann,cy,-1\\ncy,di,1\\n")
    >>> first = graphc.run("votes.csv", "nights", previous="nights")
    >>> second = graphc.run("votes.csv", "nights", previous="nights", where="target != di")
    >>> len(graphc.forget("nights", "di")["dropped_runs"])  # The second run named it as gone.
    2
    """
    from graphc._nights import forget_ids

    return forget_ids(call)


@takes(GenerateCall)
def generate(call: GenerateCall) -> str:
    """Write a synthetic ratings dump shaped like Amazon Books, for trying and benchmarking.

    Parameters
    ----------
    rows : int
        How many ratings to write.
    file : str or PathLike
        Where to write them, as a path or an fsspec URL.

    Returns
    -------
    str
        The path or URL of the dump.

    Raises
    ------
    InputError
        An option is wrong, or the place cannot be written to.

    Examples
    --------
    >>> graphc.generate(2000, "ratings.csv").endswith("ratings.csv")
    True
    """
    from graphc._synthetic import write_dump

    return write_dump(call)


def open(folder: Place, *, storage_options: Mapping[str, Any] | None = None) -> Run:
    """Read a finished run.

    Parameters
    ----------
    folder : str or PathLike or Run
        The folder of a finished run, as a path or an fsspec URL.
    storage_options : Mapping, optional
        fsspec options for URLs.

    Returns
    -------
    Run
        Its summary, and its tables, which are read when they are asked for.

    Raises
    ------
    InputError
        The folder holds no finished clustering, or was written by a newer release.

    Examples
    --------
    >>> dump = graphc.generate(2000, "ratings.csv")
    >>> result = graphc.run(dump, "results", effort="low")
    >>> graphc.open("results").labels() == result.labels()
    True
    """
    from graphc._jobs import finished, run_in

    if isinstance(folder, Run) and memory_of(folder):
        return folder
    return run_in(finished(folder, storage_options), storage_options)
