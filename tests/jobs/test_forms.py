"""Graphs from Python: any form goes in, and the clusters come back in the caller's own ids and order."""

import contextlib
import decimal
import warnings

import dask.dataframe as dd
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import graphc
from tests.support import oracles
from tests.support.graphs import edges_by_id

pytestmark = [pytest.mark.end_to_end, pytest.mark.filterwarnings("error::graphc.InputWarning")]

TRUTH = np.random.default_rng(0).permutation(np.arange(12) % 3)
SIGNS = np.where(TRUTH[:, None] == TRUTH, 1, -1)
TRIPLES = [(u, v, int(SIGNS[u, v])) for u in range(12) for v in range(u + 1, 12)]
NAMES = [f"n{7 * n % 12}" for n in range(12)]
ODD = [1, "1", (2, 3), 2.5, frozenset(), "", 2**70, -4, "2.0", 2, b"x", "é"]


def relabelled(ids):
    return [(ids[u], ids[v], sign) for u, v, sign in TRIPLES]


def networkx_graph(ids, kind=nx.Graph, name="weight"):
    (graph := kind()).add_nodes_from(ids)
    graph.add_weighted_edges_from(relabelled(ids)[::-1], name)
    return graph


def igraph_graph(**vertices):
    return igraph.Graph(
        [row[:2] for row in TRIPLES], edge_attrs={"sign": [row[2] for row in TRIPLES]}, vertex_attrs=vertices
    )


NUMBERS, HUGE = list(range(12)), [2**63 + 5 - n for n in range(12)]
FORMS = {
    "networkx": (networkx_graph(NAMES), NAMES),
    "networkx of odd nodes": (networkx_graph(ODD, nx.MultiDiGraph, "sign"), ODD),
    "networkx edges": (networkx_graph(NUMBERS).to_directed().edges(data=True), None),
    "igraph": (igraph_graph(), NUMBERS),
    "named igraph": (igraph_graph(name=NAMES), NAMES),
    "correlations": (pd.DataFrame(0.9 * SIGNS, NAMES, NAMES), NAMES),
    "columns in another order": (pd.DataFrame(0.9 * SIGNS, NAMES, NAMES)[sorted(NAMES)], NAMES),
    "correlations read back": (pd.DataFrame(0.9 * SIGNS, range(12, 24), map(str, range(12, 24))), list(range(12, 24))),
    "polars correlations": (pl.DataFrame(0.9 * SIGNS, NAMES), NAMES),
    "dense": (SIGNS, NUMBERS),
    "dense lists": (SIGNS.tolist(), NUMBERS),
    "sparse": (scipy.sparse.csr_array(np.triu(SIGNS, 1)), NUMBERS),
    "integer frame": (pd.DataFrame(relabelled(range(99, 0, -1)), columns=["from", "to", "w"]), list(range(99, 87, -1))),
    "huge integers": (relabelled(HUGE), HUGE),
    "huger integers": (pd.DataFrame(relabelled([n * 2**64 for n in NUMBERS])), [n * 2**64 for n in NUMBERS]),
    "categories": (pd.DataFrame(relabelled(NAMES)).astype({0: "category"}), NAMES),
    "polars": (pl.DataFrame(TRIPLES, ["a", "b", "c"], orient="row"), NUMBERS),
    "n by 3": (np.array(TRIPLES), NUMBERS),
    "ids as the index": (pd.DataFrame(TRIPLES, columns=[*"uvw"]).assign(x=0, y=1).set_index("u"), NUMBERS),
    "with times": ([(*row, 7 * at) for at, row in enumerate(TRIPLES)], NUMBERS),
    "triples": (relabelled(NAMES), NAMES),
    "records": ([{"sign": s, "source": u, "target": v} for u, v, s in TRIPLES], NUMBERS),
    "repeated other names": (pd.DataFrame([(0, 0, *row) for row in TRIPLES], columns=[*"xxuvw"]), NUMBERS),
}


@pytest.mark.parametrize("name", FORMS)
def test_membership_can_be_compared_with_the_callers_labels_as_it_comes(name):
    edges, ids = FORMS[name]
    run = graphc.cluster_edges(edges, effort="low")
    truth = TRUTH if ids else TRUTH[run.ids]
    assert oracles.partition(run.membership.tolist()) == oracles.partition(truth.tolist())
    assert not ids or [(item, type(item)) for item in run.ids.tolist()] == [(item, type(item)) for item in ids]


