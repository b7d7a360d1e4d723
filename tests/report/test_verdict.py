"""The verdict is shown with a result and with all that is made from it, and no statement contradicts it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from made_results import doubtful_result, made_result
from small_systems import small_run, small_run_file

import detwine
from detwine.cli.main import main
from detwine.core.errors import Notice
from detwine.core.result import Estimate
from detwine.core.settings import PATTERN_NAMES
from detwine.io.bootstrap_files import read_bootstrap
from detwine.io.scan_files import read_scan
from detwine.io.spectra import write_text_spectrum
from detwine.report import caveats, style
from detwine.report.latex import latex_table
from detwine.report.page_tables import rival_table, trial_table
from detwine.report.quantities import facts
from detwine.report.study_summaries import bootstrap_summary, scan_summary

CASES = [
    ([], "secure", "No check found a cause"),
    (["bad-epoch"], "secure", "No check found a cause"),
    (["bad-epoch", "alias"], "doubtful", "nother orbit fits about as well"),
    (["alias", "no-convergence"], "failed", "he fit has not converged and another orbit"),
]


def warned(*codes, **changes):
    return made_result(warnings=[Notice(code, f"About {code}.") for code in codes], **changes)


@pytest.mark.parametrize(("codes", "verdict", "reason"), CASES)
def test_every_view_of_a_result_has_its_verdict(tmp_path, codes, verdict, reason):
    result = warned(*codes)
    first = result.summary().split("\n\n")[0]
    assert first.startswith(f"Verdict: {verdict}\n") and reason in " ".join(first.split())
    assert f"Verdict: {verdict}.</b> {result.reasons}" in result._repr_html_()

    detwine.write_result(result, tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert record["verdict"] == verdict and reason in record["reasons"]
    assert fits.getval(tmp_path / "spectrum_b.fits", "VERDICT") == verdict
    assert f"verdict {verdict}" in (tmp_path / "velocities.ecsv").read_text()

    table = latex_table(result)
    assert f"% Verdict: {verdict}. {result.reasons}\n" in table
    captions = re.findall(r"\\caption\{.*", table)
    assert [f"is {verdict}: " in own and reason in own for own in captions] == [verdict != "secure"] * 2


@pytest.mark.parametrize(
    "words",
    [
        ["masses", "--inclination", "80"],
        ["gamma", "template.txt"],
        ["plan"],
        ["periodogram"],
        ["orbit", "--period", "20.54"],
        ["adjust", "--light", "0.6", "0.4", "--out", "new"],
        ["adjust", "--subtract", "b", "--out", "new"],
    ],
    ids=" ".join,
)
def test_the_tools_pass_on_the_verdict_and_the_warnings(tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(tmp_path)
    result = warned("bad-epoch", "alias", count=20, settings={"output": {"report": False}})
    result.derived["m_sin3i_b"] = Estimate(1.7, 0.05)
    detwine.write_result(result, "result")
    write_text_spectrum(tmp_path / "template.txt", result.spectra["a"])
    command = [words[0], "result", *words[1:]]
    assert main(command) == 0
    text = capsys.readouterr().out
    assert text.startswith("Verdict of the result: doubtful\n  Another orbit fits")
    assert "[bad-epoch] About bad-epoch." in text and "[alias] About alias." in text
    if words[0] in ("masses", "periodogram", "orbit"):
        assert main([*command, "--json"]) == 0
        record = json.loads(capsys.readouterr().out)
        assert (record["verdict"], record["reasons"]) == ("doubtful", result.reasons)
        assert record["warnings"][-1] == {"code": "alias", "message": "About alias."}


def test_what_is_made_without_a_result_has_no_verdict():
    epochs = made_result().epochs
    table = {"time": epochs["time"], "rv_a": epochs["rv_a_measured"]}
    assert detwine.fit_orbit(table, orbit={"period": 20.54}).verdict == detwine.plan(small_run()).verdict == ""


def test_a_scan_and_a_bootstrap_keep_the_fits_verdict_apart_from_their_own_warnings(tmp_path, monkeypatch):
    from detwine.workflows import scan

    result = detwine.fit(small_run_file(tmp_path / "star"), tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    record["warnings"] = [{"code": code, "message": "Of the fit."} for code in ("bad-epoch", "alias")]
    (tmp_path / "result.json").write_text(json.dumps(record))
    # A refit that stops short is the scan's trouble, and does not make the fit a failure.
    monkeypatch.setattr(scan, "_warnings", lambda *_: [Notice("no-convergence", "Of the scan.")])
    scanned = detwine.scan(tmp_path, x=("k_a", 39, 41, 2), y=("k_b", 49, 51, 2))
    resampled = detwine.bootstrap(tmp_path, samples=3)
    assert scanned.warnings[0].message == "Of the scan."
    for found, summary in (
        *((own, scan_summary) for own in (scanned, read_scan(tmp_path, result.orbit))),
        *((own, bootstrap_summary) for own in (resampled, read_bootstrap(tmp_path))),
    ):
        assert [notice.code for notice in found.warnings[-2:]] == ["bad-epoch", "alias"]
        assert summary(found).startswith("Verdict of the result: doubtful\n  Another orbit")

    for name, read in (
        ("scan", lambda: read_scan(tmp_path, result.orbit)),
        ("bootstrap", lambda: read_bootstrap(tmp_path)),
    ):
        stored = json.loads((tmp_path / f"{name}.json").read_text())
        del stored["verdict"], stored["reasons"]  # as earlier releases wrote it
        (tmp_path / f"{name}.json").write_text(json.dumps(stored))
        assert read().verdict == "" and read().warnings


def test_intervals_are_said_to_agree_only_if_all_do():
    result = doubtful_result()
    by_range = result.diagnostics["by_range"]
    assert facts(result)["K by range"].startswith("3 intervals disagree, and 1 was left out of K (")
    by_range["ranges"][1]["left_out"], by_range["freedom"] = False, 2
    assert facts(result)["K by range"].startswith("3 intervals agree (")
    assert "3 intervals disagree (" in facts(replace(result, warnings=[Notice("ranges-disagree", "")]))["K by range"]
    by_range["disagree"] = ["k_a"]
    assert facts(result)["K by range"].startswith("3 intervals disagree (")


def test_rivals_and_trials_name_their_model():
    result, orbit = made_result(), {"period": 20.54, "k_a": 61.5}
    assert len(rival_table(result).head) == 3 and trial_table(result) is None
    result.diagnostics["rivals"].append({"delta_chi2": 4.0, "orbit": orbit, "model": "a <third> star beside B"})
    assert "A <third> star beside B, score + 4.0: period 20.54, k_a 61.5" in result.summary()
    assert [row[0].html for row in rival_table(result).rows] == ["The same", "A &lt;third&gt; star beside B"]
    result.diagnostics["trials"] = [
        {"model": "steady lines", "gain": gain, "margin": 12.0, "orbit": orbit} for gain in (-230.04, 3.0, None)
    ]
    table = trial_table(result)
    assert [[cell.html for cell in row] for row in table.rows] == [
        ["Steady lines", gain, "61.50"] for gain in ("\u2212230.0", "+3.0", "")
    ]
    assert "a difference of 12.0 decides" in table.caption.html


def test_a_faint_star_is_told_from_an_undetected_one_by_the_data():
    result = warned("too-faint", "no-companion", components=("a", "b", "c"))
    result.epochs["rv_b_measured"][:] = result.epochs["rv_c_measured"][:] = np.nan
    for support, undetected in (({"b": 90.0, "c": 2.0}, ["c"]), ({"b": -1.0, "c": 60.0}, ["b"])):
        result.diagnostics["support"] = {"a": 1e5, **support}
        assert caveats.undetected_stars(result) == undetected
    assert caveats.undetected_stars(replace(result, warnings=result.warnings[1:])) == ["b", "c"]
    assert caveats.undetected_stars(replace(result, warnings=result.warnings[:1])) == []


def test_each_pattern_has_its_own_label_and_colour():
    assert [style.component_label(name) for name in PATTERN_NAMES[:2]] == ["Pattern", "Pattern 2"]
    assert len({style.GREY, *map(style.colour_of, PATTERN_NAMES)}) == len(PATTERN_NAMES) + 1
