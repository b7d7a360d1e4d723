import shutil
from pathlib import Path

import pytest
from astropy.table import Table
from small_systems import small_run, small_run_file

import detwine
from detwine.cli.main import main
from detwine.io.batch_files import read_ledger
from detwine.report.study_summaries import batch_summary

FIXTURES = Path(__file__).parents[1] / "fixtures"


def names(runs, out):
    return [entry.name for entry in detwine.batch(runs, out)]


def test_names_are_distinct_and_stay_when_the_list_changes(tmp_path):
    north, south, other = (tmp_path / name for name in ("north/v1/run.toml", "south/V1/run.toml", "south/hd 7.toml"))
    out = tmp_path / "out"
    (out / "hd 7").mkdir(parents=True)
    assert names([north, south, north, other], out) == ["v1", "south-V1", "south-hd 7"]
    assert names([tmp_path / "v1.toml", south, tmp_path / "north/../north/v1/run.toml"], out)[1:] == ["south-V1", "v1"]
    assert not list((out / "hd 7").iterdir())


@pytest.mark.parametrize("runs", [[], [detwine.Run()], {"../up": "x"}, {"a": "x", "A": "y"}, {"batch.json": "x"}, [3]])
def test_runs_that_cannot_be_named_are_refused(runs, tmp_path):
    with pytest.raises(detwine.InputError):
        detwine.batch(runs, tmp_path)


def test_only_what_changed_is_done_again_and_nothing_is_lost(tmp_path):
    runs, out = [small_run_file(tmp_path / name) for name in ("same", "data", "settings")], tmp_path / "out"
    before = detwine.batch(runs, out)
    spectrum = sorted((tmp_path / "data" / "spectra").iterdir())[0]
    small_run_file(tmp_path / "another", seed=1)
    shutil.copy(tmp_path / "another" / "spectra" / spectrum.name, spectrum)
    runs[2].write_text(runs[2].read_text().replace("[model]", '[model]\nreject = "none"'))
    runs[0].write_text(runs[0].read_text() + '\n# a remark\n[solver]\nmemory = "3GB"\n')
    after = detwine.batch(runs, out)
    assert [entry.skipped for entry in after] == [True, False, False]
    assert after[0].orbit == before[0].orbit and after[1].orbit != before[1].orbit
    assert detwine.read_result(out / "data" / "earlier-1").orbit == before[1].orbit

    detwine.separate(runs[0], out / "same")
    assert not detwine.batch(runs[:1], out)[0].skipped
    assert detwine.batch(runs[:1], out, separate=True)[0].orbit["k_a"].error is None


def test_a_changed_table_of_light_or_velocities_is_not_skipped(tmp_path):
    light, velocities = tmp_path / "light.csv", tmp_path / "rv.csv"
    light.write_text("wavelength,light_a,light_b\n4900,0.6,0.4\n5100,0.6,0.4\n")
    velocities.write_text("time,rv_a\n2460001,10\n2460005,-20\n2460011,5\n")
    run = small_run(pixels=150).replace(model={"light_table": light}, data={"velocities": velocities})

    def outcome():
        (entry,) = detwine.batch({"star": run}, tmp_path / "out", separate=True)
        return entry.state, entry.skipped

    assert [outcome(), outcome()] == [("done", False), ("done", True)]
    for path, old, new in ((light, "5100,0.6,0.4", "5100,0.7,0.3"), (velocities, "-20", "-25")):
        path.write_text(path.read_text().replace(old, new))
        assert outcome() == ("done", False)


def test_an_unfinished_system_continues_from_its_checkpoint(tmp_path):
    run = small_run(rough_start=True)
    (entry,) = detwine.batch({"star": run.replace(fit={"max_iterations": 2})}, tmp_path)
    assert (entry.state, entry.verdict) == ("unconverged", "failed")
    assert "Failed\n  - star: The fit has not converged" in batch_summary([entry])
    (entry,) = detwine.batch({"star": run}, tmp_path)
    assert entry.state == "done" and entry.orbit == detwine.fit(run).orbit
    assert "from iteration 2" in (tmp_path / "star" / "run.log").read_text()


def test_an_interrupted_batch_leaves_its_table_and_goes_on(tmp_path):
    def interrupt(entry):
        raise KeyboardInterrupt

    runs = {"first": small_run(), "second": small_run(seed=1)}
    with pytest.raises(KeyboardInterrupt):
        detwine.batch(runs, tmp_path, separate=True, progress=interrupt)
    assert list(Table.read(tmp_path / "batch.ecsv")["state"]) == ["done", "pending"]
    assert [entry.skipped for entry in detwine.batch(runs, tmp_path, separate=True)] == [True, False]


def test_the_command_reports_a_bad_system_in_its_table_and_status(tmp_path, capsys):
    bad = tmp_path / "bad.toml"
    bad.write_text("[orbit]\nperiodd = 3\n")
    words = ["batch", str(bad), str(small_run_file(tmp_path / "good")), "--out", str(tmp_path / "out")]
    assert main(words) == 2
    printed = capsys.readouterr()
    assert "1 of 2 systems failed" in printed.err
    assert [line.split()[2] for line in printed.out.splitlines()[1:4]] == ["verdict", "failed", "secure"]
    table = Table.read(tmp_path / "out" / "batch.ecsv")
    assert list(table["state"]) == ["failed", "done"] and "Did you mean 'period'" in table["message"][0]
    assert list(table["verdict"]) == ["failed", "secure"] and table["reasons"][1].startswith("No check")
    assert abs(table["k_b"][1] - 50) < 4 * table["k_b_error"][1] < 1


def test_a_batch_of_an_earlier_release_is_kept_and_its_table_gains_the_verdict(tmp_path):
    run, out = (shutil.copytree(FIXTURES / name, tmp_path / name) for name in ("fit_v1", "batch_v1"))
    before = Table.read(out / "batch.ecsv")
    (entry,) = detwine.batch([run / "run.toml"], out)
    after = Table.read(out / "batch.ecsv")
    assert entry.skipped and list(after["verdict"]) == ["secure"]
    assert set(after.colnames) == {*before.colnames, "verdict", "reasons"} and after["k_b"][0] == before["k_b"][0]


def test_the_ledger_of_format_1_is_read_and_others_are_left_alone(tmp_path):
    path = Path(shutil.copy(FIXTURES / "batch_v1.json", tmp_path / "batch.json"))
    assert read_ledger(tmp_path)["south-V1"] == {"run": "../south/V1/run.toml", "finished": ""}
    for text, cause in (('{"format_version": 2}', "newer format"), (path.read_text()[:50], "damaged")):
        path.write_text(text)
        with pytest.raises(detwine.InputError, match=cause):
            detwine.batch(["run.toml"], tmp_path)
        assert path.read_text() == text
