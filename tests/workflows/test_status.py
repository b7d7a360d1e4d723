import subprocess
import sys

from small_systems import small_run

import detwine


def test_a_process_that_has_fitted_nothing_reads_a_fits_status(tmp_path):
    detwine.fit(small_run(), tmp_path)
    done = subprocess.run([sys.executable, "-m", "detwine", "status", tmp_path], capture_output=True, text=True)
    assert done.stdout.startswith("The fit is finished"), done.stderr
