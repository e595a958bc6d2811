import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphc
from graphc_ingestion.cleaning import weights
from tests.support import forms
from tests.support.graphs import rows_of

pytestmark = pytest.mark.usefixtures("without_dask")


def signed(run):
    ids = dict(rows_of(run, "vertices", "vertex", "id"))
    edges = rows_of(run, "edges", "source", "target", "sign", "weight")
    return {"".join(sorted((ids[u], ids[v]))): (sign, pytest.approx(weight)) for u, v, sign, weight in edges}


def test_stars_weigh_one_plus_their_distance_from_three(bench):
    run = bench.ingest("user,item,rating\na,x,5\nb,x,3.5\nc,x,3\nd,x,2\ne,x,0\n", weighted=True)
    assert signed(run) == {"ax": (1, 3), "bx": (1, 1.5), "cx": (1, 1), "dx": (-1, 2), "ex": (-1, 4)}
    assert [run.summary["graph"][f"{sign}_weight"] for sign in ("positive", "negative")] == [5.5, 6]


@pytest.mark.parametrize("header", ["user,item,rating", "user_id,parent_asin,rating", "source,target,sign"])
@pytest.mark.parametrize(
    ("neutral", "at_six"), [("positive", {"cx": (1, 0)}), ("negative", {"cx": (-1, 0)}), ("drop", {})]
)
def test_a_threshold_splits_any_scale(bench, header, neutral, at_six):
    run = bench.ingest(f"{header}\na,x,10\nb,x,-1\nc,x,6\nd,x,5.5\n", threshold=6, weighted=True, neutral=neutral)
    assert signed(run) == {"ax": (1, 4), "bx": (-1, 7), "dx": (-1, 0.5), **at_six}
    assert run.summary["options"]["bipartite"] == header.startswith("user")


@pytest.mark.parametrize(
    ("values", "threshold", "is_bipartite"), [((5, 1), 3.5, True), ((0.9, 0.2), 0.5, False), ((9, 2), 6, True)]
)
def test_a_threshold_leaves_unnamed_ratings_bipartite(bench, values, threshold, is_bipartite):
    run = bench.ingest("1 2 {}\n2 3 {}\n".format(*values), threshold=threshold)
    assert sorted(run.table("edges")["sign"].to_pylist()) == [-1, 1]
    assert run.summary["options"]["bipartite"] == is_bipartite


def test_small_positive_weights_are_stars_only_if_no_source_is_a_target(bench):
    assert signed(bench.ingest("source,target,weight\na,b,1\nb,c,4\n", weighted=True)) == {"ab": (1, 1), "bc": (1, 4)}
    with pytest.warns(graphc.InputWarning, match="--values sign"):
        run = bench.ingest("source,target,weight\na,x,1\nb,x,4\n", weighted=True)
    assert signed(run) == {"ax": (-1, 3), "bx": (1, 2)}


def test_a_weight_beside_a_sign_is_its_strength(bench):
    first = bench.ingest("a b -2.5\nb c 4\n", weighted=True)
    again = bench.ingest(bench.out / "edges", weighted=True)
    assert sorted(rows_of(again, "edges", "sign", "weight")) == sorted(rows_of(first, "edges", "sign", "weight"))


def test_every_layout_gives_the_same_weights(bench):
    runs = [bench.ingest(content, weighted=True) for content in forms.layouts(forms.ratings()).values()]
    assert len({tuple(sorted(rows_of(run, "edges", "sign", "weight"))) for run in runs}) == 1
    assert set(runs[0].table("edges")["weight"].to_pylist()) == {1, 2, 3}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("first", {"ab": (1, 1), "cd": (1, 0.1)}),
        ("last", {"ab": (-1, 5), "cd": (-1, 0.3)}),
        ("majority", {"ab": (-1, 3)}),
    ],
)
def test_repeats_keep_the_weight_of_the_row_that_counts_or_sum_them(bench, rule, expected):
    content = "a b 1\nb a 1\na b -5\nc d 0.1\nc d 0.2\nc d -0.3\n"
    assert signed(bench.ingest(content, weighted=True, duplicates=rule, neutral="drop")) == expected


def test_weights_that_are_not_finite_are_bad_rows(bench):
    run = bench.ingest("a b -2\nb c nan\nc d inf\nd e -Infinity\ne f 1e999\nf g 3\n", weighted=True, max_bad_rows=1)
    assert rows_of(run, "rejects", "line") == [(2,), (3,), (4,), (5,)]
    assert signed(run) == {"ab": (-1, 2), "fg": (1, 3)}


def test_a_graph_without_weights_stores_none(bench):
    assert bench.ingest("a b -2\n").table("edges").column_names == ["source", "target", "sign"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a b 1e9\nb c -1e-9\n", "1 of them are too light"),
        ("a b 1e308\nb c -1e308\n", "limits of a float"),
        ("a b -1e308\na b -1e308\n", "more than a float can hold"),
    ],
)
def test_weights_that_cannot_be_priced_are_refused(bench, content, cause):
    with pytest.raises(graphc.InputError, match=f"--weighted: .*{cause}"):
        bench.ingest(content, weighted=True, duplicates="majority")


@given(st.lists(st.floats(1e-6, 1e6) | st.integers(0, 9).map(float), min_size=1), st.integers(0, 9))
def test_totals_are_exact_however_the_edges_are_cut(values, cut):
    signs, values = np.resize(np.array([1, -1, 1], np.int8), len(values)), np.array(values)
    totals = weights.total([weights.weigh(signs[part], values[part]) for part in (slice(cut), slice(cut, None))])
    assert [totals["positive_weight"], totals["negative_weight"]] == [math.fsum(values[signs == s]) for s in (1, -1)]
    multiples = [Fraction(value) / Fraction(totals["weight_quantum"]) for value in values if value]
    assert all(multiple.denominator == 1 for multiple in multiples)
    assert not multiples or any(multiple % 2 for multiple in multiples)
