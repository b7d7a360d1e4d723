"""Random systems that mix every effect, built from the parts of the simulator's module, `systems`."""

from dataclasses import replace

import numpy as np

CHANCE = 0.25  # of each effect that suits the kind of star
_EITHER = ("airglow", "third star", "moonlight", "two instruments", "long exposures", "drift", "cosmic rays")
_EITHER += ("continuum errors", "blaze", "ellipsoidal")
EFFECTS = {"hot": (*_EITHER, "nebula", "emission", "pulsation"), "cool": (*_EITHER, "tellurics", "spot")}
_RED = (6860.0, 6980.0)


def write_mixture(systems, folder, seed):
    """With a run file that knows the period and the pair's light. Returns the kind of stars and the effects."""
    rng = np.random.default_rng([seed, 13])
    kind = rng.choice(list(EFFECTS))
    effects = [effect for effect in EFFECTS[kind] if rng.random() < CHANCE]
    series = _series(systems, kind, effects, rng, seed)
    _Observer(systems, series, effects, rng).write(folder)
    return [str(kind), *effects]


def _series(systems, kind, effects, rng, seed):
    hot, light_b = kind == "hot", rng.uniform(0.08, 0.45)
    k_a, e = rng.uniform(50, 150) if hot else rng.uniform(25, 70), rng.uniform(0, 0.5) * (rng.random() < 0.7)
    orbit = systems.Orbit(10 ** rng.uniform(0.4, 1.8), k_a, k_a / rng.uniform(0.5, 0.95), e, rng.uniform(0, 360))
    if hot:
        stars = [systems.hot_star(name, rng.uniform(40, 160)) for name in ("O", "B", "giant")]
        instrument = (systems.BLUE, int(rng.integers(14, 26)), rng.uniform(100, 250), 20_000, 3000)
    else:
        span = _RED if "tellurics" in effects else systems.GREEN
        stars = [systems.cool_star(3 * seed + n, rng.uniform(5, 35), span, line_list=seed) for n in range(3)]
        instrument = (span, int(rng.integers(12, 24)), rng.uniform(40, 150), 45_000, 2800)
    if "emission" in effects:
        stars[1] = replace(stars[1], emission=((systems.H_GAMMA, rng.uniform(0.2, 0.6), rng.uniform(60, 100)),))
    third = rng.uniform(0.05, 0.3) * ("third star" in effects)
    light = [(1 - light_b) * (1 - third), light_b * (1 - third), third][: 2 + bool(third)]
    series = systems.Series(stars[: len(light)], light, orbit, *instrument, seed)
    series.times = orbit.times(series.epochs, seed)
    series.start, series.model["light"] = orbit.blind(), [1 - light_b, light_b]
    series.data = {"frame": "observer", "normalise": "blaze" in effects}
    return series


