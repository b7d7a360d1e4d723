"""Hypotheses that the data do not rule out, and the intervals of K that cover them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine.fitting import claims
from detwine.fitting.driver import Fit
from detwine.fitting.hypothesis import HOPELESS, Trial
from detwine.fitting.kinds.pattern import PATTERN

_APART = 3.0  # errors


@dataclass(frozen=True)
class Rival:
    trial: Trial
    loss: float  # in score, against the best hypothesis
    orbit: dict[str, float]  # with the stars named as the best has them

    def to_dict(self) -> dict[str, Any]:
        return {"delta_chi2": max(self.loss, 0.0), "orbit": self.orbit, "model": self.trial.words}


def rivals_of(fit: Fit) -> list[Rival]:
    """The trials that lost by less than the margin. A pattern may be no more than the stars' own misfit, so the
    model without it is one too, whatever it scores. So is a freer model in which the lines move otherwise: if the
    best were right, more freedom would only widen the errors (Hausman 1978, Econometrica 46, 1251)."""
    score, best, found = fit.state.score, fit.best.point.elements, []
    for trial in fit.state.tried if score else ():
        assert score
        loss, orbit = score.gain_over(trial.score), trial.orbit
        errors = {name: error for name, error in trial.errors.items() if error and name in fit.amplitude_errors}
        if {"k_a", "k_b"} <= set(trial.errors) and np.cos(_angle(orbit, best)) < 0:
            errors = {"k_a": errors.get("k_b", np.inf), "k_b": errors.get("k_a", np.inf)}
            orbit = orbit | {"k_a": orbit["k_b"], "k_b": orbit["k_a"], "omega": (orbit["omega"] + 180) % 360}
        differs = trial.is_freer and any(abs(orbit[k] - best[k]) > _APART * error for k, error in errors.items())
        if loss < score.margin * (HOPELESS if differs else 1) or trial.key == claims.key(PATTERN.name):
            found.append(Rival(trial, loss, orbit))
    return found


def _angle(one: dict[str, float], other: dict[str, float]) -> float:
    """Between the mean longitudes of their stars A."""
    return float(
        np.radians(one["omega"] - other["omega"]) + 2 * np.pi * (other["t_peri"] - one["t_peri"]) / one["period"]
    )


def covering(rivals: list[Rival], name: str, value: float, ends: tuple[float, float]) -> tuple[float, float]:
    """An interval of a semi-amplitude, widened to each rival that lies outside it, with a share of its own error."""
    low, high = ends
    for rival in (rival for rival in rivals if name in rival.trial.errors and name in rival.orbit):
        if not ends[0] <= rival.orbit[name] <= ends[1]:
            gap = rival.orbit[name] - value
            reach = value + np.sign(gap) * np.hypot(gap, min(rival.trial.errors[name], abs(gap)))
            low, high = max(min(low, reach), 0.0), max(high, reach)
    return float(low), float(high)
