"""The report in Chromium: drilling down, searching and sorting, by mouse and by keyboard."""

import json
import os
import shutil

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import graphc
from tests.support.graphs import tastes_within_tastes

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=document.title='owned'></script><!--<script>"
TITLE = "</script><script>document.title='owned'</script>&amp;{{7*7}}"
TOP = "#tree > .groups > details"


@pytest.fixture(scope="module")
def browser():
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


@pytest.fixture(scope="module")
def nested():
    ratings = tastes_within_tastes()
    result = graphc.cluster_edges(ratings, method="nested", effort="low")
    names = {item: f"Café {item}" for item in set(ratings["item"])}
    return result, graphc.report(result, names=names)


def found(browser, selector):
    return WebDriverWait(browser, 10).until(lambda _: browser.find_elements(By.CSS_SELECTOR, selector))


def sizes(browser, cards):
    return [int(one.text.split()[0].replace(",", "")) for one in found(browser, f"{cards} > summary > .figures")]


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()
    return browser.switch_to.active_element


def tab_to(browser, selector):
    """Press Tab until the focus is on such an element."""
    assert any(
        browser.execute_script("return arguments[0].matches(arguments[1])", press(browser, Keys.TAB), selector)
        for _ in range(40)
    )


@pytest.mark.parametrize("by", ["mouse", "keyboard"])
def test_a_community_opens_to_those_within_it_and_to_its_lists(browser, nested, by):
    result, page = nested
    browser.get(f"file://{page}")
    rows = result.table("communities").to_pylist()
    assert sizes(browser, TOP) == [row["size"] for row in rows if row["level"] == 1]
    within = f"{TOP}[open] > .body > .groups > details"
    for cards in (TOP, within):
        if by == "mouse":
            found(browser, f"{cards} > summary")[0].click()
        else:
            tab_to(browser, f"{cards} > summary")
            press(browser, Keys.ENTER)
        found(browser, f"{cards}[open] > .body")
    children = sorted((row for row in rows if row["parent"] == 0), key=lambda row: -row["size"])
    assert sizes(browser, within) == [row["size"] for row in children]
    lists = found(browser, f"{within}[open] > .body > .lists > .list")
    assert [one.find_element(By.TAG_NAME, "h4").text for one in lists] == [
        "Typical",
        "Likes",
        "Dislikes",
        "Main members",
    ]
    profile = [row for row in result.table("profiles").to_pylist() if row["cluster"] == children[0]["community"]]
    for role, shown in zip(("typical", "popular", "disliked"), lists, strict=False):
        expected = [f"{r['name']} item {r['id']} {r['positive']} {r['negative']}" for r in profile if r["role"] == role]
        assert [row.text for row in shown.find_elements(By.CSS_SELECTOR, "tbody tr")] == expected != []


@pytest.mark.parametrize("by", ["mouse", "keyboard"])
@pytest.mark.parametrize(
    ("query", "kind", "name"), [("CAFE i17", "item", "i17"), ("u5", "user", "u5"), ("user u5", "user", "u5")]
)
def test_a_search_by_title_or_id_leads_to_the_deepest_community(browser, nested, by, query, kind, name):
    result, page = nested
    browser.get(f"file://{page}")
    if by == "mouse":
        browser.find_element(By.ID, "search").click()
    else:
        tab_to(browser, "#search")
    press(browser, query)
    assert f"{kind} {name}\n" in found(browser, "#results li")[0].text
    if by == "mouse":
        found(browser, "#results .link")[0].click()
    else:
        tab_to(browser, "#results .link")
        press(browser, Keys.ENTER)
    card = browser.switch_to.active_element.find_element(By.XPATH, "..")
    assert f"This is community {graphc.explain(result, name)['path'][-1]}." in card.text


@pytest.mark.parametrize("by", ["mouse", "keyboard"])
def test_clusters_are_sorted_and_a_list_says_how_much_is_left(browser, by):
    edges = [(f"{size}-0", f"{size}-{at}", 1) for size in range(2, 22) for at in range(1, size)]
    browser.get(f"file://{graphc.report(graphc.cluster_edges(edges))}")
    assert sizes(browser, TOP) == list(range(21, 6, -1))
    (more,) = found(browser, "#tree > .more")
    assert more.text == "Show more (5 left)"
    if by == "mouse":
        Select(browser.find_element(By.ID, "sort")).select_by_value("smallest")
        found(browser, "#tree > .more")[0].click()
    else:
        tab_to(browser, "#sort")
        press(browser, Keys.ARROW_DOWN)
        tab_to(browser, "#tree > .more")
        press(browser, Keys.ENTER)
    assert sizes(browser, TOP) == list(range(2, 22))


def test_markup_in_an_id_or_a_title_stays_text_and_the_page_fits_a_phone(bench, browser):
    content = f"user,item,rating\na,{MARKUP},5\nb,{MARKUP},5\nb,{'long' * 500},1\na,x,5\n"
    bench.run(bench.file(content, "<b>.csv"))
    graphc.validate(bench.out, rounds=1, client=bench.client)
    names = bench.file(f"item,title\nx,{TITLE}\n{MARKUP},{'wide' * 500}\n")
    page = f"file://{graphc.report(bench.out, names=names, client=bench.client)}"
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.get_log("performance")
    browser.get(page)
    for summary in found(browser, "summary"):
        summary.click()
    browser.find_element(By.ID, "search").send_keys("</script>")
    assert len(found(browser, "#results li")) == 2
    texts = browser.execute_script("return [...document.querySelectorAll('code, bdi')].map(one => one.textContent)")
    assert {MARKUP, TITLE, "<b>.csv"} <= set(texts)
    assert browser.title == "GraphC report"
    state = "return [document.scripts.length, document.images.length, document.documentElement.scrollWidth <= 360]"
    assert browser.execute_script(state) == [2, 0, True]
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith(("data:", "chrome"))} == {page}
    assert browser.get_log("browser") == []
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_report_works_within_a_notebook(browser, nested, tmp_path):
    (notebook := tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{nested[0]._repr_html_()}")
    browser.get(f"file://{notebook}")
    browser.switch_to.frame(0)
    found(browser, "nav a")[0].click()
    found(browser, "#search")[0].send_keys("i17")
    assert "Café i17" in found(browser, "#results li")[0].text
