"""The figures of a result. Margins are set by hand, since automatic layout doubles the time to draw."""

import io
import math
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import PcolorImage
from matplotlib.markers import CARETLEFT
from matplotlib.ticker import MaxNLocator

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.residual_noise import ResidualNoise
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.io.atomic import replacing
from detwine.report import caveats, decimate
from detwine.report.decimate import Span
from detwine.report.drawing import own_style
from detwine.report.quantities import convergence_lines
from detwine.report.style import (
    CAVEAT_COLOUR,
    CAVEAT_SHADE,
    COLOURS,
    GREY,
    VELOCITY_LABEL,
    WAVELENGTH_LABEL,
    colour_of,
    component_label,
)
from detwine.report.velocity_curve import VelocityCurve, result_curves
from detwine.tools.eclipses import separated_spectra

_LEAST_LIMIT = 4
_DARK = "#3a2a20"
_WIDTH = 11.0  # inches
_COLUMNS = 1200  # about the pixels across a figure


def _figure(height: float) -> Figure:
    figure = Figure(figsize=(_WIDTH, height), dpi=125)
    figure.subplots_adjust(0.8 / _WIDTH, 0.5 / height, 1 - 0.2 / _WIDTH, 1 - 0.3 / height, 0.1, 0.1)
    return figure


def _wavelength_panels(figure: Figure, rows: int, spans: list[Span], zoom: Span | None) -> list[list[Axes]]:
    """Rows of axes: one for each span, as wide as it is long, and last the zoom."""
    lengths = np.array([high - low for low, high in spans])
    widths = list(np.maximum(lengths / lengths.sum(), 0.2))
    blocks = figure.add_gridspec(1, 2, width_ratios=[3, 2], wspace=0.11) if zoom else figure.add_gridspec()
    cells = blocks[0].subgridspec(rows, len(spans), width_ratios=widths, wspace=0.04)
    panels = [[figure.add_subplot(cells[row, i]) for i in range(len(spans))] for row in range(rows)]
    shares = [width / sum(widths) * (0.7 if zoom else 1) for width in widths]
    if zoom:
        cells = blocks[1].subgridspec(rows, 1)
        panels = [[*row, figure.add_subplot(cells[index])] for index, row in enumerate(panels)]
        panels[0][-1].set_title("Detail of the marked interval", loc="left", color=GREY, size=9, y=1)
    for row in panels:
        for index, (axes, span, share) in enumerate(zip(row, [*spans, zoom], [*shares, 0.5], strict=False)):
            axes.set_xlim(span)
            axes.xaxis.set_major_locator(MaxNLocator(max(2, round(10 * share)), steps=[1, 2, 5, 10]))
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.tick_params(labelbottom=row is panels[-1], labelleft=index in (0, len(spans)))
            if row is panels[-1] and (share > 0.15):
                axes.set_xlabel(WAVELENGTH_LABEL)
            if zoom and index < len(spans):
                axes.axvspan(*zoom, fill=False, edgecolor="k", ls="--", lw=0.7, zorder=3)
    return panels


