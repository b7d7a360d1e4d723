"""The real window, offscreen, worked with the mouse and the keyboard."""

import dataclasses
import gc
import json
import shutil
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)
pytest.importorskip("pyqtgraph")

import pyqtgraph as pg
from made_products import stis
from made_results import doubtful_result, made_result
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog, QToolButton

import detwine
from detwine.cli.main import main
from detwine.core.run import SECTIONS
from detwine.gui import dialogs, places
from detwine.gui.app import dispose
from detwine.gui.disentangling import Disentangling
from detwine.gui.plots import LinesItem, TrailItem
from detwine.gui.project import Project
from detwine.gui.theme import apply_theme
from detwine.gui.window import Window
from detwine.io.epoch_columns import COLUMNS
from detwine.io.epoch_table import read_epoch_table, write_epoch_table

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton


def wait(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.02)


def settle(window):
    wait(lambda: window.jobs.idle)


def message(window):
    return window.banner.text.text() if window.banner.isVisible() else ""


def press(window, command):
    assert window.commands[command].isEnabled()
    window.commands[command].trigger()


def type_in(field, text):
    field.line.selectAll()
    QTest.keyClick(field.line, Qt.Key.Key_Delete)
    QTest.keyClicks(field.line, text)
    QTest.keyClick(field.line, Qt.Key.Key_Return)


def on_screen(canvas, plot, x, y=None):
    canvas.grab()  # the plots lay themselves out when they are painted
    QApplication.processEvents()
    y = np.mean(plot.vb.viewRange()[1]) if y is None else y
    return canvas.mapFromScene(plot.vb.mapViewToScene(QPointF(x, y)))


def drag(view, start, end):
    places = [on_screen(view.canvas, view.plot, x) for x in np.linspace(start, end, 4)]
    QTest.mouseMove(view.canvas.viewport(), places[0])
    QTest.mousePress(view.canvas.viewport(), LEFT, pos=places[0])
    for place in places[1:]:
        time.sleep(0.02)  # pyqtgraph drops moves that come faster
        QTest.mouseMove(view.canvas.viewport(), place)
    QTest.mouseRelease(view.canvas.viewport(), LEFT, pos=places[-1])


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    detwine.simulate(epochs=8, wavelengths=[5000, 5020], out=folder)
    # Two free elements, a plain model and a loose tolerance keep the fits short.
    run = detwine.read_run(folder / "run.toml").replace(
        orbit={"k_a": 64, "k_b": 72, "fixed": ["period", "t_peri", "omega", "e"]},
        model={"continuum": "none", "reject": "none"},
        fit={"tolerance": 0.3},
        solver={"threads": 1},
        output={"report": False},
    )
    detwine.write_run(run, folder / "run.toml")
    return folder


@pytest.fixture
def run_file(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "star") / "run.toml"


@pytest.fixture
def empty_window(tmp_path, monkeypatch):
    if not QApplication.instance():
        apply_theme(QApplication([]))
    (tmp_path / "documents").mkdir()
    monkeypatch.setattr(places, "documents_folder", lambda: tmp_path / "documents")
    monkeypatch.setattr(dialogs, "wants_to_save", lambda _: False)
    gc.disable()  # as in the app: Qt objects must not be collected on a job's thread
    window = Window()
    window.show()
    yield window
    window.close_without_asking()
    wait(lambda: not window.isVisible())
    dispose(window)
    gc.enable()


@pytest.fixture
def window(empty_window, run_file, monkeypatch):
    monkeypatch.setattr(dialogs, "file_to_open", lambda *_: run_file)
    press(empty_window, "open_run")
    settle(empty_window)
    assert message(empty_window) == ""
    return empty_window


def fit_until_it_iterates(window, monkeypatch):
    """Start a simplex fit and hold its process after one iteration, so that it cannot outrun a stop."""
    follow = Disentangling.follow

    def held(work, progress):
        def hold(status):
            if not status.iterations or work.stopping:
                return progress(status)
            process = psutil.Process(work._process.pid)
            process.suspend()
            progress(status)
            while not work.stopping:
                time.sleep(0.01)
            process.resume()

        follow(work, hold)

    window.editor.settings.fields["fit", "method"].widget.setCurrentText("simplex")
    with monkeypatch.context() as patch:
        patch.setattr(Disentangling, "follow", held)
        press(window, "fit")
        wait(lambda: window.jobs.idle or (window.fits.status and window.fits.status.iterations))


def orbit_in(folder):
    return json.loads((folder / "result.json").read_text())["orbit"]