def test_nodes_without_edges_keep_their_place():
    (graph := nx.Graph()).add_nodes_from("xab")
    graph.add_edge("a", "b")
    assert graphc.cluster_edges(graph).membership.tolist() == [1, 0, 0]
    assert graphc.cluster_edges(nx.empty_graph(2)).summary["quality"]["clusters"] == 2


def test_a_weight_beside_a_sign_is_its_strength():
    graph = nx.Graph([(1, 2, {"sign": -1, "weight": 3}), (2, 3, {"sign": 1, "weight": 5})])
    totals = graphc.cluster_edges(graph, weighted=True).summary["graph"]
    assert (totals["positive_weight"], totals["negative_weight"]) == (5, 3)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, np.array, pd.DataFrame])
def test_a_wide_matrix_gives_its_rows_and_then_its_columns(form):
    run = graphc.cluster_edges(form([[5, 1, 0, 4], [0, 0, 0, 0], [1, 5, 0, 2]]), format="matrix")
    assert (run.ids.tolist(), run.kinds.tolist()) == ([0, 1, 2, 0, 1, 2, 3], ["user"] * 3 + ["item"] * 4)
    assert oracles.partition(run.membership.tolist()) == oracles.partition([0, 1, 2, 0, 2, 3, 0])


def test_users_and_items_of_a_frame_come_in_order_of_appearance():
    ratings = pd.DataFrame({"item": [7, 8, 7, 8], "user": [7, 7, 3, 3], "rating": [5, 1, 1, 5]})
    run = graphc.cluster_edges(ratings)
    assert (run.ids.tolist(), run.kinds.tolist()) == ([7, 7, 8, 3], ["user", "item", "item", "user"])
    assert oracles.partition(run.membership.tolist()) == oracles.partition([0, 0, 1, 1])
    assert graphc.cluster_edges(ratings.pivot(index="user", columns="item", values="rating")).ids.tolist() == [
        3,
        7,
        7,
        8,
    ]


