"""The measured velocities as LaTeX."""

import re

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


# These are known to compile with pdflatex in the class article, with no package. Compile any that you add.
TEXT_COMMANDS = {
    *("begin", "end", "centering", "caption", "smallskip", "footnotesize", "setlength", "tabcolsep", "makebox"),
    *("linewidth", "hline", "noalign", "ldots", "AA", "textbackslash", "textasciicircum", "textasciitilde"),
}
MATH_COMMANDS = {"mathrm", "pm", "times", "sin", "cos", "omega", "gamma", "sigma", "odot"}


def latex_faults(latex):
    """What would stop LaTeX, as far as that can be told without it."""
    source = re.sub(r"(?m)%.*", "", re.sub(r"\\[\\,#$%&_{}]", " ", latex))
    parts = source.split("$")
    text, maths = " ".join(parts[::2]), parts[1::2]
    faults = ["not ASCII"] * (not latex.isascii()) + ["unpaired $"] * (len(parts) % 2 == 0)
    faults += set(re.findall(r"\\([A-Za-z]+|.)", text)) - TEXT_COMMANDS
    faults += set(re.findall(r"\\([A-Za-z]+|.)", " ".join(maths))) - MATH_COMMANDS
    faults += re.findall(r"[#_^]", text)
    for part in (text, *maths):
        depths = np.cumsum([0, *((mark == "{") - (mark == "}") for mark in part)])
        faults += ["unpaired brace"] * bool(depths.min() or depths[-1])
    text = re.sub(r"(?s)\\begin\{(table\*?)\}(.*?)\\end\{\1\}", r"\2", text)
    tabular = re.compile(r"\\begin\{tabular\}\{(\w+)\}(.*?)\\end\{tabular\}", re.DOTALL)
    for columns, body in tabular.findall(text):
        rows = [row for row in body.splitlines() if row and not row.startswith(r"\hline")]
        faults += ["wrong number of cells" for row in rows if row.count("&") != len(columns) - 1]
    return faults + re.findall(r"&|\\begin|\\end", tabular.sub("", text))


@pytest.mark.parametrize("result", [long_series(), made_result(components=("a", "b", "c"))], ids=["long", "triple"])
def test_it_is_latex_that_needs_no_package(result, tmp_path):
    write_report(result, tmp_path, figures=None)
    for name in ("orbit.tex", "methods.tex"):
        assert latex_faults((tmp_path / name).read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    ("sound", "broken"),
    [
        (r"\hline", r"\toprule"),
        (r"\end{table*}", r"\end{table}"),
        (r"\end{tabular}}", r"\end{tabular}"),
        (r"$\omega$", r"\omega"),
        ("Phase &", "Phase"),
        *((f"\\{mark}", mark) for mark in "%&$_#"),
        ("FIES", "FIÉS"),
    ],
)
def test_the_check_of_latex_finds_faults(sound, broken):
    assert latex_faults(latex_table(long_series()).replace(sound, broken, 1))


def test_only_a_wide_table_spans_both_columns_of_a_page():
    assert re.findall(r"\\begin\{(table\*?)\}", latex_table(made_result())) == ["table", "table*"]
