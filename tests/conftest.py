import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command that a test starts would compile the package anew
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data in ../shared/data are absent")
    return folder


@pytest.fixture(scope="session")
def cases():
    """Small made files, each of which was once misread."""
    return Path(__file__).parent / "fixtures" / "cases"


@pytest.fixture(scope="session")
def hard_case(tmp_path_factory):
    """Writes a scenario of the independent simulators, and returns its run and its folder."""
    import mishaps
    import systems

    import detwine

    def written(scenario, **options):
        folder = tmp_path_factory.mktemp(scenario)
        getattr(mishaps if hasattr(mishaps, scenario) else systems, scenario)(folder, **{"seed": 50} | options)
        return detwine.read_run(folder / "run.toml").replace(solver={"threads": 1}), folder

    return written
