"""The methods paragraph says what was done in that run, and nothing else."""

import re
from pathlib import Path

import pytest
from made_results import add_other_light, doubtful_result
from small_systems import small_run

import detwine
from detwine.report.latex import latex_methods

ROOT = Path(__file__).parents[2]


def paragraph(result):
    return " ".join(line for line in latex_methods(result).splitlines() if not line.startswith("%"))


@pytest.mark.parametrize(
    ("job", "sections", "said", "unsaid"),
    [
        (
            detwine.fit,
            {},
            ["10 spectra", "pixels of 4 km/s", "marginal likelihood", "Gauss-Newton", "held $P$ fixed", "secure."],
            ["envelope", "masked", "given, and not", "allows for", "lower weight"],
        ),
        (
            detwine.separate,
            {"model": {"smoothing": 0, "light": [0.7, 0.3]}, "data": {"mask": [[5010, 5011]], "normalise": True}},
            ["No smoothing", "given, and not fitted", "upper envelope", "masked 1 interval"],
            ["penalty", "continuum of each", "Keplerian", "errors of", "rejected"],
        ),
        (
            detwine.fit,
            {"fit": {"vary": ["velocities", "light"]}, "model": {"continuum": "none"}},
            ["velocities in each observation were fitted", "then fitted through them", "changes of the light"],
            ["directly", "continuum of each", "We adopted"],
        ),
    ],
)
def test_it_follows_the_run(job, sections, said, unsaid):
    text = paragraph(job(small_run().replace(**sections)))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_it_says_what_is_doubtful_and_is_written_with_the_report(tmp_path):
    add_other_light(result := doubtful_result())
    result.diagnostics["rivals"][0]["model"] = r"a star \input{x} <b>"
    result.diagnostics["trends"] = {"drift_ab": {"value": 1.0, "error": 0.2}}
    detwine.write_result(result, tmp_path)
    page = detwine.write_report(result, tmp_path, figures=None).read_text(encoding="utf-8")
    text = (tmp_path / "methods.tex").read_text(encoding="ascii")
    for words in (
        *("allows for airglow and tellurics", "2 were given a lower weight", r"leave out 5105.1 to 5110.2 \AA{}"),
        *("Star B was not detected", "doubtful: the spectra cover the orbit poorly.", r"\textbackslash{}input\{x\}"),
    ):
        assert words in text
    assert "We also fitted a linear drift of the pair's velocity." in text
    assert "do not rule out: a star \\input{x} &lt;b&gt;." in page
    detwine.write_result(result, tmp_path)
    assert not (tmp_path / "methods.tex").exists()


def test_an_earlier_releases_result_is_not_credited_with_later_methods():
    text = paragraph(detwine.read_result(ROOT / "tests" / "fixtures" / "result_v1"))
    assert "detwine 0.1.0" in text and "continuum" not in text


def test_the_citation_is_of_this_version():
    assert re.findall(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE) == [detwine.__version__]
