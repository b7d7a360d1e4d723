import argparse

from detwine.cli import study
from detwine.core.draws import width_pixels
from detwine.core.errors import InputError
from detwine.core.inherited import verdict_record
from detwine.core.result import Result
from detwine.io.draws_file import DRAWS
from detwine.io.result_json import strict_json
from detwine.report.study_summaries import draws_summary
from detwine.workflows.draws import checked_draws


def add_arguments(parser: argparse.ArgumentParser) -> None:
    study.add_arguments(parser)
    study.add_draw_arguments(parser)
    job = "measure an equivalent width between two rest wavelengths; may be repeated"
    parser.add_argument("--width", nargs=3, action="append", default=[], metavar=("STAR", "LOW", "HIGH"), help=job)


def run(arguments: argparse.Namespace) -> int:
    try:
        intervals = [(star, float(low), float(high)) for star, low, high in arguments.width]
    except ValueError:
        raise InputError("--width takes a star and two wavelengths in Angstrom: --width a 4330 4350.") from None
    options = {"samples": arguments.samples, "seed": arguments.seed}

    def check(result: Result) -> None:
        for interval in intervals:
            width_pixels(result.spectra, *interval)

    found, folder = study.carried_out(checked_draws, arguments, "draws", **options, check=check)
    widths = [found.equivalent_width(*interval) for interval in intervals]
    if arguments.json:
        names = ("component", "low", "high", "value", "error", "interval")
        rows = [{name: getattr(width, name) for name in names} for width in widths]
        print(strict_json({**options, "widths": rows, **verdict_record(found)}))
    else:
        print(f"{draws_summary(found, widths)}\n\nWritten to {folder / DRAWS}")
    return 0
