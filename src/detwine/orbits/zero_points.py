"""The zero points of measured velocities: one for each instrument, and one for each star where the data need it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Estimate
from detwine.orbits.outside import OWN_ZERO_POINTS
from detwine.orbits.velocity_search import VelocityTable


class GroupedTable(VelocityTable):
    """Velocities with the same number in `labels`, [epoch, star], share a zero point. Those with -1 have none."""

    def __init__(self, velocities: Array, weights: Array, labels: Array) -> None:
        super().__init__(velocities, weights, "none")
        self.labels = np.where(weights > 0, labels, -1)
        self.members = self.labels[..., None] == np.unique(self.labels[self.labels >= 0])

    @property
    def zero_point_count(self) -> int:
        return int(self.members.shape[-1])

    def offsets(self, values: Array) -> Array:
        """For each of (epochs, stars, ...) values, the weighted mean of those that share its zero point."""
        shares = self.members * self.weights[..., None]
        means = np.tensordot(shares / shares.sum(axis=(0, 1)), values, ((0, 1), (0, 1)))
        return np.tensordot(self.members, means, 1)

    def shifted(self, residuals: Array) -> "GroupedTable":
        """The same problem, with the zero points of these residuals taken out."""
        return GroupedTable(self.velocities - self.offsets(residuals), self.weights, self.labels)


def zero_point_labels(instruments: Array, used: Array, split: Array) -> Array:
    """`split` says for each instrument whether its stars have their own. Label 0 is that of gamma."""
    stars = used.shape[1]
    labels = instruments[:, None] * stars + split[instruments, None] * np.arange(stars)
    return np.where(used, labels - labels[used].min(), -1)


def gain_needed(spare: int) -> float:
    """The threshold OWN_ZERO_POINTS, raised for a variance that is estimated from `spare` degrees of freedom."""
    from scipy.special import ndtr, stdtrit

    return float(stdtrit(spare, ndtr(-np.sqrt(OWN_ZERO_POINTS))) ** 2)


def by_instrument(
    names: Sequence[str], instruments: Array, used: Array, values: Array, errors: Array
) -> list[dict[str, Any]]:
    """As `OrbitFit.instruments`, from the zero point of each velocity and its error."""
    listed = []
    for index in np.unique(instruments):
        own = used & (instruments == index)[:, None]
        places = {STAR_NAMES[star]: (own[:, star].argmax(), star) for star in np.flatnonzero(own.any(axis=0))}
        zero_points = {
            star: Estimate(float(values[at]), float(errors[at]) if np.isfinite(errors[at]) else None)
            for star, at in places.items()
        }
        listed.append({"name": names[index], "zero_points": zero_points})
    return listed


def about_zero_points(listed: list[dict[str, Any]], split: list[str]) -> list[str]:
    sentences = [f"The stars in {name} need different zero points." for name in split]
    if split or listed[1:]:
        star = next(iter(listed[0]["zero_points"])).upper()
        sentences.append(f"gamma is the zero point of star {star} in {listed[0]['name']}.")
    return sentences
