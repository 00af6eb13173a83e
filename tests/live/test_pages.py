"""The live page and the report, in a real browser."""

import contextlib
import hashlib
import http.client
import json
import re
import shutil
import signal
from pathlib import Path

import pytest

from bremsfit.live.server import serving

import scans
import toy_stack
from conftest import missing
from processes import BREMSFIT, free_port, started

NAME = "<img src=x onerror=alert(1)>.csv"
OPTIONS = ("-r", "r.h5", "--gain=2.5", "--offset=-50")


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not path:
        missing("no Chromium is on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    page = browser.new_page()
    page.errors, page.asked = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.asked.append(request.url))
    yield page
    page.close()


@contextlib.contextmanager
def watching(port):
    with started(*BREMSFIT, "watch", NAME, *OPTIONS, f"--port={port}", "--window=1000") as watcher:
        assert f"http://127.0.0.1:{port}/" in watcher.stderr.readline()
        yield watcher


def test_the_page_follows_a_run_and_a_restart(cli, files, page):
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    port, lines = free_port(), Path("shots.csv").read_text().splitlines(keepends=True)
    with watching(port) as watcher:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#waiting")).to_contain_text("Waiting for the data file")
        with Path(NAME).open("w", buffering=1) as data:
            data.writelines(lines[:61])
            expect(page.locator("#waiting")).to_contain_text("Too few counts for a temperature: 60")
            expect(page.locator("#T2")).to_have_count(0)
            data.writelines(lines[61:2001])
            expect(page.locator("#shots")).to_have_text("2,000")
            data.writelines(lines[2001:])
        expect(page.locator("#shots")).to_have_text("5,000")
        expect(page.locator("#banner")).to_contain_text("The data have stopped")
        hot = json.loads(cli("fit --json", NAME, *OPTIONS).out)["parameters"]["T2"]["value"]
        expect(page.locator("#quality")).not_to_contain_text("older")
        assert float(page.inner_text("#T2")) == pytest.approx(hot, rel=0.01)
        page.wait_for_function("() => trend.data && state.trend_waiting === 0", timeout=90_000)
        assert page.locator("#spectrum .point").count() > 50
        expect(page.locator("#trend .js-line").nth(2)).to_be_attached()
        assert page.inner_text("#source") == NAME and page.locator("header img").count() == 0
        assert "shots" in page.inner_text("#advice")
        page.set_viewport_size({"width": 360, "height": 740})
        page.wait_for_timeout(500)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.errors == []
        watcher.kill()
    expect(page.locator("#banner")).to_contain_text("Connection lost")
    with watching(port) as watcher:
        expect(page.locator("#status")).to_have_text(re.compile("Live|No new data"))
        watcher.send_signal(signal.SIGINT)
        expect(page.locator("#status")).to_have_text("Finished")
    assert all(url.startswith((f"http://127.0.0.1:{port}/", "data:")) for url in page.asked)
    assert all(
        "net::ERR_" in error for error in page.errors
    )  # The browser's own, while it is down.


