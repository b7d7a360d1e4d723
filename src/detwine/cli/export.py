"""detwine export"""

import argparse
from dataclasses import fields

from detwine.core.inherited import Inherited, inherited_from
from detwine.report.text import with_verdict
from detwine.tools.export import FORMATS, exported
from detwine.tools.export_spectra import Treatment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit, separation or match")
    parser.add_argument(
        "--to", default="text", type=str.lower, choices=FORMATS, help="the next program (default: text)"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    parser.add_argument("--name", help="the object, for the headers (default: as in the spectra)")
    spectra = parser.add_argument_group("for spectra")
    spectra.add_argument("--grid", choices=("linear", "log"), help="resample to even steps")
    spectra.add_argument("--step", type=float, help="in Angstrom on a linear grid, in km/s on a log grid")
    spectra.add_argument("--medium", choices=("air", "vacuum"), help="convert the wavelengths")
    spectra.add_argument("--deconvolve", type=float, metavar="R", help="take out this resolving power's profile")
    spectra.add_argument("--at-resolution", type=float, metavar="R", help="true depths, at this resolving power in all")
    spectra.add_argument("--resolution", type=float, metavar="R", help="the instrument's, for --at-resolution")
    spectra.add_argument("--diluted", action="store_true", help="lines as deep as they are in the total light")


def run(arguments: argparse.Namespace) -> int:
    treatment = Treatment(**{field.name: getattr(arguments, field.name) for field in fields(Treatment)})
    layout = (arguments.grid, arguments.step, arguments.name)
    files, warnings = exported(arguments.result, arguments.to, arguments.out, *layout, treatment)
    print(with_verdict(Inherited(**inherited_from(warnings)), {}) + "\n")
    print(f"Wrote {len(files)} files to {arguments.out}; {files[-1].name} says what each holds.")
    return 0
