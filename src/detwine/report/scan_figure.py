"""The figure of a scan."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from detwine.core.studies import CONTOUR_LEVELS, Scan
from detwine.io.atomic import replacing
from detwine.report.drawing import own_style
from detwine.report.style import COLOURS
from detwine.report.typeset import label

_STROKES = ("-", "--", ":")


def write_scan_figure(scan: Scan, target: Path) -> None:
    with own_style(), replacing(target) as path:
        _scan_figure(scan).savefig(path, format="png")


def _scan_figure(scan: Scan) -> Figure:
    figure = Figure(figsize=(7.2, 6.2), dpi=125, layout="constrained")
    others = "refitted at each point" if scan.refit else "held, so the contours understate the errors"
    axes = figure.add_subplot(title=f"All else {others}" + f"\nVerdict of the fit: {scan.verdict}" * bool(scan.verdict))
    # Ticks have no room for a whole Julian date.
    origins = [np.floor(v[0]) * name.endswith("t_peri") for name, v in zip(scan.names, (scan.x, scan.y), strict=True)]
    x, y = scan.x - origins[0], scan.y - origins[1]
    # A map that dips below the fit is drawn from its own lowest point.
    rise = scan.delta_chi2 - min(scan.delta_chi2.min(), 0)
    norm = SymLogNorm(1, vmin=0, vmax=max(rise.max(), CONTOUR_LEVELS[-1]), linscale=0.4)
    image = axes.pcolormesh(x, y, rise, norm=norm, cmap="Blues", alpha=0.75)
    figure.colorbar(image, label=r"$\Delta\chi^2$", format="%g")
    axes.contour(x, y, rise, CONTOUR_LEVELS, colors="k", linewidths=1, linestyles=_STROKES)
    handles: list[Any] = [
        Line2D([], [], color="k", lw=1, ls=ls, label=rf"${n}\sigma$") for n, ls in enumerate(_STROKES, 1)
    ]
    axes.autoscale(False)
    across, up = scan.fitted
    if across.value is not None and up.value is not None:
        centre = (across.value - origins[0], up.value - origins[1])
        handles.append(
            axes.errorbar(*centre, up.error, across.error, "o", color=COLOURS["b"], ms=4, label="Fit and its errors")
        )
    for axis, name, origin in zip((axes.xaxis, axes.yaxis), scan.names, origins, strict=True):
        text = label(name).latex.replace(r"\,", " ")  # matplotlib takes LaTeX only between dollars
        axis.set_label_text(text + (f" \u2212 {origin:.0f}" if origin else ""))
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(useOffset=False)
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure
