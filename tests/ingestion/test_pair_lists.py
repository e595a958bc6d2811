"""Lists of two ids a line. No row is lost and no other line is read as one, unless a message names the cure."""

import hashlib
import string

import numpy as np
import pytest

from tests.support.forms import lines
from tests.support.reading import advice_in, outcome, read

IDS = {
    "dense": str,
    "offset": lambda number: str(10**6 + 37 * number),
    "prefixed": lambda number: f"n{number}",
    "hashes": lambda number: hashlib.sha1(str(number).encode()).hexdigest()[:16],
    "words": lambda number: "x" + "".join(string.ascii_lowercase[int(digit)] for digit in str(number)),
}
TOPS = ["", "{vertices} {edges}\n", "source target\n", "parent child\n", "graph\n", "My graph\nsource target\n"]


def edges_of(pairs):
    return sorted((*sorted(pair), 1) for pair in pairs)


def after_advice(*paths):
    """What is read once every option that a message names has been passed."""
    result, said = outcome(*paths)
    options = {key: value for advice in advice_in(said) for key, value in advice.items()}
    return read(*paths, **options) if options else result


@pytest.mark.parametrize("top", TOPS)
@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize(("vertices", "edges"), [(12, 30), (4000, 3000)])  # The second is longer than the sample.
def test_a_list_is_read_whole_or_a_warning_names_the_option_that_makes_it_so(bench, vertices, edges, ids, top):
    random = np.random.default_rng(0)
    drawn = np.unique(np.sort(random.integers(0, vertices, (edges, 2))), axis=0)
    pairs = [tuple(map(IDS[ids], random.permutation(pair).tolist())) for pair in drawn if pair[0] != pair[1]]
    for order in (pairs, pairs[::-1], [pairs[at] for at in random.permutation(len(pairs))]):
        path = bench.file(lines(order, "{} {}", top.format(vertices=vertices, edges=len(pairs))))
        result, said = outcome(path)
        if result.edges != edges_of(pairs):
            assert ids == "words" or (not top and order == pairs[::-1]), said
            assert after_advice(path).edges == edges_of(pairs)


@pytest.mark.parametrize("ids", ["dense", "offset", "prefixed", "hashes"])
@pytest.mark.parametrize("seed", range(4))
def test_the_first_edge_of_a_long_shuffled_list_is_kept_without_a_word(bench, ids, seed):
    pairs = np.random.default_rng(seed).integers(0, 50_000, (3000, 2)).tolist()
    result, said = outcome(bench.file(lines([map(IDS[ids], pair) for pair in pairs], "{} {}")))
    assert (result.stats["graph"]["rows"], said) == (3000, "")


def test_counts_are_passed_over_with_a_warning(bench):
    path = bench.file(lines([(number, number + 1) for number in range(30)], "{} {}", "31 30\n"))
    result, said = outcome(path)
    assert result.stats["graph"]["rows"] == 30
    assert "line 1 is taken for counts of vertices and edges, but may be an edge; if so, pass --no-header" in said
    assert read(path, header=False).stats["graph"]["rows"] == 31


def test_a_first_edge_whose_ends_never_come_again_is_not_lost_in_silence(bench):
    pairs = [("alice", "bob"), ("carol", "dave"), ("dave", "erin"), ("erin", "carol")]
    assert after_advice(bench.file(lines(pairs, "{} {}"))).edges == edges_of(pairs)


def test_a_header_option_that_skips_an_edge_is_warned_about(bench):
    assert "which looks like an edge" in outcome(bench.file("1 2\n2 3\n3 1\n"), header=True)[1]


@pytest.mark.parametrize("second", ["dan eve\nfay gus\nhal ida\n", "dan eve\nfay gus\ngus hal\n"])
def test_a_part_in_which_few_ids_repeat_is_not_passed_over(tmp_path, second):
    (tmp_path / "part-0.txt").write_text("ann bo\nbo cy\ncy ann\n")
    (tmp_path / "part-1.txt").write_text(second)
    result, said = outcome(tmp_path)
    assert result is None or "part-1.txt: line 1" in said
    assert read(tmp_path, format="edge-list", header=False).stats["graph"]["rows"] == 6


def test_ids_that_never_repeat_are_refused_with_the_option_that_reads_them(bench):
    path = bench.file("11 52\n13 54\n15 56\n")
    assert "pass --format edge-list" in outcome(path)[1]
    assert len(read(path, format="edge-list").edges) == 3


def test_names_beside_numbers_are_refused_even_as_an_edge_list(bench):
    assert outcome(bench.file("ann 2\nbo 3\n"), format="edge-list")[0] is None
