"""How far a result can be trusted. It follows from the warnings alone, so the two never disagree."""

from collections.abc import Iterable

from detwine.core.errors import Notice
from detwine.core.words import listed

SECURE, DOUBTFUL, FAILED = "secure", "doubtful", "failed"

# By warning code, the reason as a clause. Other warnings say what the errors already allow for.
_REASONS = {
    FAILED: {
        "interrupted": "the fit was stopped",
        "no-convergence": "the fit has not converged",
        "no-lines": "no star's lines stand out of the noise",
        "barycentric-sign": "the barycentric correction seems to be wrong",
        "barycentric-missing": "the barycentric correction seems to be missing",
        "wrong-period": "the period seems to be wrong",
        "apsidal-motion": "the orbit seems to turn",
    },
    DOUBTFUL: {
        "other-eclipse": "the stars' names may be exchanged",
        "poor-fit": "the model fits badly",
        "unsettled": "the fit does not settle on one orbit",
        "alias": "another orbit fits about as well",
        "untried-model": "another model could not be tried",
        "no-motion": "a star is not seen to move",
        "undetermined": "the data do not tell every element",
        "at-bound": "an element ends on a limit",
        "poor-coverage": "the spectra cover the orbit poorly",
        "narrow-windows": "the intervals of wavelength are too short for the motion",
        "outside-conflict": "the spectra contradict what the run gives",
        "solver-stopped": "the solver stopped short of its tolerance",
        "unsmoothed": "the errors of an unsmoothed fit are too small",
        "earlier-model": "an earlier release chose the model",
    },
}


def verdict_of(warnings: Iterable[Notice]) -> str:
    codes = {notice.code for notice in warnings}
    return next((verdict for verdict, reasons in _REASONS.items() if codes & set(reasons)), SECURE)


def doubts_of(warnings: Iterable[Notice]) -> str:
    """The reasons as a part of a sentence; empty for a secure result."""
    codes = {notice.code for notice in warnings}
    clauses = [reasons[code] for reasons in _REASONS.values() for code in reasons if code in codes]
    return listed(clauses)


def reasons_of(warnings: Iterable[Notice]) -> str:
    """A sentence or two."""
    notices = list(warnings)
    if not (listed := doubts_of(notices)):
        return "No check found a cause to doubt the result." + bool(notices) * " The warnings say what to keep in mind."
    return f"{listed[0].upper()}{listed[1:]}. The warnings say what to do."
