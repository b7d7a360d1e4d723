"""Which kinds of light the run declares, forbids or leaves to the data."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting.kinds.airglow import AIRGLOW
from detwine.fitting.kinds.interstellar import INTERSTELLAR
from detwine.fitting.kinds.kind import Kind
from detwine.fitting.kinds.moonlight import MOONLIGHT
from detwine.fitting.kinds.nebula import NEBULA
from detwine.fitting.kinds.pattern import PATTERN
from detwine.fitting.kinds.tellurics import TELLURICS
from detwine.fitting.kinds.third_star import THIRD_STAR
from detwine.model.term import BARYCENTRE, OBSERVER
from detwine.prepare.timetable import Timetable

# The kinds of light at rest. A term is named after the first whose evidence it has.
KINDS = (NEBULA, INTERSTELLAR, AIRGLOW, TELLURICS, THIRD_STAR, MOONLIGHT, PATTERN)


@dataclass(frozen=True)
class Choices:
    declared: tuple[Kind, ...]
    allowed: tuple[Kind, ...]
    # The kind that [model] static names, and whether its strengths are the run's.
    static: Kind | None
    static_is_given: bool

    @classmethod
    def of(cls, run: Run, timetable: Timetable) -> "Choices":
        model, settings = run.model, vars(run.terms)
        static = next((kind for kind in KINDS if kind.static == model.static), None)
        if static and settings[static.name] is False:
            raise InputError(
                f'[model] static = "{model.static}" asks for what [terms] {static.name} forbids. Delete one.'
            )
        declared = [kind for kind in KINDS if settings[kind.name] is True and kind is not static]
        if declared and model.is_plain:
            raise InputError(f"[terms] {declared[0].name} needs smoothing. With smoothing = 0, use [model] static.")
        allowed = [kind for kind in KINDS if settings[kind.name] is not False and not model.is_plain]
        if model.stars > 2:  # a star at rest is one of the stars
            allowed = [kind for kind in allowed if kind is not THIRD_STAR or kind in declared]
        given = model.smoothing != "auto" or timetable.static_is_given or "static" in run.fit.vary
        if static and given:  # the static spectrum takes all light in its frame that could be a spectrum at rest
            allowed = [kind for kind in allowed if kind.frame != static.frame or "rest_spectrum" not in kind.forms]
        return cls((static, *declared) if static else tuple(declared), tuple(allowed), static, bool(static and given))

    def frames(self, form: str) -> tuple[str, ...]:
        """The frames in which a term of this form may be looked for."""
        own = {kind.frame for kind in self.allowed if kind.forms[0] == form}
        return tuple(frame for frame in (OBSERVER, BARYCENTRE) if frame in own)

    def expects(self, frame: str, wavelength: Array, sign: float) -> Array:
        """Where an allowed kind is known to emit, or for a negative `sign` to absorb."""
        kinds = [kind for kind in self.allowed if kind.frame == frame and kind.sign * sign > 0]
        return np.any([np.zeros(wavelength.shape), *(kind.expected(wavelength) for kind in kinds)], axis=0)
