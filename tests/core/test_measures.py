import numpy as np
import pytest

from graphc_core.graph.measures import agreement, edge_measures


def test_the_loss_prefers_a_split_that_the_unhappy_ratio_does_not():
    split, lumped = edge_measures([500, 400, 50, 50]), edge_measures([900, 0, 100, 0])
    assert (split["unhappy_ratio"], lumped["unhappy_ratio"]) == (0.45, 0.1)
    assert (split["loss"], lumped["loss"]) == (400 / 900 + 50 / 100, 1)


def test_a_fraction_of_nothing_is_zero():
    measures = edge_measures([0, 0, 0, 0])
    assert [measures[name] for name in ("loss", "unhappy_ratio", "pos_in", "neg_out")] == [0, 0, 1, 1]


def test_adjusted_rand_index_agrees_with_scikit_learn():
    from sklearn.metrics import adjusted_rand_score, pair_confusion_matrix

    one = np.random.default_rng(0).integers(5, size=1_100_000, dtype=np.int32)
    for other in (one, one // 2, np.arange(len(one)), 0 * one):
        assert agreement(one, other)["adjusted_rand_index"] == pytest.approx(adjusted_rand_score(one, other))
        (_, wrong), (missed, right) = pair_confusion_matrix(other, one).tolist()
        shares = [(right, right + wrong), (right, right + missed), (2 * right, 2 * right + wrong + missed)]
        found = [agreement(one, other)[f"pairwise_{name}"] for name in ("precision", "recall", "f1")]
        assert found == pytest.approx([part / whole if whole else 1 for part, whole in shares])
