"""What the report says: the verdict, the distrusted groups, its limits, and advice that does what it says."""

import csv
import gzip
import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import graphc
from graphc._report import explorer
from graphc._verdict import banner_of
from tests.support.graphs import as_text, random_graph, tastes_within_tastes

pytestmark = [pytest.mark.end_to_end, pytest.mark.usefixtures("without_dask")]


def page_of(run, **options):
    return Path(graphc.report(run, **options)).read_text()


def distrusted_in(page):
    """Return the clusters in that list, in order."""
    section = page.partition('<section id="distrusted">')[2].partition("</section>")[0]
    return list(map(int, re.findall(r"Cluster (\d+) has", section)))


@pytest.mark.parametrize("content", ["a a 1\nb b -1\n", "source,target,sign\na,b,1\n"])
def test_a_graph_with_nothing_to_split_has_a_report(bench, content):
    bench.run(content, method="paper")
    graphc.report(bench.out, client=bench.client)
    assert "No split was made" in (bench.out / "report.html").read_text()


def test_the_ring_on_bitcoin_otc_is_the_most_distrusted_group(bench, data):
    run = bench.run(data / "networks/soc-sign-bitcoinotc.csv.gz", weighted=True, duplicates="majority")
    first = run.table("clusters").to_pylist()[distrusted_in(page_of(run, client=bench.client))[0]]
    assert 25 <= first["size"] <= 31
    assert first["neg_leaving"] > 400


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{}, {"resolution": 1, "balance": "counts"}], ids=str)
@pytest.mark.parametrize(("shills", "albums", "victims"), [(25, 6, 20), (10, 4, 8), (40, 10, 12)])
def test_a_ring_planted_in_real_ratings_is_the_most_distrusted_group(data, goal, shills, albums, victims):
    with gzip.open(data / "amazon/ratings_Digital_Music_5.csv.gz", "rt") as file:
        rows = [(user, item, float(stars)) for user, item, stars, *_ in csv.reader(file)]
    draw = np.random.default_rng(0)
    rows += [(f"shill{user}", f"fake{item}", 5) for user in range(shills) for item in range(albums)]
    rows += [(f"shill{user}", rows[draw.integers(60_000)][1], 5) for user in range(shills)]  # As camouflage.
    rows += [(rows[at][0], f"fake{item}", 1) for item in range(albums) for at in draw.choice(60_000, victims)]
    result = graphc.cluster_edges(rows, bipartite=True, duplicates="first", effort="low", **goal)
    section = page_of(result).partition('<section id="distrusted">')[2].partition("</li>")[0]
    members = re.findall(r"<bdi>(?:user|item) (\w+)</bdi>", section.partition("<details")[2])
    assert sum(name.startswith(("shill", "fake")) for name in members) == shills + albums > 0.8 * len(members)


@pytest.mark.parametrize(("edges", "negative"), [(2500, 0.1), (2500, 0.5), (6000, 0.3), (30_000, 0.1), (30_000, 0.7)])
@pytest.mark.parametrize("goal", [{}, {"resolution": 1}], ids=str)
def test_a_random_graph_has_no_distrusted_group(edges, negative, goal):
    result = graphc.cluster_edges(
        random_graph(1, 2000, edges, negative=negative), effort="low", duplicates="first", **goal
    )
    assert distrusted_in(page := page_of(result)) == []
    assert "No small cluster is both" in page


def test_camps_that_all_distrust_each_other_alike_are_no_rings():
    camps = np.repeat(range(5), 20)
    assert distrusted_in(page_of(graphc.cluster_edges(np.where(camps[:, None] == camps, 1, -1), effort="low"))) == []


def test_a_page_that_is_cut_short_says_so_and_stays_within_its_size(monkeypatch):
    monkeypatch.setattr(explorer, "MOST_BYTES", 150_000)
    page = page_of(graphc.cluster_edges([(f"{at}é" * 30, f"other {at}", 1) for at in range(3000)], effort="low"))
    data = page.partition('type="application/json">')[2].partition("</script>")[0]
    groups, vertices = map(len, json.loads(data).values())
    assert len(data.encode()) <= 150_000
    assert f"only the largest {groups:,} of 3,000" in page
    assert f"covers {vertices:,} of the 6,000" in page