def test_open_fit_stop_continue_and_export_equal_the_command_line(window, run_file, tmp_path, monkeypatch):
    fit_until_it_iterates(window, monkeypatch)
    assert window.fits.view.orbit.velocities[0].listDataItems(), message(window)
    press(window, "stop")
    settle(window)
    stopped = window.fits.loaded.result
    assert "interrupted" in [notice.code for notice in stopped.warnings]
    assert window.commands["fit"].text() == "Continue"
    assert window.commands["initial"].isEnabled()

    press(window, "fit")
    settle(window)
    assert window.fits.loaded.result.converged
    assert window.fits.loaded.result.iterations > stopped.iterations
    monkeypatch.setattr(dialogs, "folder", lambda *_: tmp_path / "exported")
    press(window, "export")
    settle(window)
    assert (tmp_path / "exported" / "spectra.pdf").exists()

    assert main(["fit", str(run_file), "--out", str(tmp_path / "typed")]) == 0
    assert orbit_in(tmp_path / "exported") == orbit_in(tmp_path / "typed")
    assert orbit_in(tmp_path / "typed")["k_a"]["value"] == pytest.approx(68.6, abs=0.3)
    exported, typed = (detwine.read_result(tmp_path / name).spectra["b"] for name in ("exported", "typed"))
    np.testing.assert_allclose(exported.flux, typed.flux, atol=1e-9)


def test_after_leaving_out_a_spectrum_or_changing_a_setting_it_fits_again(window, run_file):
    out = run_file.parent / "fit"
    first = detwine.fit(run_file, out)
    wait(lambda: window.fits.view.loaded)
    window.fits.model.leave_out.click()
    press(window, "fit")
    settle(window)
    assert "earlier result is kept" in message(window)
    assert not window.banner.property("wrong")
    assert list(window.fits.loaded.result.epochs["file"]) == list(first.epochs["file"][1:])
    assert detwine.read_result(out / "earlier-1").orbit == first.orbit

    window.fits.view.adopt.click()
    assert window.editor.project.run.orbit.k_a == pytest.approx(68.6, abs=0.3)
    press(window, "fit")
    settle(window)
    assert window.fits.loaded.result.settings["orbit"]["k_a"] == window.editor.project.run.orbit.k_a
    assert len(detwine.read_result(out / "earlier-2").epochs["file"]) == 7
    window.watch(out / "earlier-1")
    settle(window)
    assert window.fits.loaded.result.orbit == first.orbit
    assert not window.fits.is_own  # or the next fit would move it aside again


def test_a_damaged_checkpoint_is_replaced_only_when_asked(window, run_file, monkeypatch):
    (out := run_file.parent / "fit").mkdir()
    window.fits.follower.pause()
    (out / "checkpoint.h5").write_text("half a file")
    press(window, "fit")
    settle(window)
    assert "damaged" in message(window)
    assert (out / "checkpoint.h5").read_text() == "half a file"
    starts = []
    monkeypatch.setattr(window.fits, "start", starts.append)
    assert window.banner.offer.isVisible()
    window.banner.offer.click()
    assert starts == ["fresh"]


def test_the_help_menu(empty_window):
    expected = {
        "guide": "Open spectra",
        "settings": "Divide each spectrum by its continuum",
        "keys": "Shift+F5",
        "about": f"detwine {detwine.__version__}",
    }
    menu = empty_window.menuBar().actions()[-1]
    assert (menu.text(), menu.menu().actions()) == ("&Help", [empty_window.commands[name] for name in expected])
    for name, words in expected.items():
        press(empty_window, name)
        page = empty_window.help.tabs.currentWidget()
        assert page.isVisible() and words in page.toPlainText()


