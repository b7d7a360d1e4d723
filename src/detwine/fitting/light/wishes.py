"""Which terms the run names, forbids or leaves to the data."""

from dataclasses import dataclass

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.settings import TERM_NAMES
from detwine.model.kinds import BARYCENTRE, KINDS, OBSERVER, Signs, kind_of
from detwine.prepare.timetable import Timetable


@dataclass(frozen=True)
class Wishes:
    named: tuple[str, ...]
    allowed: frozenset[str]
    # The kind that stands for [model] static, and whether its strengths are the run's.
    static: str | None
    static_is_given: bool

    @classmethod
    def of(cls, run: Run, timetable: Timetable) -> "Wishes":
        model, wishes = run.model, vars(run.terms)
        static = {"none": None, "telluric": "tellurics", "nebular": "nebula"}[model.static]
        if static and wishes[static] is False:
            raise InputError(f'[model] static = "{model.static}" asks for what [terms] {static} forbids. Delete one.')
        named = [name for name in TERM_NAMES if wishes[name] is True and name != static]
        if named and model.is_plain:
            raise InputError(f"[terms] {named[0]} needs smoothing. With smoothing = 0, use [model] static.")
        allowed = {name for name in TERM_NAMES if wishes[name] is not False and not model.is_plain}
        if model.stars > 2:  # the third star is one of the stars
            allowed -= {"third_star"} - set(named)
        if static and model.smoothing != "auto":
            static = "static"
        given = static == "static" or timetable.static_is_given or "static" in run.fit.vary
        if static and given:  # all that rests in its frame is in it
            frame = OBSERVER if model.static == "telluric" else BARYCENTRE
            allowed = {name for name in allowed if KINDS[name].frame != frame or name == "airglow"}
        return cls((static, *named) if static else tuple(named), frozenset(allowed), static, bool(static and given))

    def kind_for(self, signs: Signs, frame: str) -> str | None:
        """The name of solved lines with these signs; None if they are forbidden."""
        recognised = kind_of(signs, frame)
        named = [name for name in self.named if KINDS[name].frame == frame or not signs.frame_is_sure]
        if self.static == "nebula" and KINDS[recognised].frame == BARYCENTRE:  # it has always meant any light at rest
            return recognised
        if named and recognised not in named and KINDS[named[0]].frame == KINDS[recognised].frame:
            return named[0]
        if named and not signs.frame_is_sure and recognised not in named:
            return named[0]
        return recognised if recognised in self.allowed else None