def _draw_spectrum(axes: Axes, spectrum: Spectrum, span: Span, colour: str) -> None:
    parts = [(order, decimate.within(order.wavelength, span)) for order in spectrum.orders]
    block = math.ceil(sum(part.stop - part.start for _, part in parts) / _COLUMNS)
    width = decimate.smoothing_width(spectrum)
    for order, part in parts:
        wavelength, flux = order.wavelength[part], order.flux[part]
        if not flux.size:
            continue
        if order.error is not None:
            x, low, high = decimate.envelope(wavelength, flux, block)
            error = np.minimum(order.error[part][::block], 1e3)
            axes.fill_between(x, low - error, high + error, color=colour, alpha=0.12 if width else 0.25, lw=0)
        _draw_line(axes, wavelength, flux, block, color=colour, alpha=0.45 if width else 1)
        if width and block > 3 * width:  # plain means look the same here, and copy less
            _draw_line(axes, wavelength[::width], decimate.block_means(flux, width), block // width, color=_DARK)
        elif width:
            _draw_line(axes, wavelength, decimate.smoothed(flux, width), block, color=_DARK)
    if width:
        note = f"dark: smoothed over {width} pixels"
        axes.text(0.99, 0.02, note, transform=axes.transAxes, ha="right", color=GREY, size=8, clip_on=True)


def _draw_line(axes: Axes, wavelength: Array, flux: Array, block: int, **look: Any) -> None:
    if block > 2:
        axes.fill_between(*decimate.envelope(wavelength, flux, block), lw=0.5, **look)
    else:
        axes.plot(wavelength, flux, lw=0.9, **look)


def shade_left_out(axes: Axes, result: Result) -> None:
    """For axes whose wavelength limits are set."""
    for low, high in caveats.left_out_intervals(result):
        axes.axvspan(low, high, color=CAVEAT_SHADE, alpha=0.25, lw=0, zorder=-1)


def note_undetected(axes: Axes, result: Result, name: str) -> None:
    if name in caveats.undetected_stars(result):
        box = {"facecolor": "w", "alpha": 0.85, "lw": 0}
        note = caveats.UNDETECTED_NOTE
        axes.text(0.02, 0.95, note, transform=axes.transAxes, va="top", color=CAVEAT_COLOUR, bbox=box)


def _footnote(figure: Figure, text: str) -> None:
    figure.text(0.005, 0.01, text, color=CAVEAT_COLOUR, size=8)


def _note_shading(figure: Figure, result: Result) -> None:
    if caveats.left_out_intervals(result):
        _footnote(figure, f"Shaded: {caveats.LEFT_OUT_LABEL}")


def spectra_figure(result: Result) -> Figure:
    orders = [
        order.wavelength for name in STAR_NAMES if name in result.spectra for order in result.spectra[name].orders
    ]
    spans = decimate.panel_spans([(order[0], order[-1]) for order in orders if order.size])
    zoom = decimate.line_rich_interval(result)
    spectra = separated_spectra(result)
    figure = _figure(0.8 + 2.0 * len(spectra))
    panels = _wavelength_panels(figure, len(spectra), spans, zoom)
    for row, (name, spectrum) in zip(panels, spectra.items(), strict=True):
        row[0].set_ylabel(component_label(name) + ", normalised flux" * (name in STAR_NAMES))
        limits = decimate.flux_limits(spectrum)
        for axes, span in zip(row, spans, strict=False):
            _draw_spectrum(axes, spectrum, span, colour_of(name))
            axes.set_ylim(limits)
        if zoom:
            _draw_spectrum(row[-1], spectrum, zoom, colour_of(name))
            row[-1].set_ylim(decimate.flux_limits(spectrum, zoom))
        for axes in row:
            shade_left_out(axes, result)
        note_undetected(max(row, key=lambda axes: axes.bbox.width), result, name)
    _note_shading(figure, result)
    return figure


def _draw_points(axes: Axes, curve: VelocityCurve, values: Array, index: int) -> None:
    star, errors = STAR_NAMES[index], np.nan_to_num(curve.errors[:, index])
    look: dict[str, Any] = {"color": COLOURS[star], "fmt": "osD^"[index], "ms": 4, "lw": 0.8}
    sound, flagged = ~curve.is_flagged, curve.is_flagged
    axes.errorbar(curve.x[sound], values[sound, index], errors[sound], label=component_label(star), **look)
    if flagged.any():
        axes.errorbar(curve.x[flagged], values[flagged, index], errors[flagged], mfc="w", **look)


def draw_velocities(axes: Axes, curve: VelocityCurve) -> None:
    for index in curve.stars:
        axes.plot(curve.line_x, curve.line[:, index], color=COLOURS[STAR_NAMES[index]], lw=1, alpha=0.7)
        _draw_points(axes, curve, curve.velocities, index)
    if curve.flagged and curve.stars:
        axes.errorbar([], [], fmt="o", ms=4, color=GREY, mfc="w", label=caveats.FLAGGED_LABEL)
    if curve.line_x.size:
        axes.set_xlim(-0.01, 1.01)


def velocities_figure(result: Result) -> Figure | None:
    curves = [curve for curve in result_curves(result) if not curve.is_blank]
    if not curves:
        return None
    figure = _figure(3.6 + 0.9 * max(len(curve.stars_with_misses) for curve in curves))
    blocks = figure.add_gridspec(1, len(curves), wspace=0.16)
    for number, curve in enumerate(curves):
        heights = [3.5] + [1] * len(curve.stars_with_misses)
        cells = blocks[number].subgridspec(len(heights), 1, height_ratios=heights)
        column = [top := figure.add_subplot(cells[0], ylabel=None if number else VELOCITY_LABEL)]
        draw_velocities(top, curve)
        top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderaxespad=0)
        for row, index in enumerate(curve.stars_with_misses, 1):
            column.append(axes := figure.add_subplot(cells[row], ylabel=f"O \u2212 C, {STAR_NAMES[index].upper()}"))
            _draw_points(axes, curve, curve.misses, index)
            axes.axhline(0, color=GREY, lw=0.6)
            axes.set_xlim(top.get_xlim())
            axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        for axes in column[:-1]:
            axes.set_xticks([])
        column[-1].set_xlabel(curve.label)
    _footnote(figure, " ".join(caveats.undetected_sentences(result)))
    return figure


def residuals_figure(result: Result, noise: ResidualNoise) -> Figure:
    spans = decimate.panel_spans([(part.wavelength[0], part.wavelength[-1]) for part in result.residuals])
    zoom = decimate.line_rich_interval(result)
    figure = _figure(3.6)
    panels = _wavelength_panels(figure, 1, spans, zoom)[0]
    block = math.ceil(sum(part.wavelength.size for part in result.residuals) / (_COLUMNS / 2 if zoom else _COLUMNS))
    limit = draw_trail(panels[: len(spans)], result, noise, (0.0, math.inf), block)
    averaged = f", in means over {block} pixels" if block > 1 else ""
    title = f"Blue \u2212{limit} to red +{limit} times the noise{averaged}"
    title += f". ◀ {caveats.FLAGGED_LABEL}" * bool(caveats.flagged_epochs(result).any())
    panels[0].set_title(title, loc="left", color=GREY, size=9, y=1)
    if zoom:
        limit = draw_trail(panels[-1:], result, noise, zoom, 1)
        panels[-1].set_title(f"Detail, \u2212{limit} to +{limit}", loc="left", color=GREY, size=9, y=1)
        panels[-1].set_ylabel("")
    _note_shading(figure, result)
    return figure