def test_what_is_doubtful_is_marked(empty_window, tmp_path):
    def items_of(plot, kind):
        return [item for item in plot.items if isinstance(item, kind)]

    detwine.write_result(result := doubtful_result(), tmp_path / "result")
    empty_window.watch(tmp_path / "result")
    settle(empty_window)
    verdict = empty_window.fits.view.verdict
    assert verdict.isVisible() and "Verdict: doubtful.</b> The spectra cover the orbit poorly." in verdict.text()
    view = empty_window.fits.model
    assert [row for row in range(8) if view.table.item(row, 0).toolTip()] == [1, 4, 6]
    assert view.table.item(1, 3).text() == "0.25"
    view.table.selectRow(1)
    assert "down-weighted: weight 0.25, reduced χ² 4.20" in view.headline.text()
    items = empty_window.fits.view.orbit.velocities[0].listDataItems()
    assert [len(item.xData) for item in items if item.opts["symbolBrush"] == "w" and item.xData is not None] == [3]

    spectra = empty_window.fits.view.spectra
    plots, interval = spectra.plots, result.diagnostics["by_range"]["ranges"][1]["wavelengths"]
    assert plots["a"].vb.viewRange()[0] == pytest.approx(empty_window.fits.loaded.drawable.span)
    for plot in (plots["a"], plots["b"], view.flux, view.misses):
        assert [list(band.getRegion()) for band in items_of(plot, pg.LinearRegionItem)] == [interval]
    assert [[note.toPlainText()[:12] for note in items_of(plots[s], pg.TextItem)] for s in "ab"] == [
        [],
        ["Not detected"],
    ]
    marks = [
        spectra.readouts[plots["residuals"]](5101, m.value()) for m in items_of(plots["residuals"], pg.InfiniteLine)
    ]
    assert [text.split()[3:5] for text in sorted(marks)] == [
        ["2", "down-weighted:"],
        ["5", "moonlit:"],
        ["7", "down-weighted"],
    ]

    detwine.write_result(made_result(warnings=[]), tmp_path / "sound")
    empty_window.watch(tmp_path / "sound")
    settle(empty_window)
    assert "Verdict: secure." in verdict.text()
    marks = (pg.LinearRegionItem, pg.TextItem, pg.InfiniteLine)
    assert not any(items_of(plot, marks) for plot in (*spectra.plots.values(), view.flux))


def test_the_files_signal_to_noise_shows_before_any_fit_and_is_not_saved(empty_window, tmp_path):
    made = detwine.simulate(epochs=3, wavelengths=[5000, 5030], snr=[20, 50, 200])
    for index, one in enumerate(made.spectra):  # the first has no errors, so its noise must be measured
        np.savetxt(tmp_path / f"{index}.txt", np.transpose([one.wavelength, one.flux, one.error][: 3 if index else 2]))
    (tmp_path / "run.toml").write_text('[data]\nfiles = "*.txt"\nranges = [[5002, 5028]]\n')
    empty_window.open_run(tmp_path / "run.toml")
    settle(empty_window)
    epochs = empty_window.editor.epochs
    shown = [float(epochs.table.item(row, COLUMNS.index("snr")).text()) for row in range(3)]
    assert shown == pytest.approx([20, 50, 200], rel=0.15)
    assert empty_window.editor.series.chooser.itemText(1) == f"2: 1.txt, S/N {shown[1]:.0f}"
    assert "snr" not in epochs.columns and not empty_window.fits.view.verdict.isVisibleTo(empty_window.fits.view)


def test_closing_in_mid_fit_keeps_the_checkpoint_and_the_edits(window, run_file, monkeypatch):
    fit_until_it_iterates(window, monkeypatch)
    seen = window.fits.status.evaluations
    QTest.keyClicks(window.editor.settings.fields["solver", "memory"].line, "3GB")  # and no Return
    monkeypatch.setattr(dialogs, "wants_to_save", lambda _: True)
    assert not window.close()
    wait(lambda: not window.isVisible())
    status = detwine.status(run_file.parent / "fit")
    assert (status.state, status.evaluations >= seen) == ("stopped", True)
    assert detwine.read_run(run_file).solver.memory == 3e9


def test_it_watches_a_fit_from_the_command_line(window, run_file):
    detwine.write_run(detwine.read_run(run_file).replace(fit={"method": "simplex"}), run_file)
    shown = []

    def progress(status):
        if status.iterations and not shown:  # the fit waits here, so the window must find it running
            wait(lambda: window.fits.is_running)
            shown.append(window.commands["fit"].isEnabled())

    result = detwine.fit(run_file, run_file.parent / "fit", progress=progress)
    wait(lambda: window.fits.view.loaded)
    assert shown == [False]
    assert window.fits.loaded.result.orbit == result.orbit


def test_a_read_only_run_is_separated_elsewhere(window, run_file, tmp_path):
    before = set(run_file.parent.iterdir())
    run_file.parent.chmod(0o555)
    press(window, "separate")
    settle(window)
    assert "read-only" in message(window)
    assert window.fits.loaded.folder == tmp_path / "documents" / "detwine" / "star" / "separation"
    assert window.fits.loaded.result.residual_norm == pytest.approx(detwine.separate(run_file).residual_norm)
    assert set(run_file.parent.iterdir()) == before
    run_file.parent.chmod(0o755)


