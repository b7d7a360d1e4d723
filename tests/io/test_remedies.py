"""A refusal's remedy works. Where the message spells out a setting, that very text is used."""

import re
import tomllib

import numpy as np
import pytest
from made_fits import FLUX, LINEAR, WAVELENGTH, image, multispec, table, write
from made_products import ERROR, START, apstar, ceres, flagged, mwm_apogee, mwm_star, pepsi

from detwine import InputError, Run, inspect_spectrum, read_spectrum
from detwine.io.velocity_table import read_velocities
from detwine.prepare.series import open_series

PLACE = {"RA": 150.0, "DEC": 20.0, "OBSERVAT": "apo"}


def text(*columns, header=""):
    return lambda path: np.savetxt(path, np.column_stack(columns), "%.12g", header=header, comments="")


def fits(data, cards, *extensions):
    return lambda path: write(path, data, cards, *extensions)


def refusal(action, *arguments, **options):
    with pytest.raises(InputError) as caught:
        action(*arguments, **options)
    return str(caught.value)


def opened(*paths, epochs=None, **data):
    return open_series(Run(None, epochs, data={"files": list(paths), **data}))


FIBRES = multispec("1 1 0 5000 0.1 50 0. 1 2", "2 2 0 5000 0.1 50 0. 1 2")
SLITS = [table(f"SPAT0{n}-DET01", {"OPT_WAVE": WAVELENGTH, "OPT_COUNTS": n * FLUX}) for n in (1, 3)]
SPELLED_OUT = {
    "two HDUs": fits(None, {}, image("ONE", FLUX, LINEAR), image("TWO", 2 * FLUX, LINEAR)),
    "two rows": fits(np.array([FLUX, 2 * FLUX]), LINEAR),
    "two apertures": fits(np.array([FLUX, FLUX / 9]), FIBRES),
    "two slits": fits(None, {"PYP_SPEC": "keck_deimos"}, *SLITS),
    "two pairs of HDUs": fits(
        None, {}, *(image(f"{name}_{n}", data) for n in "12" for name, data in (("FLUX", FLUX), ("WAVE", WAVELENGTH)))
    ),
    "mask": fits(None, {}, table("", {"wave": WAVELENGTH, "flux": FLUX, "mask": 1 - flagged(*[1] * 20)})),
    "flux first": text(FLUX, WAVELENGTH),
    "unknown headings": text(WAVELENGTH, FLUX, 2 * FLUX, header="x one two"),
    "flux headed as errors": text(WAVELENGTH, FLUX, header="wavelength,error"),
    "unfitting header": text(WAVELENGTH, FLUX, ERROR, header="star,wave,flux,error"),
    "name in a comment": text(WAVELENGTH, FLUX, ERROR, header="# wavelength Mizar flux"),
}


@pytest.mark.parametrize("name", SPELLED_OUT)
def test_the_columns_that_a_refusal_spells_out(tmp_path, name):
    SPELLED_OUT[name](tmp_path / "a")
    offered = re.search(r"\{.*?\}", refusal(read_spectrum, tmp_path / "a"))[0]
    found = read_spectrum(tmp_path / "a", **tomllib.loads(f"columns = {offered}"))
    np.testing.assert_allclose([found.wavelength[20:], found.flux[20:]], [WAVELENGTH[20:], FLUX[20:]])


@pytest.mark.parametrize(
    ("make", "given", "message", "remedy"),
    [
        (
            fits(None, {}, table("", {"x": WAVELENGTH, "flux": FLUX})),
            {},
            "Name them with",
            {"columns": {"wavelength": "x", "flux": "flux"}},
        ),
        (
            fits(np.array([ERROR, ERROR, FLUX, WAVELENGTH]), {}),
            {},
            "say where the spectrum is",
            {"columns": {"wavelength": 3, "flux": 2}},
        ),
        (text(WAVELENGTH / 4, FLUX), {}, "wavelength_unit to", {"wavelength_unit": "angstrom"}),
        (text(WAVELENGTH, FLUX), {"wavelength_unit": "log10"}, "Correct .* wavelength_unit", {}),
        (
            text(np.repeat([5000, 5010], 25), WAVELENGTH, FLUX),
            {},
            "if these are not the wavelengths",
            {"columns": {"wavelength": 1, "flux": 2}},
        ),
        (
            fits(np.array([FLUX, ERROR]), LINEAR, image("", np.zeros((2, 50)))),
            {"columns": {"flux": 0, "bad": 1}},
            "Name their HDU",
            {"columns": {"flux": 0, "bad": "HDU 1"}},
        ),
        (
            fits(None, {}, image("", FLUX, LINEAR)),
            {"columns": {"hdu": 0}},
            "is empty. It has: .*HDU 1",
            {"columns": {"hdu": 1}},
        ),
    ],
)
def test_settings_that_a_refusal_names(tmp_path, make, given, message, remedy):
    make(tmp_path / "a")
    assert re.search(message, refusal(read_spectrum, tmp_path / "a", **given))
    np.testing.assert_allclose(read_spectrum(tmp_path / "a", **remedy).flux, FLUX)


