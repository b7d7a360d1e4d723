"""detwine inspect: show how a spectrum is read."""

import argparse
import json
from typing import Any

from detwine.cli.reading import add_reading_arguments, reading_options
from detwine.prepare.inspection import inspect_spectrum


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a text or FITS spectrum")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    with reading_options(arguments) as options:
        found = inspect_spectrum(arguments.file, **options)
    print(json.dumps(found, indent=2) if arguments.json else _as_text(found))
    return 0


def _as_text(found: dict[str, Any]) -> str:
    orders, cards = found["orders"], found["cards"]
    ends = [order[end] for order in orders for end in ("start", "end")]
    pixels = sum(order["pixels"] for order in orders)
    count = f"{len(orders)} orders" if orders[1:] else "1 order"
    time, correction = found["time"], found["barycentric_correction"]
    rows = {
        "format": found["format"],
        "wavelength": f"{min(ends):.4f} to {max(ends):.4f} Angstrom",
        "flux": f"{pixels} pixels in {count}, {found['bad_pixels']} bad",
        "error": "given" if found["has_errors"] else "none",
        "time": f"unknown: {found['time_problem']}" if time is None else f"{found['time_kind']} {time:.6f}",
        "target": found["target"] and "RA {ra:.5f}, Dec {dec:+.5f} degrees".format(**found["target"]),
        "site": found["site"] and "{longitude:.3f} east, {latitude:.3f} north".format(**found["site"]),
        "frame": found["frame"],
        "v_bary": None if correction is None else f"{correction:+.4f} km/s, whether applied or not",
        "medium": found["medium"],
    }
    lines = [
        f"{name:<11} {value or 'unknown'}{f'  ({cards[name]})' if name in cards else ''}"
        for name, value in rows.items()
    ]
    return "\n".join(lines + [f"{'note':<11} {note}" for note in found["notes"]])