def test_the_settings_reach_the_run_file_and_its_comments_stay(window, run_file):
    run_file.write_text("# My star\n" + run_file.read_text())
    press(window, "save")
    fields = window.editor.settings.fields
    every_key = {(name, key.name) for name, kind in SECTIONS.items() for key in dataclasses.fields(kind)}
    assert every_key - set(fields) == {("data", "files"), ("data", "epochs"), ("orbit", "fixed")}
    typed = {
        ("orbit", "k_a"): ("50 to 90", (50, 90)),
        ("orbit", "k_b"): ("", None),
        ("orbit", "e"): (".5", 0.5),
        ("data", "mask"): ("5001, 5002.5", ((5001, 5002.5),)),
        ("model", "smoothing"): ("0", (0,)),
        ("simplex", "steps"): ("k_a = 2, e = 0.01", {"k_a": 2, "e": 0.01}),
        ("solver", "memory"): ("500MB", 500e6),
    }
    for key, (text, _) in typed.items():
        type_in(fields[key], text)
    window.editor.settings.locks["e"].click()
    fields["fit", "vary"].ticks["light"].click()
    assert window.isWindowModified()
    press(window, "save")
    saved = detwine.read_run(run_file)
    assert {key: getattr(getattr(saved, key[0]), key[1]) for key in typed} == {k: v[1] for k, v in typed.items()}
    assert saved.fit.vary == ("orbit", "light")
    assert saved.orbit.fixed == ("period", "t_peri", "omega")
    assert run_file.read_text().startswith("# My star")
    assert not window.isWindowModified()


def test_a_bad_setting_is_a_message_and_stops_the_fit_until_it_is_mended(window):
    fields = window.editor.settings.fields
    for text, complaint in (("27,55", "ambiguous"), ("<b>-3", "not '<b>-3'"), ("-3", "at least 0")):
        type_in(fields["orbit", "k_a"], text)
        assert complaint in message(window)
        assert complaint in fields["orbit", "k_a"].reason.text()
    press(window, "fit")
    assert window.fits.work is None
    type_in(fields["orbit", "k_a"], "64")  # as it was
    assert message(window) == ""
    type_in(fields["orbit", "k_a"], "66")
    type_in(fields["model", "stars"], "3")
    assert fields["orbit", "k_a"].reason.isHidden()
    assert "2 values for 3 stars" in fields["model", "light"].reason.text()
    type_in(fields["model", "light"], "0.5, 0.3, 0.2")
    assert (message(window), window.editor.project.run.model.stars) == ("", 3)
    assert fields["orbit", "k_c"].widget.isVisible()


def test_a_change_made_elsewhere_is_not_lost(window, run_file):
    type_in(window.editor.settings.fields["orbit", "k_a"], "66")
    theirs = run_file.read_text() + "[fit]\nseed = 5\n"
    run_file.write_text(theirs)
    press(window, "save")
    assert (run_file.parent / "run-changed-elsewhere.toml").read_text() == theirs


def test_a_comment_on_a_cleared_setting_is_not_lost(window, run_file):
    run_file.write_text(run_file.read_text().replace("k_b = 72.0", "k_b = 72.0  # from the 1998 plates"))
    press(window, "save")
    field = window.editor.settings.fields["orbit", "k_b"]
    type_in(field, "70")
    press(window, "save")
    assert "# from the 1998 plates" in (mine := run_file.read_text())
    assert not (run_file.parent / "run-earlier.toml").exists()
    type_in(field, "")
    press(window, "save")
    assert (run_file.parent / "run-earlier.toml").read_text() == mine
    assert "run-earlier.toml" in message(window)


def test_an_epoch_table_is_rewritten_only_if_no_other_program_has_changed_it(window, run_file):
    view, table = window.editor.epochs, run_file.parent / "epochs.csv"
    view.adopt(view.columns | {"snr": [50] * 8})
    press(window, "save")
    settle(window)
    assert read_epoch_table(table)["snr"] == [50] * 8
    write_epoch_table(table, read_epoch_table(table) | {"snr": [60] * 8})
    view.adopt(view.columns | {"snr": [70] * 8})
    press(window, "save")
    assert read_epoch_table(table)["snr"] == [60] * 8
    assert read_epoch_table(run_file.parent / detwine.read_run(run_file).data.epochs)["snr"] == [70] * 8


def test_ranges_and_masks_are_dragged_out_resized_and_removed(window):
    view = window.editor.series
    view.tools.button(1).click()
    drag(view, 5003, 5015)
    view.tools.button(2).click()
    drag(view, 5010, 5008)
    drag(view, window.editor.project.run.data.ranges[0][1], 5018)
    data = window.editor.project.run.data
    np.testing.assert_allclose([*data.ranges, *data.mask], [[5003, 5018], [5008, 5010]], atol=0.06)
    QTest.mouseClick(view.canvas.viewport(), RIGHT, pos=on_screen(view.canvas, view.plot, 5009))
    assert window.editor.project.run.data == dataclasses.replace(data, mask=())


