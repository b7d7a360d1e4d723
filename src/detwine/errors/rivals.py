"""Hypotheses that the data do not rule out, and the intervals of K that cover them."""

from dataclasses import replace

import numpy as np

from detwine.fitting import claims
from detwine.fitting.driver import Fit
from detwine.fitting.hypothesis import BEHIND, Trial
from detwine.fitting.kinds.pattern import PATTERN

_DIFFERS = 2.5**2  # errors; of hot pairs without a third star, a fifth get this far by chance
_TRADED = {"k_a": "k_b", "k_b": "k_a"}


def rivals_of(fit: Fit) -> list[Trial]:
    """The trials that the data do not rule out, with the stars named as the best has them. A pattern may be no more
    than the stars' own misfit, so the model without it is always a rival, whatever it scores."""
    best, found = fit.best.point.elements, []
    # A resting star and light at rest stand in for each other, and the star is preferred.
    resting = [fit.parameters.amplitude_names[star] for star in fit.resting_stars]
    moving = fit.amplitude_errors.keys() - resting
    for trial in fit.state.tried:
        if not resting:  # then a trial's resting star is only light at rest, and says nothing of the partner's K
            orbit, errors = (
                {k: v for k, v in own.items() if k not in trial.resting} for own in (trial.orbit, trial.errors)
            )
            trial = replace(trial, orbit=orbit, errors=errors)
        if trial.errors and "k_b" in best and np.cos(_angle(trial.orbit, best)) < 0:
            trial = _with_names_traded(trial)
        is_open = trial.gain > -trial.margin
        if trial.is_freer:
            is_open = (
                trial.gain > -BEHIND * trial.margin and trial.distance(best, moving) + max(trial.gain, 0) > _DIFFERS
            )
        if is_open or trial.key == claims.key(PATTERN.name):
            found.append(trial)
    return found


def _with_names_traded(trial: Trial) -> Trial:
    orbit, errors = ({_TRADED.get(k, k): value for k, value in own.items()} for own in (trial.orbit, trial.errors))
    return replace(trial, orbit=orbit | {"omega": (orbit["omega"] + 180) % 360}, errors=errors)


def _angle(one: dict[str, float], other: dict[str, float]) -> float:
    """The difference of the mean longitudes of two orbits' stars A, in radians."""
    return float(
        np.radians(one["omega"] - other["omega"]) + 2 * np.pi * (other["t_peri"] - one["t_peri"]) / one["period"]
    )


def covering(rivals: list[Trial], name: str, value: float, ends: tuple[float, float]) -> tuple[float, float]:
    """An interval of a semi-amplitude, widened to each rival that lies outside it, with a share of its own error."""
    low, high = ends
    for rival in (rival for rival in rivals if name in rival.errors and name in rival.orbit):
        if not ends[0] <= rival.orbit[name] <= ends[1]:
            gap = rival.orbit[name] - value
            reach = value + np.sign(gap) * np.hypot(gap, min(rival.errors[name], abs(gap)))
            low, high = max(min(low, reach), 0.0), max(high, reach)
    return float(low), float(high)
