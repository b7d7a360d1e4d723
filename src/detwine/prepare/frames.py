"""Each epoch's barycentric correction: the part still to apply, and the part already applied."""

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.io.headers.dates import is_modern
from detwine.prepare.barycentre import altitude, barycentric_correction, utc_of
from detwine.prepare.record import LOWEST_ALTITUDE, Record
from detwine.prepare.remarks import Remarks, some

# km/s by which our correction may differ from a pipeline's, which may be heliocentric or for the start.
_AGREEMENT = 0.1
# The same for the epoch table's, which may also take out an instrument's drift or, as in fd3, the systemic velocity.
_TABLE_AGREEMENT, _LARGEST_LIKELY = 1.0, 500.0


def settle_frames(
    run: Run, records: list[Record], times: list[float | None], given: list[float | None], remarks: Remarks
) -> list[tuple[float, float | None]]:
    """For each epoch (v_bary, v_applied). `given` is the epoch table's v_bary."""
    setting = run.data.frame
    has_sky_lines = run.model.static == "telluric" or True in (
        run.terms.tellurics,
        run.terms.airglow,
        run.terms.moonlight,
    )
    if setting == "barycentric" and any(given) and not has_sky_lines:
        raise InputError(
            '[data] frame = "barycentric" says that the correction has been applied, but the epoch table has '
            "v_bary, the correction still to apply. Delete the one that is wrong."
        )
    frames = _frames(records, given, setting, remarks)
    corrections: list[tuple[float, float | None]] = []
    for record, time, value, frame in zip(records, times, given, frames, strict=True):
        if value is None and frame == "observer":
            corrections.append((_to_apply(record, time, remarks), 0.0))
        elif value is None:
            corrections.append((_remaining(record, remarks), _applied(record, time)))
        elif setting == "barycentric":
            _check_given(record, time, value, remarks)
            remarks.assume("the wavelengths are barycentric, and v_bary is the correction they hold", record.name)
            corrections.append((0.0, value))
        else:
            remarks.assume("the barycentric correction is the epoch table's v_bary, applied here", record.name)
            _check_given(record, time, value, remarks)
            is_corrected = bool(record.frame and record.frame.value == "barycentric")
            if record.frame and record.frame.value == "rest":
                text = f"the wavelengths are shifted to the star's rest frame ({record.frame.source})"
                remarks.warn("frame-conflict", f"{text}. Unless v_bary undoes that, the orbit is lost", record.name)
            elif record.frame and is_corrected and value:
                text = f"v_bary is applied to wavelengths that seem corrected ({record.frame.source})"
                remarks.warn("frame-conflict", f"{text}. If they are, leave v_bary blank", record.name)
            corrections.append((value, _applied(record, time) if is_corrected and not value else 0.0))
    return corrections


def _remaining(record: Record, remarks: Remarks) -> float:
    if remaining := record.correction.remaining if record.correction else 0.0:
        remarks.assume("the rest of the barycentric correction, BSS_RQVH, is applied here", record.name)
    return remaining


def _check_given(record: Record, time: float | None, value: float, remarks: Remarks) -> None:
    """Other programs have the opposite sign, or m/s. A zero says that there is nothing to apply."""
    expected = _applied(record, time) if value else None
    if abs(value) > _LARGEST_LIKELY:
        fault = "is far above the Earth's 30 km/s. If it is in m/s, head the column 'v_bary (m/s)'"
    elif expected is None or abs(value - expected) <= _TABLE_AGREEMENT:
        return
    elif abs(value + expected) <= _TABLE_AGREEMENT:
        fault = "has the opposite sign to the header's correction. It must be the one to add to a measured velocity"
    else:
        fault = f"differs by over {_TABLE_AGREEMENT:g} km/s from the header's correction. It is used; check it"
    remarks.warn("barycentric-mismatch", f"the epoch table's v_bary {fault}", record.name)