def test_the_stack_and_the_trail_show_the_spectra(window, run_file):
    view, spectra = window.editor.series, detwine.load_spectra(run_file)
    view.sorting.setCurrentIndex(1)
    view.styles.button(0).click()
    x, y = next(item for item in view.plot.items if isinstance(item, LinesItem)).getData()
    pixels = spectra[0].flux.size
    np.testing.assert_allclose([x[:pixels], y[:pixels]], [spectra[0].wavelength, spectra[0].flux], atol=1e-4)
    view.styles.button(1).click()
    image = next(item for item in view.plot.items if isinstance(item, TrailItem)).image
    deepest = 5000 + 20 * image[5].argmin() / image.shape[1]
    assert deepest == pytest.approx(spectra[5].wavelength[spectra[5].flux.argmin()], abs=0.1)


def test_the_epoch_table_is_edited_without_losing_the_users_own(window, run_file):
    original = run_file.parent / "epochs.csv"
    original.write_text(mine := "# cloudy on the third night\n" + original.read_text())
    view = window.editor.epochs
    snr = [view.table.horizontalHeaderItem(i).text() for i in range(view.table.columnCount())].index("snr")
    view.table.item(0, snr).setText("high")
    assert "Epoch 1: snr must be a number" in message(window)
    QApplication.clipboard().setText("40\n55,5\n")
    view.table.setCurrentCell(1, snr)
    view.paste()
    view.table.selectRow(7)
    view.remove_selected()
    press(window, "save")
    settle(window)
    table = read_epoch_table(run_file.parent / detwine.read_run(run_file).data.epochs)
    assert table["snr"] == [100, 40, 55.5, 100, 100, 100, 100]
    assert len(window.editor.series.series.times) == 7
    assert original.read_text() == mine


def test_clicked_continuum_points_renormalise_a_copy(empty_window, tmp_path):
    result = made_result()
    result.spectra["b"].flux *= 0.9
    detwine.write_result(result, tmp_path / "fit")
    empty_window.watch(tmp_path / "fit")
    settle(empty_window)
    view = empty_window.fits.view
    view.picking.click()
    QApplication.processEvents()
    for button, x, y in ((LEFT, 5102, 0.9), (LEFT, 5107, 0.7), (LEFT, 5113, 0.9), (RIGHT, 5107, 0.8)):
        QTest.mouseClick(view.spectra.viewport(), button, pos=on_screen(view.spectra, view.spectra.plots["b"], x, y))
    view.apply.click()
    settle(empty_window)
    flat = detwine.read_result(tmp_path / "fit-renormalised").spectra
    np.testing.assert_allclose(flat["b"].flux, result.spectra["b"].flux / 0.9, rtol=0.006)
    np.testing.assert_array_equal(flat["a"].flux, result.spectra["a"].flux)
    assert view.loaded.folder.name == "fit-renormalised"


def test_simulate_cross_correlate_and_plan(empty_window, tmp_path):
    window = empty_window
    type_in(window.simulation.form.fields["epochs"], "6")
    type_in(window.simulation.form.fields["wavelengths"], "5000, 5040")
    type_in(window.simulation.orbit.fields["k_a"], "40")
    window.simulation.asked.emit()
    settle(window)
    folder = tmp_path / "documents" / "detwine" / "simulation"
    assert window.editor.project.path == folder / "run.toml"

    correlation = window.tools.correlation
    for star, line in correlation.templates.lines.items():
        line.setText(str(folder / f"truth_{star}.txt"))
    correlation.asked.emit()
    settle(window)
    correlation.adopt.click()
    truth = read_epoch_table(folder / "truth_velocities.csv")
    np.testing.assert_allclose(window.editor.epochs.columns["rv_a"], truth["rv_a"], atol=0.3)
    assert np.ptp(truth["rv_a"]) < 80

    type_in(window.tools.planning.form.fields["count"], "3")
    window.tools.planning.asked.emit()
    settle(window)
    assert window.tools.planning.table.rowCount() == 3
    assert "of 6 spectra" in window.tools.planning.rating.text()


def test_bare_spectra_open_as_a_new_run(empty_window, run_file, monkeypatch):
    files = sorted((run_file.parent / "spectra").iterdir())
    monkeypatch.setattr(dialogs, "files_to_open", lambda *_: files)
    press(empty_window, "open_spectra")
    settle(empty_window)
    assert empty_window.editor.epochs.table.rowCount() == 8, message(empty_window)
    assert len(detwine.load_spectra(files[0].parent / "detwine-run" / "run.toml")) == 8


