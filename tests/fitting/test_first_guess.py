"""What is kept out of the search before there is an orbit."""

import numpy as np
import pytest
from small_systems import small_series

import detwine
from detwine.fitting.evaluator import Evaluator
from detwine.fitting.refit import first_guess
from detwine.fitting.terms.narrow_lines import NarrowLines
from detwine.search.modes import _lines
from detwine.workflows.job import Job


def guessed_lines(start, change):
    """The pixels of the narrow lines, for spectra whose flux and errors `change` has altered."""
    made = small_series(pixels=None, wavelengths=(start, 1.012 * start), snr=40, v_bary="annual")
    spectra = [
        detwine.Spectrum(
            s.wavelength, *change(np.arange(s.flux.size), s.flux, np.full(s.flux.size, 1 / 40)), time=s.time
        )
        for s in made.spectra
    ]
    run = detwine.Run(spectra, made.run.epochs, **made.run.to_dict())
    with Job(run, fitting=True).prepared(None) as (data, machine):
        terms = first_guess(Evaluator(run, data, machine.plan)).of(NarrowLines)
    return {pixel for term in terms for pixel in term.pixels.tolist()}


def line(pixels, centre):
    return np.exp(-0.5 * ((pixels - centre) / 2) ** 2)


@pytest.mark.parametrize(("start", "noise", "is_found"), [(16_000, 1, True), (16_000, 0, False), (5000, 1, False)])
def test_errors_mark_weak_remains_of_a_line_only_where_the_sky_has_lines(start, noise, is_found):
    def change(pixels, flux, error):
        return 1 + 0.1 * (flux - 1) + 0.025 * line(pixels, 300), error * (1 + noise * line(pixels, 300))

    assert (300 in guessed_lines(start, change)) == is_found


def test_a_bright_sky_line_does_not_hide_its_neighbour():
    found = guessed_lines(5000, lambda pixels, flux, error: (flux + 40 * line(pixels, 300) + line(pixels, 319), error))
    assert {300, 319} <= found


def test_a_masked_core_leaves_no_hole_in_a_broad_line():
    pixels = np.arange(2000)
    depth, weight = -0.4 * np.exp(-0.5 * ((pixels - 1000) / 60) ** 2), np.full(2000, 1e4)
    masked = weight * (np.abs(pixels - 1000) > 10)
    whole, bridged = (_lines(own * depth, own, 100.0)[0] for own in (weight, masked))
    assert np.abs(bridged - whole).max() < 0.03 and whole.min() < -0.15
