import numpy as np
import pytest
from made_results import ORBIT, made_result

from detwine.core.result import Estimate
from detwine.report.quantities import rounded
from detwine.report.summary import summary
from detwine.report.tool_summaries import ccf_summary
from detwine.tools.ccf import CrossCorrelation


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (68.6137, 0.0234, ("68.614", "0.023")),
        (2458997.01234, 0.00312, ("2458997.0123", "0.0031")),
        (1.23456, 0.0996, ("1.23", "0.10")),
        (12345.6, 678, ("12350", "680")),
        (-0.0001, 0.25, ("0.00", "0.25")),
        (63.3271047, None, ("63.3271047", "")),
    ],
)
def test_the_error_sets_the_digits(value, error, expected):
    assert rounded(value, error) == expected


def words(result):
    return " ".join(summary(result).split())


def test_the_summary_says_it_all():
    text = words(made_result(orbit={**ORBIT, "omega": Estimate(None)}))
    for expected in (
        *("k_a 68.614 +- 0.023 km/s", "period 20.54 d (fixed)", "omega undetermined", "2.431 +- 0.071 Msun"),
        *("r 2.60641", "reduced 1.016", "Q_d 0.228", "converged after 9 iterations", "0.41 s", "123 MB"),
        *("taken as barycentric", "[poor-coverage] The epochs", "chi2 + 31.2: period 10.27"),
    ):
        assert expected in text


def test_an_element_without_an_error_is_called_fixed_only_if_it_was():
    bare = {name: Estimate(estimate.value) for name, estimate in ORBIT.items()}
    stopped = words(made_result(orbit=bare, converged=False))
    assert "68.6137 km/s (no error estimate)" in stopped
    assert "20.54 d (fixed)" in stopped
    assert "NOT converged" in stopped
    assert "68.6137 km/s (given)" in words(made_result(orbit=bare, method="none"))


def test_file_names_cannot_steer_the_terminal():
    assert "\x1b" not in summary(made_result(assumptions=["\x1b[2Jx.fits was taken as barycentric."]))
    epochs = {"file": np.array(["\x1b[2Jx.fits"]), "rv_a": np.ones(1)}
    assert " [2Jx.fits" in ccf_summary(
        CrossCorrelation(epochs, np.ones(1), np.ones(1), {}, np.ones(1), None, [], np.zeros(1))
    )