def test_a_missing_spectrum_is_a_message_and_the_table_still_opens(empty_window, run_file):
    (run_file.parent / "spectra" / "spectrum_3.txt").unlink()
    empty_window.open_run(run_file)
    settle(empty_window)
    assert "spectrum_3.txt" in message(empty_window)
    assert empty_window.editor.epochs.table.rowCount() == 8


def test_a_setting_that_the_files_need_is_brought_up(empty_window, tmp_path):
    from astropy.io import fits

    for day in range(3):
        cards = {"CRVAL1": 5000.0, "CDELT1": 0.1, "CRPIX1": 1, "BJD": 2460000.0 + day}
        fits.writeto(tmp_path / f"{day}.fits", np.linspace(0.9, 1, 99), fits.Header(cards))
    (tmp_path / "run.toml").write_text('[data]\nfiles = "*.fits"\n')
    empty_window.open_run(tmp_path / "run.toml")
    settle(empty_window)
    frame = empty_window.editor.settings.fields["data", "frame"].widget
    assert "[data] frame" in message(empty_window)
    assert frame.isVisible()
    assert len(empty_window.editor.series.series.times) == 3  # their tellurics are how one would choose
    QTest.keyClick(frame, Qt.Key.Key_End)
    settle(empty_window)
    assert empty_window.editor.project.run.data.frame == "barycentric"
    assert message(empty_window) == ""


@pytest.fixture(scope="module")
def searched(simulated, tmp_path_factory):
    """A run that gives no amplitudes, with its fit in a folder of the user's choosing."""
    folder = shutil.copytree(simulated, tmp_path_factory.mktemp("searched") / "star")
    detwine.write_run(
        detwine.read_run(folder / "run.toml").replace(orbit={"k_a": None, "k_b": None}), folder / "run.toml"
    )
    detwine.fit(folder / "run.toml", folder / "result")
    return folder


@pytest.fixture
def fitted_window(empty_window, searched, tmp_path):
    empty_window.open_run(shutil.copytree(searched, tmp_path / "searched") / "run.toml")
    settle(empty_window)
    assert empty_window.fits.loaded.folder == tmp_path / "searched" / "result"
    return empty_window


def test_another_stars_result_is_only_looked_at(window, run_file, searched, monkeypatch):
    outs = []
    monkeypatch.setattr(window.fits, "_begin", lambda doing, job, run, out, **_: outs.append(out))
    for look in (window.watch, lambda folder: window.open_run(run_file, folder)):
        look(searched / "result")
        settle(window)
        assert window.fits.loaded.folder == searched / "result"
        assert not window.fits.model.leave_out.isEnabled()
        press(window, "fresh")
    assert outs == [run_file.parent / "fit"] * 2


def test_a_folder_opens_with_its_run_and_fits_go_on_there(empty_window, searched, monkeypatch):
    outs = []
    monkeypatch.setattr(empty_window.fits, "_begin", lambda doing, job, run, out, **_: outs.append(out))
    empty_window.watch(searched / "result")
    settle(empty_window)
    press(empty_window, "fit")
    assert (empty_window.editor.project.path, outs) == (searched / "run.toml", [searched / "result"])


def test_after_a_search_separate_and_plan_take_the_fitted_orbit(fitted_window):
    window, fit = fitted_window, fitted_window.fits.loaded.result
    window.tools.planning.asked.emit()
    settle(window)
    assert window.tools.planning.table.rowCount() == 5, message(window)
    type_in(window.editor.settings.fields["data", "ranges"], "6000, 6100")
    press(window, "separate")
    settle(window)
    assert "6000" in message(window)
    assert window.fits.loaded.folder.name == "result"  # a failure leaves the solution on view
    press(window, "undo")
    press(window, "separate")
    settle(window)
    assert window.fits.loaded.result.method == "none"
    assert window.fits.loaded.result.orbit["k_b"].value == fit.orbit["k_b"].value
    assert window.editor.project.run.orbit.k_b is None