class _Observer:
    def __init__(self, systems, series, effects, rng):
        self._systems, self._series, self._effects, self._rng = systems, series, effects, rng
        epochs, orbit, grid = series.epochs, series.orbit, series.profiles[0].grid
        self._v_bary = rng.uniform(8, 28) * np.sin(2 * np.pi * (series.times / 365.25 + rng.random()))
        series.columns["v_bary"] = self._v_bary
        self._errors = rng.normal(0, rng.uniform(0.1, 0.5), epochs) * ("drift" in effects)
        if "two instruments" in effects:
            second = rng.permutation(epochs) < epochs // 3
            series.resolutions[second] *= 0.6
            self._errors += second * rng.normal(0, 2)
            series.columns |= {"resolution": series.resolutions.copy(), "instrument": np.where(second, "two", "one")}
        self._exposure = rng.uniform(0.01, 0.03) * orbit.period * ("long exposures" in effects)
        if self._exposure:
            series.columns["exposure"] = np.full(epochs, self._exposure * 86400)
        if "ellipsoidal" in effects:
            speed = orbit.velocities(series.times)[:, 0] / orbit.k_a
            series.lights[:, 0] *= 1 + rng.uniform(0.02, 0.06) * (2 * np.minimum(speed**2, 1) - 1)
            series.lights /= series.lights.sum(axis=1, keepdims=True)
        self._moon = rng.uniform(0.1, 0.4) * (rng.permutation(epochs) < 2) * ("moonlight" in effects)
        self._sun = systems.Profile(systems.cool_star(4, 2, series.span, 2.0), series.span)
        places = rng.uniform(*series.span, rng.integers(1, 12))
        self._glow = np.array([rng.uniform(0.1, 2) * systems.gaussian(np.exp(grid), c, 2.5) for c in places])
        heights = {systems.H_GAMMA: 1.0, 4363.2: 0.1, 4471.48: 0.12}
        self._nebula = rng.uniform(0.1, 0.8) * sum(
            h * systems.gaussian(np.exp(grid), c, 15) for c, h in heights.items()
        )
        lines = zip(rng.uniform(*series.span, 50), np.minimum(rng.lognormal(-1.5, 1.1, 50), 1.2), strict=True)
        self._tau = sum(systems.Line(c, t, 2.5, 4.0, 0.15 * t).optical_depth(grid) for c, t in lines)
        self._strength, self._longitude = rng.uniform(0.4, 1.5), rng.uniform(0, 2 * np.pi)

    def write(self, folder):
        self._series.write(folder, [self._spectrum(epoch) for epoch in range(self._series.epochs)])

    def _oddities(self, epoch):
        """The arguments of each star's `flux`."""
        series, rng, oddities = self._series, self._rng, [{}, {}, {}]
        if "pulsation" in self._effects:
            oddities[0]["surface"] = self._systems._pulsating(series, 0.03 * self._strength)
        if "spot" in self._effects:
            angle = 2 * np.pi * (series.times[epoch] - series.orbit.t_peri) / series.orbit.period + self._longitude
            depth, place = 0.15 * self._strength * max(np.cos(angle), 0), 0.85 * np.sin(angle)
            oddities[0]["surface"] = lambda x: 1 - depth * np.exp(-0.5 * ((x - place) / 0.2) ** 2)
        if "emission" in self._effects:
            oddities[1]["emission"] = 1 + 0.15 * self._strength * (
                rng.normal() + rng.normal(0, 0.5) * np.array([1, -1])
            )
        return oddities

    def _spectrum(self, epoch):
        systems, series, effects, rng = self._systems, self._series, self._effects, self._rng
        wavelength = np.exp(series.profiles[0].grid)
        barycentric, parts = wavelength * (1 + self._v_bary[epoch] / systems.C), 5 if self._exposure else 1
        moments = series.times[epoch] + self._exposure * (np.arange(parts) - parts // 2) / parts
        velocities = np.column_stack([series.orbit.velocities(moments), np.zeros(parts)]).T
        flux = 0
        stars = zip(series.profiles, series.lights[epoch], velocities, self._oddities(epoch), strict=False)
        for profile, light, own, oddity in stars:
            at_rest = profile.flux(1e6, **oddity)
            flux += light * np.mean([profile.seen(at_rest, barycentric, velocity) for velocity in own], axis=0)
        if "nebula" in effects:
            flux += 2 ** rng.uniform(-1, 1) * self._sun.seen(self._nebula, barycentric, 0.0)
        if share := self._moon[epoch]:
            flux = (1 - share) * flux + share * self._sun.flux(1e6)
        if "tellurics" in effects:
            flux *= np.exp(-rng.uniform(1, 2.2) * self._tau)
        if "airglow" in effects:
            flux += rng.uniform(0.5, 1.5, len(self._glow)) @ self._glow
        flux = 1 + systems.blurred(flux - 1, systems.instrument_kernel(series.resolutions[epoch]))
        flux = self._sun.seen(flux, series.wavelength, self._errors[epoch])
        if "continuum errors" in effects:
            flux *= series.wobble(0.005, 2)
        response = (1 - 0.4 * series.x**2) * (1 + rng.normal(0.1, 0.05) * series.x) if "blaze" in effects else 1.0
        spectrum = series.observe(flux, response=response)
        if "cosmic rays" in effects:
            spectrum[rng.choice(series.pixels, 6), 1] += rng.uniform(0.3, 3, 6)
        return spectrum
