"""Hypotheses that the data do not rule out, and the intervals of K that cover them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine.fitting import claims
from detwine.fitting.driver import Fit
from detwine.fitting.hypothesis import Trial
from detwine.fitting.kinds.pattern import PATTERN


@dataclass(frozen=True)
class Rival:
    trial: Trial
    loss: float  # in score, against the best hypothesis
    orbit: dict[str, float]  # with the stars named as the best has them

    def to_dict(self) -> dict[str, Any]:
        return {"delta_chi2": max(self.loss, 0.0), "orbit": self.orbit, "model": self.trial.words}


def rivals_of(fit: Fit) -> list[Rival]:
    """The trials that lost by less than the margin. A pattern may be no more than the stars' own misfit, so the
    model without it is one too, whatever it scores."""
    score, best, found = fit.state.score, fit.best.point.elements, []
    for trial in fit.state.tried if score else ():
        assert score
        loss, orbit = score.gain_over(trial.score), trial.orbit
        if loss < score.margin or trial.key == claims.key(PATTERN.name):
            if {"k_a", "k_b"} <= set(trial.errors) and np.cos(_angle(orbit, best)) < 0:
                orbit = orbit | {"k_a": orbit["k_b"], "k_b": orbit["k_a"], "omega": (orbit["omega"] + 180) % 360}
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
