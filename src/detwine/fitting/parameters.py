"""What a fit varies, as one vector."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.settings import ELEMENTS
from detwine.orbits.coordinates import OrbitCoordinates
from detwine.orbits.kepler import orbit_velocities
from detwine.orbits.outside import Outside
from detwine.orbits.space import limits
from detwine.prepare.timetable import Timetable

_RATIOS = (0.01, 100.0)
_MOMENTS = 15  # times sampled in an exposure
_LONGEST_EXPOSURE = 0.5  # periods; a longer one is a header's total for a sum of many nights


@dataclass(frozen=True)
class Point:
    """The stars' motion and light at every epoch."""

    elements: dict[str, float]  # empty if no orbit stands behind the velocities
    velocities: Array  # [epoch, star]
    light: Array  # [epoch, component]
    # In km/s, by the names of `trend_patterns`: what the velocities hold beside the orbit.
    trends: dict[str, float] = field(default_factory=dict)

    def on_orbit(self, elements: dict[str, float], timetable: Timetable) -> "Point":
        """The same light and trends with other elements."""
        velocities = orbit_velocities(elements, timetable.known_times(), timetable.stars)
        return Point(elements, velocities + self.trend_velocities(timetable), self.light, self.trends)

    def without_drifts(self, timetable: Timetable) -> "Point":
        trends = {name: value for name, value in self.trends.items() if not name.startswith("drift")}
        return Point(self.elements, self.velocities - self.trend_velocities(timetable, "drift"), self.light, trends)

    def trend_velocities(self, timetable: Timetable, prefix: str = "") -> Array:
        patterns = trend_patterns(timetable) if self.trends else {}
        chosen = (value * patterns[name] for name, value in self.trends.items() if name.startswith(prefix))
        return sum(chosen, np.zeros((len(timetable.files), timetable.stars)))

    def exposures(self, timetable: Timetable) -> Array:
        return timetable.exposures * (timetable.exposures < _LONGEST_EXPOSURE * self.elements["period"])

    def smear(self, timetable: Timetable) -> Array | None:
        """[epoch, star, moment]: the velocities through each exposure, less those at its middle."""
        if not (self.elements and timetable.exposures.any()):
            return None
        times = timetable.times[:, None] + np.outer(
            self.exposures(timetable), (np.arange(_MOMENTS) - _MOMENTS // 2) / _MOMENTS
        )
        velocities = orbit_velocities(self.elements, times.ravel(), timetable.stars).reshape(*times.shape, -1)
        return np.swapaxes(velocities - velocities[:, [_MOMENTS // 2]], 1, 2)

    def to_state(self) -> dict[str, Any]:
        arrays = {"velocities": self.velocities, "light": self.light}
        return {"orbit": dict(self.elements), "trends": json.dumps(self.trends), **arrays}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Point":
        elements = {name: float(state["orbit"][name]) for name in ELEMENTS if name in state["orbit"]}
        return cls(elements, state["velocities"], state["light"], json.loads(state.get("trends", "{}")))


def trend_patterns(timetable: Timetable) -> dict[str, Array]:
    """What 1 km/s of each trend adds to the velocities, [epoch, star]: the zero point of each instrument after the
    first, and the drifts over the whole series of a pair and a distant third star."""
    stars, times, labels = np.arange(timetable.stars), timetable.times, list(dict.fromkeys(timetable.instruments))
    patterns = {
        f"zero_point_{number}": np.outer(np.array(timetable.instruments) == label, stars >= 0).astype(float)
        for number, label in enumerate(labels[1:], 2)
    }
    passing = (times - times.mean()) / (np.ptp(times) or 1.0)
    return patterns | {"drift_ab": np.outer(passing, stars < 2), "drift_c": np.outer(passing, stars == 2)}


def _mass_ratio(run: Run, velocities: Array, held: Array) -> float:
    if run.model.stars < 2 or held[:, 1].any():
        raise InputError("[fit] mass_ratio needs two stars, and star B's velocities cannot be held beside it.")
    if isinstance(run.fit.mass_ratio, float):
        return run.fit.mass_ratio
    return float(np.clip(velocities[:, 0].std() / (velocities[:, 1].std() + 1e-9), *_RATIOS))


class Parameters:
    """The orbit's coordinates, followed by changes from `base`: of the trends, and of each epoch's velocities
    and light.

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
        drifts: bool = False,
    ) -> None:
        self.step_kms = step_kms
        self.base, self.stars, self.fixed = base, timetable.stars, run.orbit.fixed
        self.orbit: OrbitCoordinates | None = None
        if "orbit" in vary:
            held = {*run.orbit.fixed, "gamma", *(f"k_{STAR_NAMES[star]}" for star in absent)}
            free = [name for name in base.elements if name not in held]
            self.orbit = OrbitCoordinates(
                base.elements, free, timetable.times, limits(run.orbit, timetable.times, base.elements)
            )
        self.outside = Outside(run.orbit, timetable.published)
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

        self.trends: list[str] = []
        self._trend_velocities = base.trend_velocities(timetable)
        drifts = (drifts or self.stars == 3) and self.stars < 4 and "outer_period" not in base.elements
        for name, pattern in trend_patterns(timetable).items() if self.orbit else ():
            if (drifts or not name.startswith("drift")) and np.delete(pattern, absent, axis=1).any():
                columns.append((name, step_kms, np.hstack([pattern, np.zeros(base.light.shape)])))
                self.trends.append(name)

        present = [star for star in range(self.stars) if star not in absent]
        self.held = timetable.held & ("velocities" in vary)
        # With tied velocities: M_b / M_a at the base, and whether it is the first parameter.
        self._ratio: float | None = None
        self.fits_ratio = False
        if "velocities" in vary and run.fit.mass_ratio != "none":
            self._ratio = _mass_ratio(run, base.velocities, self.held)
            self.fits_ratio = run.fit.mass_ratio == "fit" and not {0, 1} & set(absent)
        if self._ratio and self.fits_ratio:
            column = np.zeros(shape)
            column[:, 1] = base.velocities[:, 0] - base.velocities[:, 0].mean()  # a stand-in: `point` applies the ratio
            columns.append(("mass_ratio", 0.01 * self._ratio, column))
        for star in present if "velocities" in vary else ():
            if not (self._ratio and star == 1):
                epochs = (shining[:, star] | bool(self._ratio and not star)) & ~self.held[:, star]
                step = run.simplex.velocity_step * step_kms
                add(f"rv_{STAR_NAMES[star]}", step, epochs, {star: 1}, centred=not self.held[:, star].any())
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
        # How many of the first components have their light varied.
        self.lights = int(np.flatnonzero(self._linear[:, self.stars :].any(axis=(0, 2))).max(initial=-1)) + 1
        self.start = np.concatenate([self.orbit.start if self.orbit else [], np.zeros(len(columns))])
        self.scale = np.concatenate([self.orbit.scale if self.orbit else [], [step for _, step, _ in columns]])

    @property
    def size(self) -> int:
        return self.start.size

    @property
    def amplitude_names(self) -> list[str]:
        """By star."""
        return [f"k_{name}" for name in STAR_NAMES[: self.stars]]

    @property
    def amplitudes(self) -> list[int]:
        """The places of the pair's semi-amplitudes."""
        return [index for index, name in enumerate(self.names) if name in ("k_a", "k_b")]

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
            velocities = self.orbit.velocities(own, self.stars) + self._trend_velocities + change[:, : self.stars]
            changes = zip(self.trends, vector[self.orbit_size :].tolist(), strict=False)
            trends = self.base.trends | {name: self.base.trends.get(name, 0.0) + value for name, value in changes}
            return Point(self.orbit.elements(own), velocities, light, trends)
        moved = self._linear[:, : self.stars].any()
        velocities = self.base.velocities + change[:, : self.stars]
        if self._ratio:
            swing = velocities[:, 0] - velocities[:, 0].mean()
            velocities[:, 1] = self.base.velocities[:, 1].mean() - swing / self.mass_ratio(vector)
        return Point({}, velocities, light) if moved else Point(self.base.elements, velocities, light, self.base.trends)

    def jacobian(self, vector: Array) -> Array:
        """The derivatives of the table [velocities | light], as [epoch, column, parameter]."""
        own = np.zeros((*self._linear.shape[:2], self.orbit_size))
        if self.orbit:
            own[:, : self.stars] = self.orbit.velocity_jacobian(vector[: self.orbit_size], self.stars)
        jacobian = np.concatenate([own, self._linear], axis=2)
        if self._ratio:
            first, ratio = self.point(vector).velocities[:, 0], self.mass_ratio(vector)
            jacobian[:, 1] = (jacobian[:, 0].mean(axis=0) - jacobian[:, 0]) / ratio
            jacobian[:, 1, 0] += self.fits_ratio * (first - first.mean()) / ratio**2
        return jacobian

    def mass_ratio(self, vector: Array) -> float:
        assert self._ratio
        return max(self._ratio + self.fits_ratio * float(vector[0]), _RATIOS[0])

    def clip(self, vector: Array) -> Array:
        # No share of the light leaves 0 to 1: the nearest vector at which none does.
        for _ in range(len(self.cells) * bool(self.lights)):
            light = self.base.light + (self._linear @ vector[self.orbit_size :])[:, self.stars :]
            beyond = np.where(np.arange(light.shape[1]) < self.stars, light.clip(0, 1), light.clip(0, None)) - light
            if np.abs(beyond).max() < 1e-12:
                break
            slopes = self._linear[:, self.stars :][beyond != 0]
            vector = vector + np.pad(np.linalg.lstsq(slopes, beyond[beyond != 0])[0], (self.orbit_size, 0))
        if not self.orbit:
            return vector
        return np.concatenate([self.orbit.clip(vector[: self.orbit_size]), vector[self.orbit_size :]])
