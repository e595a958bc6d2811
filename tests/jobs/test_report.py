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

MARKUP = "<img src=x onerror=document.title='owned'></code><script>document.title='owned'</script>{{7*7}}"[:79]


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


def test_markup_in_an_id_stays_text_and_the_page_asks_for_nothing(bench, browser):
    content = f"user,item,rating\na,{MARKUP},5\nb,{MARKUP},5\nb,{'long' * 500},1\n"
    bench.run(bench.file(content, "<b>.csv"))
    page = f"file://{graphc.report(bench.out, client=bench.client)}"
    browser.get(page)
    texts = browser.execute_script("return [...document.querySelectorAll('code')].map(code => code.textContent)")
    assert {MARKUP, "<b>.csv"} <= set(texts)
    assert browser.title == "GraphC report"
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 100)") == [True] * 5
    assert (
        browser.execute_script("return document.scripts.length + (document.documentElement.scrollWidth > innerWidth)")
        == 0
    )
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith(("data:", "chrome"))} == {page}
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("content", ["a a 1\nb b -1\n", "source,target,sign\na,b,1\n"])
def test_a_graph_with_nothing_to_split_has_a_report(bench, content):
    bench.run(content, method="paper")
    graphc.report(bench.out, client=bench.client)
    assert "No split was made" in (bench.out / "report.html").read_text()


def test_the_survey_agrees_with_a_recount(bench):
    run = bench.run(as_text(random_graph(0, 300, 500)))
    found = survey(types.SimpleNamespace(space=Workspace()), tables_of(graph_of(finished(bench.out, None), None)))
    ids, clusters = zip(*rows_of(run, "labels", "id", "cluster"), strict=True)
    between, friends = collections.Counter(), collections.Counter()
    for u, v, sign in rows_of(run, "edges", "source", "target", "sign"):
        one, other = min(clusters[u], 12), min(clusters[v], 12)
        between.update({(sign < 0, one, other), (sign < 0, other, one)})
        friends.update([ids[u], ids[v]] * (sign > 0 and clusters[u] == clusters[v] == 0))
    assert found["between"] == [
        [[between[sign, row, column] for column in range(13)] for row in range(13)] for sign in (0, 1)
    ]
    members = found["largest"][0]["members"]
    assert (
        [member["friends"] for member in members]
        == [friends[member["id"]] for member in members]
        == sorted(friends.values())[:-6:-1]
    )
    assert dict(found["sizes"]) == collections.Counter(collections.Counter(clusters).values())


def test_the_report_shows_the_objective_and_warns_of_one_large_cluster(bench):
    content = as_text(random_graph(0, 200, 400, negative=0.02))
    for options, shown in (
        ({}, "One cluster holds"),
        ({"resolution": 1, "weighted": True}, "objective, at resolution 1"),
    ):
        bench.run(content, **options)
        graphc.report(bench.out, client=bench.client)
        page = (bench.out / "report.html").read_text()
        assert [text for text in ("One cluster holds", "objective, at resolution 1") if text in page] == [shown]
