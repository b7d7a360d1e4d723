"""What one spectrum's file says, apart from its pixels."""

from dataclasses import dataclass, replace

from detwine.io.headers.exposure import Exposure, read_exposure
from detwine.io.headers.frame import (
    Correction,
    Dopcor,
    Statement,
    read_correction,
    read_dopcor,
    read_frame,
    read_medium,
)
from detwine.io.headers.site import Site, read_site
from detwine.io.headers.target import Target, read_target
from detwine.io.spectra.contents import Contents
from detwine.prepare.barycentre import altitude, barycentric_correction, barycentric_time

# Degrees; and the km/s by which a correction without a sure site may be off.
LOWEST_ALTITUDE, _ROTATION = -3.0, 1.0


@dataclass
class Record:
    name: str
    format: str
    is_fits: bool
    # A BJD on any zero point, stored with the spectrum itself.
    time: float | None
    exposure: Exposure
    target: Target | None
    site: Site | None
    frame: Statement | None
    medium: Statement | None
    correction: Correction | None
    # km/s that IRAF's dopcor has added to the velocities, apart from a barycentric correction.
    shift: float
    notes: list[str]

    def place(self, target: Target | None, site: Site | None) -> None:
        """Take the user's target, and the user's site unless the header has a sure one."""
        self.target = target or self.target
        if site and (not self.site or self.site.sign_assumed):
            self.site = site
        if self.target and self.target.in_hours:
            readings = (replace(self.target, in_hours=None), self.target.in_hours)
            possible = [reading for reading in readings if self._may_be(reading)]
            self.target = possible[0] if len(possible) == 1 else self.target

    def _may_be(self, target: Target) -> bool:
        """Whether a star there was above the horizon, and has the pipeline's correction."""
        utc = self.exposure.utc
        if utc is None:
            return True
        if self.site and not self.site.sign_assumed and altitude(utc, target, self.site) < LOWEST_ALTITUDE:
            return False
        computed = barycentric_correction(utc, target, self.site)
        return not self.correction or abs(computed - self.correction.velocity) < _ROTATION

    def mid_exposure(self) -> tuple[float | None, str, str]:
        """The best time that the file gives, its kind, and its source or else why there is none."""
        exposure = self.exposure
        if self.time is not None:
            return self.time, "BJD", "the spectrum's own time"
        if exposure.utc is not None and self.target:
            bjd = barycentric_time(exposure.utc, self.target, self.site)
            return bjd, "BJD", ", ".join(exposure.cards)
        if exposure.bjd is not None:
            return exposure.bjd, "BJD" if "BJD" in exposure.bjd_card else "HJD", exposure.bjd_card
        if exposure.utc is not None:
            return exposure.utc, "JD", ", ".join(exposure.cards)
        return None, "", exposure.problem


def record_of(name: str, contents: Contents) -> Record:
    cards = contents.cards
    exposure = contents.timing or read_exposure(cards)
    if not contents.is_fits and exposure.problem == "the header has no time":
        exposure = replace(exposure, problem="none is given")
    target, site = read_target(cards), read_site(cards)
    computed = None
    if target and exposure.utc is not None and cards.first("DOPCOR", "DOPCOR01"):
        computed = barycentric_correction(exposure.utc, target, site)
    dopcor = read_dopcor(cards, computed)
    record = Record(
        name=name,
        format=contents.format,
        is_fits=contents.is_fits,
        time=contents.time,
        exposure=exposure,
        target=target,
        site=site,
        frame=_frame(contents, dopcor),
        medium=contents.medium or read_medium(cards),
        correction=dopcor.correction or contents.correction or read_correction(cards),
        shift=dopcor.other,
        notes=list(contents.notes),
    )
    if dopcor.other:
        further = " further" if dopcor.correction else ""
        record.notes.append(f"IRAF's dopcor has removed a{further} shift of {-dopcor.other:+.2f} km/s")
    if "SPECSYS" in cards and not record.frame:
        record.notes.append(f"SPECSYS = {cards.text('SPECSYS')} is neither the observer's frame nor barycentric")
    return record


def _frame(contents: Contents, dopcor: Dopcor) -> Statement | None:
    """IRAF's dopcor overrules SPECSYS, which it does not update, and SPECSYS overrules a format's convention."""
    cards = contents.cards
    if dopcor.correction:
        return Statement("barycentric", dopcor.correction.card)
    if "SPECSYS" in cards or dopcor.other:
        return read_frame(cards) if "SPECSYS" in cards else None
    return contents.frame or read_frame(cards)
