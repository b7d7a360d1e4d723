"""Files laid out as surveys and pipelines write them, each with what a reader must find in it."""

import numpy as np
from astropy.io import fits
from made_fits import FLUX, LINEAR, WAVELENGTH, image, multispec, table, write

ERROR = np.full(50, 0.02)
ORDERS = WAVELENGTH + np.array([[0], [10], [20]])
FLUXES, ERRORS = np.tile(FLUX, (3, 1)), np.tile(ERROR, (3, 1))
START = {"DATE-OBS": "2020-01-01T03:00:00", "EXPTIME": 1200}
MIDDLE = 2458849.625 + 600 / 86400


def flagged(*values):
    return np.pad(np.array(values, dtype=np.int16), (0, 50 - len(values)))


def apstar(path):
    cards = {"NVISITS": 2, "SFILE1": "a", "VRAD1": 30.0, "VRAD2": -60.0, "JD1": 2458800.7, "JD2": MIDDLE, "BC2": 5.0}
    axis = {"CRVAL1": 4.179, "CDELT1": 6e-6, "CRPIX1": 1, "CTYPE1": "LOG-LINEAR", "DC-FLAG": 1}
    flux, flags = np.array([2 * FLUX, 2 * FLUX, 2 * FLUX, FLUX]), np.tile(flagged(1, 1 << 12, 1 << 14), (4, 1))
    write(path, None, cards, image("", flux, axis), image("", np.tile(ERROR, (4, 1))), image("", flags))
    first = 10**4.179 * (1 - 60 / 299792.458)
    return {"suffix": "#2", "frame": "observer", "medium": "vacuum", "bad": 2, "start": first}


def lamost(path):
    def arm(name, cards, wavelength):
        columns = {"FLUX": [FLUX], "IVAR": [ERROR**-2], "WAVELENGTH": [wavelength], "PIXMASK": [flagged(4)]}
        return table(name, columns, cards | {"EXPTIME": 1200})

    times = {84743190: {}, 84743220: {"DATE-BEG": "2020-01-01T11:00:30.0"}}
    arms = [arm(f"{a}-{t}", times[t], w) for a, w in (("B", WAVELENGTH), ("R", WAVELENGTH + 1500)) for t in times]
    write(path, None, {"TELESCOP": "LAMOST", "DATE-OBS": "2020-01-01T02:40:00"}, fits.ImageHDU(name="COADD_B"), *arms)
    return {"suffix": "#2", "frame": "barycentric", "medium": "vacuum", "bad": 2, "time": MIDDLE + 30 / 86400}


def bloem(path):
    columns = {"WAVELENGTH": WAVELENGTH, "WAVE_NO_BARY": WAVELENGTH + 0.1, "SCI_NORM_a": 2 * FLUX}
    columns |= {"SCI_NORM_ERR_a": 2 * ERROR, "SCI_NORM": FLUX, "SCI_NORM_ERR": ERROR}
    write(path, None, {"MJD_MID": MIDDLE - 2400000.5}, table("STAR", columns, START | {"EXPTIME": 580}))
    return {"frame": "barycentric", "medium": "air"}


def galah(path):
    cards = LINEAR | {"INSTRUME": "HERMES-2dF", "UTMJD": (MIDDLE - 2400000.5, "Mean MJD in UT")}
    write(path, FLUX, cards, image("normalized", FLUX / 2, LINEAR), image("relative_error", ERROR / FLUX, LINEAR))
    return {"frame": "barycentric", "medium": "air"}


def gaia_transits(path):
    flux, error = (np.tile(np.resize(values, 961), (2, 1)) for values in (FLUX, ERROR))
    write(path, None, {}, table("", {"obs_time_rv": [3000.0, 3652.5], "flux": flux, "flux_error": error}))
    # TCB was 21.04 s ahead of TDB at the start of 2020.
    return {"suffix": "#2", "frame": "barycentric", "medium": "vacuum", "start": 8460, "time": 2458850 - 21.04 / 86400}


def neid(path):
    parts = {"FLUX": FLUXES, "VAR": ERRORS**2, "WAVE": ORDERS, "BLAZE": FLUXES}
    images = [image(fibre + part, data) for part, data in parts.items() for fibre in ("SCI", "SKY", "CAL")]
    write(path, None, START | {"INSTRUME": "NEID"}, *images)
    return {"frame": "observer", "medium": "vacuum"}


