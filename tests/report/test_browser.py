"""report.html in a real browser, with the network off."""

import shutil

import numpy as np
import pytest
from made_results import add_other_light, made_result

from detwine import write_report
from detwine.report import page_data

sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")

TRAP = """</script><img src=x onerror="document.title='taken'">.fits"""


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def opened(browser, tmp_path):
    faults, contexts = [], []

    def open_report(result, width):
        contexts.append(browser.new_context(offline=True, viewport={"width": width, "height": 1000}))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        page.goto(write_report(result, tmp_path, figures=None).as_uri())
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert faults == []


def drawn(page, name, plot="epoch-plot"):
    found = "([plot, name]) => document.getElementById(plot).data.filter(t => t.name === name).map(t => [t.x, t.y])"
    x, y = np.array(page.evaluate(found, [plot, name])[-1], dtype=float)
    return x[np.isfinite(x)], y[np.isfinite(x)]


def assert_shows(page, epoch):
    """Every pixel in view, with the values that Python gives."""
    sigmas = (epoch.data - epoch.model) / epoch.noise
    lines = {"Model": (epoch.model, 1e-5), "Data": (epoch.data, 3e-4), "(O \u2212 C) / \u03c3": (sigmas, 0.03)}
    for name, (values, tolerance) in (lines | {"Star B": (epoch.terms["b"], 1e-5)}).items():
        x, y = drawn(page, name)
        pixels = (epoch.wavelength > x[0] - 1e-6) & (epoch.wavelength < x[-1] + 1e-6)
        np.testing.assert_allclose(x, epoch.wavelength[pixels])
        np.testing.assert_allclose(y, values[pixels], atol=tolerance)


def test_zooming_stepping_and_reading_a_value(opened):
    result = made_result(components=("a", "b", "static"), pixels=20_000, count=4, starts=(4400, 5100))
    result.epochs["file"] = np.array(["first.fits", TRAP, "third.fits", "last.fits"])
    result.diagnostics["broadening"] = {"resolution": [0, 3, 1, 0], "b": [2, 5, 0, 0]}
    colours = {"wavelength": [4300, 5300, 5400], "a": [1.2, 0.9, 0.8], "b": [0.6, 1.2, 1.4]}
    result.diagnostics["colours"] = {"reference": 5000, **colours}
    page = opened(result, 1200)
    page.click("#epoch-zoom [data-move=all]")
    x, y = drawn(page, "Data")
    assert x.size < 3000
    assert np.nanmin(y) == pytest.approx(np.nanmin(result.epoch(0).data), abs=3e-4)

    panel = page.locator("#epoch-plot .nsewdrag").first
    panel.scroll_into_view_if_needed()
    box = panel.bounding_box()
    left, middle = box["x"] + 0.7 * box["width"], box["y"] + box["height"] / 2
    page.mouse.move(left, middle)
    page.mouse.down()
    page.mouse.move(left + 0.02 * box["width"], middle, steps=3)
    page.mouse.up()
    page.wait_for_function("() => document.querySelector('#epoch-zoom input').valueAsNumber > 5000")
    assert drawn(page, "Data")[0][0] == pytest.approx(x[0] + 0.7 * np.ptp(x), abs=3)
    assert_shows(page, result.epoch(0))

    page.keyboard.press("ArrowRight")
    assert page.locator("#epoch option:checked").text_content() == f"2: {TRAP}"
    assert f"reduced χ² {result.epochs['reduced_chi2'][1]:.2f}" in page.text_content("#about")
    assert_shows(page, epoch := result.epoch(1))
    assert "taken" not in page.title()

    page.mouse.move(left, middle)
    readout = page.locator("#epoch-plot .hoverlayer .legend")
    wavelength = float(readout.locator(".legendtitletext").text_content())
    model = float(readout.locator(".legendtext", has_text="Model").text_content().split()[-1])
    assert model == pytest.approx(np.interp(wavelength, epoch.wavelength, epoch.model), abs=2e-3)

    for end, value in ((0, "5200"), (1, "5210")):
        page.locator("#spectra-zoom input").nth(end).fill(value)
        page.keyboard.press("Enter")
    x, y = drawn(page, "Star B", "spectra-plot")
    assert np.ptp(x) == pytest.approx(10, abs=0.1)
    np.testing.assert_allclose(y, np.interp(x, result.spectra["b"].wavelength, result.spectra["b"].flux), atol=1e-5)


def test_a_narrow_screen_and_a_series_too_large_for_one_page(opened, monkeypatch):
    monkeypatch.setattr(page_data, "MOST_RESIDUALS", 1800)
    result = made_result(settings={"model": {"interpolation": "linear"}})
    add_other_light(result)
    page = opened(result, 360)
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    assert "holds 3 of the 8 epochs" in page.text_content("main")
    page.click("#epoch-zoom [data-move=in]")
    page.click("#previous")
    assert_shows(page, result.epoch(int(page.input_value("#epoch"))))
