"""The parts of the app that need no Qt."""

import sys

import numpy as np

from detwine.cli.main import main
from detwine.gui.pyramid import Pyramid, mean_of_two


def test_a_view_is_small_and_keeps_a_one_pixel_line():
    wavelength, rows = np.linspace(4000, 7000, 200_001), np.ones((2, 200_001), np.float32)
    rows[1, 123_457], rows[1, 123_456] = 0.2, np.nan
    pyramid = Pyramid(wavelength, rows, np.fmin)
    for span in ((0, 9000), (5800, 5900), (5851, 5853)):
        x, y = pyramid.cut(span, pyramid.level_for(span, 1000))
        assert 100 < len(x) <= 1003
        assert (y[0].min(), np.nanmin(y[1])) == (1, np.float32(0.2))
        assert abs(x[np.nanargmin(y[1])] - wavelength[123_457]) <= x[1] - x[0]


def test_a_mean_leaves_out_what_is_missing():
    first, second = np.array([[1, np.nan, np.nan], [3, 5, np.nan]])
    np.testing.assert_array_equal(mean_of_two(first, second), [2, 5, np.nan])


def test_without_the_extra_the_command_says_what_to_install(monkeypatch, capsys):
    for name in ("PySide6", "PySide6.QtWidgets"):
        monkeypatch.setitem(sys.modules, name, None)
    assert main(["gui"]) == 2
    assert 'pip install ".[gui]"' in capsys.readouterr().err