def test_the_epoch_view_reads_out_the_data_and_leaving_out_can_be_undone(fitted_window):
    window, view, result = fitted_window, fitted_window.fits.model, fitted_window.fits.loaded.result
    window.views.setCurrentWidget(view)
    view.table.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    view.table.selectRow(0)
    settle(window)
    worst = result.epochs["reduced_chi2"].round(2).argmax()
    assert float(view.table.item(0, 2).text()) == round(result.epochs["reduced_chi2"][worst], 2)
    given = detwine.load_spectra(window.editor.project.run)[view.index]
    assert view.headline.text().startswith(given.name)
    pixel = 20 + given.flux[20:-20].argmin()
    view.flux.vb.setXRange(given.wavelength[pixel] - 0.3, given.wavelength[pixel] + 0.3)
    QTest.mouseMove(view.canvas.viewport(), on_screen(view.canvas, view.flux, given.wavelength[pixel]))
    assert f"Data {given.flux[pixel]:.4f}" in window.readout.text()

    def names():
        press(window, "save")
        settle(window)
        return [spectrum.name for spectrum in detwine.load_spectra(window.editor.project.path)]

    everything = names()
    view.leave_out.click()
    press(window, "undo")
    assert not window.isWindowModified()
    press(window, "redo")
    assert names() == [name for name in everything if name != given.name]
    window.editor.save(window.editor.project.path.parents[1] / "documents" / "run.toml")
    press(window, "undo")
    assert names() == everything


def test_a_scan_and_a_bootstrap_of_the_fit_on_view(fitted_window):
    window, view = fitted_window, fitted_window.fits.studies
    type_in(samples := view.forms["bootstrap"].fields["samples"], "1")
    assert "at least 2" in samples.reason.text()
    type_in(samples, "3")
    detwine.bootstrap(window.editor.project.run, window.fits.loaded.folder, **view.options("bootstrap"))
    wait(lambda: "8 epochs: 3 replicates" in view.text.toPlainText())
    type_in(view.forms["scan"].fields["x_limits"], "68, 69, 3")
    type_in(view.forms["scan"].fields["y_limits"], "67, 68.5, 4")
    view.buttons["scan"].click()
    settle(window)
    assert window.fits.loaded.studies.scan.delta_chi2.shape == (4, 3), message(window)
    assert "68.00  69.00  3" in view.text.toPlainText()


def test_a_limit_of_the_fit_on_view(fitted_window):
    window, view = fitted_window, fitted_window.fits.studies
    for name, text in {"k": "150, 200", "vsini": "30"}.items():
        type_in(view.forms["limit"].fields[name], text)
    options = view.options("limit") | {"trials": 80, "false_alarm": 0.1}
    detwine.limit(window.editor.project.run, window.fits.loaded.folder, **options)
    wait(lambda: "[double-lined]" in view.text.toPlainText())
    assert window.fits.loaded.studies.limit.light.shape == (1, 2) and len(view.canvas.readouts) == 1


def test_draws_masses_and_a_periodogram_of_the_fit_on_view(fitted_window):
    window, view, afterwards = fitted_window, fitted_window.fits.studies, fitted_window.tools.afterwards
    for name, text in {"samples": "10", "intervals": "5005, 5010"}.items():
        type_in(view.forms["draws"].fields[name], text)
    view.buttons["draws"].click()
    settle(window)
    width = detwine.draws(window.fits.loaded.folder, samples=10).equivalent_width("a", 5005, 5010)
    shown = view.text.toPlainText().partition("a  5005  5010")[2].split()
    assert float(shown[0]) == pytest.approx(width.value, abs=0.1 * width.error), message(window)
    type_in(afterwards.weighing.fields["inclination"], "30, 0.01")
    afterwards.masses_asked.emit()
    mass = float(afterwards.text.toPlainText().partition("mass_a")[2].split()[0])
    assert mass == pytest.approx(8 * window.fits.loaded.result.derived["m_sin3i_a"].value, rel=0.01)
    afterwards.periodogram_asked.emit()
    settle(window)
    assert "false alarm" in afterwards.text.toPlainText(), message(window)


def test_outside_knowledge_is_no_dead_end_and_outlasts_the_fitted_orbit(fitted_window):
    window, fit = fitted_window, fitted_window.fits.loaded.result
    conjunction = round(fit.derived["t_conjunction"].value, 2)
    known = {"t_conjunction": conjunction, "e": 0.5, "errors": {"e": 0.1}, "fixed": ["period", "t_conjunction"]}
    window.editor.change({"orbit": {"t_peri": None, **known}})
    press(window, "separate")
    settle(window)
    assert window.fits.loaded.result.method == "none", message(window)
    window.fits.view.adopt.click()
    orbit = window.editor.project.run.orbit
    assert (orbit.t_peri, orbit.t_conjunction, orbit.e) == (None, conjunction, 0.5)
    assert orbit.k_b == pytest.approx(fit.orbit["k_b"].value)
    window.tools.planning.asked.emit()
    settle(window)
    assert window.tools.planning.table.rowCount() == 5, message(window)


