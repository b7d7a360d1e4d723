import numpy as np
from scipy.signal import find_peaks

import detwine


def test_cores_come_nearer_the_unblurred_truth_and_their_errors_cover_it():
    options = {"epochs": 14, "pixels": 1800, "step": 3, "vsini": 0, "line_width": 8}
    made, truth = detwine.simulate(resolution=25_000, **options), detwine.simulate(**options).truth
    run = detwine.Run(made.spectra, model={"light": [0.6, 0.4]}, orbit=made.orbit)
    result = detwine.separate(run.replace(data={"ranges": [[5001, 5040], [5050, 5088]]}))
    for star, sharp in detwine.deconvolve(result, 25_000).items():
        assert len(sharp.orders) == 2 and sharp.error.max() < 0.5
        true, blurred = truth[star](sharp.wavelength), result.spectra[star]
        cores = find_peaks(1 - true, height=0.15, prominence=0.1)[0]
        before, after = np.interp(sharp.wavelength, blurred.wavelength, blurred.flux) - true, sharp.flux - true
        assert np.linalg.norm(after[cores]) < 0.5 * np.linalg.norm(before[cores])
        assert 0.5 < np.mean(np.abs(after) < sharp.error) < 0.85
        assert np.linalg.norm(after[cores]) < 2 * np.linalg.norm(sharp.error[cores])


def test_a_star_without_lines_gains_no_noise():
    made = detwine.simulate(stars=1, epochs=6, pixels=600, templates={"a": np.ones_like})
    sharp = detwine.deconvolve(detwine.separate(made.run), 20_000)["a"]
    assert sharp.flux.std() < 0.01 / np.sqrt(6)
