"""`--center`, against pandas and on planted tastes."""

import numpy as np
import pandas as pd
import pytest

import graphc
from benchmarks.centering import THRESHOLDS, biased_tastes, recovery
from tests.support.graphs import rows_of

COMMUNITIES = {"resolution": 1, "balance": "counts", "effort": "low"}


def residuals(rows):
    """The residual of each (user, item), by the definition in docs/inputs.md."""
    deviations = rows["rating"] - rows["rating"].mean()
    biases = (
        deviations.groupby(rows[end]).transform(lambda own: own.sum() / (len(own) + 5)) for end in ("user", "item")
    )
    return dict(
        zip(zip(rows["user"].astype(str), rows["item"].astype(str), strict=True), deviations - sum(biases), strict=True)
    )


def signed_weights(run):
    ids = dict(rows_of(run, "vertices", "vertex", "id"))
    return {
        (ids[u], ids[v]): sign * weight
        for u, v, sign, weight in rows_of(run, "edges", "source", "target", "sign", "weight")
    }


@pytest.mark.parametrize(
    ("scale", "rule"), [((1, 6), "first"), ((0, 11), "last"), ((-10, 11), "negative"), ((1, 101), "majority")]
)
def test_each_edge_is_what_the_means_leave_of_its_rating(bench, without_dask, scale, rule):
    draw = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"user": draw.zipf(1.5, 900) % 90, "item": draw.integers(40, size=900), "rating": draw.integers(*scale, 900)}
    )
    one_each = rows.groupby(["user", "item"], as_index=False).agg(
        {"negative": "min", "majority": "mean"}.get(rule, rule)
    )
    run = bench.ingest(rows.to_csv(index=False), center=True, duplicates=rule)
    assert signed_weights(run) == pytest.approx(residuals(one_each), abs=1e-4)
    assert run.summary["options"]["weighted"] is run.summary["options"]["bipartite"] is True


@pytest.mark.end_to_end
def test_the_edges_do_not_depend_on_the_order_of_the_rows_or_on_the_tasks(bench):
    rows = pd.DataFrame(biased_tastes(0)[0])
    rows["rating"] *= 0.1 + np.random.default_rng(0).random(len(rows))
    whole = bench.ingest(rows.to_csv(index=False), center=True)
    in_parts = bench.ingest(rows[::-1].to_csv(index=False), center=True, partition_size="100kB")
    assert len(list(bench.out.glob("edges/*"))) > 1
    assert whole.table("edges").equals(in_parts.table("edges"))


def test_ratings_that_are_all_alike_leave_neutral_edges():
    rows = {"user": [1, 1, 2], "item": [1, 2, 1], "rating": [4, 4, 4]}
    assert graphc.cluster_edges(rows, center=True).summary["graph"]["neutral_edges"] == 3
    assert graphc.cluster_edges(rows, center=True, neutral="drop").summary["graph"]["edges"] == 0


@pytest.mark.slow
def test_tastes_under_strong_biases_are_found_far_better_than_by_any_threshold():
    ratings, groups = biased_tastes(1)
    ways = [{"threshold": threshold, "weighted": weighted} for threshold in THRESHOLDS for weighted in (False, True)]
    best = max(recovery(ratings, groups, **COMMUNITIES, **way) for way in ways)
    assert recovery(ratings, groups, center=True, **COMMUNITIES) > best + 0.3


@pytest.mark.slow
def test_the_small_shift_of_the_means_in_a_night_moves_few_vertices(data):
    rows = pd.read_csv(data / "amazon/ratings_Digital_Music_5.csv.gz", header=None).iloc[:, :3]
    rows = rows.set_axis(["user", "item", "rating"], axis=1).sample(frac=1, random_state=0)
    first = graphc.cluster_edges(rows[: int(0.99 * len(rows))], center=True, resolution=1, balance="counts")
    changes = graphc.cluster_edges(rows, center=True, resolution=1, balance="counts", previous=first).summary["changes"]
    assert changes["vertices"]["moved"] < 0.05 * changes["vertices"]["stayed"]
