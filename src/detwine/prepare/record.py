"""What one spectrum's file says, apart from its pixels."""

from dataclasses import dataclass, replace

from detwine.io.headers.exposure import Exposure, read_exposure
from detwine.io.headers.frame import (
    Correction,
    Statement,
    iraf_shift,
    read_correction,
    read_frame,
    read_medium,
)
from detwine.io.headers.site import Site, read_site
from detwine.io.headers.target import Target, read_target
from detwine.io.spectra.contents import Contents
from detwine.prepare.barycentre import barycentric_time


@dataclass
class Record:
    name: str
    format: str
    is_fits: bool
    # A BJD on any zero point, which the spectrum brought along.
    time: float | None
    exposure: Exposure
    target: Target | None
    site: Site | None
    frame: Statement | None
    medium: Statement | None
    correction: Correction | None
    # Whether IRAF's dopcor has been run on it.
    is_shifted: bool
    notes: list[str]

    def place(self, target: Target | None, site: Site | None) -> None:
        """Take the user's target, and the user's site unless the header has a sure one."""
        self.target = target or self.target
        if site and (not self.site or self.site.sign_assumed):
            self.site = site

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
    exposure = read_exposure(cards)
    if not contents.is_fits and exposure.problem == "the header has no time":
        exposure = replace(exposure, problem="none is given")
    # A card that states the frame is younger than the convention of the file's format.
    is_stated = "SPECSYS" in cards or iraf_shift(cards) is not None
    record = Record(
        name=name,
        format=contents.format,
        is_fits=contents.is_fits,
        time=contents.time,
        exposure=exposure,
        target=read_target(cards),
        site=read_site(cards),
        frame=read_frame(cards) if is_stated else contents.frame or read_frame(cards),
        medium=contents.medium or read_medium(cards),
        correction=read_correction(cards),
        is_shifted=bool(iraf_shift(cards)),
        notes=list(contents.notes),
    )
    if "SPECSYS" in cards and not record.frame:
        record.notes.append(f"SPECSYS = {cards.text('SPECSYS')} is neither the observer's frame nor barycentric")
    return record