def _frames(records: list[Record], given: list[float | None], setting: str, remarks: Remarks) -> list[str]:
    """The setting overrules files that all say the same. In a mixed series it applies to those that state none."""
    stated = {record.frame.value if record.frame else None for record in records}
    has_column = any(value is not None for value in given)
    overrules = setting != "auto" and len(stated) == 1 and not has_column
    frames, unstated = [], []
    for record, value in zip(records, given, strict=True):
        if value is not None:
            frames.append("")
            continue
        if record.frame and record.frame.value == "rest" and not overrules:
            raise InputError(
                f"{record.name} is shifted to the star's rest frame ({record.frame.source}), so the orbit has been "
                "taken out of it. Use the unshifted spectra of the single epochs. If all were shifted by one velocity, "
                'set [data] frame = "barycentric".'
            )
        if record.frame and not overrules:
            frame, source = record.frame
        elif setting != "auto":
            frame, source = setting, "[data] frame"
        elif has_column:
            frame, source = "observer", "the epoch table has v_bary"
        elif record.is_fits:
            unstated.append(record.name)
            continue
        else:
            frame, source = "barycentric", "assumed, since no v_bary is given"
        state = "barycentric already" if frame == "barycentric" else "in the observer's frame"
        remarks.assume(f"the wavelengths are {state} ({source})", record.name)
        if record.frame and setting not in ("auto", record.frame.value):
            winner = "The setting" if overrules else "The file"
            text = f'[data] frame is "{setting}", but {record.frame.source} says otherwise. {winner} is followed'
            remarks.warn("frame-conflict", text, record.name)
        elif record.shift and frame == "observer":
            text = "IRAF's dopcor has already shifted the wavelengths (DOPCOR), so they may be corrected twice"
            remarks.warn("frame-conflict", text, record.name)
        elif record.shift and record.frame:
            text = "IRAF's dopcor has shifted the wavelengths by more than the barycentric correction (DOPCOR)"
            remarks.warn("frame-conflict", f"{text}. That shift stays in the velocities", record.name)
        frames.append(frame)
    if unstated:
        raise InputError(
            f"The header of {some(unstated)} does not say whether the barycentric correction has been applied. "
            'Set [data] frame = "observer" if it is still to apply, or "barycentric" if it has been.'
        )
    return frames


def computed_correction(record: Record, time: float | None) -> float | None:
    """Our own value, if the target and a full date are known."""
    if not record.target:
        return None
    utc = record.exposure.utc
    # The table's time replaces a header's that is wrong.
    if time is not None and is_modern(time) and (utc is None or abs(time - utc) > 0.01):
        utc = utc_of(time, record.target)
    elif utc is None and record.exposure.bjd:
        utc = utc_of(record.exposure.bjd, record.target)
    return None if utc is None else barycentric_correction(utc, record.target, record.site)


def _applied(record: Record, time: float | None) -> float | None:
    return record.correction.velocity if record.correction else computed_correction(record, time)


def _to_apply(record: Record, time: float | None, remarks: Remarks) -> float:
    ours, theirs, site = computed_correction(record, time), record.correction, record.site
    if theirs and (ours is None or not site or site.sign_assumed):
        remarks.assume(f"the barycentric correction is the header's {theirs.card}, applied here", record.name)
        return theirs.velocity
    if ours is None or not record.target:
        if record.target:
            cause = "the time is not a full Julian date" if time is not None else record.exposure.problem
            lack = f"the time is needed, and {cause}. Give the full BJD as time in the epoch table"
        else:
            lack = 'the star\'s coordinates are missing or zero. Set [data] target = "RA Dec"'
        raise InputError(
            f"{record.name}: the barycentric correction cannot be computed: {lack}, or give v_bary in the epoch table."
        )
    place = f"the site in {site.source}" if site else "the Earth's centre"
    remarks.assume(
        f"the barycentric correction is computed for the target in {record.target.source} and {place}",
        record.name,
    )
    if not site:
        text = "the site is unknown, which leaves up to 0.46 km/s of the Earth's rotation. Set [data] site"
        remarks.warn("no-site", text, record.name)
    elif site.sign_assumed:
        remarks.assume(f"the longitude in {site.source} is taken as east; if it is west, set [data] site", record.name)
    if site and record.exposure.utc and altitude(record.exposure.utc, record.target, site) < LOWEST_ALTITUDE:
        text = "the star was below the horizon, so the target, site or time, and with it v_bary, is wrong"
        remarks.warn("barycentric-mismatch", text, record.name)
    if theirs and abs(ours - theirs.velocity) > _AGREEMENT:
        text = f"the computed barycentric correction differs from {theirs.card} by over {_AGREEMENT} km/s"
        remarks.warn("barycentric-mismatch", f"{text}. Check the target, site and time", record.name)
    return ours