def draw_trail(group: Sequence[Axes], result: Result, noise: ResidualNoise, span: Span, block: int) -> int:
    """The residuals in `span`, averaged in blocks of pixels, in each of these axes.

    Returns where the colours end, in units of white noise. That is beyond 4 where neighbouring pixels are correlated.
    """
    curve = result_curves(result)[0]
    rows = np.argsort(curve.x, kind="stable")
    edges, images = [], []
    for number, part in sorted(enumerate(result.residuals), key=lambda pair: pair[1].wavelength[0]):
        pixels = decimate.within(part.wavelength, span)
        if (wavelength := part.wavelength[pixels]).size:
            edges.append(np.append(wavelength[::block], wavelength[-1]))
            image = [decimate.block_significances(noise.scaled(row, number, pixels), block) for row in rows]
            images += [np.array(image), np.full((len(rows), 1), np.nan)]
    if not images:
        return _LEAST_LIMIT
    whole = np.hstack(images[:-1])
    sizes = np.abs(whole[np.isfinite(whole)])
    limit = max(_LEAST_LIMIT, round(5 * float(np.median(sizes))) if sizes.size else 0)
    levels = (whole / limit + 1) / 2
    colours = colormaps["RdBu_r"].with_extremes(bad="#c9ced4")(levels, bytes=True)
    # Shading would falsify the colours, so it shows in a strip above them.
    strip = 0.04 * len(rows) * bool(caveats.left_out_intervals(result))
    for axes in group:
        view = axes.get_xlim()
        _draw_image(axes, np.maximum.accumulate(np.concatenate(edges)), colours)
        axes.set(xlim=view, ylim=(0.5, len(rows) + 0.5 + strip))
        axes.set_yticks(*zip(*decimate.epoch_ticks(rows, 16), strict=True), size=7)
        shade_left_out(axes, result)
    if (heights := np.flatnonzero(curve.is_flagged[rows]) + 1).size:
        edge = group[-1].get_yaxis_transform()
        look: dict[str, Any] = {"marker": CARETLEFT, "ms": 5, "color": CAVEAT_COLOUR, "clip_on": False}
        group[-1].plot(np.ones(heights.size), heights, ls="", transform=edge, **look)
    group[0].set_ylabel("Epoch, in order of phase" if curve.line_x.size else "Epoch")
    return limit


def _draw_image(axes: Axes, edges: Array, colours: Array) -> None:
    # imshow would resample in floating point, at several times the memory.
    rows = np.arange(len(colours) + 1) + 0.5
    extent = (edges[0], edges[-1], rows[0], rows[-1])
    axes.add_image(PcolorImage(axes, edges, rows, colours, extent=extent))


def convergence_figure(result: Result) -> Figure | None:
    lines = convergence_lines(result.history)
    if not lines:
        return None
    figure = _figure(2.8)
    axes = figure.subplots()
    for (label, (iterations, heights)), colour in zip(lines.items(), COLOURS.values(), strict=False):
        step = len(heights) // 2000 + 1
        marker = "o" if len(heights) < 60 else ""
        # A logarithmic axis would load the mathtext parser for its labels, which is slow.
        axes.plot(iterations[::step], np.log10(heights[::step]), color=colour, marker=marker, ms=4, label=label)
    axes.set(xlabel="Iteration", ylabel="Objective, log10")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper right", frameon=False)
    return figure


def warm_up() -> None:
    """Load the fonts and the PNG writer, for a process that waits for a result to draw."""
    with own_style():
        figure = Figure(figsize=(2, 2), dpi=125)
        figure.add_subplot(xlabel=WAVELENGTH_LABEL).errorbar([0, 1], [0, 1], [1, 1], fmt="o")
        figure.savefig(io.BytesIO(), format="png")


def write_figures(result: Result, noise: ResidualNoise, folder: Path, formats: Collection[str], part: slice) -> None:
    # By the names of their files. A result without the data for one gives None.
    makers: dict[str, Callable[[Result], Figure | None]] = {
        "spectra": spectra_figure,
        "velocities": velocities_figure,
        "convergence": convergence_figure,
        "residuals": lambda result: residuals_figure(result, noise),
    }
    options: dict[str, dict[str, Any]] = {"png": {"pil_kwargs": {"compress_level": 3}}, "pdf": {"dpi": 200}}
    with own_style():
        for name, make in list(makers.items())[part]:
            if (figure := make(result)) is None:
                continue
            for kind in formats:
                with replacing(folder / f"{name}.{kind}") as path:
                    figure.savefig(path, format=kind, **options[kind])
