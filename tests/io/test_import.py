"""Projects of fd3 and Spectangular, small ones made here and the samples that those programs ship."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from detwine import InputError, fit, import_project, read_run, separate
from detwine.cli.main import main
from detwine.io.epoch_table import read_epoch_table
from detwine.orbits.kepler import orbit_velocities
from detwine.prepare.colours import read_light_table
from detwine.prepare.series import open_series

NO_WIDE_ORBIT = "1 0  0 0  0 0  0 0  0 0  0 0"
WIDE_ORBIT = "400 0  3 0  0.6 0  70 0  0.001 0  0.002 0.0005"
CLOSE_ORBIT = "4 0  1 2  0.1 0.2  30 0  50 60  80 0  0 0"
# 2 pi c a / (P sqrt(1 - e^2)) for 0.001 light-days
K_AB = 5.886411


def imported(source):
    path = import_project(source, source.parent / "out")
    return read_run(path), read_epoch_table(path.parent / "epochs.csv")


def fd3_project(folder, switches="1 1 0", light="0.7 0.3", wide=NO_WIDE_ORBIT, close=CLOSE_ORBIT, start=8.5):
    rows = "".join(f"{start + 1e-5 * i:.5f} 1 0.{i:02} 1\n" for i in range(60))
    (folder / "master.obs").write_text(f"# 4 X 60\n\n{rows}# end\n")
    epochs = "".join(f"{day} {-5 * day} 0.02 {light}\n" for day in range(3))
    head = f"master.obs {start + 2e-5:.5f} {start + 57e-5:.5f} root {switches}"
    (folder / "star.in").write_text(f"{head}\n{epochs}{wide}\n{close}\n10 1000 0.001\n")
    return folder / "star.in"


@pytest.mark.parametrize(("start", "unit", "base"), [(8.5, "ln", np.e), (3.7, "log10", 10)])
def test_fd3_binary(tmp_path, start, unit, base):
    run, epochs = imported(fd3_project(tmp_path, start=start))
    assert run.orbit.starts == {"period": 4, "omega": 30, "k_b": 80}
    assert set(run.orbit.fixed) == set(run.orbit.starts) and not run.orbit.ranges
    assert ("takes it for ln" in (run.folder / "run.toml").read_text().replace("\n#  ", "")) == (unit == "log10")
    assert (epochs["v_bary"], epochs["snr"], epochs["light_b"]) == ([0, 5, 10], [50] * 3, [0.3] * 3)
    assert (run.data.wavelength_unit, run.data.frame, run.model.continuum) == (unit, "observer", "none")
    axis, flux = np.loadtxt(run.folder / epochs["file"][1]).T
    ((low, high),) = run.data.ranges
    assert flux[(base**axis >= low) & (base**axis <= high)].tolist() == [i / 100 for i in range(2, 58)]


def test_fd3_logarithms_near_zero_are_of_micrometres(tmp_path):
    run, _ = imported(fd3_project(tmp_path, start=0))
    assert run.data.ranges[0] == pytest.approx((10000.175, 10005.727), abs=1e-3)
    assert open_series(run).load(0).wavelength[0] == pytest.approx(10000)


def test_fd3_steps_are_no_bounds(tmp_path):
    run, _ = imported(fd3_project(tmp_path, close="4 0.01  1 0.1  0.1 0.05  30 180  175 20  228 5  0 0"))
    assert run.orbit.starts == {"period": 4, "t_peri": 1, "e": 0.1, "k_a": 175, "k_b": 228}
    assert not run.orbit.ranges and not run.orbit.fixed


def test_a_toy_like_those_of_fd3_is_fitted(tmp_path):
    """Noiseless, with lines of one pixel and a sigma of 1."""
    shifts = np.array([2, 1, 0, -1, -2, -1, 0, 1])
    times = np.array([0, 2, 3, 4, 6, 8, 9, 10])
    master = np.column_stack([1e-4 * np.arange(1, 15), *(1.0 - (np.arange(14) == 7 + shift) for shift in shifts)])
    np.savetxt(tmp_path / "toy.obs", master)
    epochs = "".join(f"{time} 0 1 1\n" for time in times)
    orbit = "12 0  8 8  0 0  0 0  50 10  0 0  0 0"
    (tmp_path / "toy.in").write_text(f"toy.obs 0 1 toy 1 0 0\n{epochs}{NO_WIDE_ORBIT}\n{orbit}\n100 1000 0.001\n")
    assert fit(imported(tmp_path / "toy.in")[0]).orbit["k_a"].value == pytest.approx(59.96, abs=0.05)


def test_fd3_star_b_alone_moves_against_a(tmp_path):
    run, _ = imported(fd3_project(tmp_path, "0 1 0", "1"))
    assert (run.model.stars, run.orbit.omega, run.orbit.k_a, run.orbit.k_b) == (1, 210, 80, None)


def test_fd3_third_star_at_rest_is_a_static_spectrum(tmp_path):
    run, epochs = imported(fd3_project(tmp_path, "1 1 1", "0.5 0.3 0.2"))
    assert (run.model.stars, run.model.static, epochs["static"]) == (2, "nebular", [0.2] * 3)


@pytest.mark.parametrize(("switches", "light", "stars"), [("1 1 1", "0.5 0.3 0.2", 3), ("1 1 0", "0.7 0.3", 2)])
def test_fd3_wide_orbit(tmp_path, switches, light, stars):
    run, _ = imported(fd3_project(tmp_path, switches, light, WIDE_ORBIT))
    assert (run.model.stars, run.orbit.outer_period, run.orbit.outer_omega) == (stars, 400, 70)
    assert run.orbit.k_ab == pytest.approx(K_AB, rel=1e-5)
    assert run.orbit.k_c == (pytest.approx(2 * K_AB, rel=1e-5) if stars == 3 else None)


def test_fd3_wide_orbit_alone_is_a_binary(tmp_path):
    run, _ = imported(fd3_project(tmp_path, "1 0 1", "0.7 0.3", WIDE_ORBIT, "1 0" + " 0 0" * 6))
    assert (run.model.stars, run.orbit.period, run.orbit.e, run.orbit.outer_period) == (2, 400, 0.6, None)
    assert run.orbit.k_a == pytest.approx(K_AB, rel=1e-5)


def test_light_factors_of_one_become_fractions(tmp_path):
    run, epochs = imported(fd3_project(tmp_path, light="1 1"))
    assert epochs["light_a"] == [0.5] * 3
    assert "add up to 2" in (run.folder / "run.toml").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"switches": "1 0 1", "wide": WIDE_ORBIT}, "both A and B"),
        ({"switches": "0 0 0"}, "switched off"),
        ({"switches": "0 0 1", "light": "1"}, "at rest"),
        ({"light": "1"}, "41 numbers.*needs 44"),
        ({"light": "1 x"}, "line 2: .*'x'"),
        ({"close": CLOSE_ORBIT.replace("80", "-80")}, "star.in: .*k_b"),
        ({"start": 5000}, "log of wavelength"),
        ({"start": 2.7}, "neither ln nor log10"),
    ],
)
def test_fd3_faults_are_named_and_nothing_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        imported(fd3_project(tmp_path, **options))
    assert not (tmp_path / "out").exists()


def test_an_earlier_import_is_kept(tmp_path, capsys):
    command = ["import", str(fd3_project(tmp_path)), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    (tmp_path / "out" / "run.toml").write_text("# mine")
    assert main(command) == 2
    assert "run.toml exists" in capsys.readouterr().err
    assert (tmp_path / "out" / "run.toml").read_text() == "# mine"


def sps_project(folder, changes=(), settings=None, **files):
    lines = dict.fromkeys(range(1, 59), "0") | {1: 3, 2: 5, 3: 70, 10: 3, 14: 1, 15: "rv_", 16: "v.txt"}
    lines |= {17: "s_", 18: "/gone", 32: "times.dat", 33: ".txt", 38: 1, 40: 1} | dict(changes)
    more = ["# Spectangular settings v2", *(f"{key}={value}" for key, value in settings.items())] if settings else []
    (folder / "star.sps").write_text("".join(f"{value}\n" for value in (*lines.values(), *more)))
    texts = {f"s_{i}.txt": "3.70000 1\n3.70001 1\n3.70002 1\n" for i in (3, 4, 5)}
    texts |= {f"rv_{i}.txt": f"{i} -10\n" for i in (3, 4, 5)} | {"v.txt": "1 -2\n3 -4\n5 -6\n"}
    for name, text in (texts | {f"{name}.dat": text for name, text in files.items()}).items():
        (folder / name).write_text(text)
    return folder / "star.sps"


def test_spectangular_velocities(tmp_path):
    source = sps_project(tmp_path, {12: 5000, 13: 5010, 51: 1, 56: 1}, initialstep="2 " * 8, optcoef="1.1 .4 .6 3")
    run, epochs = imported(source)
    assert (epochs["rv_a"], epochs["rv_b"], run.model.light) == ([1, 3, 5], [-2, -4, -6], (0.75, 0.25))
    assert (run.fit.vary, run.fit.criterion, run.fit.window) == (("velocities",), "peak", (5000, 5010))
    simplex = run.simplex
    assert (simplex.reflection, simplex.contraction, simplex.shrink, simplex.expansion) == (1.1, 0.4, 0.6, 3)
    assert simplex.velocity_step == 2
    assert (run.folder / epochs["file"][0]).read_bytes() == (tmp_path / "s_3.txt").read_bytes()


def test_spectangular_2_orbit_on_uncorrected_spectra(tmp_path):
    settings = {"checkBox_31": 1, "checkBox_36": 0, "checkBox_37": 1, "lineEdit_orbit": "mine.dat", "solver": "lsqr"}
    settings |= {"comboBox_interp": 1, "comboBox_method": 1, "lineEdit_bc": "bc.dat", "comboBox_bcframe": 0}
    settings |= {"checkBox_41": 1, "lineEdit_29": "snr.dat", "checkBox_mask": 1, "lineEdit_mask": "gaps.dat"}
    settings |= {"lineEdit_tellw": "airmass.dat", "checkBox_tellfit": 1, "checkBox_align": 1, "lineEdit_fixA": ""}
    files = {"times": "1\n2\n3\n", "mine": "20\n.5\n68\n67\n-5\n7\n0\n", "snr": "50 60 70", "airmass": "1\n2\n3\n"}
    files |= {"bc": "# index time BC\n3 1.0 -20.5\n4 2.0 0.5\n5 3.0 12\n", "gaps": "# O2\n6860 6960 O2 band 2\n"}
    run, epochs = imported(sps_project(tmp_path, {27: "", 38: 0, 41: 1, 44: 1, 52: 1, 54: 1}, settings, **files))
    assert (run.orbit.fixed, run.orbit.k_a, run.model.light) == (("period", "k_a"), 68, (0.75, 0.25))
    assert (run.data.frame, run.model.static, epochs["v_bary"]) == ("observer", "telluric", [-20.5, 0.5, 12])
    assert (run.model.interpolation, run.fit.method, run.fit.vary) == ("cubic", "gauss-newton", ("orbit", "static"))
    assert (run.data.mask, run.data.weights) == (((6860, 6960),), "auto")
    assert (epochs["snr"], epochs["static"]) == ([50, 60, 70], [0.5, 1, 1.5])
    notes = (run.folder / "run.toml").read_text()
    assert "alignment of the continua" in notes and "reverse" not in notes
    assert (run.orbit.omega, run.orbit.gamma) == (0, -5)


@pytest.mark.parametrize(("corrected", "velocities"), [(0, [11, 23, 35]), (1, [1, 3, 5])])
def test_spectangular_2_velocities_are_in_the_frame_of_its_spectra(tmp_path, corrected, velocities):
    source = sps_project(tmp_path, settings={"lineEdit_bc": "bc.dat", "comboBox_bcframe": corrected}, bc="10\n20\n30")
    for index in (3, 4, 5):
        (tmp_path / f"s_{index}.txt").write_text("5000 1\n5000.1 1\n5000.2 1\n")
    run, epochs = imported(source)
    assert epochs["rv_a"] == pytest.approx(velocities, abs=1e-3)
    series = open_series(run)
    assert (series.epochs[0].v_bary, series.load(0).wavelength[0]) == (0 if corrected else 10, 5000)


def test_spectangular_2_keeps_fixed_velocities(tmp_path):
    run, _ = imported(sps_project(tmp_path, settings={"lineEdit_fixA": "3, 5", "lineEdit_fixB": "4-5"}))
    assert [epoch.held for epoch in open_series(run).epochs] == ["a", "b", "ab"]


def test_spectangular_2_keeps_the_colours_of_black_bodies(tmp_path):
    settings = {"comboBox_ratio": 1, "doubleSpinBox_TA": 9000, "doubleSpinBox_TB": 5000, "doubleSpinBox_lref": 0}
    model = imported(sps_project(tmp_path, settings=settings))[0].model
    assert (model.temperatures, model.light) == ((9000, 5000), (0.75, 0.25))
    assert model.light_wavelength == pytest.approx(10**3.70001)


def test_spectangular_2_scales_a_table_of_ratios_to_the_reference(tmp_path):
    settings = {"comboBox_ratio": 2, "lineEdit_ratio": "ratio.dat", "doubleSpinBox_lref": 5000}
    run, _ = imported(sps_project(tmp_path, settings=settings, ratio="# A/B\n4990 1\n5010 3\n"))
    colours, light = read_light_table(run)
    a, b = (light[star] * colours.of_star(star, np.array([4980, 4995, 5000, 5030])) for star in (0, 1))
    assert a / b == pytest.approx([1.5, 2.25, 3, 4.5], rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lineEdit_fixA": "2-4"}, "'2-4' in lineEdit_fixA is not among the spectra"),
        ({"comboBox_ratio": 1, "doubleSpinBox_TA": "hot"}, "doubleSpinBox_TA=hot is no number"),
        ({"comboBox_ratio": 2}, "needs the file fluxratio.dat"),
        ({"comboBox_ratio": 2, "lineEdit_ratio": "v.txt"}, "each with a ratio above 0"),
    ],
)
def test_spectangular_2_faults_are_named(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        imported(sps_project(tmp_path, settings=settings))


def test_spectangular_croco_files_hold_b_relative_to_a(tmp_path):
    _, epochs = imported(sps_project(tmp_path, {37: 1, 38: 0, 49: 1}))
    assert (epochs["rv_a"], epochs["rv_b"]) == ([-3, -4, -5], [7, 6, 5])


def test_spectangular_orbit_with_static_lines(tmp_path):
    files = {"times": "1\n2\n3\n", "orbitelements": f"20\n.5\n68\n67\n-5\n7\n{np.pi / 2}\n"}
    files |= {"edit": "1\n2\n3\n.6\n1\n.6\n.4\n0\n.4\n", "initialstep": f"3 .1 .2 1 2 9 .5 {np.pi / 18}"}
    run, epochs = imported(sps_project(tmp_path, {38: 0, 44: 1, 52: 1, 54: 1, 58: 1}, **files))
    shape = {"period": 20, "t_peri": 7, "e": 0.5, "omega": 270}
    assert run.orbit.starts == shape | {"k_a": 68, "k_b": 67, "gamma": 5}
    assert run.orbit.fixed == ("period", "t_peri")
    assert run.simplex.steps == {"period": 0.1, "e": 0.2, "k_a": 1, "k_b": 2, "t_peri": 0.5, "omega": 10}
    assert (epochs["time"], epochs["static"], epochs["light_b"]) == ([1, 2, 3], [1, 2, 3], [0.4, 0, 0.4])
    assert "rv_a" not in epochs


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({2: 6}, "s_6.txt"),
        ({2: 4}, "v.txt must have 2 rows"),
        ({57: 1}, "line 57"),
        ({10: "x"}, r"line 10 \(flux ratio\)"),
        ({38: 0}, "no source of velocities"),
        ({58: "0\n0"}, "59 lines"),
    ],
)
def test_spectangular_faults_are_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        imported(sps_project(tmp_path, changes))


@given(
    make=st.sampled_from([fd3_project, sps_project]),
    place=st.integers(0, 57),
    word=st.sampled_from(["", "-1", "0", "1", "2.5", "1e300", "nan", "x", "..", "a\u2028b"]),
)
def test_a_damaged_project_gives_a_valid_run_or_a_message(tmp_path_factory, make, place, word):
    source = make(tmp_path_factory.mktemp("damaged"))
    words = source.read_text().split()
    words[place % len(words)] = word
    source.write_text("\n".join(words), encoding="utf-8")
    try:
        path = import_project(source, source.parent / "out")
    except InputError as error:
        assert str(source.parent) in str(error)
    else:
        assert read_run(path).data.epochs == "epochs.csv"


def test_v453_cyg_has_the_velocities_that_fd3_wrote(shared, tmp_path):
    path = import_project(shared / "v453cyg" / "V453_Cyg.in", tmp_path)
    run, epochs = read_run(path), read_epoch_table(tmp_path / "epochs.csv")
    solution = {"t_peri": 1.16502, "e": 0.023651, "omega": 29.855, "k_a": 174.150, "k_b": 217.773}
    assert all(low < solution[name] < high for name, (low, high) in run.orbit.ranges.items())
    ours = orbit_velocities(run.orbit.starts | solution, epochs["time"], 2)
    np.testing.assert_allclose(ours, 10.0 * np.loadtxt(shared / "v453cyg" / "V453_Cyg.rvs"), atol=0.05)


@pytest.mark.parametrize(
    ("model", "limit"),
    # 0.01 is the noise that the control file states; fd3's own settings must agree far better.
    [({}, 0.01), ({"smoothing": 0, "interpolation": "linear"}, 0.001)],
)
def test_v453_cyg_fits_to_the_solution_of_fd3(shared, tmp_path, model, limit):
    run = read_run(import_project(shared / "v453cyg" / "V453_Cyg.in", tmp_path))
    start = {"t_peri": 1.2, "e": 0.03, "omega": 35, "k_a": 172, "k_b": 220}
    output = {"fd3": True, "report": False}
    steady = {"varying_lines": False}  # as in fd3
    result = fit(run.replace(orbit=start, model=model, terms=steady, output=output), tmp_path / "result")
    assert result.orbit["k_a"].value == pytest.approx(174.15, abs=0.7)
    assert result.orbit["k_b"].value == pytest.approx(217.8, abs=1.5)
    spectra, shifts = (
        np.loadtxt(tmp_path / "result" / f"fd3.{kind}") - np.loadtxt(shared / "v453cyg" / f"V453_Cyg.{kind}")
        for kind in ("mod", "rvs")
    )
    assert np.abs(spectra[:, 0]).max() < 1e-8
    assert np.sqrt(np.mean(spectra[100:-100, 1:] ** 2, axis=0)).max() < limit
    assert np.abs(shifts).max() < 0.2


def test_the_spectangular_sample_separates(shared, tmp_path):
    result = separate(import_project(shared / "spectangular" / "SB2_conf.sps", tmp_path))
    assert result.residual_norm == pytest.approx(2.6064, abs=0.0005)


def test_spectangular_fits_tables_are_read_by_their_names(tmp_path):
    source = sps_project(tmp_path, {14: 0, 23: "DataVector", 25: "Arg", 26: "Fun", 33: ".fits"})
    table = Table({"Other": [5.0, 6, 7], "Fun": [1, 0.5, 1], "Arg": [3.7, 3.70001, 3.70002]})
    for index in (3, 4, 5):
        fits.BinTableHDU(table, name="DataVector").writeto(tmp_path / f"s_{index}.fits")
    spectrum = open_series(imported(source)[0]).load(2)
    assert (spectrum.wavelength[0], spectrum.flux[1]) == pytest.approx((10**3.7, 0.5))