def test_star_and_sky_in_bands_are_no_slices(tmp_path):
    orders = multispec(*(f"{n} {n} 0 {start} 0.1 50 0. 1 2" for n, start in enumerate((5000, 5000, 5010, 5010), 1)))
    bands = np.array([[FLUX, FLUX / 9] * 2, [ERROR] * 4])
    assert "Save one in a file of its own" in refusal(read_spectrum, write(tmp_path / "a", bands, orders))
    star = write(tmp_path / "a", bands[:, ::2], multispec("1 1 0 5000 0.1 50 0. 1 2", "3 3 0 5010 0.1 50 0. 1 2"))
    np.testing.assert_allclose(read_spectrum(star).flux, np.tile(FLUX, 2))


def test_the_visits_of_sdss_v(tmp_path):
    mwm_apogee(tmp_path / "a")
    assert "from a#1 to a#2" in refusal(read_spectrum, tmp_path / "a")
    assert "only hdu applies" in refusal(read_spectrum, tmp_path / "a#1", columns={"hdu": 2, "flux": "flux"})
    assert "These have: APOGEE/APO" in refusal(read_spectrum, tmp_path / "a#1", columns={"hdu": 1})
    assert read_spectrum(tmp_path / "a#1", columns={"hdu": "APOGEE/APO"}).wavelength[0] == pytest.approx(15100)


def test_ceres_has_emission_lines_in_its_deblazed_flux(tmp_path):
    ceres(tmp_path / "a")
    offered = re.search(r"columns = \{.*?\}", " ".join(inspect_spectrum(tmp_path / "a")["notes"]))[0]
    found = read_spectrum(tmp_path / "a", **tomllib.loads(offered))
    assert (found.flux[49], found.error[49]) == pytest.approx((2 * FLUX[49], 2 * ERROR[49]))


def shifted_galah(path):
    cards = LINEAR | {"INSTRUME": "HERMES-2dF"}
    shifted = image("normalized", FLUX, LINEAR | {"CRVAL1": 4999.5})
    write(path, FLUX, cards, shifted, image("relative_error", ERROR, LINEAR))


@pytest.mark.parametrize(
    ("make", "columns"),
    [
        (mwm_star, {}),
        (apstar, {"hdu": 1, "flux": 0}),
        (shifted_galah, {"hdu": 1}),
        (lambda path: pepsi(path, {"RADVEL": 12000.0}), {}),
        (fits(FLUX, LINEAR | {"SPECSYS": "SOURCE"}), {}),
    ],
)
def test_spectra_at_rest_are_refused_until_the_frame_is_set(tmp_path, make, columns):
    make(tmp_path / "a")
    assert re.search('rest frame.*frame = "barycentric"', refusal(opened, tmp_path / "a", columns=columns))
    series = opened(tmp_path / "a", columns=columns, frame="barycentric")
    assert series.epochs[0].v_bary == 0 and "frame-conflict" in [notice.code for notice in series.warnings]


