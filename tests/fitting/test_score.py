"""The score, the rule of acceptance, the proposals and the claims, each on its own."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from small_systems import small_series

import detwine
from detwine.core.verdict import verdict_of
from detwine.errors.rivals import covering
from detwine.fitting.driver import Fit
from detwine.fitting.hypothesis import MARGIN, Score, Trial
from detwine.fitting.kinds.choices import KINDS
from detwine.fitting.kinds.kind import Signs
from detwine.fitting.names import following, with_names_traded
from detwine.fitting.proposals.order import proposals
from detwine.fitting.proposals.proposal import afresh
from detwine.fitting.proposals.rest_light import with_spectrum
from detwine.fitting.refit import refit
from detwine.fitting.state import FitState
from detwine.fitting.terms.outliers import Outliers
from detwine.fitting.terms.weights import Weights
from detwine.model.term import BARYCENTRE, OBSERVER
from detwine.outcome.doubts import _about_models
from detwine.workflows.job import Job


def refined(run):
    """A fit that has made no trial yet."""
    with Job(run, fitting=True).prepared(None) as (data, machine):
        fit = Fit(run, data, machine, FitState())
        fit._search()
        fit._next = lambda proposals: None
        fit.step_until("look-again")
        return fit


@pytest.fixture(scope="module")
def clean():
    return refined(small_series(epochs=12, pixels=700).run)


@pytest.fixture(scope="module")
def triple():
    made, third = small_series(epochs=12, pixels=700), small_series(seed=5, pixels=700).truth["a"]
    for spectrum in made.spectra:
        spectrum.flux += 0.1 * (third(spectrum.wavelength) - 1)
    return refined(made.run)


def gain(fit, hypothesis):
    return fit.evaluator.score(hypothesis).gain_over(fit.evaluator.score(fit.best))


def with_term(fit, term):
    return fit.best.changed(lambda index, mixture: mixture.with_terms(type(term), [term]))


def test_the_true_orbit_scores_better_than_its_neighbours(clean):
    point = clean.best.point
    for change in (-1, 1):
        other = point.on_orbit(point.elements | {"k_b": point.elements["k_b"] + change}, clean.data.timetable)
        assert gain(clean, clean.best.at(other)) < -MARGIN


def test_a_hypothesis_gains_nothing_by_distrusting_the_data(clean):
    lowered = Weights(epochs=np.where(np.arange(12) == 3, 0.1, 1.0), along=np.ones(1))
    rejected = Outliers(rejected=np.column_stack([np.full(20, 3), np.arange(300, 320)]))
    assert gain(clean, with_term(clean, lowered)) < -10 * MARGIN and gain(clean, with_term(clean, rejected)) < -MARGIN


def test_light_at_rest_wins_only_where_it_is(clean, triple):
    gains = [gain(fit, refit(fit.evaluator, with_spectrum(fit, fit.best))[0]) for fit in (clean, triple)]
    assert gains[0] < MARGIN and gains[1] > 10 * MARGIN


def test_no_caller_can_change_the_data_and_terms_leave_no_trace(clean):
    before = [array.copy() for array in clean.data.segments[0].arrays()]
    with pytest.raises(ValueError, match="read-only"):
        clean.data.segments[0].depth[0, 0] = 1
    gain(clean, with_term(clean, Weights(epochs=np.linspace(0.1, 1, 12), along=np.ones(1))))
    assert all(map(np.array_equal, before, clean.data.segments[0].arrays()))


def test_a_clean_fit_draws_no_proposal_and_a_triple_that_of_light_at_rest(clean, triple):
    assert [proposal.key for proposal in proposals(clean)] == []
    assert "rest" in [proposal.key for proposal in proposals(triple)]


def test_what_claims_more_must_win_by_a_margin_that_grows_with_the_signal():
    best = Score(*np.array([[1000.0], [100], [1], [0]]))
    better, worse = (replace(best, misfit=best.misfit + change) for change in (-2 * MARGIN, MARGIN / 2))
    assert better.replaces(best, claims_more=True) and not worse.replaces(best, claims_more=True)
    assert worse.replaces(best, claims_more=False) and not best.replaces(better, claims_more=False)
    assert not better.replaces(replace(best, signal=np.array([1e8])), claims_more=True)


def test_an_interval_reaches_a_rival_only_if_that_lies_outside_it():
    near, far = (Trial("", "", 0.0, MARGIN, {"k_a": k}, {"k_a": 3.0}) for k in (50.5, 60.0))
    assert covering([near], "k_a", 50.0, (49.0, 51.0)) == (49.0, 51.0)
    low, high = covering([near, far], "k_a", 50.0, (49.0, 51.0))
    assert low == 49 and 60 < high < 63


@pytest.mark.parametrize(
    ("frame", "centre", "height", "likeness", "name"),
    [
        (BARYCENTRE, 6563, 0.5, 0.0, "nebula"),
        (BARYCENTRE, 6100, 0.5, 0.0, None),  # no nebula emits there
        (BARYCENTRE, 6100, -0.3, 0.8, "third_star"),
        (BARYCENTRE, 6100, 0.3, -0.8, None),  # the mirror image of a star
        (OBSERVER, 6880, -0.3, 0.0, "tellurics"),
        (OBSERVER, 4500, -0.3, 0.0, None),  # the air has no lines there
    ],
)
def test_a_name_needs_evidence_of_its_own_kind(frame, centre, height, likeness, name):
    wavelength = np.linspace(centre - 50, centre + 50, 1000)
    depth = height * np.exp(-0.5 * ((wavelength - centre) / 0.5) ** 2)
    signs = Signs(frame, False, wavelength, depth, np.ones(10), likeness, contrast=0.3)
    kinds = [kind for kind in KINDS if kind.frame == frame and "rest_spectrum" in kind.forms]
    assert [kind.name for kind in kinds if kind.claims(signs)] == [name] * bool(name)


def test_the_log_lists_each_trial_and_the_summary_what_a_name_is_worth(hard_case, tmp_path):
    run = hard_case("third_star")[0].replace(data={"ranges": [[5300, 5350]]}, output={"report": False})
    result = detwine.fit(run, tmp_path)
    assert (tmp_path / "run.log").read_text().count("trial of") >= len(result.diagnostics["trials"]) > 1
    assert "sigma; without it, k_a" in result.terms["third_star"].summary


def test_no_share_of_the_light_leaves_0_to_1():
    made = small_series(epochs=12, pixels=700, light=[0.97, 0.03])
    made.spectra[4].flux[:] = 1 + 1.3 * (made.spectra[4].flux - 1)
    light = detwine.fit(made.run.replace(fit={"vary": ["orbit", "light"]})).epochs["light_a"]
    assert light.max() == pytest.approx(1, abs=1e-9) and light.argmax() == 4


def test_a_fresh_start_does_not_depend_on_the_trial_before_it(clean):
    expected = afresh(clean, clean.best.point).mixtures[0].generic
    clean.evaluator.apply(replace(clean.best, drift=np.linspace(-25, 25, 12)))
    assert afresh(clean, clean.best.point).mixtures[0].generic.smoothing == expected.smoothing
    assert not clean.evaluator.data.timetable.drift.any()


def test_hints_follow_the_stars_when_their_names_are_traded(clean):
    best = clean.best
    traded = following(best, with_names_traded(best.point, clean.run, clean.data.timetable)).hints
    for own, other in ((0, 1), (1, 0), (2, 3)):
        np.testing.assert_array_equal(traded.along(np.eye(4)[own]), best.hints.along(np.eye(4)[other]))


@pytest.mark.parametrize(
    ("orbit", "codes"),
    [
        ({"k_a": 51.0, "k_b": 80.0}, []),
        ({"k_a": 60.0, "k_b": 80.0}, ["hidden-star"]),
        ({"k_a": 80.0, "k_b": 80.0}, ["hidden-star", "undetermined"]),
        ({"k_a": 50.0}, ["hidden-star", "undetermined"]),
    ],
)
def test_a_rival_casts_doubt_only_if_it_leaves_the_masses_open(orbit, codes):
    known = SimpleNamespace(rivals=[Trial("rest", "", 0.0, MARGIN, orbit, {})], own_errors={"k_a": 1.0, "k_b": 1.0})
    notices = list(_about_models(known, SimpleNamespace(elements={"k_a": 50.0, "k_b": 80.0})))
    assert [notice.code for notice in notices] == codes
    assert verdict_of(notices) == ("doubtful" if "undetermined" in codes else "secure")
