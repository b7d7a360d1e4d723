"""detwine export"""

import argparse

from detwine.tools.export import FORMATS, export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit, separation or match")
    parser.add_argument("--to", required=True, type=str.lower, choices=FORMATS, help="the program that is to read it")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    parser.add_argument("--name", help="the object, for the headers (default: as in the spectra)")
    spectra = parser.add_argument_group("for spectra")
    spectra.add_argument("--grid", choices=("linear", "log"), help="resample to even steps")
    spectra.add_argument("--step", type=float, help="in Angstrom on a linear grid, in km/s on a log grid")
    spectra.add_argument("--medium", choices=("air", "vacuum"), help="convert the wavelengths")
    spectra.add_argument("--deconvolve", type=float, metavar="R", help="take out this resolving power's profile")


def run(arguments: argparse.Namespace) -> int:
    files = export(**{name: value for name, value in vars(arguments).items() if name != "handler"})
    print(f"Wrote {len(files)} files to {arguments.out}; {files[-1].name} says what each holds.")
    return 0
