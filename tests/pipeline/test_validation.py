import collections
import itertools
import json
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

import graphc
from benchmarks.planted import block_model, misplaced
from graphc._verdict import validation_text
from graphc_core.graph.matching import best_matches
from graphc_pipeline.stages.validate import copies, stage
from graphc_pipeline.storage.store import Store
from tests.support import oracles
from tests.support.folders import LASTING, changed, crash_in, stamps
from tests.support.graphs import as_text, random_graph, ratings, rows_of, signed

pytestmark = [pytest.mark.end_to_end, pytest.mark.usefixtures("without_dask")]

QUICK = {"effort": "low", "iterations": 8}


def planted(flipped, degree, size=2000, *, is_shuffled=False):
    (sources, targets, signs), truth = block_model(4, degree, flipped, seed=0, size=size)
    signs = np.random.default_rng(0).permutation(signs) if is_shuffled else signs
    return as_text(zip(sources, targets, signs, strict=True)), truth


def validate(bench, **options):
    return graphc.validate(bench.out, client=bench.client, **{"rounds": 3} | options)


@pytest.fixture
def clustered(monkeypatch):
    """The edges and the options that each clustering of a validation was given, and its labels."""
    seen = []

    def cluster(engine, known, tables, options, *more, real=stage.cluster, **keywords):
        result = real(engine, known, tables, options, *more, **keywords)
        labels = stage.Table(engine.store, result.tables["labels"]).column("cluster")
        seen.append(([edge for part in tables["edges"].read() for edge in signed(part)], options, labels))
        return result

    monkeypatch.setattr(stage, "cluster", cluster)
    return seen


def test_four_planted_blocks_are_stable_and_far_from_chance(bench):
    bench.run(planted(0.02, 30)[0], **QUICK)
    found = validate(bench)
    assert (found["stable_clusters"], found["verdict"]) == (4, "real")
    assert found["objective"] < found["rewired_objective"] / 3
    assert found["held_out"]["pos_in"] > 0.9 > 0.3 > found["held_out"]["chance"]
    assert "4 of the 4 clusters" in validation_text(found)


def test_shuffled_signs_are_said_to_be_no_better_than_chance(bench):
    bench.run(planted(0.02, 30, is_shuffled=True)[0], **QUICK)
    found = validate(bench)
    assert found["stable_clusters"] == 0
    assert "no better than chance" in validation_text(found)
    assert "No cluster is stable" in validation_text(found)


@pytest.mark.parametrize("seed", range(8))
def test_luck_on_a_sparse_random_graph_is_not_called_real(bench, seed):
    draw = random.Random(seed)
    bench.run(as_text((*draw.sample(range(1000), 2), draw.choice([1, -1])) for _ in range(1000)), **QUICK)
    assert validate(bench, rounds=1)["verdict"] == "chance"


@pytest.mark.parametrize(("flipped", "verdict"), [(0.39, "real"), (0.5, "chance")])
def test_a_complete_graph_is_judged_by_unseen_edges_where_rewiring_thins_it(bench, flipped, verdict):
    draw, pairs = random.Random(0), itertools.combinations(range(110), 2)
    bench.run(as_text((u, v, 1 if (u % 2 == v % 2) != (draw.random() < flipped) else -1) for u, v in pairs), **QUICK)
    found = validate(bench, rounds=5)
    assert (found["verdict"], found["verdict_basis"]) == (verdict, "held_out")


def test_clusters_that_fail_on_unseen_edges_are_never_called_real(bench, data):
    bench.run(data / "amazon/ratings_Electronics_head.csv.gz")  # Nearly a forest.
    found = validate(bench, rounds=1)
    assert found["objective"] < 0.9 * found["rewired_objective"]
    assert (found["verdict"], found["verdict_basis"]) == ("weak", "held_out")
    assert "worse than chance on unseen edges" in " ".join(validation_text(found).split())


def test_confidence_ranks_misplaced_vertices_low(bench):
    content, truth = planted(0.1, 18, size=800)
    bench.run(content, max_clusters=4, **QUICK)
    validate(bench, rounds=10)
    ids, clusters, confidence = zip(
        *rows_of(graphc.open(bench.out), "confidence", "id", "cluster", "confidence"), strict=True
    )
    is_wrong = misplaced(np.array(clusters), truth[list(map(int, ids))])
    assert is_wrong.sum() > 10
    assert roc_auc_score(~is_wrong, confidence) > 0.75


