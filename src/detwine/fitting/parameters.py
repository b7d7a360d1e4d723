"""What a fit varies, as one vector."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.run import Run
from detwine.core.settings import ELEMENTS
from detwine.orbits.coordinates import OrbitCoordinates
from detwine.prepare.timetable import Timetable


@dataclass(frozen=True)
class Point:
    """The stars' motion and light at every epoch."""

    elements: dict[str, float]  # empty if no orbit stands behind the velocities
    velocities: Array  # [epoch, star]
    light: Array  # [epoch, component]

    def to_state(self) -> dict[str, Any]:
        return {"orbit": dict(self.elements), "velocities": self.velocities, "light": self.light}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Point":
        elements = {name: float(state["orbit"][name]) for name in ELEMENTS if name in state["orbit"]}
        return cls(elements, state["velocities"], state["light"])


class Parameters:
    """The orbit's coordinates, followed by per-epoch changes of velocity and light from `base`.

    The data cannot tell a star's velocity zero point, nor the level of a light that hardly varies. So
    per-epoch changes have their mean taken out; `free_level` lets the stars' mean light move too.
    Nothing is varied of the `absent` stars, which the data show too weakly or not at all.
    """

    def __init__(
        self,
        run: Run,
        vary: tuple[str, ...],
        timetable: Timetable,
        base: Point,
        step_kms: float,
        absent: tuple[int, ...] = (),
        free_level: bool = False,
    ) -> None:
        self.base, self.stars, self.fixed = base, timetable.stars, run.orbit.fixed
        self.orbit: OrbitCoordinates | None = None
        if "orbit" in vary:
            held = {*run.orbit.fixed, "gamma", *(f"k_{STAR_NAMES[star]}" for star in absent)}
            free = [name for name in base.elements if name not in held]
            self.orbit = OrbitCoordinates(base.elements, free, timetable.times, run.orbit.ranges)
        self.orbit_size = len(self.orbit.free) if self.orbit else 0

        # Each column moves the table [velocities | light], and has a name and a natural step.
        columns: list[tuple[str, float, Array]] = []
        cells: list[tuple[int, int]] = []
        shape = (len(base.light), self.stars + base.light.shape[1])
        shining = timetable.light != 0

        def add(name: str, step: float, epochs: Array, effect: dict[int, float], centred: bool = True) -> None:
            for epoch in np.flatnonzero(epochs).tolist():
                change, column = -1.0 * centred * epochs / epochs.sum(), np.zeros(shape)
                change[epoch] += 1
                column[:, list(effect)] = np.outer(change, list(effect.values()))
                columns.append((f"{name}[{epoch}]", step, column))
                cells.append((epoch, max(effect, key=lambda place: effect[place])))

        present = [star for star in range(self.stars) if star not in absent]
        if "velocities" in vary:
            for star in present:
                add(
                    f"rv_{STAR_NAMES[star]}",
                    run.simplex.velocity_step * step_kms,
                    shining[:, star],
                    {star: 1},
                )
        if "light" in vary:
            # The last star takes up what the others give; a single star is diluted by unseen light.
            for star in present[:-1] or present[:1]:
                effect = {self.stars + present[-1]: -1.0, self.stars + star: 1.0}
                epochs = shining[:, star] & shining[:, present[-1]]
                # An epoch in total eclipse shows one star alone, which fixes the level.
                centred = len(present) == 1 or (not free_level and bool(epochs.all()))
                add(f"light_{STAR_NAMES[star]}", run.simplex.light_step, epochs, effect, centred)
        if "static" in vary:
            step = 5 * run.simplex.light_step * base.light[:, -1].mean()
            add("static", step, np.ones(shape[0], dtype=bool), {shape[1] - 1: 1})

        self.names = [*(self.orbit.free if self.orbit else ()), *(name for name, _, _ in columns)]
        self._linear = np.stack([column for _, _, column in columns], -1) if columns else np.zeros((*shape, 0))
        # The cell of the table that each per-epoch parameter is named for.
        self.cells = np.array(cells, dtype=int).reshape(-1, 2)
        self.varies_light = bool(self._linear[:, self.stars :].any())
        self.start = np.concatenate([self.orbit.start if self.orbit else [], np.zeros(len(columns))])
        self.scale = np.concatenate([self.orbit.scale if self.orbit else [], [step for _, step, _ in columns]])

    @property
    def size(self) -> int:
        return self.start.size

    def effective_axes(self) -> Array:
        """Columns, in natural steps, that span the directions in which the vector changes anything."""
        epochs, columns, count = self._linear.shape
        linear = self._linear.reshape(epochs * columns, count)
        axes = linalg.orth(linear.T) if linear.size else np.zeros((0, 0))
        return self.scale[:, None] * linalg.block_diag(np.eye(self.orbit_size), axes)

    def point(self, vector: Array) -> Point:
        change = self._linear @ vector[self.orbit_size :]
        light = self.base.light + change[:, self.stars :]
        if self.orbit:
            own = vector[: self.orbit_size]
            return Point(self.orbit.elements(own), self.orbit.velocities(own, self.stars), light)
        moved = self._linear[:, : self.stars].any()
        return Point({} if moved else self.base.elements, self.base.velocities + change[:, : self.stars], light)

    def jacobian(self, vector: Array) -> Array:
        """The derivatives of the table [velocities | light], as [epoch, column, parameter]."""
        own = np.zeros((*self._linear.shape[:2], self.orbit_size))
        if self.orbit:
            own[:, : self.stars] = self.orbit.velocity_jacobian(vector[: self.orbit_size], self.stars)
        return np.concatenate([own, self._linear], axis=2)

    def clip(self, vector: Array) -> Array:
        if not self.orbit:
            return vector
        return np.concatenate([self.orbit.clip(vector[: self.orbit_size]), vector[self.orbit_size :]])