def hpf(path):
    parts = {"Flux": FLUXES, "Variance": ERRORS**2, "Wavl": ORDERS}
    fibres = {"Sky": 0.5, "Sci": 1, "Cal": 2}
    images = [image(f"{fibre} {part}", scale * data) for part, data in parts.items() for fibre, scale in fibres.items()]
    write(path, None, {"DATE-OBS": START["DATE-OBS"], "ITIME": 1200}, *images)
    return {"frame": "observer", "medium": "vacuum"}


def carmenes(path):
    parts = {"SPEC": FLUXES, "CONT": 2 * FLUXES, "SIG": ERRORS, "WAVE": ORDERS}
    write(path, None, START | {"INSTRUME": "CARMENES"}, *(image(*part) for part in parts.items()))
    return {"frame": "observer", "medium": "vacuum"}


def chiron(path):
    cards = START | {"FPA": "CHIRON", "EMMNWB": "2020-01-01T03:11:00"}
    write(path, np.stack([ORDERS, FLUXES], axis=-1), cards)
    return {"frame": "observer", "medium": None, "error": None, "time": MIDDLE + 60 / 86400}


def igrins(path):
    parts = {"SPEC_DIVIDE_A0V": FLUXES, "SPEC_DIVIDE_A0V_VARIANCE": ERRORS**2, "WAVELENGTH": ORDERS * 4e-4}
    parts |= {"TGT_SPEC": 2 * FLUXES, "TGT_SPEC_VARIANCE": ERRORS, "MASK": np.tile(flagged(*[1] * 20), (3, 1))}
    write(path, None, START | {"INSTRUME": "IGRINS"}, *(image(*part) for part in parts.items()))
    return {"frame": "observer", "medium": "vacuum", "bad": 60, "start": 20000}


def pypeit(path):
    def order(number, wavelength):
        columns = {"OPT_WAVE": wavelength, "OPT_FLAM": 2 * FLUX, "OPT_FLAM_SIG": 2 * ERROR, "OPT_COUNTS": FLUX}
        columns |= {"OPT_COUNTS_IVAR": ERROR**-2, "OPT_MASK": 1 - flagged(1, 1), "BOX_MASK": np.zeros(50)}
        return table(f"OBJ0653-DET01-ORDER{number:04}", columns, {"DMODCLS": "SpecObj"})

    cards = {"PYP_SPEC": "keck_hires", "MJD": 58849.125, "EXPTIME": 1200}
    write(path, None, cards, *(order(*pair) for pair in enumerate(ORDERS)))
    return {"frame": "observer", "medium": "vacuum", "bad": 6}


def stis(path):
    columns = {"WAVELENGTH": ORDERS, "NET": 2 * FLUXES, "FLUX": FLUXES, "NET_ERROR": 2 * ERRORS, "ERROR": ERRORS}
    columns |= {"DQ": np.tile(flagged(1024, 512), (3, 1))}
    tables = [table("SCI", columns, {"EXPSTART": t, "EXPTIME": 1200, "SDQFLAGS": 31743}) for t in (58849.1, 58849.125)]
    write(path, None, {"INSTRUME": "STIS", "HELCORR": "OMIT"}, *tables)
    return {"suffix": "#2", "frame": "observer", "medium": "vacuum", "bad": 3}


def _espadons(path, rows, cards):
    labels = {f"COL{number}": name for number, name in enumerate([*rows, *rows], 1)}
    data = np.array([*rows.values(), *(2 * row for row in rows.values())])
    write(path, data, labels | cards | {"INSTRUME": "ESPaDOnS"})
    return {"frame": "barycentric", "medium": "air"}


def espadons_polarimetry(path):
    rows = {"Wavelength": WAVELENGTH / 10, "Intensity": FLUX, "Stokes": FLUX / 99, "CheckN1": FLUX, "ErrorBar": ERROR}
    cards = {}
    for number, clock in enumerate(("03:00:00", "03:05:10", "03:10:20", "03:15:30"), 1):
        cards |= {f"DATE-OB{number}": "2020-01-01", f"UTC-OBS{number}": clock, f"EXPTIME{number}": "270.0"}
    return _espadons(path, rows, cards)


def espadons_with_sky(path):
    rows = {"Wavelength": WAVELENGTH / 10, "Star": FLUX, "Star+sky": 2 * FLUX, "Sky": FLUX / 9}
    return _espadons(path, rows | {f"ErrorBar{n}": n * ERROR for n in (1, 2, 3)}, START)


def apstar_since_2023(path):
    expected = apstar(path)
    with fits.open(path, mode="update") as hdus:
        hdus[0].header.update(VREL1=30.0, VREL2=-60.0, VRAD1=41.0, VRAD2=-55.0)
    return expected


