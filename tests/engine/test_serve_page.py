"""The page, in a real browser, against a real server."""

import os
from contextlib import closing

import pytest
from playwright.sync_api import expect
from support.brokers.broker import Broker
from support.serving import append, chromium, event_stream, serving

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("serve_page")]
expect.set_options(timeout=60_000)

MARKUP = "<img src=x onerror=window.ran=1>"
#: As a double, this would be 18446744073709552000.
HUGE = 2**64 - 1
STAR = "".join(f"+,hub,leaf{number:03}\n" for number in range(300))
LOG = f"op,src,dst\n+,ann,bob\n+,bob,cat\n+,cat,dan\n+,{MARKUP},{HUGE}\n{STAR}"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    (log := tmp_path_factory.mktemp("page") / "<i>log.csv").write_text(LOG)
    with serving(log, "--follow", "--by", "vertex") as (client, _):
        yield client, log


@pytest.fixture
def visit(browser):
    """Open a page. It must throw nothing, break no policy, and ask no other server."""
    faults = []
    context = browser.new_context(viewport={"width": 1280, "height": 900})

    def visit(client, path="/"):
        page, origin = context.new_page(), str(client.base_url)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda said: "Security" in said.text and faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith(origin) or faults.append(sent.url))
        page.goto(origin.rstrip("/") + path)
        return page

    with closing(context):
        yield visit
    assert faults == []


def search(page, vertex, to=""):
    page.get_by_label("Vertex", exact=True).fill(vertex)
    page.get_by_label("Path to").fill(to)
    page.get_by_role("button", name="Search").click()


def test_the_overview_and_a_search(visit, server):
    page = visit(server[0])
    expect(page.locator("#largest b")).to_have_text("301")
    expect(page.locator("#ranking .label").first).to_have_text("hub")
    expect(page.locator("#heavy li").first).to_have_text("hub300")
    expect(page.get_by_role("img", name="1 component of size 256 to 511")).to_be_visible()
    expect(page.locator("#caption")).to_contain_text("cut to the nearest 200 of 301 vertices")
    expect(page.locator("#forest circle")).to_have_count(200)
    page.get_by_label("Next members").click()
    expect(page.locator("#members li").first).to_have_text("leaf031")

    search(page, "cat")
    expect(page.locator("#members li")).to_have_text(["ann", "bob", "cat", "dan"])
    number = server[0].get("/component?vertex=cat").json()["id"]
    expect(page.locator("dd")).to_have_text(["cat", "ann", str(number), "4"])
    expect(page.locator("#forest line")).to_have_count(3)
    search(page, "nobody")
    expect(page.get_by_text("No event has named the vertex “nobody”")).to_be_visible()
    page.go_back()
    expect(page.locator("#found-vertex")).to_have_text("cat")


def test_a_path_and_a_live_change(visit, server):
    client, log = server
    page = visit(client)
    append(log, "+,p,q\n+,r,s\n")
    search(page, "p", "s")
    expect(page.locator("#path p")).to_contain_text("different components")
    count = client.get("/summary").json()["components"]

    append(log, "+,q,r\n")
    expect(page.locator("#path li")).to_have_text(["p", "q", "r", "s"])
    expect(page.locator("#forest line.on-path")).to_have_count(3)
    expect(page.locator("#changes li").first).to_contain_text("mergeq\N{EN DASH}r2 + 2")
    expect(page.locator("#components b")).to_have_text(str(count - 1))
    append(log, "-,r,s\n")
    expect(page.locator("#changes li").first).to_contain_text("split")
    expect(page.locator("#path li")).to_have_count(0)


def test_labels_stay_as_they_were_written(visit, server):
    page = visit(server[0])
    search(page, MARKUP, str(HUGE))
    expect(page.locator("#path li")).to_have_text([MARKUP, str(HUGE)])
    expect(page.locator("#members li")).to_have_text([str(HUGE), MARKUP])
    expect(page.locator("#forest title")).to_have_text([MARKUP, str(HUGE)])
    expect(page.locator("#source")).to_contain_text("<i>log.csv")
    page.locator("#members").get_by_text(str(HUGE)).click()
    expect(page.locator("#found-vertex")).to_have_text(str(HUGE))
    search(page, MARKUP + "!")
    expect(page.locator("#nothing")).to_contain_text(MARKUP)
    assert (page.locator("main img, i").count(), page.evaluate("window.ran")) == (0, None)


def test_by_keyboard_on_a_narrow_screen_in_the_dark(visit, server):
    page = visit(server[0])
    page.set_viewport_size({"width": 320, "height": 640})
    expect(page.locator("#found")).to_be_visible()
    page.keyboard.press("/")
    page.keyboard.type("dan\n")
    expect(page.locator("#members li")).to_have_count(4)
    for _ in range(6):  # the second input, Search, the pager's two buttons, ann and bob
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#found-vertex")).to_have_text("bob")
    expect(page.locator("#members :focus")).to_have_text("bob")

    search(page, MARKUP, str(HUGE))
    expect(page.locator("#path li")).to_have_count(2)
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    light, dark = "rgb(244, 245, 248)", "rgb(14, 17, 23)"
    expect(page.locator("body")).to_have_css("background-color", light)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", dark)
    page.get_by_label("Change between light and dark").press("Enter")
    expect(page.locator("body")).to_have_css("background-color", light)


def test_the_docs_need_no_network(visit, server):
    expect(visit(server[0], "/docs").get_by_text("/members", exact=True)).to_be_visible()


def test_a_browser_reads_the_event_stream(visit, server):
    client, _ = server
    script = """() => new Promise((resolve) => {
        new EventSource("changes").onmessage = (e) => resolve([e.lastEventId, JSON.parse(e.data)]);
    })"""
    cursor, first = visit(client).evaluate(script)
    assert (first["src"], first["dst"]) == ("ann", "bob")
    with event_stream(client, last_id=cursor) as changes:
        assert next(changes)[2]["dst"] == "cat"
    with event_stream(client, last_id="0123abcd-7") as changes:
        assert (next(changes)[1], next(changes)[2]) == ("gap", first)


def test_the_token_the_end_of_the_source_and_a_server_that_is_gone(visit, write):
    environment = os.environ | {"STREAMSKETCH_TOKEN": "s3cret"}
    with serving(write("a b\nb c\n"), env=environment) as (client, _):
        page = visit(client)
        page.get_by_label("Token", exact=True).fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("did not accept")
        page.get_by_label("Token", exact=True).fill("s3cret")
        page.keyboard.press("Enter")
        expect(page.locator("#members li")).to_have_text(["a", "b", "c"])
        expect(page.locator("#banner")).to_contain_text("The source is finished")
        expect(page.locator("#heavy")).to_be_hidden()
    expect(page.locator("#banner")).to_contain_text("The server is unreachable")


def test_a_broker_that_is_down(visit, tmp_path):
    with closing(Broker(tmp_path, may_be_external=False)) as broker:
        topic = broker.topic()
        topic.send(['{"src": "a", "dst": "b"}'])
        with serving(topic.url) as (client, _):
            page = visit(client)
            expect(page.locator("#largest b")).to_have_text("2")
            expect(page.locator("#banner")).to_be_hidden()
            broker.close()
            expect(page.locator("#state")).to_have_text("Stalled")
            expect(page.locator("#banner")).to_contain_text("stalled or unreachable")
            paths = "/health", "/health/ready", "/health/live", "/connected?a=a&b=b"
            assert [client.get(path).status_code for path in paths] == [503, 503, 200, 200]
            broker.start()
            expect(page.locator("#banner")).to_be_hidden()
            assert client.get("/health/ready").status_code == 200