@pytest.mark.parametrize("content", [ratings(), as_text(random_graph(0, 400, 1200))], ids=["ratings", "network"])
@pytest.mark.parametrize("weighted", [False, True])
def test_rewiring_keeps_signed_degrees_and_sides(bench, monkeypatch, clustered, content, weighted):
    before_dropping = []

    def save(context, ranges, is_dropped, *columns, real=copies.linking.save_by_source):
        before_dropping.extend(zip(*(column.tolist() for column in columns[:3]), strict=True))
        return real(context, ranges, is_dropped, *columns)

    run = bench.run(content, weighted=weighted, **QUICK)
    monkeypatch.setattr(copies, "_BATCH", 500)
    monkeypatch.setattr(copies.linking, "save_by_source", save)
    found, original, kinds = validate(bench, rounds=1), signed(run.table("edges")), run.table("vertices")["kind"]

    def degrees(edges):
        return collections.Counter((end, weight > 0) for *ends, weight in edges for end in ends)

    rewired, _, labels = clustered[0]
    assert degrees(before_dropping) == degrees(original)
    pairs = {frozenset((u, v)) for u, v, _ in before_dropping if u != v}
    assert sorted(pairs, key=sorted) == sorted((frozenset((u, v)) for u, v, _ in rewired), key=sorted)
    assert not degrees(rewired) - degrees(original)
    assert 0.95 * len(original) < len(rewired) == found["rewired_edges"]
    assert len({edge[:2] for edge in rewired} & {edge[:2] for edge in original}) < 0.1 * len(original)
    assert {(kinds[u], kinds[v]) for u, v, _ in rewired} == {(kinds[u], kinds[v]) for u, v, _ in original}
    assert {weight for *_, weight in rewired} == {weight for *_, weight in original}
    assert found["rewired_objective"] == pytest.approx(oracles.objectives(rewired, labels)[0])


def best_match(members, labels):
    others = [set(np.flatnonzero(labels == label)) for label in range(labels.max() + 1)]
    match = max(others, key=lambda other: len(members & other) / len(members | other))
    return match, len(members & match) / len(members | match)


@pytest.mark.parametrize(
    "options", [{}, {"weighted": True, "resolution": 1, "balance": "counts"}, {"method": "paper"}], ids=str
)
def test_the_measures_agree_with_a_recount_on_edges_that_no_round_saw(bench, clustered, options):
    run = bench.run(ratings(), **QUICK | options)
    found, run = validate(bench), graphc.open(bench.out)
    edges, ours = set(signed(run.table("edges"))), run.labels()["cluster"].to_numpy()
    totals, chance, unseen = collections.Counter(), 0, []
    stability, confidence = np.zeros(ours.max() + 1), np.zeros(len(ours))
    for seen, given_options, labels in clustered[1:]:
        assert all(getattr(given_options, name) == value for name, value in options.items() if name != "weighted")
        assert set(seen) < edges
        unseen.append(held := edges - set(seen))
        volumes = collections.Counter()
        for u, v, weight in held:
            totals[weight > 0, labels[u] == labels[v]] += abs(weight)
            volumes.update({labels[u]: max(weight, 0)})
            volumes.update({labels[v]: max(weight, 0)})
        chance += sum(volume**2 for volume in volumes.values()) / volumes.total() / 2
        for cluster in range(len(stability)):
            match, overlap = best_match(members := set(np.flatnonzero(ours == cluster)), labels)
            stability[cluster] += overlap / 3
            confidence[list(members & match)] += (len(members) > 1 or overlap == 1) / 3
    assert all(0.07 < len(held) / len(edges) < 0.13 for held in unseen)
    assert len(set().union(*unseen)) == sum(map(len, unseen))
    assert len({given_options.seed for _, given_options, _ in clustered}) == 4
    positive, negative = (totals[sign, True] + totals[sign, False] for sign in (True, False))
    expected = [totals[True, True] / positive, totals[False, False] / negative, chance / positive]
    assert [found["held_out"][name] for name in ("pos_in", "neg_out", "chance")] == pytest.approx(expected)
    assert run.table("stability").to_pydict() == {
        "cluster": list(range(len(stability))),
        "stability": pytest.approx(stability),
    }
    assert run.table("confidence")["confidence"].to_pylist() == pytest.approx(confidence)
    assert run.table("confidence").drop_columns("confidence") == run.labels().select(
        ["id", "kind", "vertex", "cluster"]
    )
    assert found["stable_clusters"] == ((stability >= 0.6) & (np.bincount(ours) >= 5)).sum()
    assert found == run.summary["validation"] == json.loads((bench.out / "summary.json").read_text())["validation"]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=40))
def test_best_matches_agree_with_sets(pairs):
    ours, theirs = (np.unique(column, return_inverse=True)[1].astype(np.int32) for column in zip(*pairs, strict=True))
    for cluster, (other, overlap) in enumerate(zip(*best_matches(ours, theirs), strict=True)):
        assert (set(np.flatnonzero(theirs == other)), overlap) == best_match(
            set(np.flatnonzero(ours == cluster)), theirs
        )


def findings(folder):
    run = graphc.open(folder)
    return run.summary["validation"] | {"seconds": 0}, run.table("stability"), run.table("confidence")


@pytest.mark.slow
def test_the_findings_do_not_depend_on_workers_shards_or_partitions(bench):
    graphc.generate(45_000, dump := bench.folder / "ratings.csv")
    bench.run(dump, first := bench.folder / "first", **QUICK)
    validate(bench, rounds=1)
    assert len(bench.run(dump, partition_size="200kB", **QUICK).table("edges")["sign"].chunks) > 1
    graphc.validate(bench.out, rounds=1, workers=2, shards=3)
    assert findings(bench.out) == findings(first)