def test_the_banner_is_green_only_over_stable_clusters():
    held_out = {"pos_in": 0.5, "neg_out": 0.9, "chance": 0.1, "positive_edges": 900, "negative_edges": 90}
    found = {"verdict": "real", "held_out": held_out, "rounds": 5, "is_largest_stable": False}
    cases = [(0, 9, 0.0), (1, 9, 0.01), (0, 0, 0.0), (3, 9, 0.6)]
    keys = "stable_clusters", "clusters_of_5_or_more", "stable_share"
    banners = [banner_of(found | dict(zip(keys, case, strict=True)), "") for case in cases]
    assert [banner.tone for banner in banners] == ["weak", "weak", "", "real"]
    assert banners[0].headline == "The clusters are better than chance, but none is stable."


def follow(bench, run, cue):
    """Run the command that the report gives after the words `cue`, and return its clusters' sizes."""
    command = re.search(
        rf"{cue}[^<]*<br><code>graphc cluster DIR --out OTHER([^<]*)", page_of(run, client=bench.client)
    )
    words = shlex.split(html.unescape(command[1]))
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    other = graphc.cluster(run, bench.folder / "other", overwrite=True, client=bench.client, **options)
    return other.table("clusters")["size"].to_numpy()


def test_the_advice_on_finer_coarser_and_smaller_clusters_does_what_it_says(bench):
    draw = np.random.default_rng(0)
    rows = zip(
        *(draw.integers(size, size=12_000) for size in (600, 200)), draw.choice([1, 5, 5, 5], 12_000), strict=True
    )
    dense = bench.file("user,item,rating\n" + "".join(f"{user},{item},{stars}\n" for user, item, stars in rows))
    run = bench.run(dense, resolution=1, balance="counts", effort="low", duplicates="first")
    sizes, coarser = run.table("clusters")["size"].to_numpy(), follow(bench, run, "broader")
    assert 1 < len(coarser) < len(sizes)
    assert coarser[0] < 0.6 * coarser.sum()
    assert follow(bench, run, "finer")[0] < sizes[0]
    graphc.validate(run, rounds=2, client=bench.client)
    assert 'class="verdict real"' not in page_of(run, client=bench.client)
    assert len(follow(bench, run, "do not come back")) == 1  # These ratings are random.
    run = bench.run(dense, effort="low", duplicates="first", alpha=0.9)
    assert follow(bench, run, "smaller communities")[0] < 0.9 * run.table("clusters")["size"][0].as_py()


def test_advice_keeps_the_constraints_and_counts_only_dust_that_can_join(bench):
    pairs = as_text((at, at + 1, (-1) ** at) for at in range(99))
    assert "under 5" not in page_of(bench.run(pairs), client=bench.client)
    # Triangles of friends in a row, each with one friend and three enemies in the next.
    pattern = [(0, 1, 1), (1, 2, 1), (0, 2, 1), (2, 3, 1), (0, 4, -1), (1, 4, -1), (1, 5, -1)]
    triangles = [(at + source, at + target, sign) for at in range(0, 60, 3) for source, target, sign in pattern]
    run = bench.run(as_text(triangles), constraints=[(0, 1, 1)])
    assert "--min-size 5 --constraints FILE" in page_of(run, client=bench.client)


def test_with_a_resolution_the_harary_cuts_are_not_shown_as_a_hierarchy():
    result = graphc.cluster_edges(tastes_within_tastes(), resolution=1, effort="low")
    assert result.summary["quality"]["splits"]
    assert "Harary" not in page_of(result) + result._repr_html_()
    with pytest.warns(graphc.InputWarning, match="no hierarchy"):
        result.labels(depth=1)


def test_the_report_shows_the_objective_and_warns_of_one_large_cluster(bench):
    content = as_text(random_graph(0, 200, 400, negative=0.02))
    for options, shown in (
        ({}, "smaller communities"),
        ({"resolution": 1, "weighted": True}, "objective, at resolution 1"),
    ):
        bench.run(content, **options)
        graphc.report(bench.out, client=bench.client)
        page = (bench.out / "report.html").read_text()
        assert [text for text in ("smaller communities", "objective, at resolution 1") if text in page] == [shown]


def test_a_cold_run_with_no_bound_on_its_loss_is_not_called_warm(bench):
    bench.run("source,target,sign\na,b,1\nb,c,-1\n", balance="counts")
    graphc.report(bench.out, client=bench.client)
    page = (bench.out / "report.html").read_text()
    assert "bounded only with --balance shares" in page
    assert "A warm run" not in page
