"""What the settings mean, for their tool tips. A key that is missing here still gets its editor."""

HELP = {
    "data": {
        "velocities": "Tables of published velocities to fit with the spectra: time, rv_a, rv_b and any errors.",
        "wavelength_unit": "For files that do not state theirs.",
        "columns": "Where an unusual file keeps its data, such as: wavelength = 'WAVE', flux = 'FLUX'",
        "medium": "Whether the wavelengths are in air or vacuum.",
        "frame": "observer: the barycentric correction is still to apply. barycentric: it has been.",
        "target": "RA and Dec, where the headers lack them: 19:26:14.1 +44:29:17",
        "site": "The observatory, where the headers lack it.",
        "ranges": "Wavelengths to disentangle, in Angstrom: [5100, 5500], [6000, 6200]",
        "mask": "Wavelengths to leave out, in Angstrom: [5197.1, 5198]",
        "normalise": "Divide each spectrum by its continuum.",
        "continuum_windows": "Wavelengths without lines, for normalise: [4420, 4430], [4500, 4510]",
        "weights": "auto: the file's errors, else snr, else the estimated noise.",
        "screen": "Leave out files without starlight and duplicates, and rescale errors that are far off.",
        "step": "The size of a model pixel.",
        "pixels": "grid: resample the spectra. own: each keeps its pixels.",
    },
    "model": {
        "stars": "1 to 4. Four are two pairs.",
        "light": "Each star's share of the light, such as 0.6, 0.4. Blank: equal shares.",
        "temperatures": "In kelvin, such as 15000, 6000. The light fractions then change with wavelength.",
        "light_table": "A file with the columns wavelength, light_a and light_b, in place of temperatures.",
        "light_wavelength": "Where the light fractions hold. Blank: in the middle.",
        "static": "Lines at rest for the observer (telluric) or in the barycentre (nebular).",
        "interpolation": "How spectra are shifted by part of a pixel.",
        "smoothing": "auto: chosen from the data. 0: plain least squares.",
        "damping": "Pulls what the data cannot tell towards the continuum.",
        "continuum": "The degree of the correction to each epoch's continuum.",
        "reject": "Leave out pixels this many sigma from the model.",
    },
    "terms": {
        name: f"{what} auto: look for it. true: it is there. false: it is not."
        for name, what in {
            "airglow": "The sky's emission lines.",
            "moonlight": "Sunlight from the Moon, in a few epochs.",
            "tellurics": "The Earth's absorption lines.",
            "pattern": "A pattern that stands still in the spectrograph.",
            "nebula": "Emission lines at rest in the barycentre.",
            "interstellar": "Absorption lines at rest in the barycentre.",
            "varying_lines": "Lines of a star that change between epochs.",
            "third_star": "A further star at rest, of unknown light.",
        }.items()
    },
    "orbit": {
        "t_peri": "A time of periastron, on the zero point of the epochs' times.",
        "t_conjunction": "In place of t_peri: a time when star A is behind.",
        "errors": "Of elements known from elsewhere, such as: period = 1e-5, t_conjunction = 0.001",
        "omega": "Star A's argument of periastron.",
        "gamma": "The systemic velocity. Disentangling cannot measure it, so it stays as given.",
        "k_ab": "The semi-amplitude of the close pair on the outer orbit.",
    },
    "fit": {
        "vary": "What the fit changes. The orbit and free velocities exclude each other.",
        "method": "auto is Gauss-Newton; simplex is the downhill simplex.",
        "mass_ratio": "With free velocities: one velocity per epoch, and M_b / M_a fitted or given.",
        "max_iterations": "A total, across stops.",
        "criterion": "What the simplex minimises: the residuum, or the peak deviation.",
        "window": "Judge the simplex on these wavelengths only: 5160, 5190",
    },
    "simplex": {
        "steps": "The initial simplex, such as: k_a = 2, e = 0.01",
        "reinitiate": "Build a new simplex when this one stagnates.",
    },
    "solver": {
        "memory": "The budget of the fit, such as 500MB or 2GB.",
        "driver": "The SVD routine of the dense solver.",
        "cut": "svds drops singular values below this share of the largest.",
    },
    "output": {"fd3": "Also write fd3's .mod, .res and .rvs files."},
}
