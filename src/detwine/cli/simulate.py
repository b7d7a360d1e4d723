"""detwine simulate"""

import argparse
from pathlib import Path

from detwine.cli.elements import add_element_arguments, given_elements
from detwine.core.errors import InputError
from detwine.core.settings import ELEMENTS
from detwine.tools.simulate import simulate

# Flags that take one number, or one for each star or epoch.
_LISTS = {
    "times": "BJD of each spectrum",
    "snr": "signal-to-noise ratio, one or one per epoch (default: 100)",
    "light": "light fraction of each star",
    "eclipse": "radii of stars A and B over the semi-major axis",
    "limb-darkening": "with --eclipse: of the linear law, one or one each for A and B (default: 0.6)",
    "spin-angle": "with --eclipse: between spin and orbit on the sky, degrees, one or one each for A and B",
    "vsini": "rotation of each star, km/s",
    "line-width": "FWHM of the built-in lines, km/s",
    "resolution": "resolving power, one or one per epoch",
    "static-strength": "strength of the static lines, one or one per epoch",
    "continuum-level": "continuum, one or one per epoch",
    "continuum-tilt": "change of the continuum from end to end, one or one per epoch",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="a new folder for the spectra, run file and truth")
    add("--stars", type=int, help="1, 2 (default) or 3")
    add_element_arguments(parser, "those that differ from a Mizar-like orbit", ranges=False)
    add("--epochs", type=int, help="number of spectra (default: 20)")
    add("--sampling", choices=("even", "random"), help="of the times (default: even)")
    add("--baseline", type=float, metavar="DAYS", help="span of the times (default: one period)")
    for name, job in _LISTS.items():
        add(f"--{name}", type=float, nargs="+", metavar="X", help=job)
    add("--inclination", type=float, metavar="DEG", help="with --eclipse: distort the lines, and write [eclipse]")
    add("--no-noise", dest="snr", action="store_const", const=None, help="leave out the noise")
    add("--templates", nargs="+", metavar="NAME=FILE", help="normalised spectra for a, b, c or static")
    add("--shared-lines", action="store_true", help="built-in lines at the same wavelengths in all stars")
    add("--range", dest="wavelengths", type=float, nargs=2, metavar=("LOW", "HIGH"), help="in Angstrom")
    add("--pixels", type=int, help="this many pixels from the lowest wavelength")
    add("--step", type=float, metavar="KM/S", help="pixel size (default: 2)")
    add("--grid", choices=("log", "linear"), help="spacing of the pixels (default: log)")
    add("--static", choices=("none", "telluric", "nebular"), help="lines that do not move with the stars")
    add("--static-width", type=float, metavar="KM/S", help="their FWHM")
    add("--emission", action=argparse.BooleanOptionalAction, help="static lines in emission, or absorption")
    add("--v-bary", nargs="+", metavar="X", help="correction still to apply, km/s per epoch, or 'annual'")
    add("--continuum-error", type=float, metavar="RMS", help="a random cubic in each epoch's continuum")
    add("--rough-start", action="store_true", help="give run.toml an orbit a few per cent off the truth")
    add("--seed", type=int, help="for the lines and times (default: 0)")
    add("--noise-seed", type=int, help="for the noise and continuum errors (default: the seed)")


def run(arguments: argparse.Namespace) -> int:
    options = {name: value for name, value in vars(arguments).items() if name not in ("handler", *ELEMENTS)}
    options["orbit"] = given_elements(arguments)
    options["templates"] = _pairs(options.get("templates", []))
    if options.get("v_bary") == ["annual"]:
        options["v_bary"] = "annual"
    spectra = simulate(**options).spectra
    print(f"Wrote {len(spectra)} spectra of {spectra[0].flux.size} pixels for {Path(arguments.out, 'run.toml')}")
    return 0


def _pairs(words: list[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise InputError(f"'{word}' needs a name and an equals sign in front, as in a=hot.txt.")
    return dict(word.split("=", 1) for word in words)
