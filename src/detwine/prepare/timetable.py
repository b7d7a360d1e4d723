"""The per-epoch numbers that the model needs, as arrays."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array, log_shift
from detwine.core.epoch import Epoch, PublishedVelocities
from detwine.core.errors import InputError
from detwine.core.settings import ModelSettings


@dataclass(frozen=True)
class Timetable:
    """Components are the stars, followed by the static lines if the run declares any."""

    files: list[str]
    components: tuple[str, ...]
    stars: int
    times: Array  # NaN where unknown
    v_bary: Array
    light: Array  # [epoch, component]
    velocities: Array | None  # [epoch, star], if the epoch table gives them
    static_velocity: Array | None  # barycentric
    static_is_given: bool  # whether the epoch table has the static lines' strengths
    observer_velocity: Array  # barycentric, of what is at rest on the Earth
    exposures: Array  # days
    instruments: list[str]
    # In km/s, by how much each epoch's wavelengths are too long, where tellurics have measured it.
    drift: Array
    held: Array  # [epoch, star]: velocities that a fit of free velocities leaves alone
    published: tuple[PublishedVelocities, ...]

    def log_shifts(self, velocities: Array) -> Array:
        """Where lines of these barycentric velocities, [epoch, component], lie in the files' frame."""
        return log_shift(velocities) + (log_shift(self.drift) - log_shift(self.v_bary))[:, None]

    def known_times(self) -> Array:
        missing = np.flatnonzero(np.isnan(self.times))
        if missing.size:
            raise InputError(
                f"An orbit needs times, and {self.files[missing[0]]} has none that can be trusted (see "
                "`detwine inspect`). Give mid-exposure BJDs in the time column of an epoch table."
            )
        return self.times


def build_timetable(
    epochs: list[Epoch], model: ModelSettings, published: tuple[PublishedVelocities, ...] = ()
) -> Timetable:
    stars = STAR_NAMES[: model.stars]
    components = stars if model.static == "none" else (*stars, "static")
    if len(epochs) <= len(components):
        raise InputError(
            f"Too few spectra: {len(components)} components need at least {len(components) + 1}, and there "
            f"{'is' if len(epochs) == 1 else 'are'} {len(epochs)}. Add spectra, or lower [model] stars."
        )
    v_bary = np.array([epoch.v_bary for epoch in epochs])
    light, static_velocity = _light(epochs, model), None
    # Spectra that state no correction at all are taken as the paper takes them: tellurics stand still in them.
    observer = np.array([epoch.v_bary + (epoch.v_applied or 0.0) for epoch in epochs])
    if model.static == "telluric":
        _check_corrections_known(epochs)
    if model.static != "none":
        light = np.column_stack([light, [1.0 if epoch.static is None else epoch.static for epoch in epochs]])
        static_velocity = observer if model.static == "telluric" else np.zeros(len(epochs))
    for name, column in zip(components, light.T, strict=True):
        if not column.any():
            label = "static" if name == "static" else f"light_{name}"
            raise InputError(f"The epoch table's {label} is zero at every epoch. Leave that component out of [model].")
    times = np.array([np.nan if epoch.time is None else epoch.time for epoch in epochs])
    return Timetable(
        files=[epoch.name for epoch in epochs],
        components=components,
        stars=model.stars,
        times=times,
        v_bary=v_bary,
        light=light,
        velocities=_velocities(epochs, stars),
        static_velocity=static_velocity,
        static_is_given=epochs[0].static is not None,
        observer_velocity=observer,
        exposures=np.array([epoch.exposure or 0.0 for epoch in epochs]) / 86_400,
        instruments=[epoch.instrument or "" for epoch in epochs],
        drift=np.zeros(len(epochs)),
        held=np.array([[star in epoch.held for star in stars] for epoch in epochs]),
        published=published,
    )


def _velocities(epochs: list[Epoch], stars: tuple[str, ...]) -> Array | None:
    if not epochs[0].velocities:
        if any(epoch.held for epoch in epochs):
            raise InputError("The epoch table's column hold needs the velocities to hold, in rv_a and rv_b.")
        return None
    for star in stars:
        if star not in epochs[0].velocities:
            raise InputError(f"The epoch table has velocities but no column rv_{star}. Add it, or lower [model] stars.")
    return np.array([[epoch.velocities[star] for star in stars] for epoch in epochs])


def _light(epochs: list[Epoch], model: ModelSettings) -> Array:
    stars = STAR_NAMES[: model.stars]
    if not epochs[0].light:
        return np.tile(model.light or [1 / model.stars] * model.stars, (len(epochs), 1))
    for star in epochs[0].light:
        if star not in stars:
            raise InputError(f"The epoch table has light_{star}, but [model] stars = {model.stars}. Change either.")
    light = np.array([[epoch.light.get(star, np.nan) for star in stars] for epoch in epochs])
    missing = np.flatnonzero(np.isnan(light[0]))
    if missing.size > 1:
        raise InputError(f"The epoch table needs light_{stars[missing[0]]}: only one star's light may be left out.")
    light[:, missing] = 1 - np.nansum(light, axis=1, keepdims=True)
    if (light < -1e-9).any():
        name = epochs[int(light.min(axis=1).argmin())].name
        raise InputError(f"The light fractions of {name} add up to more than 1. Correct the epoch table.")
    return np.maximum(light, 0)


def _check_corrections_known(epochs: list[Epoch]) -> None:
    """Telluric lines move by the whole barycentric correction, applied already or not."""
    applied = [epoch.v_applied for epoch in epochs]
    unknown = [epoch.name for epoch in epochs if epoch.v_applied is None and not epoch.v_bary]
    if unknown and any(applied):
        raise InputError(
            f"Telluric lines need the barycentric correction that {unknown[0]} already holds. "
            "Give it in the epoch table's v_bary column."
        )
