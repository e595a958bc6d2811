import collections
import json
import os
import shutil
import types

import pytest

import graphc
from graphc._jobs import finished, graph_of
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.plans import tables_of
from graphc_pipeline.stages.survey import survey
from tests.support.graphs import as_text, random_graph, rows_of

pytestmark = pytest.mark.end_to_end

MARKUP = "<img src=x onerror=document.title='owned'></code><script>document.title='owned'</script>{{7*7}}"[:79]
TITLE = "</bdi></li></svg><a href='//example.invalid'>&amp;</a><script>document.title='owned'</script>{{7*7}}"


@pytest.fixture
def browser(tmp_path):
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("chromium and chromedriver are not on the PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    for flag in [
        *flags.split(),
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *["--no-sandbox"] * (not os.geteuid()),
    ]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.mark.slow
def test_markup_in_an_id_or_a_title_stays_text_and_the_page_fits_a_phone(bench, browser):
    content = f"user,item,rating\na,{MARKUP},5\nb,{MARKUP},5\nb,{'long' * 500},1\na,x,5\n"
    bench.run(bench.file(content, "<b>.csv"))
    graphc.validate(bench.out, rounds=1, client=bench.client)
    names = bench.file(f"item,title\nx,{TITLE}\n{MARKUP},{'wide' * 500}\n")
    page = f"file://{graphc.report(bench.out, names=names, client=bench.client)}"
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get(page)
    texts = browser.execute_script("return [...document.querySelectorAll('code, bdi')].map(one => one.textContent)")
    assert {MARKUP, TITLE, "<b>.csv"} <= set(texts)
    assert browser.title == "GraphC report"
    headings = browser.execute_script("return [...document.querySelectorAll('.verdict b, h2')].map(h => h.textContent)")
    assert [heading.split()[-1] for heading in headings] == ["chance.", "matter", "relate", "next", "went"]
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 100)") == [True] * 5
    assert browser.execute_script("return [document.scripts.length, document.documentElement.scrollWidth <= 360]") == [
        0,
        True,
    ]
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith(("data:", "chrome"))} == {page}
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("content", ["a a 1\nb b -1\n", "source,target,sign\na,b,1\n"])
def test_a_graph_with_nothing_to_split_has_a_report(bench, content):
    bench.run(content, method="paper")
    graphc.report(bench.out, client=bench.client)
    assert "No split was made" in (bench.out / "report.html").read_text()


def surveyed(bench, is_weighted=False):
    tables = tables_of(graph_of(finished(bench.out, None), None))
    return survey(types.SimpleNamespace(space=Workspace()), tables, is_weighted)


def test_the_survey_agrees_with_a_recount(bench):
    run = bench.run(as_text((u, v, sign * (1 + u % 3)) for u, v, sign in random_graph(0, 300, 500)), weighted=True)
    found, (ids, clusters) = surveyed(bench, True), zip(*rows_of(run, "labels", "id", "cluster"), strict=True)
    between, friends, degrees = collections.Counter(), collections.Counter(), collections.Counter()
    for u, v, sign, weight in rows_of(run, "edges", "source", "target", "sign", "weight"):
        one, other = min(clusters[u], 12), min(clusters[v], 12)
        between.update(dict.fromkeys({(sign < 0, one, other), (sign < 0, other, one)}, weight))
        friends.update([ids[u], ids[v]] * (sign > 0 and clusters[u] == clusters[v] == 0))
        degrees.update([ids[u], ids[v]])
    assert found["between"] == [
        [[between[sign, row, column] for column in range(13)] for row in range(13)] for sign in (0, 1)
    ]
    members, popular = found["largest"][0]["members"], found["largest"][0]["popular"]
    assert all((one["friends"], one["edges"]) == (friends[one["id"]], degrees[one["id"]]) for one in members + popular)
    assert [one["friends"] for one in popular] == sorted(friends.values())[:-3:-1]
    assert dict(found["sizes"]) == collections.Counter(collections.Counter(clusters).values())


@pytest.mark.slow
def test_a_characteristic_item_is_neither_the_most_popular_nor_one_with_a_single_fan(bench):
    rows = [
        (f"{side}{at}", f"{side}-{item}") for side in "ab" for at in range(40) for item in range(8) if (at + item) % 4
    ]
    rows += [(f"a{at}", "hit") for at in range(40)] + [(f"b{at}", "hit") for at in range(30)] + [("a0", "rare")]
    bench.run("user,item,rating\n" + "".join(f"{user},{item},5\n" for user, item in rows), resolution=0.5)
    (row,) = (row for row in surveyed(bench)["largest"] if row["popular"][0]["id"] == "hit")
    assert {member["id"][:2] for member in row["members"][:4]} == {"a-"}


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
