"""The interactive page, in headless Chromium. Values come from the closed forms of an SIS model."""

import base64
import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from figures import SIS, made_up

import episweep
from episweep.cli.main import invoke
from episweep.outcomes import Outcome

VARY = {"beta": "0.1:2:20", "gamma": "0.1:1.4:14", "mu": [0.5, 0.1, 0.3]}
NASTY = "</script><img src=x onerror=\"document.title='run'\"><b>{{data}}</b>"


@pytest.fixture(scope="module")
def cube():
    return episweep.sweep(SIS, VARY)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("the page is tested in Chromium, which is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # Playwright's own flags already turn Chromium's background networking off.
        flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        with playwright.chromium.launch(executable_path=program, args=flags) as launched:
            yield launched


@pytest.fixture
def opened(browser):
    """Opens a file offline, and fails the test on any error of a script or any other request."""
    faults = []
    with browser.new_context(offline=True, viewport={"width": 1200, "height": 900}) as context:

        def open_page(name):
            page = context.new_page()
            page.on("pageerror", faults.append)
            page.on("console", lambda said: said.type == "error" and faults.append(said.text))
            page.on("request", lambda asked: asked.url[:4] == "http" and faults.append(asked.url))
            page.goto(Path(name).resolve().as_uri())
            page.wait_for_selector("#plot .main-svg")
            return page

        yield open_page
    assert faults == []


def pixel(page, x, y):
    return page.evaluate(
        """([x, y]) => {
            const plot = document.getElementById("plot"), box = plot.getBoundingClientRect();
            const {xaxis: h, yaxis: v} = plot._fullLayout;
            return [box.left + h._offset + h.c2p(x), box.top + v._offset + v.c2p(y)];
        }""",
        [x, y],
    )


def hovered(page, x, y):
    page.mouse.move(0, 0)
    page.wait_for_selector("#hover", state="hidden")
    page.mouse.move(*pixel(page, x, y), steps=2)
    page.wait_for_timeout(120)  # Plotly answers a moving mouse only every 50 ms
    return dict(line.split(" = ", 1) for line in page.inner_text("#hover").splitlines())


def content(name):
    return json.loads(re.search(r'id="data">(.*?)</script>', Path(name).read_text("utf-8"))[1])


def test_a_slider_moves_the_slice_and_a_click_gives_its_command(cube, opened, capsys):
    episweep.plot(cube, out="map.html")
    page = opened("map.html")
    assert "dI/dt = beta*S*I/N - (gamma + mu)*I" in page.inner_text("#equations")
    assert page.inner_text("#legend").split("\n") == ["disease-freeendemicR₀ = 1"]
    assert float(hovered(page, 1.5, 0.4)["final_I"]) == pytest.approx(1 - 0.7 / 1.5, rel=1e-4)
    page.locator("input[name=mu]").press("ArrowRight")
    assert "μ = 0.5" in page.inner_text("#sliders")
    shown = hovered(page, 1.5, 0.4)
    assert (shown["mu"], shown["outcome"]) == ("0.5", "endemic")
    assert float(shown["final_I"]) == pytest.approx(1 - 0.9 / 1.5, rel=1e-4)

    page.mouse.click(*pixel(page, 1.5, 0.4))
    page.wait_for_selector("#point", state="visible")
    program, *arguments = shlex.split(page.inner_text("#command"))
    assert program == "episweep" and invoke([*arguments, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["final"]["I"] == pytest.approx(0.4, rel=1e-4)

    page.select_option("#output", label="R0")
    page.select_option("#y", label="μ")
    assert page.locator("#sliders input").get_attribute("name") == "gamma"
    assert float(hovered(page, 1.0, 0.1)["R0"]) == pytest.approx(1 / (0.7 + 0.1), rel=1e-5)
    page.select_option("#y", label="the output itself")
    assert hovered(page, 1.8, 1.8 / 1.2)["beta"] == "1.8"


def test_users_text_stays_text(opened):
    model = episweep.load_model(SIS).to_dict() | {"description": NASTY}
    table = pd.DataFrame({NASTY: [NASTY, "b"], "gamma": [0.2, 0.4]})
    episweep.sweep(model, {"beta": "0.2:2:10"}, points=table, plot="named.html")
    page = opened("named.html")
    page.select_option("#y", label="sample")
    assert page.inner_text("#description") == NASTY
    assert NASTY in page.locator("#plot .ytick text").all_text_contents()
    assert hovered(page, 1.0, 0)["sample"] == NASTY
    assert page.title() != "run" and not page.locator("body img, body b").count()


def test_a_large_cube_is_thinned_and_keeps_its_rare_points(cube, opened):
    axis = np.linspace(0, 1, 1201)
    large = made_up(cube, beta=axis, gamma=axis).assign_coords(mu=0.1)
    large["final_I"] = large.beta + 2 * large.gamma
    large.outcome[:400] = Outcome.disease_free
    large.outcome[701, 333], large.outcome[902, 1001] = Outcome.failed, Outcome.oscillating
    with pytest.warns(episweep.EpisweepWarning, match="of the cube's 1,442,401 points"):
        episweep.plot(large, out="large.html")
    assert 10e6 < Path("large.html").stat().st_size < 20e6
    found = content("large.html")
    codes = np.frombuffer(base64.b64decode(found["outputs"][0]["values"]), "u1")
    assert (codes == Outcome.failed).sum() == 1
    assert (codes == Outcome.disease_free).mean() == pytest.approx(1 / 3, abs=0.005)

    page = opened("large.html")
    assert "Thinned" in page.inner_text("#notes")
    page.evaluate(
        "Plotly.relayout('plot', {'xaxis.range': [0.74, 0.76], 'yaxis.range': [0.82, 0.85]})"
    )
    shown = hovered(page, axis[902], axis[1001])
    assert shown["outcome"] == "oscillating"
    assert float(shown["final_I"]) == pytest.approx(axis[902] + 2 * axis[1001], rel=1e-5)


def test_thinned_samples_keep_their_shares(cube):
    beta, gamma = np.random.default_rng(0).random((2, 200_000))
    outcome = np.where(beta > 0.3, 2, 1).astype("int8")
    outcome[12_345] = Outcome.failed
    columns = {"beta": ("sample", beta), "gamma": ("sample", gamma), "mu": 0.1}
    with pytest.warns(episweep.EpisweepWarning, match="Thinned"):
        episweep.plot(
            xr.Dataset({"outcome": ("sample", outcome)}, columns, cube.attrs), out="a.html"
        )
    found = content("a.html")
    codes = np.frombuffer(base64.b64decode(found["outputs"][0]["values"]), "u1")
    assert np.frombuffer(base64.b64decode(found["axes"][0]["exact"]))[codes == 6] == beta[12_345]
    assert (codes == 1).mean() == pytest.approx(0.3, abs=0.06)


def test_without_plotly_nothing_is_computed(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    assert invoke(["run", "siqs", "--vary", "k=0.1,1", "-o", "a.zarr", "--plot", "a.html"]) == 2
    assert "pip install plotly" in capsys.readouterr().err and not list(Path().iterdir())
