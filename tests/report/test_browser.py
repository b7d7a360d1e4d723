"""report.html in a real browser, with the network off."""

import shutil

import eclipses
import numpy as np
import pytest
from made_results import add_other_light, doubtful_result, made_result

from detwine import read_run, separate, write_report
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

    def open_report(result, width, height=1000, touch=False):
        viewport = {"width": width, "height": height}
        contexts.append(browser.new_context(offline=True, viewport=viewport, has_touch=touch, is_mobile=touch))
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


def span(page, name="epoch"):
    return page.evaluate("id => document.getElementById(id).layout.xaxis.range", f"{name}-plot")


def scales(page):
    """The range of each panel of the epoch's plot, by its title."""
    layout = page.evaluate("() => document.getElementById('epoch-plot').layout")
    return {axis["title"]["text"]: axis["range"] for name, axis in layout.items() if name.startswith("yaxis")}


def panel_box(page, subplot, name="epoch"):
    panel = page.locator(f"#{name}-plot .nsewdrag[data-subplot={subplot}]")
    panel.scroll_into_view_if_needed()
    return panel.bounding_box()


def at(box, across, down):
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, box, start, end):
    before = span(page)
    page.mouse.move(*at(box, *start))
    page.mouse.down()
    page.mouse.move(*at(box, *end), steps=3)
    page.mouse.up()
    page.wait_for_function(
        "low => document.querySelector('#epoch-zoom input').valueAsNumber > low + 0.1", arg=before[0]
    )


def test_one_tap_reads_a_value_and_keeps_the_zoom(opened):
    page = opened(made_result(), 375, 660, touch=True)
    for name in ("epoch", "spectra"):
        page.tap(f"#{name}-zoom [data-move=in]")
        zoomed = span(page, name)
        page.touchscreen.tap(*at(panel_box(page, "xy", name), 0.25, 0.5))
        wavelength = float(page.text_content(f"#{name}-plot .hoverlayer .legendtitletext"))
        assert span(page, name) == zoomed
        assert wavelength == pytest.approx(zoomed[0] + 0.25 * np.ptp(zoomed), abs=0.1)


def test_typed_wavelengths_stay_as_typed(opened):
    page = opened(made_result(pixels=12_000, count=3, starts=(5509,)), 1200)
    (low, high), opening = (5509, 5509 * np.exp(5e-6 * 11_999)), np.ptp(span(page))
    assert 5830 + opening > high

    def typed(end, text):
        page.locator("#epoch-zoom input").nth(end).select_text()
        page.keyboard.type(text)
        page.keyboard.press("Tab")
        return span(page)

    assert typed(0, "5830") == pytest.approx([5830, high])
    page.keyboard.type("5840\n")
    assert span(page) == pytest.approx([5830, 5840])
    assert typed(1, "5512") == pytest.approx([low, 5512])
    assert typed(0, "9000") == pytest.approx([high - 3, high])
    assert typed(1, "100") == pytest.approx([low, low + 3])
    assert typed(1, "9000") == pytest.approx([low, high])


def test_a_box_zoom_stays_in_its_panel_when_the_terms_are_set_apart(opened):
    page, residuals = opened(made_result(), 1200), "(O \u2212 C) / \u03c3"
    drag(page, panel_box(page, "xy2"), (0.3, 0.1), (0.6, 0.6))
    zoomed = scales(page)[residuals]
    assert -2 < zoomed[0] < 0 < zoomed[1]
    page.check("#apart")
    assert scales(page)[residuals] == zoomed
    assert 0.5 < scales(page)["Terms"][0] < 1 < scales(page)["Terms"][1] < 1.1
    drag(page, panel_box(page, "xy3"), (0.3, 0.1), (0.6, 0.6))
    zoomed = scales(page)[residuals]
    page.uncheck("#apart")
    assert scales(page)[residuals] == zoomed
    assert list(scales(page).values())[-1] == [-0.5, 7.5]


def test_a_hidden_sky_line_does_not_set_the_flux_scale(opened):
    result = made_result()
    add_other_light(result)
    page = opened(result, 1200)
    assert scales(page)["Normalised flux"][1] > 1.9
    page.locator("#epoch-plot .legend .traces", has_text="Airglow").locator(".legendtoggle").click()
    page.wait_for_function("() => document.getElementById('epoch-plot').data.some(t => t.visible === 'legendonly')")
    assert 1 < scales(page)["Normalised flux"][1] < 1.15
    page.click("#next")
    page.check("#apart")
    assert max(scales(page)[title][1] for title in ("Normalised flux", "Terms")) < 1.15


