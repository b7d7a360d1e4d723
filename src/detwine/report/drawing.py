"""The settings under which every figure is drawn."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib

_SETTINGS: Any = {"font.size": 9, "axes.linewidth": 0.6, "pdf.fonttype": 42}


def own_style() -> AbstractContextManager[None]:
    """The user's matplotlibrc may ask for LaTeX, a dark page or a layout that does not suit these figures."""
    defaults = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
    return matplotlib.rc_context(defaults | _SETTINGS)
