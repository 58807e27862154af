import os
import re
import shutil
import signal
import socket
import subprocess

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import meanfield
from abm import StagHuntModel
from experiments.app import server
from experiments.app.pictures import Pictures
from tests.support.processes import COMMAND, free_port, listening, refusal, started, wait_until

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
def served(request):
    port = free_port()
    # A missing asset is asked of a closed local port, so the test can never leave this machine.
    env = {"SOLARA_ASSETS_CDN": f"http://127.0.0.1:{free_port()}/"}
    command = [*COMMAND, "app", "--n", 500, "--seed", 1, "--port", port, "--no-open"]
    command += getattr(request, "param", [])
    with started(command, env, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        wait_until(lambda: listening(port))
        yield process, f"http://127.0.0.1:{port}"


@pytest.mark.browser
@pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH or in $CHROMIUM")
@pytest.mark.long
def test_page_loads_slides_steps_plays_and_resets(served):
    process, url = served
    sockets = psutil.Process(process.pid).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
    outside = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.route(
            lambda address: not address.startswith(url),
            lambda route: (outside.append(route.request.url), route.abort()),
        )
        page.goto(url)
        readout = page.locator(".readout")

        def shows(text):
            expect(readout).to_contain_text(text, timeout=90_000)

        shows(re.compile(r"n = 500 · time = 0 · .* J₁ = 0\.6622"))
        start = readout.inner_text()
        pictures = page.locator("img[src^='blob:'], img[src^='data:']")
        expect(pictures).to_have_count(3)
        before = pictures.nth(1).screenshot()

        page.get_by_role("button", name="Step").click()
        shows("time = 1 ")
        assert readout.inner_text().split("·")[2] != start.split("·")[2]
        wait_until(lambda: pictures.nth(1).screenshot() != before)

        page.locator(".v-input", has_text="Density").get_by_role("slider").press("End")
        shows(re.compile(rf"time = 0 · .* J₁ = {meanfield.design(rho=1).J1:.4f}"))

        page.get_by_role("button", name="▶").click()
        shows(re.compile(r"time = ([4-9]|\d\d+) "))
        page.get_by_role("button", name="❚❚").click()
        expect(page.get_by_role("button", name="Step")).to_be_enabled(timeout=30_000)
        page.get_by_role("button", name="Reset").click()
        shows("time = 0 ")
        process.send_signal(signal.SIGTERM)
        assert (process.communicate(timeout=30)[1], process.returncode) == (b"Stopped\n", 130)
        browser.close()
    assert outside == []


NO_WATER_FILLING = ["--human-share", 0.61, "--beta-human", 2.43, "--beta-machine", 3.38]
NO_WATER_FILLING += ["--theta", 0.14, "--rho", 0.82, "--design", "uniform", "--n", 30]


@pytest.mark.browser
@pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH or in $CHROMIUM")
@pytest.mark.parametrize("served", [NO_WATER_FILLING], indirect=True, ids=["no water-filling"])
@pytest.mark.long
def test_what_the_menu_shows_is_what_runs(served):
    process, url = served
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.route(lambda address: not address.startswith(url), lambda route: route.abort())
        page.set_viewport_size({"width": 1366, "height": 650})  # a 768-line screen, less its bars
        page.goto(url)
        expect(page.get_by_text("Design uniform,")).to_be_visible(timeout=90_000)
        expect(page.locator(".pictures img").last).to_be_in_viewport(ratio=1, timeout=30_000)
        expect(page.get_by_role("button", name="Step")).to_be_in_viewport(ratio=1)
        page.locator(".v-select", has_text="Design").click()
        page.get_by_role("option", name="waterfill").click()
        expect(page.get_by_text("Nothing is running")).to_be_visible(timeout=30_000)
        expect(page.locator(".readout")).to_have_count(0)
        page.locator(".v-input", has_text="Density").get_by_role("slider").press("Home")
        expect(page.get_by_text("Design waterfill, 0 links")).to_be_visible(timeout=30_000)
        expect(page.locator(".v-select", has_text="Design")).to_contain_text("waterfill")
        page.get_by_role("button", name="Step").click()
        expect(page.locator(".readout")).to_contain_text("time = 1 ", timeout=30_000)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == (b"Stopped\n", 130)


def test_a_users_type_name_is_drawn_as_text():
    graphon = meanfield.BlockGraphon([1], [1], [[1]], types=["$a_$"])  # not valid as mathematics
    pictures = Pictures(StagHuntModel(graphon, 4, rng=1), meanfield.predict(graphon, 4))
    assert pictures.network().startswith(b"\x89PNG")


def test_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setattr(server, "find_spec", lambda name: None)
    assert "pip install '.[app]'" in refusal("app")


def test_busy_port_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal("app", "--port", taken.getsockname()[1])