def test_the_controls_and_the_wavelength_axis_share_the_screen(opened):
    result = doubtful_result(components=("a", "b", "static"))
    add_other_light(result)
    page = opened(result, 1366, 650)
    page.check("#apart")
    for width, height in ((1366, 650), (375, 660), (740, 360)):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(
            "() => [...document.querySelectorAll('.main-svg')].every(s => s.clientWidth < innerWidth)"
        )
        page.evaluate("() => scrollTo(0, 0)")
        links = page.locator("nav").bounding_box()
        assert links["y"] + links["height"] < height
        for link, name in (("Data and model", "epoch"), ("Separated spectra", "spectra")):
            page.click(f"nav >> text={link}")
            controls = page.locator(f"section:has(#{name}-plot) .controls").first.bounding_box()
            title = page.locator(f"#{name}-plot .xtitle").bounding_box()
            assert 0 < controls["y"] < title["y"] + title["height"] <= height + 1, (width, name)

    # Panels below the screen have an axis of their own, and zoom with the others.
    before = span(page)
    drag(page, panel_box(page, "x2y4"), (0.5, 0.5), (0.75, 0.5))
    assert span(page) == pytest.approx(before[0] + np.ptp(before) * np.array([0.5, 0.75]), abs=0.1)


@pytest.mark.parametrize(("width", "height"), [(1200, 700), (360, 640)])
def test_the_first_screen_has_the_star_the_verdict_k_and_the_links(opened, width, height):
    result = doubtful_result()
    result.diagnostics |= {"object": "HD 1", "trials": [{"model": TRAP, "gain": -40.0, "margin": 9.0, "orbit": {}}]}
    page = opened(result, width, height)
    expected = {
        "h1": "HD 1",
        ".verdict": "Verdict: doubtful. The spectra cover the orbit poorly.",
        ".amplitudes": "KA = 68.614 ± 0.023 km s\u22121",
        "nav": "Models tried Methods",
    }
    for selector, text in expected.items():
        box = page.locator(selector).bounding_box()
        assert text in page.text_content(selector) and box["y"] + box["height"] < height
    page.click("nav >> text=Models tried")
    assert page.text_content("#models-tried tbody th") == TRAP
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_what_is_doubtful_is_marked_everywhere(opened):
    result = doubtful_result()
    page, note = opened(result, 1000), "down-weighted: weight 0.25, reduced χ² 4.20"
    menu = page.locator("#epoch option").all_text_contents()
    assert [index for index, text in enumerate(menu) if text.startswith("▲")] == [1, 4, 6]
    assert note in menu[1] and "(moonlit: weight 1.00," in menu[4]
    page.click("#next")
    assert note in page.text_content("#about")

    plots = page.evaluate("() => [...document.querySelectorAll('.js-plotly-plot')].map(p => [p.data, p.layout])")
    (_, epoch), (_, spectra), (velocities, _) = plots[:3]
    rows = [mark["y"] for mark in epoch["annotations"] if "hovertext" in mark]
    phases = (result.epochs["time"] - result.orbit["t_peri"].value) / result.orbit["period"].value % 1
    assert sorted(np.argsort(phases)[rows]) == [1, 4, 6]
    interval = tuple(result.diagnostics["by_range"]["ranges"][1]["wavelengths"])
    for layout in (epoch, spectra):
        assert {(shape["x0"], shape["x1"]) for shape in layout["shapes"] if shape["xref"] == "x"} == {interval}
    assert [mark["yref"] for mark in spectra["annotations"] if "Not detected" in mark["text"]] == ["y2 domain"]
    assert "Star B was not detected" in page.text_content("#velocities")
    points = [trace for trace in velocities if "customdata" in trace]
    assert {trace["name"] for trace in points} == {"Star A"}
    for trace in points:
        assert [index for index, colour in enumerate(trace["marker"]["color"]) if colour == "#ffffff"] == [1, 4, 6]
        assert "weight 0.25" in trace["text"][1]

    head = page.locator("#epochs thead th").all_text_contents()
    assert [name for name in head if "km s" in name and "B" in name] == []
    assert page.locator("#epochs tbody tr:has(mark) th").all_text_contents() == ["2", "5", "7"]
    row = dict(zip(head, page.locator("#epochs tbody tr").nth(1).locator("> *").all_text_contents(), strict=True))
    assert (row["Note"], row["Weight"], row["Reduced χ2"]) == ("down-weighted", "0.25", "4.20")
    assert row["vA (km s\u22121)"] == f"{result.epochs['rv_a_measured'][1]:.2f} ± 0.40".replace("-", "\u2212")

    def places():
        return [page.locator("#epochs tbody tr > *").nth(column).bounding_box()["x"] for column in range(3)]

    before = places()
    page.eval_on_selector("#epochs .grid", "grid => grid.scrollBy(150, 0)")
    assert np.subtract(before, places()) == pytest.approx([0, 0, 150], abs=1)
    page.click("nav >> text=Settings")
    assert page.locator("#settings pre").is_visible()


def test_an_epoch_in_eclipse_shows_its_distorted_model(opened, tmp_path):
    truth = eclipses.eclipsing(tmp_path, pixels=300, inside=4, outside=6)
    orbit, geometry = (
        {name: truth[name] for name in names} for names in (("k_a", "k_b", "e"), ("radii", "inclination"))
    )
    result = separate(read_run(tmp_path / "run.toml").replace(orbit=orbit, eclipse=geometry))
    page, index = opened(result, 1200), int(result.epochs["hidden_a"].argmax())
    page.select_option("#epoch", str(index))
    assert_shows(page, result.epoch(index))
    assert "of star A hidden" in page.inner_text("#about") and np.ptp(drawn(page, "Eclipse of A")[1]) > 0.01
    assert "Eclipse" not in page.inner_text("#spectra-plot")