@pytest.mark.parametrize("seed", range(8))
def test_three_triples_and_three_correlations_are_read_right_or_warned_about(seed):
    draw = np.random.default_rng(seed)
    ids = [draw.permutation(9)[:3].tolist(), ["a", "b", "c"]][seed % 2]
    triples = [
        (ids[n], ids[n - 1], int(draw.choice([[-1, 1], [-3, 2, 7] if n else [-2]][seed // 4]))) for n in range(3)
    ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        run = graphc.cluster_edges(triples)
    if any('format="edge-list"' in str(warning.message) for warning in caught):
        run = graphc.cluster_edges(triples, format="edge-list")
    assert [edge[:2] for edge in edges_by_id(run)] == sorted(tuple(sorted(map(str, row[:2]))) for row in triples)
    matrix = pd.DataFrame(np.vstack([draw.normal(size=(5, 3)), [9, -9, 0]]), columns=[None, ids][seed % 2]).corr()
    for form in (matrix, matrix.to_numpy()):
        assert graphc.cluster_edges(form).summary["graph"]["negative_edges"] == (matrix < 0).to_numpy().sum() / 2


def test_a_sparse_matrix_that_was_given_no_shape_gets_a_warning():
    sources, targets, signs = np.array(TRIPLES).T
    with pytest.warns(graphc.InputWarning, match="bipartite=False"):
        graphc.cluster_edges(matrix := scipy.sparse.coo_array((signs, (sources, targets))))
    assert graphc.cluster_edges(matrix, bipartite=False).ids.tolist() == NUMBERS


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        (scipy.sparse.coo_array(np.ones(3)), "two dimensions"),
        (pd.DataFrame([[1, 2, 3, 4]], columns=["source", "target", "sign", "sign"]), "several columns are named sign"),
        (np.arange(40).reshape(10, 4), "could be a matrix or a list"),
        ([(1, 2), (2, 3)], "triple"),
        ("edges.csv", "graphc.run"),
        (nx.Graph([(1, 2, {"x": 1, "y": 2})]), "source,target,x"),
        ([(1, 2, float("nan"))] * 4, "the edges, line 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(edges, cause):
    with pytest.raises(graphc.InputError, match=cause):
        graphc.cluster_edges(edges)


CELLS = st.one_of(
    st.integers(-2, 3),
    st.floats(),
    st.sampled_from(
        [
            None,
            True,
            2**64,
            1j,
            "",
            "a",
            "+",
            "\ud800",
            "\0",
            b"\xff",
            (1,),
            {},
            decimal.Decimal(1),
            pd.NaT,
            pd.Timestamp(0),
        ]
    ),
)
GRIDS = st.integers(0, 4).flatmap(lambda width: st.lists(st.tuples(*[st.integers(-2, 3) | CELLS] * width), max_size=4))
WRAPPERS = [
    list,
    np.array,
    pd.DataFrame,
    pl.DataFrame,
    scipy.sparse.coo_array,
    iter,
    lambda rows: tuple(zip(*rows, strict=True)),
]
WRAPPERS += [
    lambda rows: nx.Graph((u, v, {"weight": w}) for u, v, w in rows),
    lambda rows: pa.table(list(zip(*rows, strict=True)), [*"uvw"]),
]


@pytest.mark.slow
@settings(max_examples=150)
@given(GRIDS, st.sampled_from(WRAPPERS), st.sampled_from([{}, {"weighted": True}, {"bipartite": True}]))
def test_nothing_but_an_input_error_is_raised(rows, wrap, options):
    with warnings.catch_warnings(action="ignore"):
        edges = rows
        with contextlib.suppress(Exception):
            edges = wrap(rows)
        with contextlib.suppress(graphc.InputError):
            run = graphc.cluster_edges(edges, effort="low", max_bad_rows=1, **options)
            assert len(run.ids) == len(run.membership) >= run.summary["graph"]["vertices"]


def test_a_filtered_dask_frame_whose_files_are_fused_is_read_whole(bench):
    rows = pd.DataFrame({"user": range(400), "item": np.arange(400) % 7, "rating": 4, "shop": ["us", "de"] * 200})
    dd.from_pandas(rows.assign(**dict.fromkeys("abcdefgh", "text")), npartitions=4).to_parquet(bench.folder / "lake")
    frame = dd.read_parquet(bench.folder / "lake")
    assert bench.ingest(frame[frame.shop == "us"]).summary["graph"]["edges"] == 200


@pytest.mark.end_to_end
@pytest.mark.parametrize("shuffle", ["merge", "set_index", "sort_values"])
def test_a_shuffled_dask_frame_gives_one_graph_whatever_order_its_rows_arrive_in(bench, shuffle):
    draw, graphs = np.random.default_rng(0), []
    rows = pd.DataFrame({"user": draw.integers(9, size=300), "item": draw.integers(9, size=300)})
    rows = rows.assign(rating=draw.choice([1, 5], 300), day=draw.integers(3, size=300))
    for order in (rows, rows[::-1]):
        frame = dd.from_pandas(order.reset_index(drop=True), npartitions=3)
        if shuffle == "merge":
            frame = frame.merge(dd.from_pandas(pd.DataFrame({"item": range(9), "price": 1}), npartitions=3), on="item")
        else:
            frame = frame.set_index("day", divisions=[0, 1, 2]) if shuffle == "set_index" else frame.sort_values("day")
        with pytest.warns(graphc.InputWarning, match="no first") if shuffle == "merge" else contextlib.nullcontext():
            graphs.append(bench.ingest(frame, duplicates="first").table("edges"))
    assert graphs[0] == graphs[1]
    if shuffle != "merge":
        firsts = rows.sort_values(["day", "rating"]).drop_duplicates(["user", "item"])
        assert graphs[0]["sign"].to_pylist().count(-1) == (firsts["rating"] == 1).sum()


@pytest.mark.end_to_end
def test_a_merge_keeps_the_last_row_or_says_that_there_is_none(bench):
    rows = dd.from_pandas(pd.DataFrame({"user": [1, 1, 2, 2], "item": [7, 7, 8, 9], "rating": [5, 1, 4, 4]}), 2)
    items = pd.DataFrame({"item": [7, 8, 9], "price": 0})
    assert bench.ingest(rows.merge(items), duplicates="last").summary["graph"]["negative_edges"] == 1
    with pytest.warns(graphc.InputWarning, match="no first or last"):
        bench.ingest(rows.merge(dd.from_pandas(items, 3)), duplicates="last")


def test_ids_in_a_dask_index_of_two_levels_are_read(bench):
    rows = pd.DataFrame({"user": [1, 1, 2, 2], "item": [7, 7, 7, 8], "rating": [5, 4, 1, 2]})
    means = dd.from_pandas(rows, npartitions=2).groupby(["user", "item"]).mean()
    assert sorted(bench.ingest(means).table("edges")["sign"].to_pylist()) == [-1, -1, 1]


def test_a_column_that_arrow_cannot_hold_does_no_harm_if_it_is_not_read():
    frame = pl.DataFrame(
        {"source": [1, 2], "target": [2, 3], "sign": [1, -1], "big": pl.Series([1, 2], dtype=pl.Int128)}
    )
    assert graphc.cluster_edges(frame).ids.tolist() == [1, 2, 3]


def test_three_triples_with_a_missing_value_are_three_edges():
    run = graphc.cluster_edges([(10, 20, 1), (20, 30, np.nan), (30, 40, -1)], missing="nan")
    assert (run.ids.tolist(), run.summary["graph"]["edges"]) == ([10, 20, 30, 40], 2)


def test_a_32_bit_float_meets_the_threshold_and_the_marker_that_it_was_written_as():
    values = np.array([0.7, 0.9, 0.1, 99.9], np.float32)
    run = graphc.cluster_edges(([0, 1, 2, 3], [1, 2, 3, 4], values), threshold=0.7, missing=99.9, neutral="positive")
    assert [run.summary["graph"][name] for name in ("edges", "negative_edges", "neutral_edges")] == [3, 1, 1]


def test_weights_of_a_graph_that_would_count_only_by_sign_are_pointed_out():
    with pytest.warns(graphc.InputWarning, match="pass weighted=True.*resolution=1"):
        assert graphc.cluster_edges(nx.karate_club_graph()).summary["quality"]["clusters"] == 1
    with warnings.catch_warnings(action="error"):
        assert (
            graphc.cluster_edges(nx.karate_club_graph(), weighted=True, resolution=1).summary["quality"]["clusters"]
            == 4
        )


def test_ids_of_several_columns_nested_fields_and_declared_vertices_come_back_aligned():
    linked = {"source_dataset_l": ["a", "a"], "unique_id_l": [1, 2], "source_dataset_r": "b", "unique_id_r": [2, 1]}
    run = graphc.cluster_edges(pd.DataFrame(linked | {"match_weight": [3.5, 4.5]}), vertices=["c/1"])
    assert run.ids.tolist() == ["a/1", "b/2", "a/2", "b/1", "c/1"]
    assert oracles.partition(run.membership) == {frozenset(one) for one in ({0, 1}, {2, 3}, {4})}
    nested = {"author": [{"id": 5}, {"id": 6}], "app": [7, 7], "liked": [True, False]}
    for frame in (pd.DataFrame(nested), pl.DataFrame(nested), pa.table(nested)):
        assert graphc.cluster_edges(frame, columns="author.id,app,liked", vertices=[9]).ids.tolist() == [5, 7, 6, 9]


def test_a_dask_frame_is_an_input_that_is_known_by_its_content(bench):
    table = pd.DataFrame(TRIPLES, columns=["src", "dst", "sign"]).assign(junk=object())
    run = bench.run(dd.from_pandas(table, 3), out := bench.folder / "out")
    assert run.labels() == graphc.cluster_edges(table).labels()
    assert bench.run(dd.from_pandas(table.copy(), 3), out).summary == run.summary
    assert bench.run(dd.from_pandas(table.set_index("src"), 3)).labels() == run.labels()
    with pytest.raises(graphc.InputError, match="partition 2 of the Dask frame has changed"):
        bench.run(dd.from_pandas(table.assign(sign=[*table["sign"][:-1], 7]), 3), out)
    assert [path.name for path in (out / "_graphc").iterdir()] == ["manifest.json"]


def test_a_run_stands_for_its_folder(bench):
    graph = bench.ingest("a b 1\nb c -1\n")
    run = graphc.cluster(graph, bench.folder / "other", client=bench.client)
    assert graphc.open(run).labels()["cluster"].to_pylist() == run.membership.tolist()
    assert graphc.score(graph, run, bench.folder / "other", client=bench.client)["quality"]["adjusted_rand_index"] == 1


def test_the_halves_of_a_matrix_that_differ_by_rounding_do_not_disagree():
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(12, 50)))
    matrix[0, 1] = np.nextafter(matrix[1, 0], 1)
    assert graphc.cluster_edges(matrix, weighted=True).summary["graph"]["disagreeing_pairs"] == 0
    matrix[0, 1] *= 1.001
    assert graphc.cluster_edges(matrix, weighted=True).summary["graph"]["disagreeing_pairs"] == 1
