"""detwine rebin"""

import argparse

from detwine.tools.rebin import rebin
from detwine.tools.sources import pixel_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="one run file (.toml), or spectra")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--step", type=float, metavar="KM/S", help="pixel size")
    size.add_argument("--factor", type=float, metavar="I", help="pixel size over the smallest in the spectra")
    parser.add_argument(
        "--range", dest="wavelengths", type=float, nargs=2, metavar=("LOW", "HIGH"), help="crop, Angstrom"
    )


def run(arguments: argparse.Namespace) -> int:
    files = arguments.files
    spectra = rebin(
        files[0] if len(files) == 1 and files[0].lower().endswith(".toml") else files,
        step=arguments.step,
        factor=arguments.factor,
        wavelengths=arguments.wavelengths,
        out=arguments.out,
    )
    grid = spectra[0].wavelength
    print(
        f"Wrote {len(spectra)} spectra to {arguments.out}: {grid.size} pixels of "
        f"{pixel_size(spectra[0]):.4g} km/s from {grid[0]:.2f} to {grid[-1]:.2f} A"
    )
    return 0