def test_an_unknown_frame_target_or_time(tmp_path):
    path = write(tmp_path / "a", FLUX, LINEAR | START | PLACE)
    assert 'frame = "observer"' in refusal(opened, path)
    correction = opened(path, frame="observer").epochs[0].v_bary
    assert correction == pytest.approx(22, abs=2) and opened(path, frame="barycentric").epochs[0].v_bary == 0
    write(path, FLUX, LINEAR | {"OBSERVAT": "apo"})
    assert re.search("Set .data. target.*or give v_bary", refusal(opened, path, frame="observer"))
    assert opened(path, frame="observer", epochs={"v_bary": [3.0]}).epochs[0].v_bary == 3
    assert "Give the full BJD" in refusal(opened, path, frame="observer", target="150 20")
    (epoch,) = opened(path, frame="observer", target="150 20", epochs={"time": [2458849.6368]}).epochs
    assert epoch.v_bary == pytest.approx(correction, abs=0.01)


def test_an_unknown_medium_beside_vacuum(tmp_path):
    paths = [write(tmp_path / name, FLUX, LINEAR | cards) for name, cards in (("a", {"VACUUM": True}), ("b", {}))]
    assert "Set [data] medium" in refusal(opened, *paths, frame="barycentric")
    for medium, first in (("vacuum", 5000), ("air", 4998.6)):
        series = opened(*paths, frame="barycentric", medium=medium)
        assert [series.load(index).wavelength[0] for index in (0, 1)] == pytest.approx([first, 5000], abs=0.01)


@pytest.mark.parametrize(
    ("before", "message", "after", "velocity"),
    [
        ("time,rv_a,fwhm\n1,2,7", "start its name with 'note'", "time,rv_a,note fwhm\n1,2,7", 2),
        ("time,rv_a\n1,2\nMean,2", "Start the line with #", "time,rv_a\n1,2\n#Mean,2", 2),
        ("time,rv_a\n1,2,5", "decimal comma in quotes", 'time,rv_a\n1,"2,5"', 2.5),
        ("# in m/s\n1 2000", r"time,rv_a \(m/s\)", "# in m/s\ntime,rv_a (m/s)\n1,2000", 2),
        ("time,rv_a\n2020-01-01T03:00,2", r"'time \(BJD\)'", "time (BJD),rv_a\n2020-01-01T03:00,2", 2),
        ("1 2 3 4 5", "time,rv_a,rv_a_error,rv_b,rv_b_error", "time,rv_a,rv_a_error,rv_b,rv_b_error\n1 2 3 4 5", 2),
        ("# RV data\n1 2", "If the line is a title, delete it", "1 2", 2),
        ("time,,rv_a\n1,3,2", "has values but no name. Name it", "time,rv_b,rv_a\n1,3,2", 2),
        ("1 2 FIES\n2 3 FIES", "as: time,rv_a,instrument", "time,rv_a,instrument\n1 2 FIES\n2 3 FIES", 2),
        ("1 2 -3", "not an error. Name the columns", "time,rv_a,rv_b\n1 2 -3", 2),
        ("time,rv_b (m/s),rv_a\n1,5,2000", r"as: rv_a \(m/s\)", "time,rv_b (m/s),rv_a (m/s)\n1,5,2000", 2),
        ("time,rv_a\n1,2\n3", "start the line with #", "time,rv_a\n1,2\n#3", 2),
        ("about 0.5 1.5\n1 2 3\n4 5 6", "start it with #", "# about 0.5 1.5\n1 2 3\n4 5 6", 2),
        ("time,rv_a\n1,2\n#REF!,4", "must be a number or blank", "time,rv_a\n1,2\n3,4", 2),
        ("time,rv_a\n1,2\n,4", "Fill it in or delete the row", "time,rv_a\n1,2", 2),
        ("time;rv_a\n1,234;2.5", "one decimal mark", "time;rv_a\n1234;2.5", 2.5),
        ("time,rv_a,instrument\n1,2,X\n3,4,", "every row or none", "time,rv_a,instrument\n1,2,\n3,4,", 2),
        ("time,rv_a,rv_a_error\n1,2,1\n3,4,", "of an instrument, or none", "time,rv_a,rv_a_error\n1,2,\n3,4,", 2),
        ("1,2\ntime,rv_a\n3,4", "Move the header to the top", "time,rv_a\n1,2\n3,4", 2),
    ],
)
def test_tables_mended_as_told(tmp_path, before, message, after, velocity):
    (tmp_path / "a").write_text(before)
    assert re.search(message, refusal(read_velocities, [tmp_path / "a"]))
    (tmp_path / "a").write_text(after)
    assert read_velocities([tmp_path / "a"]).values[0, 0] == velocity
