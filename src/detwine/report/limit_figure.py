"""The figure of a limit."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from detwine.core.studies import Limit
from detwine.io.atomic import replacing
from detwine.report.drawing import own_style
from detwine.report.limit_words import LIGHT_LABEL, curves
from detwine.report.style import GREY, MODEL_COLOUR


def write_limit_figure(limit: Limit, target: Path) -> None:
    with own_style(), replacing(target) as path:
        _limit_figure(limit).savefig(path, format="png")


def _limit_figure(limit: Limit) -> Figure:
    figure = Figure(figsize=(7.2, 6.2), dpi=125, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    for name, colour, percent in curves(limit):
        upper.plot(limit.k, percent, "o-", color=colour, ms=3, lw=1.2, label=name)
    title = f"A companion above its curve is detected {100 * limit.confidence:g} times in 100"
    if not np.isfinite(limit.light).any():
        upper.set_ylim(1, 100)
        title = "No companion is ruled out"
    upper.set(title=title, ylabel=LIGHT_LABEL, yscale="log")
    upper.yaxis.set(major_locator=LogLocator(subs=(1, 2, 3, 5, 7)), minor_formatter=NullFormatter())
    upper.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    upper.grid(color="0.9", lw=0.6)
    upper.legend(frameon=False)
    lower.plot(limit.searched_k, limit.support, color=MODEL_COLOUR, lw=1, label="In the data")
    lower.axhline(limit.threshold, color=GREY, ls="--", lw=1, label=f"Threshold: {limit.false_alarm:.1%} false alarms")
    top = 1.5 * max(limit.threshold, limit.support.max())
    lower.set(xlabel=r"$K_\mathrm{B}$ (km s$^{-1}$)", ylabel="Detection statistic", ylim=(-0.03 * top, top))
    lower.legend(frameon=False, ncols=2, loc="upper right")
    return figure
