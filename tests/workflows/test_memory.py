"""The memory budget, on whole processes."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import detwine
from detwine.workflows.system import cgroup_limits


def command(*words):
    return subprocess.run([sys.executable, "-m", "detwine", *map(str, words)], capture_output=True, text=True)


def test_the_least_budget_is_named_kept_and_gives_the_same_bits(tmp_path):
    series = detwine.simulate(
        epochs=8, pixels=40_000, orbit={"k_a": 90, "k_b": 110}, continuum_tilt=0.01 * np.arange(8)
    )
    series.spectra[3].flux[20_000] -= 0.09  # an outlier to reject between two uses of the factor
    detwine.rebin(series.run.replace(output={"report": False}), out=tmp_path / "data")
    run_file = tmp_path / "data" / "run.toml"
    refused = command("separate", run_file, "--memory", "50MB", "--out", tmp_path / "refused")
    assert refused.returncode == 2 and not (tmp_path / "refused").exists()
    least = int(re.search(r"at least (\d+) MB", refused.stderr)[1])

    results = []
    for name, budget in (("tight", least), ("roomy", 4000)):
        assert command("separate", run_file, "--memory", f"{budget}MB", "--out", tmp_path / name).returncode == 0
        results.append(detwine.read_result(tmp_path / name))
    tight, roomy = results
    assert tight.peak_memory < least * 1e6 < roomy.peak_memory
    assert tight.diagnostics["ranges"][0]["solver"]["recomputed_fraction"] > 0.5 and tight.epochs["rejected"][3]
    for name in "ab":
        assert np.array_equal(tight.spectra[name].flux, roomy.spectra[name].flux)
        assert np.array_equal(tight.spectra[name].error, roomy.spectra[name].error)


def test_dry_run_ranks_the_solvers_and_writes_nothing():
    estimate = detwine.estimate_memory(detwine.simulate(pixels=20_000).run.replace(solver={"memory": "50GB"}))
    least = {name: sizes["least"] for name, sizes in json.loads(json.dumps(estimate))["solvers"].items()}
    assert least["cholesky"] <= least["lsqr"] < least["amg"] < estimate["budget"] < least["dense"]
    assert least["dense"] > 2 * 8 * (20 * 20_000) * (2 * 20_000)  # the matrix and its left singular vectors


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/slurm/job", {"slurm/job/memory.max": "max", "slurm/memory.max": "700"}),
        ("4:cpu,memory:/slurm/job", {"memory/slurm/job/memory.limit_in_bytes": "700"}),
    ],
)
def test_control_group_limits_are_found(line, files, tmp_path):
    (tmp_path / "cgroup").write_text(f"3:pids:/other\n{line}\n")
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert cgroup_limits(tmp_path / "cgroup", tmp_path) == [700]


def test_a_budget_too_small_to_iterate_in_takes_the_factor(monkeypatch):
    monkeypatch.setattr("detwine.solvers.base.AT_ONCE", 10**6)  # as on millions of pixels, where the factor needs less
    run = detwine.simulate(epochs=8, pixels=3000, orbit={"k_a": 130, "k_b": 150}).run.replace(data={"step": 1.5})
    roomy, tight = (detwine.fit(run.replace(solver={"memory": size})) for size in ("1000GB", "20GB"))
    assert (roomy.solver, tight.solver) == ("lsqr", "cholesky")
    assert tight.orbit["k_b"].value == pytest.approx(roomy.orbit["k_b"].value, abs=0.05 * roomy.orbit["k_b"].error)
