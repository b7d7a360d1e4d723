"""The measured velocities as LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from made_results import ORBIT, doubtful_result, made_result

from detwine import write_report
from detwine.core.errors import Notice
from detwine.core.result import Estimate
from detwine.report.caveats import epoch_notes, undetected_stars
from detwine.report.epoch_tables import epoch_table
from detwine.report.latex import latex_table

TRAP = r"\input{x} 5% & $_#^~"


def velocity_rows(latex):
    lines = latex.partition("radial velocities")[2].splitlines()
    return [[cell.strip() for cell in re.split(r"(?<!\\)&", line[:-2])] for line in lines if line.endswith(r"\\")]


def test_it_has_the_measured_velocities_and_their_errors():
    result = made_result()
    result.epochs["rv_b_measured"][3] = np.nan
    head, *rows = velocity_rows(latex_table(result))
    assert head == ["Epoch", "BJD", "Phase", *(rf"$v_\mathrm{{{star}}}$ (km\,s$^{{-1}}$)" for star in "AB")]
    np.testing.assert_allclose([float(row[1].strip("$")) for row in rows], result.epochs["time"], rtol=0, atol=1e-5)
    assert [row[3] for row in rows] == [rf"${value:.2f} \pm 0.40$" for value in result.epochs["rv_a_measured"]]
    assert rows[3][4] == r"\ldots"


def test_it_says_what_a_reader_must_know():
    result = doubtful_result()
    result.diagnostics["velocity_jitter"] = {"a": 2.71, "b": 0.0}
    result.epochs["v_instrument"] = np.linspace(-0.2, 0.2, 8)
    head, *rows = velocity_rows(latex := latex_table(result))
    assert head[4:] == ["Weight", "Note"]
    assert [rows[index][4:] for index in (0, 1, 6)] == [["$1.00$", ""], ["$0.25$", ""], ["$0.99$", "moonlit"]]
    for words in ("taken to be $-5.6$ km/s", "further scatter of 2.7 km/s", "Star B was not detected", "taken out"):
        assert words in latex
    assert "taken to be" not in latex_table(made_result(orbit=ORBIT | {"gamma": Estimate(-5.6, 0.2)}))


def test_a_weight_that_the_result_does_not_state_is_not_made_up():
    result = doubtful_result()
    del result.epochs["weight"]
    assert velocity_rows(latex_table(result))[0][4:] == ["Note"]
    assert [note.partition(" χ²")[0] for note in epoch_notes(result) if note] == ["moonlit: reduced"] * 2
    assert "down-weighting" not in epoch_table(result).caption.html


def test_a_star_that_is_too_faint_for_single_epochs_is_still_detected():
    result = doubtful_result()
    result.epochs["rv_a_measured"][:] = np.nan
    result.warnings.append(Notice("too-faint", "Star A shows in the series as a whole but not in single epochs."))
    assert undetected_stars(result) == ["b"]
    assert "radial velocities" not in latex_table(result)


def test_a_result_without_an_orbit_has_it_too(tmp_path):
    write_report(made_result(orbit={}, derived={}), tmp_path, figures=None)
    head, *rows = velocity_rows(latex := (tmp_path / "orbit.tex").read_text())
    assert (len(rows), "Phase" in head) == (8, False)
    assert "zero point of the velocities was not measured" in latex


def long_series():
    result = doubtful_result(count=80, pixels=60)
    result.epochs["instrument"] = np.array([TRAP, "FIES"] * 40)
    return result


def test_a_long_one_is_continued_and_users_text_stays_text():
    latex = latex_table(long_series())
    rows = [row for row in velocity_rows(latex) if row[0] != "Epoch"]
    assert [row[0] for row in rows] == [f"${count}$" for count in range(1, 81)]
    assert latex.count("Velocities, continued.") == 2
    assert rows[0][4] == r"\textbackslash{}input\{x\} 5\% \& \$\_\#\textasciicircum{}\textasciitilde{}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex on the PATH")
def test_it_compiles_without_a_package(tmp_path):
    write_report(long_series(), tmp_path, figures=None)
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{orbit}\end{document}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert b"Float too large" not in done.stdout
