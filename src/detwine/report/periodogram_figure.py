"""The figure of a periodogram."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from detwine.io.atomic import replacing
from detwine.report.drawing import own_style
from detwine.report.style import COLOURS
from detwine.tools.third_body import Periodogram


def write_periodogram_figure(found: Periodogram, target: Path) -> None:
    """The power by period, and the residuals folded on the highest peak."""
    with own_style(), replacing(target) as path:
        figure = Figure(figsize=(9, 6), dpi=110, layout="constrained")
        above, below = figure.subplots(2)
        above.semilogx(found.period, found.power, color=COLOURS["a"], lw=0.8)
        above.axhline(found.threshold, color="grey", ls="--", label="False alarms: 1%")
        above.set(xlabel="Period (d)", ylabel="Power", ylim=(0, 1.05), title=f"Velocity residuals of {found.body}")
        above.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
        above.legend()
        period = found.peaks[0].period
        phases = (found.times - found.times.min()) / period % 1
        below.errorbar(phases, found.residuals, found.errors, fmt="o", ms=4, color=COLOURS["a"])
        below.set(xlabel=f"Phase at {period:.5g} d", ylabel="O - C (km/s)")
        figure.savefig(path, format="png")