def test_gaps_old_cards_and_a_finger_on_a_phone(browser):
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    state = shown_state()
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
    with serving(lambda: state, "127.0.0.1", 0) as address, browser.new_page(**phone) as page:
        page.goto(address)
        # The band is two closed shapes, and none of them reaches over the shots with no value.
        band = page.wait_for_function("() => trend.data?.find(t => t.meta == 'run T1 band')")
        assert band.json_value()["x"] == [1, 2, 2, 1, None, 4, 5, 5, 4, None]
        expect(page.locator("#numbers .mark")).to_have_text(["older", "older"])
        expect(page.locator("#quality")).to_contain_text("they date from shot 5")
        expect(page.locator("#help")).to_contain_text("above the threshold of 60 keV")
        expect(page.get_by_text("tap Zoom")).to_be_visible()
        opacities = (
            "[...document.querySelectorAll('#results *')].map(e => getComputedStyle(e).opacity)"
        )
        assert set(page.evaluate(opacities)) == {"1"}

        def swipe():
            page.locator("#spectrum").scroll_into_view_if_needed()
            low, before = (
                page.locator("#spectrum").bounding_box()["y"] + 200,
                page.evaluate("scrollY"),
            )
            for kind, k in [("Start", 0), *(("Move", k) for k in range(1, 6)), ("End", 0)]:
                points = [] if kind == "End" else [{"x": 150 + 16 * k, "y": low - 24 * k}]
                touch.send(
                    "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points}
                )
                page.wait_for_timeout(30)
            return page.evaluate("scrollY") - before

        touch = page.context.new_cdp_session(page)
        page.tap("#zoom-spectrum")
        page.wait_for_function("() => spectrum.layout.dragmode == 'zoom'")
        assert swipe() == 0
        page.wait_for_function("() => spectrum.layout.xaxis.autorange === false")
        page.tap("#zoom-spectrum")
        page.wait_for_function("() => spectrum.layout.xaxis.autorange && !spectrum.layout.dragmode")
        assert swipe() > 0 and page.evaluate("spectrum.layout.xaxis.autorange")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def shown_state():
    """Return a state whose fit is older than its data, and whose trend has a gap."""
    values = {"mu": 0.5, "T1": [400, 350, 450]}
    columns = ("energy", "data", "error", "fit", "residual")
    return {
        **{"status": "stopped", "idle_seconds": 9, "source": "run.csv", "warnings": []},
        **{"shots": 20, "fit_shots": 5, "full_fit_shots": 5, "older": True, "valid": True},
        **{"mu": 0.5, "counted_fraction": 0.4, "threshold": 60, "p_value": None, "window": 2},
        "numbers": [["T1", "400", "+50 -50", "keV"]],
        "advice": [],
        "spectrum": {name: [100, 300, 1000] for name in columns},
        "trend": [{"shots": n, "run": {} if n == 3 else values} for n in range(1, 6)],
    }


def test_the_server_is_read_only_and_checks_the_host(cli, files):
    port = free_port()

    def status(method, path, host="127.0.0.1"):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as link:
            link.request(method, path, headers={"Host": f"{host}:{port}"})
            return link.getresponse().status

    with watching(port):
        assert [status("GET", "/"), status("GET", "/", "localhost")] == [200, 200]
        assert status("GET", "/events", "other.example") == 400
        assert status("POST", "/") == 405
        assert {status("GET", path) for path in ("/shots.csv", "/../r.h5", "/server.py")} == {404}
        cli("watch shots.csv", *OPTIONS, f"--port={port}").refused("--port")


def test_the_report_stands_alone(cli, files, page):
    Path("shots.csv").rename(NAME)
    assert cli("fit --report=r.html", NAME, *OPTIONS).status == 0
    page.goto(Path("r.html").resolve().as_uri())
    text = page.inner_text("body")
    for words in (
        NAME,
        "Error budget",
        "Model comparison",
        "Methods",
        "bremsfit fit --report=r.html",
    ):
        assert words in text
    assert hashlib.sha256(Path(NAME).read_bytes()).hexdigest() in text
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [
        True,
        True,
    ]
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.get_by_role("cell", name="keV", exact=True).first.bounding_box()["x"] < 200
    assert page.errors == [] and all(url.startswith(("file:", "data:")) for url in page.asked)


def test_the_page_of_a_stack_shows_each_new_scan(cli, page):
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    toy_stack.response().write("s.h5")
    Path("run").mkdir()
    given = f"run -r s.h5 --regions {scans.regions(8)} --model exponential --signal-error 5%"
    with started(*BREMSFIT, "watch", *given.split(), f"--port={(port := free_port())}") as watcher:
        watcher.stderr.readline()
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#waiting")).to_contain_text("Waiting for the first shot")
        for name, temperature in (("first", 400), ("<b>x", 900)):
            scans.fuji(f"run/{name}.img", scans.picture(toy_stack.exact((temperature, 1e10)), 1))
            expect(page.locator("#advice")).to_have_text(f"Shot {name}")
            assert float(page.inner_text("#T1")) == pytest.approx(temperature, rel=0.01)
        expect(page.locator("#trend .point")).to_have_count(4)
        assert page.locator("#spectrum .point").count() == 16 and page.errors == []
        watcher.send_signal(signal.SIGINT)
        assert watcher.wait(30) == 0 and "shot first: T1 = 400" in watcher.stdout.read()
    assert len(json.loads(Path("bremsfit-result.json").read_text())["runs"]) == 2