def test_held_stars_and_further_tables_outlast_a_save_elsewhere(window, run_file, tmp_path):
    (run_file.parent / "light.txt").write_text("4900 0.6 0.4\n5100 0.5 0.5\n")
    type_in(window.editor.settings.fields["model", "light_table"], "light.txt")
    table = window.editor.epochs.table
    table.item(1, COLUMNS.index("hold")).setText("B")
    table.item(1, COLUMNS.index("instrument")).setText("FIES")
    run = window.editor.save(tmp_path / "elsewhere" / "run.toml").run
    settle(window)
    assert (run.folder / run.model.light_table).samefile(run_file.parent / "light.txt")
    assert read_epoch_table(run.folder / run.data.epochs)["hold"][:3] == [None, "b", None]
    table.item(1, COLUMNS.index("instrument")).setText("")
    assert "instrument" not in window.editor.project.edited_epochs


def test_the_epoch_table_has_only_the_exposures_that_the_run_reads(tmp_path):
    stis(tmp_path / "a.fits")
    (tmp_path / "run.toml").write_text('[data]\nfiles = "a.fits"\ncolumns = {hdu = 2}\n')
    assert Project(tmp_path / "run.toml").saved_epochs()["file"] == ["a.fits"]


def test_unequal_intervals_are_shown_as_such(empty_window, tmp_path):
    detwine.write_result(made_result(intervals={"k_b": (96.38, 99.98)}), tmp_path / "result")
    empty_window.watch(tmp_path / "result")
    settle(empty_window)
    assert "k_b = 97.6 -1.2 +2.4" in empty_window.fits.view.elements.text().replace("\u00a0", " ")


def test_a_result_is_matched_and_exported(fitted_window, tmp_path, monkeypatch):
    window, view = fitted_window, fitted_window.tools.afterwards
    for star, line in view.templates.lines.items():
        line.setText(str(tmp_path / "searched" / f"truth_{star}.txt"))
    view.match_asked.emit()
    settle(window)
    window.banner.offer.click()
    settle(window)
    assert window.fits.loaded.folder.name == "result-matched", message(window)
    assert window.fits.loaded.result.epochs["light_b"] == pytest.approx(0.4, abs=0.03)
    monkeypatch.setattr(dialogs, "folder", lambda *_: tmp_path)
    type_in(view.exporting.fields["step"], "0.05")
    view.export_asked.emit()
    settle(window)
    exported = detwine.read_spectrum(tmp_path / "for-iraf" / "spectrum_a.fits")
    assert np.diff(exported.wavelength) == pytest.approx(0.05)


def test_the_raw_spectrum_has_its_continua(empty_window, tmp_path):
    wavelength = np.linspace(5000, 5060, 1500)
    blaze = 900 - 0.1 * (wavelength - 5020) ** 2
    for day in range(4):
        lines = 1 - 0.5 * np.exp(-(((wavelength - 5030 * (1 + 20 * day / 299792.458)) / 0.3) ** 2))
        noise = np.random.default_rng(day).normal(0, 2, 1500)
        np.savetxt(tmp_path / f"{day}.txt", np.transpose([wavelength, blaze * lines + noise]))
    (tmp_path / "epochs.csv").write_text("file,rv_a\n" + "".join(f"{day}.txt,{20 * day}\n" for day in range(4)))
    (tmp_path / "run.toml").write_text('[data]\nepochs = "epochs.csv"\nnormalise = true\n[model]\nstars = 1\n')
    detwine.separate(detwine.read_run(tmp_path / "run.toml").replace(output={"report": False}), tmp_path / "out")
    empty_window.open_run(tmp_path / "run.toml")
    settle(empty_window)
    view = empty_window.editor.series
    view.styles.button(2).click()
    settle(empty_window)
    words = view.canvas.readouts[view.plot](5030, 0).split()
    flux, first, fitted = (float(words[index]) for index in (3, 5, 8))
    assert (flux, first, fitted) == pytest.approx((445, 890, 890), rel=0.015)


def test_the_buttons_of_a_file_dialog_have_room_for_their_icons(empty_window):
    dialog = QFileDialog(
        empty_window, options=QFileDialog.Option.DontUseNativeDialog, directory=str(Path(__file__).parent)
    )
    dialog.show()
    button = dialog.findChild(QToolButton, "toParentButton")
    image = button.grab().toImage()
    inked = [
        x
        for x in range(3, image.width() - 3)
        if image.pixel(x, image.height() // 2) != image.pixel(3, image.height() // 2)
    ]
    assert len(inked) > 6
    dialog.close()
