"""Time the desktop app's frames while it pans over long spectra: python bench/gui_pan.py [PIXELS [EPOCHS]]"""

import os
import sys
import time

import numpy as np
from PySide6.QtWidgets import QApplication

import detwine
from detwine.gui.jobs import Jobs
from detwine.gui.series_view import LoadedSeries, SeriesView
from detwine.gui.theme import apply_theme


def main(pixels: int = 200_000, epochs: int = 30) -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    apply_theme(app := QApplication([]))
    series = LoadedSeries(detwine.simulate(pixels=pixels, epochs=epochs, step=1.5, snr=50).run)
    view = SeriesView(Jobs())
    view.resize(1026, 650)  # its share of a 1366 x 768 window
    view.show()
    view.show_series(series)
    low, high = series.span
    for style in view.styles.buttons()[:2]:
        style.click()
        for share in (0.9, 0.1, 0.01, 0.001):
            seconds = []
            for start in low + (high - low) * np.linspace(0, 1 - share, 30):
                began = time.process_time()
                view.view.setXRange(start, start + share * (high - low), padding=0)
                app.processEvents()
                seconds.append(time.process_time() - began)
            print(f"{style.text()}, {share:.1%} of the range in view: {1e3 * np.median(seconds):.1f} ms a frame")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
