"""Other people's files. Each is read right, or warned about, or refused, and the option that is named is right."""

import os

import pandas as pd
import pytest

from tests.support.kinds import KINDS, Draw
from tests.support.reading import advice_in, as_keywords, outcome, read

pytestmark = pytest.mark.slow

SIZES = [(7, 6), (25, 70), (300, 1500)]  # The last is longer than the sample.
SEEDS = int(os.environ.get("SEEDS", "6"))


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_read_right_or_names_the_options_that_make_it_so(tmp_path, name):
    write, is_clear = KINDS[name]
    for seed in range(SEEDS):
        path = tmp_path / str(seed)
        edges, is_bipartite = write(Draw(f"{name} {seed}").sized(*SIZES[seed % 3]), path)
        order = tuple if is_bipartite else sorted
        expected = sorted((*order((str(u), str(v))), sign) for u, v, sign in edges), is_bipartite
        result, said = outcome(path)
        assert not (is_clear and said), seed
        if said:
            result, _ = outcome(path, **{key: value for advice in advice_in(said) for key, value in advice.items()})
        assert result and result[:2] == expected, (seed, said)


TINY = {  # Vertices, edges and negative edges, after the option that is named, if any.
    "member,rival,sign 1,2,1 2,3,-1 3,1,1 3,4,-1": (4, 4, 2, None),
    "customer,supplier,sign 1,2,1 2,3,-1 3,1,1 3,4,-1": (4, 4, 2, None),
    "#version,2,1 a,b,1 c,a,-1 c,d,1": (4, 3, 1, None),
    "a,b,1 #b,c,-1 c,a,-1 c,d,1": (4, 3, 1, None),
    "1,2,1,5 2,3,-1,6 3,4,1,7 4,1,-1,8": (4, 4, 2, None),
    "0,1,-1 0,0,1 0,0,0": (3, 3, 1, None),
    "1||2||1 2||3||-1 3||4||1 4||1||-1 1||3||1": (4, 5, 2, None),
    "user,a,b,c u1,5,1, u2,,4, u3,,,2 u4,4,,5": (7, 6, 2, None),
    "e1,a,b,1 e2,b,c,-1 e3,c,a,1": (3, 3, 1, None),
    "0,a,b,1 2,b,c,-1 5,c,d,1 6,d,a,-1 9,a,c,1": (4, 5, 2, None),
    "1,100,5,1 2,101,1,-1 3,102,4,0 4,100,2,1 5,101,5,-1": (7, 5, 2, "--columns"),
    ",a,b,c w,5,2,1 x,4,1,2 y,5,1,5 z,4,2,4": (7, 12, 6, "--format"),
    "source,target,polarity,weight a,b,1,3 b,c,-1,2 c,a,-1,7": (3, 3, 2, "--columns"),
    "source,target,sign a,b,1 b,c,-1 c,a,1 d,e,-999": (5, 3, 1, "--missing"),
    "11,2,5 12,3,2 13,4,-1 14,1,1 11,3,4": (8, 4, 2, "--missing"),
}


@pytest.mark.parametrize("rows", TINY)
def test_a_few_rows_are_not_taken_for_something_else(bench, rows):
    (*counts, option), path = TINY[rows], bench.file(rows.replace(" ", "\n"))
    result, said = outcome(path)
    assert option in said if option else not said
    graph = (read(path, **advice_in(said)[0]) if option else result).stats["graph"]
    assert [graph[name] for name in ("vertices", "edges", "negative_edges")] == counts


def test_a_matrix_in_parquet_is_not_read_as_a_list(bench):
    matrix = pd.DataFrame([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]], [*"abc"], [*"abc"])
    assert "cluster_edges" in outcome(bench.file(matrix.to_parquet()))[1]


def test_each_known_case_gives_its_counts(data, cases):
    path, options = data / "cases" / cases["file"], as_keywords(cases["options"])
    expected = [int(cases[name]) for name in ("vertices", "edges", "negative_edges")]

    def counts(result):
        return result and [result.stats["graph"][name] for name in ("vertices", "edges", "negative_edges")]

    assert counts(read(path, **options)) == expected
    result, said = outcome(path)
    if cases["with_no_options"] == "right":
        assert (counts(result), said) == (expected, "")
    elif cases["with_no_options"] == "says":
        assert counts(result) == expected or cases["options"].split()[0].partition("=")[0] in said
    else:
        assert counts(result) == {"unrated-zero.csv": [4, 3, 2], "newer-row-first.csv": [3, 2, 1]}[cases["file"]]