def neid_with_exposure_meter(path):
    expected = neid(path)
    fits.setval(path, "SSBJD100", value=MIDDLE + 0.002)
    return expected | {"time": MIDDLE + 0.002}


def ceres(path, cards=None):
    """The pipeline writes a flux of 1 where it has none."""
    flux = np.where(flagged(1, 1), 1.0, FLUXES)
    planes = [ORDERS, 9 * flux, ERRORS, 2 * flux, (2 * ERRORS) ** -2, flux, ERRORS**-2, *[ERRORS] * 4]
    own = {"MJD": MIDDLE - 2400000.5, "TEXP (S)": 1200, "BARYCENTRIC CORRECTION (KM/S)": 5.0}
    write(path, np.array(planes), own | (cards or {}))
    return {"frame": "barycentric", "medium": "vacuum", "bad": 6}


def ceres_pucheros(path):
    return ceres(path, {"(LAMBDA_BARY) / LAMBDA_TOPO)": 1.00001}) | {"frame": "observer"}


def pepsi(path, cards=None):
    columns = {"Arg": WAVELENGTH, "Fun": FLUX, "Var": ERROR**2, "Mask": flagged(1, 1)}
    own = START | {"INSTRUME": "PEPSI", "JD-OBS": MIDDLE, "EXPTIME": "00:20:00.0", "SSBVEL": 5000.0}
    write(path, None, own | (cards or {}), table("DataVector", columns))
    return {"frame": None, "medium": "air", "bad": 2}


def stella(path):
    starts = (5000, 5000.03, 5010, 5010.03)
    cards = multispec(*(f"{n} {n} 0 {start} 0.1 50 0. 1 2" for n, start in enumerate(starts, 1)))
    bands = np.array([np.tile(band, (4, 1)) for band in (FLUX, 2 * FLUX, ERROR)])
    write(path, bands, cards | START | {"INSTRUME": "SES", "TELESCOP": "STELLA1"})
    return {"frame": "observer", "medium": "air"}


def _mwm(path, name, start, columns):
    rows = len(next(iter(columns.values())))
    pixels = {"flux": FLUX, "ivar": ERROR**-2, "pixel_flags": flagged(1, 1 << 12, 1 << 14)}
    columns = columns | {key: np.tile(values, (rows, 1)) for key, values in pixels.items()}
    own = table(name, columns, {"CRVAL": np.log10(start), "CDELT": 6e-6})
    if "in_stack" in columns:
        flag = fits.Column("in_stack", "L", array=columns["in_stack"])
        own = fits.BinTableHDU.from_columns([*(c for c in own.columns if c.name != "in_stack"), flag], own.header)
    write(path, None, {"V_ASTRA": "0.6.0"}, fits.BinTableHDU(name="BOSS/LCO"), own)


def mwm_apogee(path):
    _mwm(path, "APOGEE/APO", 15100, {"jd": [2458800.7, MIDDLE], "v_rel": [30, -60], "in_stack": [False, True]})
    first = 15100 * (1 - 60 / 299792.458)
    return {"suffix": "#2", "frame": "observer", "medium": "vacuum", "bad": 2, "start": first}


def mwm_visit_outside_the_sum(path):
    _mwm(path, "APOGEE/LCO", 15100, {"jd": [MIDDLE], "v_rel": [-60], "in_stack": [False]})
    return {"frame": "observer", "medium": "vacuum", "bad": 2, "start": 15100}


def mwm_boss(path):
    start = 58849.125 * 86400 + 37  # TAI
    columns = {"tai_beg": [start], "tai_end": [start + 1200], "exptime": [1200], "xcsao_v_rad": [90]}
    _mwm(path, "BOSS/APO", 5000, columns | {"in_stack": [True]})
    return {"frame": "barycentric", "medium": "vacuum", "start": 5000 / (1 - 90 / 299792.458)}


def mwm_star(path):
    _mwm(path, "APOGEE/APO", 15100, {"v_rad": [12.0]})


PRODUCTS = (apstar, lamost, bloem, galah, gaia_transits, neid, hpf, carmenes, chiron, igrins, pypeit, stis)
PRODUCTS += (
    espadons_polarimetry,
    espadons_with_sky,
    apstar_since_2023,
    neid_with_exposure_meter,
    ceres,
    ceres_pucheros,
)
PRODUCTS += (pepsi, stella, mwm_apogee, mwm_visit_outside_the_sum, mwm_boss)
