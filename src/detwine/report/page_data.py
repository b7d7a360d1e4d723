"""The numbers behind the plots of report.html. The page adds up each epoch's model itself, so they are few."""

import base64
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.epoch_model import Composition, Term
from detwine.core.residual_noise import BLOCK, ResidualNoise, in_blocks
from detwine.core.result import Result
from detwine.core.settings import ECLIPSE_NAMES
from detwine.core.spectrum import Spectrum
from detwine.core.studies import CONTOUR_LEVELS, Limit, Scan
from detwine.report import caveats, decimate, limit_words
from detwine.report.quantities import convergence_lines
from detwine.report.studies import Studies
from detwine.report.style import colour_of, component_label
from detwine.report.typeset import label
from detwine.report.velocity_curve import VelocityCurve, result_curves

# Residuals take a byte each. A page with more than this would be slow to open.
MOST_RESIDUALS = 24_000_000
_UNUSED = -128


def shown_epochs(result: Result) -> Array:
    """Those that the page holds, in order of phase: all, or as many as fit, spread over the orbit."""
    order = np.argsort(result_curves(result)[0].x, kind="stable")
    room = max(MOST_RESIDUALS // max(sum(part.wavelength.size for part in result.residuals), 1), 2)
    return order if room >= order.size else order[np.linspace(0, order.size - 1, room).round().astype(int)]


def data_elements(result: Result, noise: ResidualNoise, studies: Studies) -> Iterator[bytes]:
    """Inert script elements, one at a time: each long array as base64, and the rest as JSON."""
    terms, shown, curves = Composition(result).terms, shown_epochs(result), result_curves(result)
    for name, term in terms.items():
        for number, order in enumerate(term.orders):
            yield _element(f"flux-{name}-{number}", order.flux.astype("<f4"))
            if order.error is not None:
                yield _element(f"error-{name}-{number}", np.minimum(order.error, 1e3).astype("<f4"))
    for epoch in shown:
        for number, (part, levels) in enumerate(zip(result.residuals, noise.by_block(epoch), strict=True)):
            steps, counts = _in_bytes(part.values[epoch])
            yield _element(f"residuals-{epoch}-{number}", steps.astype("<f4"), levels.astype("<f4"), counts)
    undetected = caveats.undetected_stars(result)
    record = {
        "block": BLOCK,
        "ranges": [_grid(part.wavelength) for part in result.residuals],
        "terms": [_term(term, result.spectra[name], name in undetected) for name, term in terms.items()],
        "epochNotes": caveats.epoch_notes(result),
        "eclipseNotes": caveats.eclipse_notes(result),
        "leftOut": caveats.left_out_intervals(result),
        "labels": {"flagged": caveats.FLAGGED_LABEL, "leftOut": caveats.LEFT_OUT_LABEL},
        "byPhase": shown,
        "detail": decimate.line_rich_interval(result),
        "curves": [_curve(curve) for curve in curves if not curve.is_blank],
        "convergence": {
            name: [values[:: len(values) // 2000 + 1] for values in line]
            for name, line in convergence_lines(result.history).items()
        },
        "scan": studies.scan and _scan(studies.scan),
        "limit": studies.limit and _limit(studies.limit),
    }
    text = json.dumps(record, default=_listed, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    yield f'<script type="application/json" id="record">{text}</script>\n'.encode()


def _element(name: str, *arrays: Array) -> bytes:
    content = base64.b64encode(b"".join(array.tobytes() for array in arrays))
    return f'<script type="application/octet-stream" id="{name}">'.encode() + content + b"</script>\n"


def _in_bytes(residuals: Array) -> tuple[Array, Array]:
    """Each block counts in steps of its own largest value / 127, so nothing is clipped."""
    blocks = in_blocks(residuals)
    steps = np.fmax(np.fmax.reduce(np.abs(blocks), axis=1) / 127, 1e-30)
    blocks /= steps[:, None]
    return steps, np.fmax(np.rint(blocks, out=blocks), _UNUSED, out=blocks).astype(np.int8)


def _listed(values: Array) -> Any:
    return np.ma.masked_invalid(values).tolist()


def _grid(wavelength: Array) -> dict[str, float]:
    """A result's pixels are even in ln(wavelength)."""
    start, end = np.log(wavelength[[0, -1]])
    return {"start": start, "step": (end - start) / max(wavelength.size - 1, 1) or 1e-9, "size": wavelength.size}


def _term(term: Term, spectrum: Spectrum, is_undetected: bool) -> dict[str, Any]:
    return {
        "name": term.name,
        "label": component_label(term.name),
        "colour": colour_of(term.name),
        "isStar": term.name in STAR_NAMES,
        "isSpectrum": term.name not in ECLIPSE_NAMES.values(),
        "note": caveats.UNDETECTED_NOTE if is_undetected else "",
        "role": term.role,
        "degree": term.degree,
        "everywhere": bool(np.isnan(term.beyond)),
        "orders": [_grid(order.wavelength) for order in term.orders],
        "shifts": term.shifts,
        "strengths": term.strengths.astype(float).round(7),
        "borders": np.log(term.borders),
        "kernels": [kernel.round(8) for kernel in term.kernels],
        "spacing": term.spacing,
        "lightFactors": term.colour,
        "largestError": min(decimate.largest_useful_error(spectrum), 1e3),
        "smoothing": decimate.smoothing_width(spectrum),
    }


def _curve(curve: VelocityCurve) -> dict[str, Any]:
    stars = [
        {
            "label": component_label(STAR_NAMES[index]),
            "colour": colour_of(STAR_NAMES[index]),
            **{name: getattr(curve, name)[:, index].round(4) for name in ("velocities", "errors", "line")},
            "misses": curve.misses[:, index].round(5) if index in curve.stars_with_misses else None,
        }
        for index in curve.stars
    ]
    return {"label": curve.label, "x": curve.x, "lineX": curve.line_x.round(6), "stars": stars}


def _scan(scan: Scan) -> dict[str, Any]:
    return {
        "labels": [label(name).html for name in scan.names],
        "x": scan.x,
        "y": scan.y,
        "rise": scan.delta_chi2,
        "levels": np.add(CONTOUR_LEVELS, min(np.nanmin(scan.delta_chi2), 0)),
        "fitted": np.array([[estimate.value, estimate.error] for estimate in scan.fitted], dtype=float),
    }


def _limit(limit: Limit) -> dict[str, Any]:
    return {
        "labels": [label("k_b").html, limit_words.LIGHT_LABEL],
        "k": limit.k,
        "curves": list(limit_words.curves(limit)),
        "search": [limit.searched_k.round(2), limit.support.round(2)],
        "threshold": limit.threshold,
    }