def test_a_rerun_keeps_finished_rounds_and_a_finished_validation(bench, monkeypatch, clustered):
    bench.run(ratings(), other := bench.folder / "other", **QUICK)
    validate(bench)
    bench.run(ratings(), **QUICK)
    before = stamps(bench.out)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        crash_in(patch, stage, "match_round", after=1)
        validate(bench)
    assert "validation" not in graphc.open(bench.out).summary
    clustered.clear()
    validate(bench)
    assert len(clustered) == 2
    assert findings(bench.out) == findings(other)
    assert changed(before, bench.out) == {"_graphc", "summary.json", "stability", "confidence"}
    assert {path.name for path in (bench.out / "_graphc").iterdir()} == LASTING
    before = stamps(bench.out)
    graphc.validate(bench.out, rounds=3, scheduler="tcp://127.0.0.1:1")
    assert not changed(before, bench.out)
    assert validate(bench, rounds=1)["rounds"] == 1


def test_a_validation_that_is_cut_off_or_damaged_leaves_the_result_whole(bench, monkeypatch):
    path = bench.file(ratings())
    labels = bench.run(path, **QUICK).labels()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        crash_in(patch, Store, "move", after=1)
        validate(bench, rounds=1)
    assert graphc.open(bench.out).labels() == labels
    validate(bench, rounds=1)
    expected = findings(bench.out)
    (bench.out / "confidence/part-00000.parquet").write_text("damaged")
    assert bench.run(path, bench.out, **QUICK).labels() == labels
    validate(bench, rounds=1)
    assert findings(bench.out) == expected


@pytest.mark.parametrize("is_apart", [False, True])
def test_a_validation_is_never_shown_for_other_labels(bench, caplog, is_apart):
    graph = bench.ingest(ratings())
    out = bench.folder / "apart" if is_apart else bench.out
    graphc.cluster(graph, out, client=bench.client, **QUICK)
    graphc.validate(out, rounds=1, client=bench.client)
    assert graphc.explain(out, 0, kind="item")["confidence"] is not None
    old = json.loads((out / "_graphc/manifest.json").read_text())["stages"]["validate"]
    graphc.cluster(graph, out, client=bench.client, seed=1, overwrite=True, **QUICK)
    assert "the validation was of the labels that this replaces" in caplog.text
    assert not (out / "stability").exists()
    for is_left_by_release_1 in (False, True):
        if is_left_by_release_1:
            manifest = json.loads((out / "_graphc/manifest.json").read_text())
            manifest["stages"]["validate"] = old
            del manifest["was_validated"]
            (out / "_graphc/manifest.json").write_text(json.dumps(manifest))
        assert "validation" not in graphc.open(out).summary
        with pytest.raises(graphc.InputError, match="replaced since it was validated"):
            graphc.open(out).table("stability")
        found = graphc.explain(out, 0, kind="item")
        assert (found["confidence"], "replaced since" in found["note"]) == (None, True)
    graphc.report(out, client=bench.client)
    assert "replaced since it was validated" in (out / "report.html").read_text()
    graphc.validate(out, rounds=1, client=bench.client)
    assert graphc.explain(out, 0, kind="item")["note"] is None


@pytest.mark.parametrize("content", ["a a 1\nb b -1\n", "a b 1\n", "a b -1\nb c -1\na c -1\n"])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_tiny_graph_is_said_to_be_too_small(bench, content, weighted):
    bench.run(content, weighted=weighted, values="sign", bipartite=False)
    assert "too few edges" in validation_text(validate(bench, rounds=2))
    assert graphc.explain(bench.out, "a")["confidence"] > 0


def test_an_input_is_not_passed_over_for_lying_in_a_folder_named_like_a_table(bench):
    lake = bench.file(ratings(), "lake/confidence/votes.csv").parents[1]
    rows = bench.run(lake, lake, **QUICK).summary["graph"]["rows"]
    validate(bench, rounds=1)
    assert bench.run(lake, lake, **QUICK).summary["graph"]["rows"] == rows == ratings().count("\n") - 1


@pytest.mark.parametrize(("is_shuffled", "verdict"), [(False, "real"), (True, "chance")])
def test_sound_record_matching_is_real_and_its_shuffled_signs_are_not(bench, is_shuffled, verdict):
    draw = np.random.default_rng(0)
    pairs = [(4 * block + a, 4 * block + b) for block in range(1500) for a in range(4) for b in range(a)]
    pairs = [pair for pair in pairs if draw.random() < 0.7]
    signs = [1] * len(pairs) + [-1] * 2000
    pairs += draw.integers(6000, size=(2000, 2)).tolist()
    signs = draw.permutation(signs) if is_shuffled else signs
    bench.run(as_text((*pair, sign) for pair, sign in zip(pairs, signs, strict=True)), balance="counts", effort="low")
    assert validate(bench, rounds=2)["verdict"] == verdict
