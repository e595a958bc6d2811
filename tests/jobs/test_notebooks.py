"""Results in memory, the estimator, and errors as Python shows them."""

import pickle
import traceback
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_clusterer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import graphc
from graphc._keywords import with_keywords
from tests.support.graphs import as_text, random_graph

pytestmark = pytest.mark.end_to_end

EDGES = random_graph(0, 80, 300)


def without_seconds(found):
    return {name: value for name, value in found.items() if name != "seconds"}


def test_every_reader_takes_a_result_in_memory_and_gives_what_its_folder_would(bench, without_dask):
    files = set(fsspec.filesystem("memory").store)
    result, run, on = (
        graphc.cluster_edges(EDGES, effort="low"),
        bench.run(as_text(EDGES), effort="low"),
        {"client": bench.client},
    )
    assert without_seconds(graphc.validate(result, rounds=2)) == without_seconds(graphc.validate(run, rounds=2, **on))
    assert graphc.describe(result) is graphc.open(result) is result
    stored, result = graphc.describe(run, **on), pickle.loads(pickle.dumps(result))
    assert all(result.table(name) == stored.table(name) for name in ("stability", "profiles", "connections"))
    assert result.summary["validation"]["rounds"] == 2
    assert graphc.explain(result, result.ids[3]) == graphc.explain(run, result.ids[3])
    assert (
        graphc.score(result, result)
        == graphc.score(run, result)
        == graphc.score(result, run)
        == graphc.score(run, run, **on)
    )
    assert "than chance" in Path(graphc.report(result)).read_text()
    assert set(fsspec.filesystem("memory").store) == files


def test_labels_and_names_may_be_in_memory_too():
    result = graphc.cluster_edges(EDGES, effort="low")
    series = pd.Series(result.membership, result.ids)
    frame = series.rename_axis("id").rename("cluster").reset_index()
    for truth in (result.membership, series, series.to_dict(), frame, list(series.items())):
        assert graphc.score(result, result, truth=truth)["quality"]["adjusted_rand_index"] == 1
    with pytest.raises(graphc.InputError, match=r"^`truth` has 2 entries"):
        graphc.score(result, result, truth=[0, 1])
    assert graphc.explain(result, "third", names={3: "The third", 4: "The fourth"})["id"] == "3"
    with pytest.raises(graphc.InputError, match=r"^the table of names names no vertex"):
        graphc.describe(result, names={"x1": "A"})


def test_a_matrix_with_an_empty_row_is_scored_by_its_own_membership_and_wrong_forms_are_named():
    result = graphc.cluster_edges(np.array([[5, 1, 0, 0], [1, 5, 0, 4], [0, 0, 0, 0]]), bipartite=True, format="matrix")
    assert graphc.score(result, list(result.membership))["quality"]["loss"] == 0
    for wrong in ({}, ["Ann", "Bo"]):
        with pytest.raises(graphc.InputError, match="a mapping from ids"):
            graphc.describe(result, names=wrong)
    with pytest.raises(graphc.InputError, match="a mapping from ids"):
        graphc.score(result, 5)


def test_a_notebook_shows_the_report_but_showing_a_folder_never_writes_one(bench, without_dask):
    result, run = graphc.cluster_edges(EDGES, effort="low"), bench.run(as_text(EDGES), effort="low")
    assert "graphc.validate(result)" in result._repr_html_()
    assert run._repr_html_() is None
    assert graphc.report(run, client=bench.client)._repr_html_() in run._repr_html_()


def test_the_estimator_is_cloned_and_ends_a_pipeline():
    draw = np.random.default_rng(0)
    samples = np.repeat(draw.normal(size=(3, 60)), 10, axis=0) + draw.normal(size=(30, 60)) / 2
    estimator = clone(graphc.SignedClustering(weighted=True, effort="low"))
    assert repr(estimator) == "SignedClustering(effort='low', weighted=True)"
    pipeline = clone(make_pipeline(StandardScaler(), FunctionTransformer(np.corrcoef), estimator))
    labels = pipeline.fit_predict(samples)
    assert [len(set(block)) for block in (*labels.reshape(3, 10), labels)] == [1, 1, 1, 3]
    assert is_clusterer(pipeline[-1]) and pipeline._repr_html_()
    fitted = pickle.loads(pickle.dumps(pipeline.set_params(signedclustering__max_clusters=2).fit(samples)))
    assert fitted[-1].n_clusters_ == len(set(fitted[-1].labels_)) == 2
    assert not hasattr(clone(fitted[-1]), "labels_")


def test_the_estimator_labels_the_rows_of_a_matrix_and_checks_its_options_late():
    estimator = graphc.SignedClustering(format="matrix").fit(np.array([[1, -1], [-1, 1], [1, -1]]))
    assert (estimator.labels_.tolist(), estimator.ids_.tolist()) == ([0, 1, 0], [0, 1, 2])
    with pytest.raises(ValueError, match="samples by features"):
        graphc.SignedClustering().fit(np.random.default_rng(0).normal(size=(20, 3)))
    estimator = graphc.SignedClustering(seed=-1)
    with pytest.raises(ValueError, match="`seed` must be"):
        estimator.fit(EDGES)
    with pytest.raises(ValueError, match="Invalid parameter 'k'"):
        estimator.set_params(k=2)
    with pytest.raises(TypeError, match="'k'"):
        graphc.SignedClustering(k=2)


def test_an_error_names_keywords_and_has_a_short_traceback():
    with pytest.raises(graphc.InputError, match=r"Pass threshold=5\.5 to") as caught:
        graphc.cluster_edges(pd.DataFrame({"user": range(10), "item": 0, "rating": range(1, 11)}))
    shown = "".join(traceback.format_exception(caught.value))
    assert shown.count("File ") == 2
    assert "--" not in shown


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("pass --duplicates latest; or --no-bipartite.", 'pass duplicates="latest"; or bipartite=False.'),
        ("Pass --overwrite to replace it.", "Pass overwrite=True to replace it."),
        (
            "cannot take --max-clusters and --resolution; use --method refined.",
            'cannot take `max_clusters` and `resolution`; use method="refined".',
        ),
        ("as in --columns a,b,c.", 'as in columns="a,b,c".'),
        ("pass --missing=NA,x --threshold 0.5", 'pass missing="NA,x" threshold=0.5'),
        ("pass --missing=NA", 'pass missing="NA"'),
        ("--distances needs --threshold T, the", "distances=True needs threshold=T, the"),
        (
            "No vertex has the id 'a --seed 1' in x--out or --out/y",
            "No vertex has the id 'a --seed 1' in x--out or --out/y",
        ),
        (
            "Run graphc cluster a --out b, or choose another --out.",
            "Run graphc cluster a --out b, or choose another `out`.",
        ),
    ],
)
def test_flags_become_keywords_and_the_users_text_stays(flags, keywords):
    assert with_keywords(flags) == keywords
